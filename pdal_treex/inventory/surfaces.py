"""Terrain and canopy rasters, and the area that a scan covers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Positions, Ticks
from ..cloud.arrays import Array, cell_keys, least_in_cells
from ..cloud.memory import require_memory
from ..cloud.patch import TICKS, VOXEL, Patch, ticks

PIXEL = 0.5  # Metres.
_BYTES_PER_PIXEL = 64.0  # At the peak, while the rasters are made.
_GAP_REACH = 3.0  # Metres. The terrain is interpolated across a gap that has points this near on both sides.
_PLANE_POINTS = 6  # A pixel's terrain is on a plane through so many ground points.
_COVER_CELL = 2.0  # Metres.

# A lone point is in no tree, and has fewer than so many others within this radius.
_FEWEST_NEIGHBOURS = 2
_NEIGHBOUR_RADIUS = 1.0  # Metres.
_GROUND_NEIGHBOUR_RADIUS = 3.0  # Metres. It holds for a point that is within a pixel's size of the terrain.

# A scan is sparse where the pixels with points have few each. There, an empty one only fell between the pulses.
_SPARSE_BELOW = 8  # Voxels in a pixel.
_SPARSE_WINDOW = 9  # Pixels across.

# West, south, east and north, in pixels from the coordinates' 0. East and north are just outside.
Pixels = tuple[int, int, int, int]


@dataclass(frozen=True)
class Surfaces:
    """Rasters by column from the west and row from the south, NaN where there are no data."""

    pixels: Pixels
    terrain: Array  # In the file's unit of Z.
    canopy: Array  # Metres above the terrain.
    owners: Labels  # The tree that shows from above, or 0.

    def cropped(self, limits: Pixels) -> Surfaces | None:
        """The part within the limits, or None if there is none."""
        first_column, first_row = self.pixels[:2]
        west = max(first_column, limits[0])
        south = max(first_row, limits[1])
        east = min(self.pixels[2], limits[2])
        north = min(self.pixels[3], limits[3])
        if west >= east or south >= north:
            return None
        window = np.s_[west - first_column : east - first_column, south - first_row : north - first_row]
        return Surfaces((west, south, east, north), self.terrain[window], self.canopy[window], self.owners[window])


# A patch's surfaces in parts, which agree where they overlap. Each is loaded when it is needed.
Mosaic = list[tuple[Pixels, Callable[[], Surfaces]]]


def overlap(part: Pixels, other: Pixels) -> tuple[slice, slice]:
    """The slices of a part's raster that another part covers too."""
    west, south, _, _ = part
    other_west, other_south, other_east, other_north = other
    columns = slice(max(other_west - west, 0), max(other_east - west, 0))
    rows = slice(max(other_south - south, 0), max(other_north - south, 0))
    return columns, rows


def surfaces_of(patch: Patch, heights: Metres, tree_ids: Labels, whole: bool = True) -> Surfaces | None:
    """The patch's rasters, or None if no point counts.

    Points without ground don't count. Nor do lone points, unless a `whole` patch has no others.
    """
    voxels = patch.voxels(VOXEL)
    thinned, _, starts = _native.voxelise(voxels.points, None, PIXEL / 2, True, True, patch.threads)
    voxel_counts = np.diff(starts)
    points = voxels.points[thinned]
    heights = heights[voxels.picked[thinned]]
    tree_ids = tree_ids[voxels.picked[thinned]]

    is_usable = _are_not_lone(points, heights, tree_ids, patch.threads) & np.isfinite(heights)
    if is_usable.any():
        points = points[is_usable]
        heights = heights[is_usable]
        tree_ids = tree_ids[is_usable]
        voxel_counts = voxel_counts[is_usable]
    elif not (whole and np.isfinite(heights).all()):
        return None
    return _rasterise(patch, points, heights, tree_ids, voxel_counts)


def _are_not_lone(points: Ticks, heights: Metres, tree_ids: Labels, threads: int) -> Mask:
    have_company = (tree_ids != 0) | _native.has_neighbours(points, _NEIGHBOUR_RADIUS, _FEWEST_NEIGHBOURS, threads)
    is_lone_ground = ~have_company & (abs(heights) < PIXEL)
    if is_lone_ground.any():
        have_company |= is_lone_ground & _native.has_neighbours(
            points, _GROUND_NEIGHBOUR_RADIUS, _FEWEST_NEIGHBOURS, threads
        )
    return have_company


