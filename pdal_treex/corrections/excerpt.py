"""The part of a labelled cloud that a correction sees."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .. import _native
from ..cloud import Cloud
from ..cloud.array_types import Labels, Mask, Metres, Percents, Rows, StemMeasures
from ..cloud.arrays import Array, ranges
from ..cloud.patch import TICKS, VOXEL, Patch
from ..settings import StemSettings
from ..stems.measuring import STEM, feet_in
from ..stems.tree_stems import stems_of_trees

HIT = 0.5  # Metres. A place names the nearest point within this.
_VOXEL_DIAGONAL = 1.74 * VOXEL  # Metres that a point may lie from the one that stands for its voxel.
_BATCH = 512  # Consecutive voxels that share a bounding box. They come in Morton's order, so the box is small.


@dataclass(frozen=True)
class Hit:
    """The point that a place names."""

    patch: Patch
    row: int  # The point's row in the cloud.
    voxel: int  # Its voxel's row in `patch.voxels(VOXEL)`.
    distance: float  # Metres from the place.


@dataclass(eq=False)
class Excerpt:
    """Some points of a cloud, with the labels that they had before any correction."""

    cloud: Cloud
    heights: Metres
    seeds: Labels
    tree_ids: Labels
    settings: StemSettings
    # A point has the same number in every excerpt, and the numbers ascend. None means that they are the rows.
    numbers: Array | None = None
    confidences: Percents | None = None
    _boxes_by_patch: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def numbers_of(self, rows: Rows) -> Array:
        return rows.astype(np.int64) if self.numbers is None else self.numbers[rows]

    def hit(self, place: Sequence[float], accepts: Callable[[Rows], Mask] | None = None) -> Hit | None:
        """Finds the nearest point within HIT of a place. `accepts` says which of the cloud's rows count."""
        for patch in self.cloud.patches:
            rows, voxels, distances = self.points_within(patch, place, HIT)
            if accepts:
                counts = accepts(rows)
                rows, voxels, distances = rows[counts], voxels[counts], distances[counts]
            if len(rows):
                nearest = np.lexsort((rows, distances))[0]  # Ties go to the lower row.
                return Hit(
                    patch, row=int(rows[nearest]), voxel=int(voxels[nearest]), distance=float(distances[nearest])
                )
        return None

    def _batch_boxes(self, patch: Patch) -> tuple[Array, Array]:
        """Returns the least and the greatest corner, in plan, of each batch of the patch's voxels."""
        if patch.number not in self._boxes_by_patch:
            xy = patch.voxels(VOXEL).points[:, :2]
            starts = np.arange(0, len(xy), _BATCH)
            self._boxes_by_patch[patch.number] = np.minimum.reduceat(xy, starts), np.maximum.reduceat(xy, starts)
        return self._boxes_by_patch[patch.number]

    def voxels_within(self, patch: Patch, place: Sequence[float], reach: float) -> Rows:
        """Returns the rows of `patch.voxels(VOXEL)` that lie within `reach` metres of a place, in plan."""
        points = patch.voxels(VOXEL).points
        centre = patch.from_file(np.array(place[:2])) * TICKS
        reach_in_ticks = reach * TICKS

        low, high = self._batch_boxes(patch)
        beyond_box = np.maximum(np.maximum(low - centre, centre - high), 0)
        is_batch_near = np.linalg.norm(beyond_box, axis=1) <= reach_in_ticks
        starts = _BATCH * np.flatnonzero(is_batch_near)
        ends = np.minimum(starts + _BATCH, len(points))
        candidates = ranges(starts, ends)[0].astype(np.uint32)

        x, y, _ = _native.take_points(points, candidates, patch.threads).T
        return candidates[(x - centre[0]) ** 2 + (y - centre[1]) ** 2 <= reach_in_ticks**2]

    def points_within(self, patch: Patch, place: Sequence[float], radius: float) -> tuple[Rows, Rows, Metres]:
        """Returns the cloud's rows in a ball, the voxel of each, and the distance of each from the ball's centre."""
        voxels = patch.voxels(VOXEL)
        centre = patch.from_file(np.array(place))
        reach = radius + _VOXEL_DIAGONAL
        near_voxels = self.voxels_within(patch, place, reach)
        rises = voxels.points[near_voxels, 2] / TICKS - centre[2]
        near_voxels = near_voxels[abs(rises) <= reach]

        members, starts = voxels.members_of(near_voxels)
        distances = np.linalg.norm(patch.at(members) / TICKS - centre, axis=1)
        voxel_of_member = np.repeat(near_voxels, np.diff(starts))
        is_inside = distances <= radius
        return patch.rows_in_file(members[is_inside]), voxel_of_member[is_inside], distances[is_inside]

    @cached_property
    def stems(self) -> StemMeasures:
        """The trees' stems, measured as for the tree table. Their feet are in the file's coordinates."""
        parts = [np.zeros(0, STEM)]
        for patch in self.cloud.patches:
            heights = patch.take(self.heights)
            tree_ids = patch.take(self.tree_ids)
            seeds = patch.take(self.seeds)
            stems = stems_of_trees(patch, heights, tree_ids, seeds, self.settings).measures
            stems["x"], stems["y"], stems["z"] = patch.to_file(feet_in(stems)).T
            parts.append(stems)
        return np.concatenate(parts)


# Gives an excerpt that holds all points within REACH of a place in plan.
Loader = Callable[[Sequence[float]], Excerpt]
