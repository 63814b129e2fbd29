"""The vegetation as cells of four sizes, and what lies around a place in each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Offsets, Rows, Ticks
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL, Patch

LOWEST = 0.3  # Metres. What lies lower is ground.


@dataclass(frozen=True)
class Scale:
    """Metres: the size of the cells, and the edges of the rings and levels in which they are counted."""

    cell: float
    rings: tuple[float, ...]
    levels: tuple[float, ...]
    column: float = 0  # Far rings look much the same from nearby places, so those of a column this wide share them.


FINE = Scale(0.2, (0, 0.15, 0.3, 0.55, 0.9), (-1.4, -0.7, -0.2, 0.2, 0.7, 1.4))
MEDIUM = Scale(0.4, (0, 0.25, 0.55, 1.0, 1.7), (-12, -6, -3, -1.4, -0.4, 0.4, 1.4, 3, 6, 12))
COARSE = Scale(0.8, (1.7, 2.5, 3.6, 5), (-20, -8, -3.5, -1, 1, 3, 6, 20), 0.8)
WIDE = Scale(1.6, (5, 7, 10), (-30, -5, 0, 5, 30), 1.6)


@dataclass(frozen=True)
class Cells:
    """The groups that smaller cells, or the voxels, form."""

    centres: Array  # Ticks.
    heights: Metres
    picked: Rows  # The member nearest to each cell's middle.
    members: Rows
    starts: Offsets

    @classmethod
    def of(cls, points: Ticks, heights: Metres, size: float, threads: int, wanted: Mask | None = None) -> Cells:
        picked, members, starts = _native.voxelise(points, wanted, size, False, True, threads)
        centres = _native.voxel_centres(points, members, starts, threads)
        return cls(centres, _native.member_means(heights, members, starts, threads), picked, members, starts)

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts).astype(np.uint32)


@dataclass(frozen=True)
class Pyramid:
    """Each size of cell is made of the one before, and the fine ones of the patch's voxels. The coarse ones vote."""

    patch: Patch
    fine: Cells
    medium: Cells
    coarse: Cells

    @classmethod
    def of(cls, patch: Patch, heights: Metres) -> Pyramid:
        voxels = patch.voxels(VOXEL)
        above = patch.pick(heights, voxels.picked)
        wanted = patch.between(above, LOWEST, 200)
        wanted[patch.strays] = False
        fine = Cells.of(voxels.points, above, FINE.cell, patch.threads, wanted)
        medium = Cells.of(fine.centres, fine.heights, MEDIUM.cell, patch.threads)
        return cls(patch, fine, medium, Cells.of(medium.centres, medium.heights, COARSE.cell, patch.threads))

    def surroundings(self) -> _native.Surroundings:
        """A cell weighs as much as it holds smaller cells, so beyond a point per fine cell no density counts."""
        threads = self.patch.threads
        wide = Cells.of(self.coarse.centres, self.coarse.heights, WIDE.cell, threads)
        around = _native.Surroundings(self.patch.voxels(VOXEL).points, self.patch.strays, threads)
        for scale, cells in ((FINE, self.fine), (MEDIUM, self.medium), (COARSE, self.coarse), (WIDE, wide)):
            weights = np.ones(len(cells.centres), np.uint32) if scale is FINE else cells.sizes
            around.add_scale(cells.centres, weights, scale.rings, scale.levels, scale.column, threads)
        return around

    def fine_per_coarse(self) -> Array:
        return np.add.reduceat(self.medium.sizes[self.coarse.members], self.coarse.starts[:-1], dtype=np.uint32)

    def central_voxels(self) -> Rows:
        """One for each coarse cell."""
        return self.fine.picked[self.medium.picked[self.coarse.picked]]

    def coarse_of_voxels(self) -> Labels:
        """From 1, and 0 for the voxels of the ground."""
        labels = np.arange(1, len(self.coarse.centres) + 1, dtype=np.uint32)
        counts = len(self.medium.centres), len(self.fine.centres), len(self.patch.voxels(VOXEL).picked)
        for cells, count in zip((self.coarse, self.medium, self.fine), counts, strict=True):
            labels = _native.spread_labels(cells.members, cells.starts, labels, count, self.patch.threads)
        return labels
