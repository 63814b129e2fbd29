"""How a model fares on each known tree of some plots, so that two models can be compared tree by tree."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..canopy.model import Model
from ..cloud.array_types import Places
from ..cloud.arrays import Array
from ..inventory.matching.lists import as_columns
from ..inventory.scores import match
from .folds import known_places
from .found import FoundTrees
from .mapped import MappedPlot
from .plots import TrainingPlot

# The columns of the outcomes: 1; 1 if the tree is found; the false trees that are nearest to it; and the IoU, precision
# and recall of its points. A stem map leaves the last three NaN.
_TREE, _FOUND, _FALSE, _IOU, _PRECISION, _RECALL = range(6)


@dataclass(frozen=True)
class Outcomes:
    rows: Array  # One for each known tree.

    @classmethod
    def of(cls, model: Model, plot: TrainingPlot) -> Outcomes:
        found = FoundTrees.of(model, plot)
        places = known_places(plot)
        rows = np.full((len(places), 6), np.nan)
        if isinstance(plot, MappedPlot):
            are_found, falseness = plot.stem_map.outcomes(found.trees)
        else:
            matching = match(found.tree_ids, plot.tree_ids, partly_labelled=False)
            are_found = matching.are_matched
            rows[:, _IOU:] = np.column_stack([matching.iou, matching.precision, matching.recall])
            # An unmatched tree is false unless most of its points are unlabelled.
            is_labelled = 2 * np.bincount(found.tree_ids, plot.unlabelled) < np.bincount(found.tree_ids)
            falseness = is_labelled[1:] & np.isin(np.arange(1, len(is_labelled)), matching.false_ids)
        rows[:, _TREE] = 1
        rows[:, _FOUND] = are_found
        rows[:, _FALSE] = _summed_at_nearest(places, found.trees.places, falseness)
        return cls(rows)

    @classmethod
    def joined(cls, parts: Iterable[Outcomes]) -> Outcomes:
        return cls(np.concatenate([np.zeros((0, 6)), *(part.rows for part in parts)]))

    def measures(self) -> Array:
        """Returns the F1, and the mIoU if the points' trees are known."""
        return _measures(self.rows.sum(axis=0))

    def measures_without_each(self, groups: Array) -> Array:
        """Returns a row of `measures` for each group of trees, from all the others. `groups` has each tree's."""
        _, groups = np.unique(groups, return_inverse=True)
        sums = np.column_stack([np.bincount(groups, column) for column in self.rows.T])
        return _measures(sums.sum(axis=0) - sums)

    def scores(self) -> dict[str, float]:
        """Returns the scores under the names that `evaluate` gives them."""
        trees, found, false, *point_sums = self.rows.sum(axis=0).tolist()
        scores = {
            "tp": round(found),
            "fp": round(false),
            "fn": round(trees - found),
            "precision": found / max(found + false, 1),
            "recall": found / max(trees, 1),
            "f1": 2 * found / max(found + false + trees, 1),
        }
        of_points = zip(("miou", "mprecision", "mrecall"), point_sums, strict=True)
        return scores | {name: total / max(trees, 1) for name, total in of_points if not np.isnan(total)}


def _measures(sums: Array) -> Array:
    trees, found, false, iou = sums.T[:4]
    f1 = 2 * found / np.maximum(found + false + trees, 1)
    return np.array([f1] if np.isnan(iou).all() else [f1, iou / np.maximum(trees, 1)]).T


def _summed_at_nearest(known: Places, places: Places, values: Array) -> Array:
    from scipy.spatial import KDTree

    _, nearest = KDTree(as_columns(known)).query(as_columns(places))
    return np.bincount(nearest, values, len(known))
