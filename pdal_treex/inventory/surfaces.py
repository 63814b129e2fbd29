"""Terrain and canopy rasters, and the area that a scan covers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.arrays import Array, least_in_cells
from ..cloud.memory import require_memory
from ..cloud.patch import TICKS, VOXEL, Patch, ticks

PIXEL = 0.5
_FILLED = 1.5  # Metres. Terrain is interpolated this far from any point.


@dataclass(frozen=True)
class Surfaces:
    """North-up rasters in the file's coordinates, NaN where there are no data."""

    west: float
    north: float
    pixel: float
    terrain: Array  # In the file's unit of Z.
    canopy: Array  # Metres above the terrain.


def surfaces_of(patch: Patch, heights: Array) -> Surfaces:
    voxels = patch.voxels(VOXEL)
    coarse = _native.voxelise(voxels.points, None, PIXEL / 2, True, False, patch.threads)[0]
    points, above = voxels.points[coarse], heights[voxels.picked[coarse]]
    sound = _native.has_neighbours(points, 1.0, 2, patch.threads) & np.isfinite(above)
    if sound.any():
        points, above = points[sound], above[sound]
    pixel = PIXEL / patch.units[0]
    cells = np.floor(patch.to_file(points[:, :2] / TICKS) / pixel).astype(np.int64)
    low, (columns, rows) = cells.min(axis=0), np.ptp(cells, axis=0) + 1
    require_memory(
        8.0 * columns * rows, f"Rasters of {columns} by {rows} pixels", "Take the inventory of a smaller part."
    )
    terrain, canopy = np.full((2, columns, rows), np.nan, np.float32)

    # Each voxel stands for its lowest point, so half its size is added back for the canopy.
    highest = least_in_cells(cells - low, -above)
    canopy[tuple((cells[highest] - low).T)] = np.where(
        above[highest] > PIXEL, above[highest] + PIXEL / 4, np.maximum(above[highest], 0)
    )

    lowest = least_in_cells(cells - low, np.abs(above))
    ground = points[lowest] - ticks(np.outer(np.nan_to_num(above[lowest]), [0, 0, 1]))
    reach = round(_FILLED / PIXEL)
    covered = np.isfinite(canopy)
    for axis in (0, 1):
        covered = _closed(covered, axis, reach)
    centres = patch.from_file((np.argwhere(covered) + low + 0.5) * pixel)
    levels = _native.plane_heights(ground, ticks(np.column_stack([centres, np.zeros(len(centres))])), 6, patch.threads)
    terrain[covered] = levels / patch.units[2] + patch.origin[2]
    return Surfaces(low[0] * pixel, (low[1] + rows) * pixel, pixel, terrain.T[::-1], canopy.T[::-1])


def _closed(covered: Array, axis: int, reach: int) -> Array:
    """Fills the gaps along an axis that have data within `reach` on both sides."""
    along = np.moveaxis(covered, axis, 0)
    before, after = along.copy(), along.copy()
    for shift in range(1, reach + 1):
        before[shift:] |= along[:-shift]
        after[:-shift] |= along[shift:]
    return np.moveaxis(before & after, 0, axis)


def covered_area(patch: Patch) -> float:
    """Square metres: the convex hull in plan, or the two-metre cells with points if those are fewer."""
    return min(_native.hull_area(patch.voxels(VOXEL).points, patch.threads), 4.0 * len(patch.footprint(2.0)))
