"""Trees that a row names by where they stand: a target without `to_z`, or a place on a stem without a scope."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Labels, Metres, Positions
from ..cloud.patch import BREAST_HEIGHT
from .excerpt import HIT, Excerpt, Hit

# Metres.
FARTHEST_TARGET, STEM_TOP = 5.0, 2.0
_ON_A_POINT = 0.09  # A voxel's diagonal.
_BARK, _LEAN = 0.1, 0.2  # The second is run over rise.
_ASTRAY = 1.75  # How far a crown's middle may lie from where another measure puts it.


@dataclass(frozen=True)
class Standing:
    ids: Labels
    feet: Positions
    diameters: Metres
    metres: Metres  # Per unit of X, Y and Z.

    @classmethod
    def of(cls, excerpt: Excerpt, new_trees: Sequence[tuple[int, Sequence[float]]]) -> Standing:
        stems, patches = excerpt.stems, excerpt.cloud.patches
        return cls(
            np.append(stems["id"], [tree for tree, _ in new_trees]).astype(np.uint32),
            np.vstack([np.column_stack([stems[axis] for axis in "xyz"]), *(foot for _, foot in new_trees)]),
            np.append(stems["likely_diameter"], np.zeros(len(new_trees))),
            patches[0].units if patches else np.ones(3),
        )

    def _distances(self, place: Sequence[float]) -> Metres:
        return np.hypot(*((self.feet[:, :2] - place[:2]) * self.metres[:2]).T)

    def nearest(self, place: Sequence[float]) -> int:
        """0 if none is near."""
        distances = self._distances(place)
        return int(self.ids[distances.argmin()]) if distances.min(initial=np.inf) <= FARTHEST_TARGET else 0

    def with_stem_at(self, place: Sequence[float], low: LowPoint | None, hit: Hit | None, is_new: bool) -> int:
        """The tree whose stem this is below 2 m, or 0. Its foot will do where no stem shows."""
        rises, distances = (place[2] - self.feet[:, 2]) * self.metres[2], self._distances(place)
        reach = np.nan_to_num(self.diameters) / 2 + _BARK
        wide_reach = np.where(np.isnan(self.diameters) & (not is_new), _ASTRAY, reach)
        if hit is None or hit.miss > _ON_A_POINT:
            reach = wide_reach + _BARK
        elif low:
            is_beside = distances <= wide_reach + _LEAN * abs(rises - BREAST_HEIGHT)
            if low.is_seed or is_beside[self.ids == low.tree].any():
                return low.tree
        found = np.flatnonzero((distances <= reach) & (rises > -HIT) & (rises < STEM_TOP))
        return int(self.ids[found[distances[found].argmin()]]) if len(found) else 0


@dataclass(frozen=True)
class LowPoint:
    """A tree's point below STEM_TOP."""

    tree: int
    is_seed: bool
