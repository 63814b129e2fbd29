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


FINE = Scale(0.2, (0, 0.15, 0.3, 0.55, 0.9), (-1.4, -0.7, -0.2, 0.2, 0.7, 1.4))
MEDIUM = Scale(0.4, (0, 0.25, 0.55, 1.0, 1.7), (-12, -6, -3, -1.4, -0.4, 0.4, 1.4, 3, 6, 12))
COARSE = Scale(0.8, (1.7, 2.5, 3.6, 5), (-20, -8, -3.5, -1, 1, 3, 6, 20))
WIDE = Scale(1.6, (5, 7, 10), (-30, -5, 0, 5, 30))
_CROWDED = 10  # A coarse cell with more fine ones than this votes medium cell by medium cell.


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

    def spread(self, labels: Labels, count: int, threads: int) -> Array:
        """Each member gets its cell's label, and the rest of `count` get 0."""
        return _native.spread_labels(self.members, self.starts, labels, count, threads)


@dataclass(frozen=True)
class Voters:
    """The cells that vote. They are as small as the points bear."""

    centres: Array
    heights: Metres
    fine_cells: Array  # How many each holds.
    central_voxels: Rows
    of_fine: Labels  # From 1.


@dataclass(frozen=True)
class Pyramid:
    """Each size of cell is made of the one before, and the fine ones of the patch's voxels."""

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
        around = _native.Surroundings(np.delete(self.patch.voxels(VOXEL).points, self.patch.strays, axis=0), threads)
        for scale, cells in ((FINE, self.fine), (MEDIUM, self.medium), (COARSE, self.coarse), (WIDE, wide)):
            weights = np.ones(len(cells.centres), np.uint32) if scale is FINE else cells.sizes
            around.add_scale(cells.centres, weights, scale.rings, scale.levels, threads)
        return around

    def voters(self) -> Voters:
        fine, medium, coarse, threads = self.fine, self.medium, self.coarse, self.patch.threads
        # In the order of the coarse cells' members, a voter begins with each coarse cell, and within a crowded one.
        sizes = medium.sizes[coarse.members]
        begins = np.repeat(np.add.reduceat(sizes, coarse.starts[:-1]) > _CROWDED, coarse.sizes)
        central = coarse.members.copy()
        central[coarse.starts[:-1]] = np.where(begins[coarse.starts[:-1]], central[coarse.starts[:-1]], coarse.picked)
        begins[coarse.starts[:-1]] = True
        starts = np.append(np.flatnonzero(begins), len(begins))
        of_medium = np.empty(len(sizes), np.uint32)
        of_medium[coarse.members] = np.cumsum(begins)
        return Voters(
            _native.voxel_centres(medium.centres, coarse.members, starts, threads),
            _native.member_means(medium.heights, coarse.members, starts, threads),
            np.add.reduceat(sizes, starts[:-1], dtype=np.uint32),
            fine.picked[medium.picked[central[begins]]],
            medium.spread(of_medium, len(fine.heights), threads),
        )
