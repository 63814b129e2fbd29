"""The vegetation as cells of three sizes, and what lies around a place in each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL, Patch

LOWEST = 0.3  # Metres. What lies lower is ground.


@dataclass(frozen=True)
class Scale:
    """Metres: the size of the cells, and the edges of the rings and levels in which they are counted."""

    cell: float
    rings: tuple[float, ...]
    levels: tuple[float, ...]


TWIGS = Scale(0.2, (0, 0.15, 0.3, 0.55, 0.9), (-1.4, -0.7, -0.2, 0.2, 0.7, 1.4))
LIMBS = Scale(0.4, (0, 0.25, 0.55, 1.0, 1.7), (-12, -6, -3, -1.4, -0.4, 0.4, 1.4, 3, 6, 12))
CROWNS = Scale(0.8, (1.7, 2.6, 4, 6), (-20, -8, -3.5, -1, 1, 3, 6, 20))


@dataclass(frozen=True)
class Cells:
    """The groups that smaller cells, or the voxels, form."""

    centres: Array  # Ticks.
    heights: Array
    picked: Array  # The member nearest to each cell's middle.
    members: Array
    starts: Array

    @classmethod
    def of(cls, points: Array, heights: Array, size: float, threads: int, wanted: Array | None = None) -> Cells:
        picked, members, starts = _native.voxelise(points, wanted, size, False, True, threads)
        centres = _native.voxel_centres(points, members, starts, threads)
        return cls(centres, _native.member_means(heights, members, starts, threads), picked, members, starts)

    @property
    def sizes(self) -> Array:
        return np.diff(self.starts).astype(np.uint32)

    def spread(self, labels: Array, count: int, threads: int) -> Array:
        """Each member gets its cell's label, and the rest of `count` get 0."""
        return _native.spread_labels(self.members, self.starts, labels, count, threads)


def cells_of(patch: Patch, heights: Array) -> tuple[Cells, Cells]:
    """The twig cells over the patch's voxels, and the limb cells over those."""
    voxels = patch.voxels(VOXEL)
    above = patch.pick(heights, voxels.picked)
    wanted = patch.between(above, LOWEST, 200)
    wanted[patch.strays] = False
    twigs = Cells.of(voxels.points, above, TWIGS.cell, patch.threads, wanted)
    return twigs, Cells.of(twigs.centres, twigs.heights, LIMBS.cell, patch.threads)


def surroundings_of(twigs: Cells, limbs: Cells, threads: int) -> _native.Surroundings:
    """A cell weighs as much as it holds smaller cells, so beyond a point per twig cell the density doesn't count."""
    crowns = Cells.of(limbs.centres, limbs.heights, CROWNS.cell, threads)
    around = _native.Surroundings()
    for scale, cells, weights in (
        (TWIGS, twigs, np.ones(len(twigs.centres), np.uint32)),
        (LIMBS, limbs, limbs.sizes),
        (CROWNS, crowns, crowns.sizes),
    ):
        around.add_scale(cells.centres, weights, scale.rings, scale.levels, threads)
    return around
