"""The low points of a cloud that can be ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Rows, Ticks
from ..cloud.arrays import Array, plan_cells
from ..cloud.patch import TICKS, VOXEL, Patch
from .blocks import Blocks
from .buried import buried_rows
from .smooth_surfaces import PointsAtTrees, are_ground, bear_stems, smooth_floors

LOW_CELL = 0.25  # Metres. Each voxel of this size gives one low.


def cells_of(points: Ticks, size: float) -> Array:
    """The x and y of each point's cell, in a grid whose cells are `size` metres wide."""
    return plan_cells(points, round(size * TICKS))


def lowest_in_cells(points: Ticks, size: float, threads: int) -> Rows:
    """The row of the lowest point in each cell of `size` metres in plan."""
    return _native.pick_in_squares(points, None, size, True, threads)


@dataclass(frozen=True)
class Lows:
    """The lowest point of each 25 cm voxel, but for noise under the ground."""

    points: Ticks
    rows: Rows  # The lows' rows in the patch.
    voxel_rows: Rows  # Their rows among its 5 cm voxels.
    are_dense: Mask  # Whether each low lies in a dense block, or beside one.
    certain: Rows  # The lows on smooth ground that stems stand on, however steeply it rises over the rest.

    @classmethod
    def of(cls, patch: Patch, blocks: Blocks) -> Lows:
        threads = patch.threads
        voxels = patch.voxels(VOXEL)
        # The two flags ask for each voxel's lowest point, and not for its members.
        lowest, _, _ = _native.voxelise(voxels.points, None, LOW_CELL, True, False, threads)
        points = _native.take_points(voxels.points, lowest, threads)
        rows = patch.pick(voxels.picked, lowest)

        are_dense = blocks.points_in(blocks.are_dense, points)
        dense_rows = np.flatnonzero(are_dense).astype(np.uint32)
        if len(dense_rows) == 0:
            return cls(points=points, rows=rows, voxel_rows=lowest, are_dense=are_dense, certain=dense_rows)

        buried, certain = _buried_and_certain(_native.take_points(points, dense_rows, threads), threads)
        if len(buried) == 0:
            return cls(points, rows, voxel_rows=lowest, are_dense=are_dense, certain=np.sort(dense_rows[certain]))
        is_real = np.ones(len(points), bool)
        is_real[dense_rows[buried]] = False
        is_certain = np.zeros(len(points), bool)
        is_certain[dense_rows[certain]] = True
        lowest = lowest[is_real]
        return cls(
            points=_native.take_points(voxels.points, lowest, threads),
            rows=patch.pick(voxels.picked, lowest),
            voxel_rows=lowest,
            are_dense=are_dense[is_real],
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
