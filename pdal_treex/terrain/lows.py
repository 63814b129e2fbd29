"""The low points of a cloud that can be ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Rows, Ticks
from ..cloud.arrays import Array, plan_cells, squares_of, values_around
from ..cloud.patch import TICKS, VOXEL, Patch
from .buried import buried_rows
from .sheets import Columns, rooted_in, smooth_floors, under_trees

LOW_CELL = 0.25
BLOCK, _DENSE = 8.0, 60  # Metres, and voxels per square metre. Such a scan shows the ground by its shape alone.


def cells_of(points: Ticks, size: float) -> Rows:
    return plan_cells(points, round(size * TICKS))


@dataclass(frozen=True)
class Lows:
    """The lowest point of each 25 cm voxel, but for noise under the ground."""

    points: Ticks
    rows: Rows  # In the patch.
    are_dense: Mask
    sparse_blocks: Array  # Their keys.
    certain: Rows  # Those of smooth ground that stems stand on, however steeply it rises over the rest.

    @classmethod
    def of(cls, patch: Patch) -> Lows:
        voxels, threads = patch.voxels(VOXEL), patch.threads
        lowest, _, starts = _native.voxelise(voxels.points, None, LOW_CELL, True, True, threads)
        points = _native.take_points(voxels.points, lowest, threads)
        keys, blocks = squares_of(points, BLOCK, threads)
        fullest = values_around(keys, keys, np.bincount(blocks, np.diff(starts)), 0).max(axis=1)
        is_dense = fullest >= _DENSE * BLOCK**2
        are_dense, rows = is_dense.take(blocks), patch.pick(voxels.picked, lowest)
        if len(dense := np.flatnonzero(are_dense)) == 0:
            return cls(points, rows, are_dense, keys, dense)
        buried, certain = _by_sheets(points.take(dense, axis=0), threads)
        is_real, is_certain = np.ones(len(points), bool), np.zeros(len(points), bool)
        is_real[dense[buried]], is_certain[dense[certain]] = False, True
        points, certain = points.compress(is_real, axis=0), np.flatnonzero(is_certain[is_real])
        return cls(points, rows[is_real], are_dense[is_real], keys[~is_dense], certain)


def _by_sheets(points: Ticks, threads: int) -> tuple[Rows, Rows]:
    """The rows that are buried, and those that are certain."""
    columns = Columns.of(points, threads)
    smooth = smooth_floors(columns, threads)
    rooted = rooted_in(columns, smooth, threads)
    is_ground = under_trees(columns, smooth, rooted)
    buried = buried_rows(columns, smooth.where(is_ground), smooth.rows, threads)
    return columns.order[buried], columns.order[smooth.rows[is_ground & rooted]]
