"""The low points of a cloud that can be ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Rows, Ticks
from ..cloud.arrays import Array, least_in_cells, plan_cells, squares_of, values_around
from ..cloud.patch import TICKS, VOXEL, Patch
from .buried import buried_rows
from .smooth_surfaces import PointsAtTrees, are_ground, bear_stems, smooth_floors

LOW_CELL = 0.25  # Metres. Each voxel of this size gives one low.
BLOCK = 8.0  # Metres. A scan is dense or sparse in squares of this size.
_DENSE = 60  # Voxels per square metre. Such a scan shows the ground by its shape alone.


def cells_of(points: Ticks, size: float) -> Array:
    """The x and y of each point's cell, in a grid whose cells are `size` metres wide."""
    return plan_cells(points, round(size * TICKS))


def lowest_in_cells(points: Ticks, size: float, threads: int) -> Rows:
    """The row of the lowest point in each cell of `size` metres in plan."""
    return least_in_cells(cells_of(points, size), points[:, 2], threads)


@dataclass(frozen=True)
class Lows:
    """The lowest point of each 25 cm voxel, but for noise under the ground."""

    points: Ticks
    rows: Rows  # The lows' rows in the patch.
    are_dense: Mask  # Whether each low lies in a dense block, or beside one.
    sparse_blocks: Array  # The keys of the other blocks.
    certain: Rows  # The lows on smooth ground that stems stand on, however steeply it rises over the rest.

    @classmethod
    def of(cls, patch: Patch) -> Lows:
        threads = patch.threads
        voxels = patch.voxels(VOXEL)
        # The two flags ask for each voxel's lowest point, and for its members.
        lowest, _, starts = _native.voxelise(voxels.points, None, LOW_CELL, True, True, threads)
        points = _native.take_points(voxels.points, lowest, threads)
        rows = patch.pick(voxels.picked, lowest)

        block_keys, block_of_low = squares_of(points, BLOCK, threads)
        voxel_counts = np.bincount(block_of_low, np.diff(starts))
        most_voxels_around = values_around(block_keys, block_keys, voxel_counts, missing=0).max(axis=1)
        is_dense_block = most_voxels_around >= _DENSE * BLOCK**2
        are_dense = is_dense_block.take(block_of_low)
        dense_rows = np.flatnonzero(are_dense)
        if len(dense_rows) == 0:
            return cls(points=points, rows=rows, are_dense=are_dense, sparse_blocks=block_keys, certain=dense_rows)

        buried, certain = _buried_and_certain(points.take(dense_rows, axis=0), threads)
        is_real = np.ones(len(points), bool)
        is_real[dense_rows[buried]] = False
        is_certain = np.zeros(len(points), bool)
        is_certain[dense_rows[certain]] = True
        return cls(
            points=points.compress(is_real, axis=0),
            rows=rows[is_real],
            are_dense=are_dense[is_real],
            sparse_blocks=block_keys[~is_dense_block],
            certain=np.flatnonzero(is_certain[is_real]),
        )


def _buried_and_certain(points: Ticks, threads: int) -> tuple[Rows, Rows]:
    """Returns the rows that are noise under the ground, and those that are certainly ground."""
    columns = PointsAtTrees.of(points, threads)
    floors = smooth_floors(columns, threads)
    has_stems = bear_stems(columns, floors, threads)
    is_ground = are_ground(columns, floors, has_stems)
    buried = buried_rows(columns, floors.where(is_ground), floors.rows, threads)
    certain = floors.rows[is_ground & has_stems]
    return columns.order[buried], columns.order[certain]
