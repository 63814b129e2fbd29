"""The lowest points of a cloud that can be ground."""

from __future__ import annotations

from .. import _native
from ..arrays import Array, least_in_cells
from ..patch import TICKS, Patch

LOW_CELL = 0.25
_STEEPEST = 1.5  # Rise over run: 56 degrees.


def cells_of(points: Array, size: float) -> Array:
    return points[:, :2] // round(size * TICKS)


def plausible_lows(patch: Patch) -> Array:
    """The lowest point of each cell, but for strays under the ground and for crowns with no ground in sight."""
    voxels = patch.thin(LOW_CELL, lowest=True).points
    accompanied = _native.has_neighbours(voxels, 1.5, 3, patch.threads)
    voxels = voxels[accompanied] if accompanied.any() else voxels
    lows = voxels[least_in_cells(cells_of(voxels, LOW_CELL), voxels[:, 2])]
    lows = _without_pits(lows, 24, 0.12, patch.threads)
    feet = _without_pits(lows[least_in_cells(cells_of(lows, 2.0), lows[:, 2])], 12, 0.6, patch.threads)
    return lows[_native.rise_over_cones(feet, lows, 12.0, _STEEPEST, patch.threads) < 0.5]


def _without_pits(lows: Array, neighbours: int, roughness: float, threads: int) -> Array:
    return lows[_native.pit_depths(lows, neighbours, roughness, threads) < 2 * roughness]