def _rasterise(patch: Patch, points: Ticks, heights: Metres, tree_ids: Labels, voxel_counts: Array) -> Surfaces:
    pixel_size = PIXEL / patch.units[0]  # In the file's unit.
    cells = np.floor(patch.to_file(points[:, :2] / TICKS) / pixel_size).astype(np.int64)
    south_west = cells.min(axis=0)
    cells -= south_west
    columns, rows = cells.max(axis=0) + 1
    require_memory(
        _BYTES_PER_PIXEL * columns * rows,
        f"Rasters of {columns} by {rows} pixels",
        "Take the inventory in tiles, with --tile-size.",
    )

    highest = least_in_cells(cells, -heights)
    top_heights = heights[highest]
    top_pixels = tuple(cells[highest].T)
    canopy = np.full((columns, rows), np.nan, np.float32)
    # Each voxel stands for its lowest point, so half its size is added back for the canopy.
    canopy[top_pixels] = np.where(top_heights > PIXEL, top_heights + PIXEL / 4, np.maximum(top_heights, 0))

    is_covered = np.isfinite(canopy)
    for axis in (0, 1):
        is_covered = _with_gaps_closed(is_covered, axis, reach=round(_GAP_REACH / PIXEL))
    lowest = least_in_cells(cells, np.abs(heights))
    centres = patch.from_file((np.argwhere(is_covered) + south_west + 0.5) * pixel_size)
    terrain = np.full((columns, rows), np.nan, np.float32)
    terrain[is_covered] = _terrain_levels(patch, points[lowest], heights[lowest], centres)

    owners = np.zeros((columns, rows), np.uint32)
    owners[top_pixels] = tree_ids[highest]
    voxels_by_pixel = np.bincount(cells @ [rows, 1], voxel_counts, canopy.size).reshape(canopy.shape)
    empty, nearest = _between_pulses(voxels_by_pixel, is_covered)
    canopy[empty] = canopy[nearest]
    owners[empty] = owners[nearest]
    west, south = south_west.tolist()
    pixels = (west, south, west + int(columns), south + int(rows))
    return Surfaces(pixels, terrain, canopy, _without_pits(owners, canopy, is_covered))


def _between_pulses(voxels_by_pixel: Array, is_covered: Mask) -> tuple[Mask, tuple[Array, ...]]:
    """Marks the empty pixels where the scan is sparse, and gives for each the nearest pixel that has points."""
    from scipy import ndimage

    has_points = voxels_by_pixel > 0
    nearest = ndimage.distance_transform_edt(~has_points, return_distances=False, return_indices=True)
    excess = np.where(has_points, voxels_by_pixel - _SPARSE_BELOW, 0).astype(np.int32)
    for axis in (0, 1):
        excess = ndimage.convolve1d(excess, np.ones(_SPARSE_WINDOW), axis, mode="constant")
    are_between = is_covered & ~has_points & (excess[tuple(nearest)] < 0)
    return are_between, tuple(nearest[:, are_between])


def _terrain_levels(patch: Patch, points: Ticks, heights: Metres, xy: Metres) -> Positions:
    """The terrain's Z in the file at each `xy` of the patch's frame. It lies `heights` under the `points`."""
    ground = points - ticks(np.outer(np.nan_to_num(heights), [0, 0, 1]))
    places = ticks(np.column_stack([xy, np.zeros(len(xy))]))
    levels = _native.plane_heights(ground, places, _PLANE_POINTS, patch.threads)
    return levels / patch.units[2] + patch.origin[2]


def _without_pits(owners: Labels, canopy: Metres, is_covered: Mask) -> Labels:
    """Gives each pixel to the tree that has most of the 3 by 3 block round it.

    That mends the pixels in which the pulses missed the crown, or went through it.
    """
    columns, rows = owners.shape
    padded = np.pad(np.where(np.isnan(canopy), -1, owners.astype(np.int64)), 1, constant_values=-1)
    block = {(x, y): padded[1 + x : 1 + x + columns, 1 + y : 1 + y + rows] for x, y in product((-1, 0, 1), repeat=2)}
    winners = owners.copy()
    most_votes = np.zeros(owners.shape, np.uint8)
    # The pixel's present owner comes first, and so wins a tie. Then come the owners of the four pixels beside it.
    for step in ((0, 0), (-1, 0), (0, -1), (0, 1), (1, 0)):
        candidates = block[step]
        votes = np.zeros(owners.shape, np.uint8)
        for voters in block.values():
            votes += voters == candidates
        wins = (votes > most_votes) & (candidates >= 0) & is_covered
        winners[wins] = candidates[wins]
        most_votes[wins] = votes[wins]
    return winners


def _with_gaps_closed(is_covered: Mask, axis: int, reach: int) -> Mask:
    """Fills the gaps along an axis that have data within `reach` pixels on both sides."""
    lines = np.moveaxis(is_covered, axis, 0)
    has_data_before = lines.copy()
    has_data_after = lines.copy()
    for shift in range(1, reach + 1):
        has_data_before[shift:] |= lines[:-shift]
        has_data_after[:-shift] |= lines[shift:]
    return np.moveaxis(has_data_before & has_data_after, 0, axis)


@dataclass(frozen=True)
class Cover:
    """The ground under a patch, or under a part of one."""

    corners: Array  # The convex hull's corners, in ticks.
    cells: Array  # The centres of the cells that hold points, in ticks.

    @classmethod
    def of(cls, patch: Patch) -> Cover:
        corners = _native.hull_corners(patch.voxels(VOXEL).points, patch.threads)
        return cls(corners, patch.footprint(_COVER_CELL))


def hull_of(parts: Sequence[Cover]) -> Ticks:
    return _native.hull_corners(np.concatenate([part.corners for part in parts]), 1)


def covered_area(parts: Sequence[Cover]) -> float:
    """The square metres of the convex hull in plan, or of the cells with points if that is less."""
    cells = np.unique(np.concatenate([cell_keys(part.cells) for part in parts]))
    return min(hull_area(hull_of(parts)), _COVER_CELL**2 * len(cells))


def hull_area(corners: Array) -> float:
    """The square metres within corners that are given in ticks, by the shoelace formula."""
    x, y = (corners[:, :2] - corners[:1, :2].astype(float)).T / TICKS
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2
