"""A plot that the model can learn from: points that know their trees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Rows, Ticks
from ..cloud.arrays import Array, numbered_labels, split
from ..cloud.patch import TICKS, VOXEL, Patch, ticks

_UPRIGHT = 0.3  # How strongly an axis that is fitted to labels is held upright, against its tree's own spread.


@dataclass(frozen=True)
class Plot:
    points: Ticks  # One for each voxel.
    heights: Metres
    tree_ids: Labels
    unlabelled: Mask  # These have id 0, but may well be a tree's.
    axes: list[Array]  # By tree, from id 1: x, y, z and the stem's radius in metres, from the bottom up.

    @classmethod
    def of(
        cls,
        xyz: Array,
        heights: Metres,
        tree_ids: Labels,
        axes: list[Array] | None = None,
        unlabelled: Mask | None = None,
    ) -> Plot:
        """Without `axes`, each tree gets a straight one through its points, and no stem."""
        points = ticks(xyz)
        rows = _native.voxelise(points, None, VOXEL, False, False, 1)[0]
        ids = tree_ids[rows].astype(np.uint32)
        if axes is None:
            ids = numbered_labels(ids)[1]
            _, members, starts = _native.group_labels(ids, 1)
            axes = [_line_through(xyz[rows[own]]) for own in split(members, starts)]
        unknown = np.zeros(len(rows), bool) if unlabelled is None else unlabelled[rows]
        return cls(points[rows], heights[rows].astype(np.float32), ids, unknown, axes)

    def patch(self, threads: int = 1) -> Patch:
        return Patch(self.points, np.zeros(3), np.ones(3), None, threads)

    def varied(self, random: np.random.Generator) -> Plot:
        """Turned, stretched, thinned and perhaps cut, so that a few plots teach more."""
        angle, (size, slenderness) = random.uniform(0, 2 * np.pi), np.exp(random.normal(0, [0.15, 0.12]))
        cos, sin, mirror = np.cos(angle), np.sin(angle), random.choice([-1, 1])
        turn = size * np.array([[cos, sin, 0], [-sin * mirror, cos * mirror, 0], [0, 0, slenderness]])
        xyz, axes = self.points / TICKS @ turn, [np.column_stack([a[:, :3] @ turn, a[:, 3] * size]) for a in self.axes]
        kept = random.random(len(xyz)) < random.uniform(0.4, 1.4)
        if random.random() < 0.3:
            kept &= xyz[:, 0] < np.quantile(xyz[:, 0], random.uniform(0.6, 0.9))
        return Plot.of(xyz[kept], self.heights[kept] * turn[2, 2], self.tree_ids[kept], axes, self.unlabelled[kept])

    def without(self, unwanted: Array) -> Plot:
        rows = np.flatnonzero(~unwanted)
        return Plot(self.points[rows], self.heights[rows], self.tree_ids[rows], self.unlabelled[rows], self.axes)

    def axes_at(self, tree_ids: Labels, levels: Metres) -> tuple[Array, Metres]:
        """x + iy of each tree's axis at a level, and its stem's radius there; 0 for id 0."""
        places, radii = np.zeros(len(tree_ids), complex), np.zeros(len(tree_ids))
        present, rows, starts = _native.group_labels(tree_ids, 1)
        own: Rows
        for number, own in zip(present.tolist(), split(rows, starts), strict=True):
            x, y, z, radius = self.axes[number - 1].T
            places[own], radii[own] = np.interp(levels[own], z, x + 1j * y), np.interp(levels[own], z, radius)
        return places, radii


def _line_through(xyz: Array) -> Array:
    middle, ends = xyz.mean(axis=0), np.array([xyz[:, 2].min(), xyz[:, 2].max()])
    offsets = xyz - middle
    lean = offsets[:, 2] @ offsets[:, :2] / (offsets[:, 2] @ offsets[:, 2] + (offsets[:, :2] ** 2).sum() / _UPRIGHT + 1)
    return np.column_stack([middle[:2] + np.outer(ends - middle[2], lean), ends, np.full(2, np.nan)])
