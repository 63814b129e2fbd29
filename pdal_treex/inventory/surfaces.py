"""Terrain and canopy rasters, and the area that a scan covers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Metres, Ticks
from ..cloud.arrays import Array, cell_keys, least_in_cells
from ..cloud.memory import require_memory
from ..cloud.patch import TICKS, VOXEL, Patch, ticks

PIXEL, _COVER_CELL = 0.5, 2.0
_FILLED = 1.5  # Metres. Terrain is interpolated this far from any point.


Pixels = tuple[int, int, int, int]  # Counted from the coordinates' 0: west, south, east, north; the last two left out.


@dataclass(frozen=True)
class Surfaces:
    """Rasters by column from the west and row from the south, NaN where there are no data."""

    pixels: Pixels
    terrain: Array  # In the file's unit of Z.
    canopy: Array  # Metres above the terrain.
    owners: Labels  # The tree that shows from above, or 0.

    def cropped(self, limits: Pixels) -> Surfaces | None:
        (west, south), (east, north) = map(max, self.pixels[:2], limits[:2]), map(min, self.pixels[2:], limits[2:])
        if west >= east or south >= north:
            return None
        own = np.s_[west - self.pixels[0] : east - self.pixels[0], south - self.pixels[1] : north - self.pixels[1]]
        return Surfaces((west, south, east, north), self.terrain[own], self.canopy[own], self.owners[own])


# A patch's surfaces in parts, which agree where they overlap. Each is loaded when it is needed.
Mosaic = list[tuple[Pixels, Callable[[], Surfaces]]]


def surfaces_of(patch: Patch, heights: Metres, tree_ids: Labels, whole: bool = True) -> Surfaces | None:
    """Lone points don't count, unless a `whole` patch has no others. Nor do those without ground."""
    voxels = patch.voxels(VOXEL)
    coarse = _native.voxelise(voxels.points, None, PIXEL / 2, True, False, patch.threads)[0]
    points, above, ids = voxels.points[coarse], heights[voxels.picked[coarse]], tree_ids[voxels.picked[coarse]]
    sound = _native.has_neighbours(points, 1.0, 2, patch.threads) & np.isfinite(above)
    if sound.any():
        points, above, ids = points[sound], above[sound], ids[sound]
    elif not (whole and np.isfinite(above).all()):
        return None
    pixel = PIXEL / patch.units[0]
    cells = np.floor(patch.to_file(points[:, :2] / TICKS) / pixel).astype(np.int64)
    low, (columns, rows) = cells.min(axis=0), np.ptp(cells, axis=0) + 1
    require_memory(
        40.0 * columns * rows,
        f"Rasters of {columns} by {rows} pixels",
        "Take the inventory in tiles, with --tile-size.",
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
    owners = np.zeros((columns, rows), np.uint32)
    owners[tuple((cells[highest] - low).T)] = ids[highest]
    pixels = int(low[0]), int(low[1]), int(low[0] + columns), int(low[1] + rows)
    return Surfaces(pixels, terrain, canopy, _without_pits(owners, canopy, covered))


def _without_pits(owners: Labels, canopy: Metres, covered: Array) -> Labels:
    """A pixel in which the pulses missed the crown, or went through it, goes to the tree that most of its block has."""
    padded = np.pad(np.where(np.isnan(canopy), -1, owners.astype(np.int64)), 1, constant_values=-1)
    around = [padded[x : x + len(owners), y : y + owners.shape[1]] for x in range(3) for y in range(3)]
    found, most = owners.copy(), np.zeros(owners.shape, np.uint8)
    for number in (4, 1, 3, 5, 7):
        votes = (sum((other == around[number]).view(np.uint8) for other in around) * (around[number] >= 0)).astype(
            np.uint8
        )
        wins = (votes > most) & covered
        found[wins], most[wins] = around[number][wins], votes[wins]
    return found


def _closed(covered: Array, axis: int, reach: int) -> Array:
    """Fills the gaps along an axis that have data within `reach` on both sides."""
    along = np.moveaxis(covered, axis, 0)
    before, after = along.copy(), along.copy()
    for shift in range(1, reach + 1):
        before[shift:] |= along[:-shift]
        after[:-shift] |= along[shift:]
    return np.moveaxis(before & after, 0, axis)


@dataclass(frozen=True)
class Cover:
    """The ground under a patch, or under a part of one. In ticks."""

    corners: Array  # Of the convex hull.
    cells: Array

    @classmethod
    def of(cls, patch: Patch) -> Cover:
        return cls(_native.hull_corners(patch.voxels(VOXEL).points, patch.threads), patch.footprint(_COVER_CELL))


def hull_of(parts: Sequence[Cover]) -> Ticks:
    return _native.hull_corners(np.concatenate([part.corners for part in parts]), 1)


def covered_area(parts: Sequence[Cover]) -> float:
    """Square metres: the convex hull in plan, or the cells with points if those are fewer."""
    cells = np.unique(np.concatenate([cell_keys(part.cells) for part in parts]))
    return min(hull_area(hull_of(parts)), _COVER_CELL**2 * len(cells))


def hull_area(corners: Array) -> float:
    x, y = (corners[:, :2] - corners[:1, :2].astype(float)).T / TICKS
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
