"""The dimensions of a labelled cloud: as they are stored, and as they are used."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np

from ..cloud.array_types import FileHeights, Labels, Mask, Percents
from .ids import IdListing, StoredIds, TreeIds

HEIGHTS = "HeightAboveGround"
SEEDS = "StemID"
TREE_IDS = "TreeID"


@dataclass(frozen=True)
class StoredLabels:
    """What a file holds for some of its points. A dimension that it lacks is None."""

    ids: StoredIds
    are_seeds: Mask | None  # The points that seed their own tree.
    confidences: Percents | None
    heights: FileHeights | None
    are_wood: Mask | None


@dataclass(frozen=True)
class Stock:
    """What a part of a survey holds. The parts together decide how the survey's dimensions are used."""

    listing: IdListing
    has_seeds: bool
    has_confidences: bool
    has_any_height: bool | None  # None without the dimension.
    has_any_wood: bool | None  # None without the dimension.

    @classmethod
    def of(cls, stored: StoredLabels) -> Stock:
        return cls(
            IdListing.of(stored.ids),
            has_seeds=stored.are_seeds is not None,
            has_confidences=stored.confidences is not None,
            has_any_height=None if stored.heights is None else bool(stored.heights.any()),
            has_any_wood=None if stored.are_wood is None else bool(stored.are_wood.any()),
        )


@dataclass
class PointLabels:
    """The labels of some points. A dimension that the survey doesn't use is None."""

    trees: Labels
    are_seeds: Mask | None
    confidences: Percents | None
    heights: FileHeights | None
    are_wood: Mask | None

    def seeds(self) -> Labels:
        """StemID, by the labels. It is all 0 if the survey has none."""
        return np.zeros_like(self.trees) if self.are_seeds is None else self.trees * self.are_seeds

    @classmethod
    def joined(cls, parts: Iterable[PointLabels], count: int) -> PointLabels:
        """Joins parts of `count` points in all. It keeps none of them, as each may be a view of whole records."""
        columns: dict = dict.fromkeys(field.name for field in fields(cls))
        filled = 0
        for part in parts:
            for name, values in vars(part).items():
                if values is not None:
                    if columns[name] is None:
                        columns[name] = np.empty(count, values.dtype)
                    columns[name][filled : filled + len(values)] = values
            filled += len(part.trees)
        return cls(**columns)


@dataclass(frozen=True)
class LabelUse:
    """How a survey's dimensions are used, in all its windows alike. `LabelledSurvey.decide` makes it."""

    ids: TreeIds
    seeds: bool
    confidences: bool
    heights: bool
    wood: bool

    def labels_of(self, stored: StoredLabels) -> PointLabels:
        return PointLabels(
            self.ids.labels_of(stored.ids),
            are_seeds=stored.are_seeds if self.seeds else None,
            confidences=stored.confidences if self.confidences else None,
            heights=stored.heights if self.heights else None,
            are_wood=stored.are_wood if self.wood else None,
        )
