"""The part of a labelled cloud that a correction sees."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .. import _native
from ..cloud import Cloud
from ..cloud.array_types import Labels, Metres, Percents, Rows, StemMeasures
from ..cloud.arrays import Array, ranges
from ..cloud.patch import TICKS, VOXEL, Patch
from ..settings import StemSettings
from ..stems.measuring import STEM, feet_in
from ..stems.tree_stems import stems_of_trees

HIT = 0.5  # Metres. A place names the nearest point within this.
_DIAGONAL = 1.74 * VOXEL
_RUN = 512


@dataclass(frozen=True)
class Hit:
    patch: Patch
    row: int  # In the cloud.
    voxel: int  # Among the patch's usual ones.
    miss: float  # Metres.


@dataclass(eq=False)
class Excerpt:
    """With the labels as they were before any correction."""

    cloud: Cloud
    heights: Metres
    seeds: Labels
    tree_ids: Labels
    settings: StemSettings
    numbers: Array | None = None  # Ascending, and the same for a point in every excerpt. None if they are its rows.
    confidences: Percents | None = None
    _bounds: dict[int, list[Array]] = field(default_factory=dict)

    def numbers_of(self, rows: Rows) -> Array:
        return rows.astype(np.int64) if self.numbers is None else self.numbers[rows]

    def hit(self, place: Sequence[float]) -> Hit | None:
        for patch in self.cloud.patches:
            rows, voxels, misses = self.points_within(patch, place, HIT)
            if len(rows):
                nearest = np.lexsort((rows, misses))[0]
                return Hit(patch, int(rows[nearest]), int(voxels[nearest]), float(misses[nearest]))
        return None

    def voxels_within(self, patch: Patch, place: Sequence[float], reach: float) -> Rows:
        """Of the patch's usual voxels, in plan."""
        points, centre = patch.voxels(VOXEL).points, patch.from_file(np.array(place[:2])) * TICKS
        if patch.number not in self._bounds:  # Voxels come in Morton's order, so a run of them is compact.
            firsts = np.arange(0, len(points), _RUN)
            self._bounds[patch.number] = [end.reduceat(points[:, :2], firsts) for end in (np.minimum, np.maximum)]
        low, high = self._bounds[patch.number]
        gaps = np.linalg.norm(np.maximum(np.maximum(low - centre, centre - high), 0), axis=1)
        firsts = _RUN * np.flatnonzero(gaps <= reach * TICKS)
        rows = ranges(firsts, np.minimum(firsts + _RUN, len(points)))[0].astype(np.uint32)
        x, y, _ = _native.take_points(points, rows, patch.threads).T
        return rows[(x - centre[0]) ** 2 + (y - centre[1]) ** 2 <= (reach * TICKS) ** 2]

    def points_within(self, patch: Patch, place: Sequence[float], radius: float) -> tuple[Rows, Rows, Metres]:
        """The cloud's rows in a ball, their voxels, and their distances from its centre."""
        voxels, centre = patch.voxels(VOXEL), patch.from_file(np.array(place))
        near = self.voxels_within(patch, place, radius + _DIAGONAL)
        near = near[abs(voxels.points[near, 2] / TICKS - centre[2]) <= radius + _DIAGONAL]
        rows, starts = voxels.members_of(near)
        misses = np.linalg.norm(patch.at(rows) / TICKS - centre, axis=1)
        inside = misses <= radius
        return patch.rows_in_file(rows[inside]), np.repeat(near, np.diff(starts))[inside], misses[inside]

    @cached_property
    def stems(self) -> StemMeasures:
        """As in the table, in the file's coordinates."""
        parts = [np.zeros(0, STEM)]
        for patch in self.cloud.patches:
            heights, tree_ids, seeds = map(patch.take, (self.heights, self.tree_ids, self.seeds))
            own = stems_of_trees(patch, heights, tree_ids, seeds, self.settings)
            own.measures["x"], own.measures["y"], own.measures["z"] = patch.to_file(feet_in(own.measures)).T
            parts.append(own.measures)
        return np.concatenate(parts)


# Gives an excerpt that holds all points within REACH of a place in plan.
Loader = Callable[[Sequence[float]], Excerpt]
