"""Trees that a row names by where they stand: a target without `to_z`, or a place on a stem without a scope."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Labels, Metres, Positions
from ..cloud.patch import BREAST_HEIGHT
from .excerpt import HIT, Excerpt, Hit

FARTHEST_TARGET = 5.0  # Metres between a target and the tree that it names.
STEM_TOP = 2.0  # Metres. A place on a stem below this height names the whole tree.
_ON_A_POINT = 0.09  # Metres: a voxel's diagonal. A place so near a point was clicked on it.
_BARK = 0.1  # Metres by which a place may lie outside a stem's radius.
_LEAN = 0.2  # Run over rise. A stem may stray so far from where it is at breast height.
_CROWN_OFFSET = 1.75  # Metres that a crown's middle may lie from where another measure puts it.


@dataclass(frozen=True)
class LowPoint:
    """A tree's point below STEM_TOP."""

    tree: int
    is_seed: bool


@dataclass(frozen=True)
class StemMap:
    """Where the trees of an excerpt stand."""

    ids: Labels
    feet: Positions
    diameters: Metres  # NaN where no stem shows, and 0 for a new tree.
    metres_per_unit: Metres  # For X, Y and Z.

    @classmethod
    def of(cls, excerpt: Excerpt, new_trees: Sequence[tuple[int, Sequence[float]]]) -> StemMap:
        """Maps the excerpt's stems and the `new_trees`, which are pairs of an id and a foot."""
        stems = excerpt.stems
        feet = np.column_stack([stems["x"], stems["y"], stems["z"]])
        new_ids = [tree for tree, _ in new_trees]
        new_feet = [foot for _, foot in new_trees]
        patches = excerpt.cloud.patches
        return cls(
            ids=np.append(stems["id"], new_ids).astype(np.uint32),
            feet=np.vstack([feet, *new_feet]),
            diameters=np.append(stems["likely_diameter"], np.zeros(len(new_trees))),
            metres_per_unit=patches[0].units if patches else np.ones(3),
        )

    def _distances_in_plan(self, place: Sequence[float]) -> Metres:
        offsets = (self.feet[:, :2] - place[:2]) * self.metres_per_unit[:2]
        return np.hypot(*offsets.T)

    def nearest_tree(self, place: Sequence[float]) -> int:
        """Returns the tree that stands nearest to a place, or 0 if none is within FARTHEST_TARGET."""
        distances = self._distances_in_plan(place)
        if distances.min(initial=np.inf) <= FARTHEST_TARGET:
            return int(self.ids[distances.argmin()])
        return 0

    def tree_with_stem_at(
        self, place: Sequence[float], hit: Hit | None, low_point: LowPoint | None, *, makes_new_tree: bool
    ) -> int:
        """Returns the tree on whose stem a place lies, below STEM_TOP, or 0. Its foot will do where no stem shows.

        `hit` is the point nearest to the place. `low_point` describes that point, if it is low and has a tree.
        """
        rises = (place[2] - self.feet[:, 2]) * self.metres_per_unit[2]
        distances = self._distances_in_plan(place)
        reach = np.nan_to_num(self.diameters) / 2 + _BARK
        # A tree that shows no stem stands under its crown's middle, which is less sure.
        wide_reach = reach if makes_new_tree else np.where(np.isnan(self.diameters), _CROWN_OFFSET, reach)

        if hit is None or hit.distance > _ON_A_POINT:
            # The place wasn't clicked. It may be a stem's middle, from a table.
            reach = wide_reach + _BARK
        elif low_point:
            is_beside = distances <= wide_reach + _LEAN * abs(rises - BREAST_HEIGHT)
            if low_point.is_seed or is_beside[self.ids == low_point.tree].any():
                return low_point.tree

        candidates = np.flatnonzero((distances <= reach) & (rises > -HIT) & (rises < STEM_TOP))
        if len(candidates) == 0:
            return 0
        nearest = candidates[distances[candidates].argmin()]
        return int(self.ids[nearest])
