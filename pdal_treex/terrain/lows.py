"""The lowest points of a cloud that can be ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.arrays import KEYS_AROUND, Array, cell_keys, least_in_cells
from ..cloud.patch import TICKS, VOXEL, Patch, ticks
from .buried import buried_rows
from .sheets import Columns, rooted_in, smooth_floors, under_trees

LOW_CELL = 0.25
_STEP, _FEWEST_IN_STRETCH = 0.5, 800
_STRIDE, _TALLEST_FOOT = 0.5, 5.0
_STEEPEST = 1.5  # Rise over run: 56 degrees.


def cells_of(points: Array, size: float) -> Array:
    return points[:, :2] // round(size * TICKS)


@dataclass(frozen=True)
class Lows:
    points: Array  # The lowest of each cell, but for noise under the ground and for crowns with no ground in sight.
    certain: Array  # Points of smooth ground that stems stand on, however steeply it rises over the rest.


def plausible_lows(patch: Patch) -> Lows:
    fine = patch.voxels(VOXEL).points
    columns = Columns.of(fine.take(_native.voxelise(fine, None, LOW_CELL, True, False, patch.threads)[0], axis=0))
    smooth = smooth_floors(columns, patch.threads)
    rooted, real = rooted_in(columns, smooth, patch.threads), np.ones(len(columns.points), bool)
    is_ground = under_trees(columns, smooth, rooted)
    real[buried_rows(columns, smooth.where(is_ground), smooth.rows, patch.threads)] = False
    certain = smooth.rows[is_ground & rooted & real[smooth.rows]]
    return Lows(_lowest(columns.points[real], patch), columns.points[certain])


def _lowest(voxels: Array, patch: Patch) -> Array:
    accompanied = _native.has_neighbours(voxels, 1.5, 3, patch.threads)
    voxels = voxels[accompanied] if accompanied.any() else voxels
    lows = voxels[least_in_cells(cells_of(voxels, LOW_CELL), voxels[:, 2])]
    # Single strays go first, then clumps of them. Each round clears the view for the next.
    for cell, roughness, least_depth in ((LOW_CELL, 0.12, 0.25), (1.0, 0.3, 0.8), (2.0, 0.6, 1.5)):
        for _ in range(4):
            sunken = _sunken(lows, voxels, cell, roughness, least_depth, patch.threads)
            if cell > LOW_CELL and len(sunken):  # A hollow hangs together with the ground round it.
                stretches = _native.dbscan(lows, None, False, _STEP, 1, patch.threads)
                sunken = sunken[np.bincount(stretches)[stretches[sunken]] < _FEWEST_IN_STRETCH]
            if len(sunken) == 0:
                break
            lows = np.delete(lows, sunken, axis=0)
    feet = lows[least_in_cells(cells_of(lows, 2.0), lows[:, 2])]
    return lows[_native.rise_over_cones(feet, lows, 12.0, _STEEPEST, patch.threads) < 0.5]


def _sunken(lows: Array, voxels: Array, cell: float, roughness: float, least_depth: float, threads: int) -> Array:
    """The lows that lie well under a smooth surface through the lowest points of the cells around."""
    keys = cell_keys(cells_of(lows, cell))
    lowest = least_in_cells(cells_of(lows, cell), lows[:, 2])
    depths = _native.pit_depths(lows[lowest], 24, roughness, threads)
    deep = np.flatnonzero(depths > 2)
    depths[deep[_are_feet(lows[lowest[deep]], depths[deep], voxels, threads)]] = 0
    ceilings = np.where(depths > least_depth, lows[lowest, 2] + (depths - least_depth) * TICKS, -np.inf)
    return np.flatnonzero(lows[:, 2] <= ceilings[np.searchsorted(keys[lowest], keys)])


def _are_feet(pits: Array, depths: Array, voxels: Array, threads: int) -> Array:
    """Where the ground was removed, the foot of a stem is a deep pit under the crowns, but its stem stands on it."""
    if len(pits) == 0:
        return np.zeros(0, bool)
    places, standing = pits, np.ones(len(pits), bool)
    near = voxels[np.isin(cell_keys(cells_of(voxels, 4.0)), cell_keys(cells_of(pits, 4.0))[:, None] + KEYS_AROUND)]
    for rise in np.arange(_STRIDE, _TALLEST_FOOT, _STRIDE):
        probes = np.minimum(places + ticks(np.array([0, 0, _STRIDE])), _native.MAX_TICKS)
        rows = _native.nearest_rows(near, probes, 0.3, threads)
        found = rows != _native.NO_ROW
        standing &= found | (rise > depths - _STRIDE)
        places = np.column_stack([near[np.where(found, rows, 0), :2], probes[:, 2]])
    return standing
