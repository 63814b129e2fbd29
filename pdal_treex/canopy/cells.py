"""Groups the vegetation into cells of four sizes, and counts at each size what surrounds a place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Offsets, Rows, Ticks
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL, Patch

_LOWEST = 0.3  # Metres above the ground. What lies lower is ground.
_HIGHEST = 200  # Metres above the ground. No tree is as tall.


@dataclass(frozen=True)
class Scale:
    """One size of cell, and the bins round a place in which such cells are counted. All values are in metres."""

    cell: float
    rings: tuple[float, ...]  # The edges of the bins in plan, as distances from the place.
    levels: tuple[float, ...]  # The edges of the bins in z, as rises from the place.
    column: float = 0  # Far rings look much the same from nearby places, so those in a column this wide share them.


FINE = Scale(cell=0.2, rings=(0, 0.15, 0.3, 0.55, 0.9), levels=(-1.4, -0.7, -0.2, 0.2, 0.7, 1.4))
MEDIUM = Scale(cell=0.4, rings=(0, 0.25, 0.55, 1.0, 1.7), levels=(-12, -6, -3, -1.4, -0.4, 0.4, 1.4, 3, 6, 12))
COARSE = Scale(cell=0.8, rings=(1.7, 2.5, 3.6, 5), levels=(-20, -8, -3.5, -1, 1, 3, 6, 20), column=0.8)
WIDE = Scale(cell=1.6, rings=(5, 7, 10), levels=(-30, -5, 0, 5, 30), column=1.6)


@dataclass(frozen=True)
class Cells:
    """The occupied cells of one size. Their members are the cells of the next smaller size, or the voxels."""

    centres: Ticks
    heights: Metres  # The members' mean height above the ground.
    picked: Rows  # The member nearest to each cell's middle.
    members: Rows  # All members, cell by cell.
    starts: Offsets

    @classmethod
    def of(cls, points: Ticks, heights: Metres, size: float, threads: int, wanted: Mask | None = None) -> Cells:
        picked, members, starts = _native.voxelise(points, wanted, size, False, True, threads)
        return cls(
            centres=_native.voxel_centres(points, members, starts, threads),
            heights=_native.member_means(heights, members, starts, threads),
            picked=picked,
            members=members,
            starts=starts,
        )

    def __len__(self) -> int:
        return len(self.centres)

    @property
    def sizes(self) -> Array:
        """How many members each cell has."""
        return np.subtract(self.starts[1:], self.starts[:-1], dtype=np.uint32, casting="unsafe")

    def grouped(self, size: float, threads: int) -> Cells:
        """Groups these cells into larger ones."""
        return Cells.of(self.centres, self.heights, size, threads)


@dataclass(frozen=True)
class Vegetation:
    """A patch's voxels, and which of them the cells are made of."""

    voxels: Ticks
    heights: Metres
    is_vegetation: Mask
    strays: Rows
    threads: int

    @classmethod
    def of(cls, patch: Patch, heights: Metres) -> Vegetation:
        voxels = patch.voxels(VOXEL)
        voxel_heights = patch.pick(heights, voxels.picked)
        is_vegetation = patch.between(voxel_heights, _LOWEST, _HIGHEST)
        is_vegetation[patch.strays] = False
        return cls(voxels.points, voxel_heights, is_vegetation, patch.strays, patch.threads)

    def enlarged(self, rows: Rows, origin: Ticks) -> Vegetation:
        """Returns these voxels at twice their size, with `origin` moved to zero."""
        return Vegetation(
            voxels=2 * (self.voxels.take(rows, axis=0) - origin),
            heights=2 * self.heights[rows],
            is_vegetation=self.is_vegetation[rows],
            strays=np.flatnonzero(np.isin(rows, self.strays)).astype(np.uint32),
            threads=self.threads,
        )


@dataclass(frozen=True)
class Pyramid:
    """Nested cells: voxels make the fine ones, those the medium ones, and those the coarse ones, which vote."""

    vegetation: Vegetation
    fine: Cells
    medium: Cells
    coarse: Cells

    @classmethod
    def of(cls, vegetation: Vegetation) -> Pyramid:
        threads = vegetation.threads
        fine = Cells.of(vegetation.voxels, vegetation.heights, FINE.cell, threads, vegetation.is_vegetation)
        medium = fine.grouped(MEDIUM.cell, threads)
        coarse = medium.grouped(COARSE.cell, threads)
        return cls(vegetation, fine, medium, coarse)

    def surroundings(self) -> _native.Surroundings:
        """Indexes the cells of all four sizes, so that the vegetation round any place can be described.

        A fine cell weighs 1, and a larger one as much as it has members. So once a scan has a point in each fine
        cell, more density changes nothing.
        """
        threads = self.vegetation.threads
        wide = self.coarse.grouped(WIDE.cell, threads)
        surroundings = _native.Surroundings(self.vegetation.voxels, self.vegetation.strays, threads)
        for scale, cells in ((FINE, self.fine), (MEDIUM, self.medium), (COARSE, self.coarse), (WIDE, wide)):
            weights = np.ones(len(cells), np.uint32) if scale is FINE else cells.sizes
            surroundings.add_scale(cells.centres, weights, scale.rings, scale.levels, scale.column, threads)
        return surroundings

    def fine_per_coarse(self) -> Array:
        """How many fine cells each coarse cell holds."""
        fine_per_medium = self.medium.sizes[self.coarse.members]
        return np.add.reduceat(fine_per_medium, self.coarse.starts[:-1], dtype=np.uint32)

    def central_voxels(self) -> Rows:
        """Returns a voxel near the middle of each coarse cell."""
        return self.fine.picked[self.medium.picked[self.coarse.picked]]

    def coarse_of_voxels(self) -> Labels:
        """Returns each voxel's coarse cell, counted from 1. The voxels of the ground and the strays get 0."""
        voxel_count = len(self.vegetation.voxels)
        steps_down = (self.coarse, len(self.medium)), (self.medium, len(self.fine)), (self.fine, voxel_count)
        labels = np.arange(1, len(self.coarse) + 1, dtype=np.uint32)
        for cells, member_count in steps_down:
            labels = _native.spread_labels(cells.members, cells.starts, labels, member_count, self.vegetation.threads)
        return labels
