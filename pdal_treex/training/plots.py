"""A plot that the model can learn from: points that know their trees."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Places, Rows, Ticks
from ..cloud.arrays import Array, split
from ..cloud.patch import TICKS, VOXEL, Patch, ticks
from ..synthetic.geometry import places_of


@dataclass(frozen=True)
class TrainingPlot:
    points: Ticks  # One for each voxel.
    heights: Metres
    tree_ids: Labels
    unlabelled: Mask  # These points have id 0, but may well be a tree's.
    # Each tree's axis, from id 1. Its rows go from the bottom up: x, y, z and the stem's radius or NaN, in metres.
    axes: list[Array]

    @classmethod
    def of(
        cls, xyz: Array, heights: Metres, tree_ids: Labels, axes: list[Array], unlabelled: Mask | None = None
    ) -> TrainingPlot:
        """Makes a plot of one point for each voxel. `xyz` is in metres."""
        points = ticks(xyz)
        rows = _native.voxelise(points, None, VOXEL, False, False, 1)[0]
        return cls(
            points=points[rows],
            heights=heights[rows].astype(np.float32),
            tree_ids=tree_ids[rows].astype(np.uint32),
            unlabelled=np.zeros(len(rows), bool) if unlabelled is None else unlabelled[rows],
            axes=axes,
        )

    @property
    def places(self) -> Places:
        """Each point's place in plan, in metres."""
        return places_of(self.points) / TICKS

    def patch(self, threads: int = 1) -> Patch:
        return Patch(self.points, np.zeros(3), np.ones(3), None, threads)

    def without(self, unwanted: Mask) -> TrainingPlot:
        return self.at(np.flatnonzero(~unwanted))

    def at(self, rows: Rows) -> TrainingPlot:
        return TrainingPlot(
            self.points[rows], self.heights[rows], self.tree_ids[rows], self.unlabelled[rows], self.axes
        )

    def scaled(self, factor: float) -> TrainingPlot:
        axes = [axis * factor for axis in self.axes]
        return TrainingPlot.of(
            self.points / TICKS * factor, self.heights * factor, self.tree_ids, axes, self.unlabelled
        )

    def with_unlabelled(self, points: Mask) -> TrainingPlot:
        """Returns the plot with these points unlabelled."""
        tree_ids = self.tree_ids.copy()
        tree_ids[points] = 0
        return replace(self, tree_ids=tree_ids, unlabelled=self.unlabelled | points)

    def ids_with_points(self) -> Rows:
        return np.flatnonzero(np.bincount(self.tree_ids)[1:]) + 1

    def tree_places(self) -> Places:
        """Returns the mean place of each tree's axis, by id. Id 0 gets the origin."""
        means = [complex(*axis[:, :2].mean(axis=0)) for axis in self.axes]
        return np.array([0, *means], complex)

    def axes_at(self, tree_ids: Labels, levels: Metres) -> tuple[Places, Metres]:
        """For each pair of an id and a z, returns the place of that tree's axis and its stem's radius; 0 for id 0."""
        places = np.zeros(len(tree_ids), complex)
        radii = np.zeros(len(tree_ids))
        ids, grouped_rows, starts = _native.group_labels(tree_ids, 1)
        for tree_id, rows in zip(ids.tolist(), split(grouped_rows, starts), strict=True):
            places[rows], radii[rows] = axis_at(self.axes[tree_id - 1], levels[rows])
        return places, radii


def axis_at(axis: Array, levels: Metres) -> tuple[Places, Metres]:
    """Returns the place of one axis and the stem's radius at each z."""
    x, y, z, radii = axis.T
    return np.interp(levels, z, x + 1j * y), np.interp(levels, z, radii)
