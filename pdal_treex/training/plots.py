"""A plot that the model can learn from: points that know their trees."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Ticks
from ..cloud.arrays import Array, split
from ..cloud.patch import TICKS, VOXEL, Patch, ticks


@dataclass(frozen=True)
class TrainingPlot:
    points: Ticks  # One for each voxel.
    heights: Metres
    tree_ids: Labels
    unlabelled: Mask  # These have id 0, but may well be a tree's.
    axes: list[Array]  # By tree, from id 1: x, y, z and the stem's radius or NaN, in metres from the bottom up.

    @classmethod
    def of(
        cls, xyz: Array, heights: Metres, tree_ids: Labels, axes: list[Array], unlabelled: Mask | None = None
    ) -> TrainingPlot:
        points = ticks(xyz)
        rows = _native.voxelise(points, None, VOXEL, False, False, 1)[0]
        unknown = np.zeros(len(rows), bool) if unlabelled is None else unlabelled[rows]
        return cls(points[rows], heights[rows].astype(np.float32), tree_ids[rows].astype(np.uint32), unknown, axes)

    def patch(self, threads: int = 1) -> Patch:
        return Patch(self.points, np.zeros(3), np.ones(3), None, threads)

    def without(self, unwanted: Array) -> TrainingPlot:
        rows = np.flatnonzero(~unwanted)
        return TrainingPlot(
            self.points[rows], self.heights[rows], self.tree_ids[rows], self.unlabelled[rows], self.axes
        )

    def unlabelling(self, points: Mask) -> TrainingPlot:
        return replace(self, tree_ids=self.tree_ids * ~points, unlabelled=self.unlabelled | points)

    def axes_at(self, tree_ids: Labels, levels: Metres) -> tuple[Array, Metres]:
        """x + iy of each tree's axis at a level, and its stem's radius there; 0 for id 0."""
        places, radii = np.zeros(len(tree_ids), complex), np.zeros(len(tree_ids))
        present, rows, starts = _native.group_labels(tree_ids, 1)
        for number, own in zip(present.tolist(), split(rows, starts), strict=True):
            x, y, z, radius = self.axes[number - 1].T
            places[own], radii[own] = np.interp(levels[own], z, x + 1j * y), np.interp(levels[own], z, radius)
        return places, radii

    @property
    def plan(self) -> Array:
        """x + iy of each point, in metres."""
        return (self.points[:, 0] + 1j * self.points[:, 1]) / TICKS

    def middles(self) -> Array:
        """x + iy of each tree's axis, by id."""
        return np.array([0, *(complex(*axis[:, :2].mean(axis=0)) for axis in self.axes)], complex)
