"""The canopy's metrics in cells of 2 m, from which those of any plot, stand or pixel of a map follow as a mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ..cloud.array_types import Labels, Metres, Positions, Table
from ..cloud.arrays import Array, cell_keys, cells_with_keys
from ..cloud.patch import TICKS, VOXEL, Patch
from .surfaces import PIXEL, Surfaces

_PIXELS_ACROSS = 4
CELL = _PIXELS_ACROSS * PIXEL  # Metres.

_LAYER_LIMITS = (2, 6, 12, 20, 28, np.inf)  # Metres above the ground. The canopy starts at the first.
_TALLEST = 120  # Metres. A higher return counts as this high, so that its square fits a 16-bit float.
LAYERS = tuple(f"layer_{bottom}" for bottom in _LAYER_LIMITS[:-1])
# All but the last are means over a cell's returns, so they don't depend on how many it has. A return that is in no
# tree counts as 0. The last is the number of local maxima in the canopy's raster, per square metre.
METRICS = ("cover", "root_height", "height", "height_1_5", "height_2", *LAYERS, "tops")
CANOPY_CELL = np.dtype(
    [
        ("key", np.int64),  # The `cell_keys` of its column and row, counted from the coordinates' 0.
        ("scanned", np.float16),  # The share of the cell that the scan covers.
        ("metrics", np.float16, len(METRICS)),
    ]
)

_LOWEST_TOP = 4.0  # Metres.
_SMOOTHINGS = (0.5, 0.7)  # Pixels. So little keeps the tops of small trees, which the detector takes for one.


def canopy_cells(patch: Patch, heights: Metres, tree_ids: Labels, surfaces: Surfaces) -> Table:
    """A row of CANOPY_CELL for each cell that the surfaces cover."""
    from scipy import ndimage

    first_cell = np.array(surfaces.pixels[:2]) // _PIXELS_ACROSS
    scanned = _cell_means(np.isfinite(surfaces.terrain), surfaces)
    cell_of_return, return_heights = _returns(patch, heights, tree_ids, first_cell, scanned.shape)
    counts = np.bincount(cell_of_return, minlength=scanned.size)

    # A cell that fell between the pulses has the returns of the nearest one.
    is_empty = counts.reshape(scanned.shape) == 0
    nearest = ndimage.distance_transform_edt(is_empty, return_distances=False, return_indices=True)
    is_scanned = scanned > 0
    sources = np.ravel_multi_index(tuple(nearest[:, is_scanned]), scanned.shape)

    cells = np.zeros(len(sources), CANOPY_CELL)
    cells["key"] = cell_keys(np.argwhere(is_scanned) + first_cell)
    cells["scanned"] = scanned[is_scanned]
    for column, values in enumerate(_values_of_returns(return_heights)):
        sums = np.bincount(cell_of_return, values, scanned.size)
        cells["metrics"][:, column] = sums[sources] / counts[sources]
    tops_per_pixel = _cell_means(_local_maxima(surfaces), surfaces)[is_scanned] / scanned[is_scanned]
    cells["metrics"][:, -1] = tops_per_pixel / PIXEL**2
    return cells


def centres_of(cells: Table, unit: float) -> Positions:
    """The cells' centres in the file's coordinates, whose unit is so many metres."""
    return (cells_with_keys(cells["key"]) + 0.5) * CELL / unit


def joined_cells(parts: Sequence[Table]) -> Table:
    """The cells of all parts, sorted by key."""
    cells = np.concatenate([np.zeros(0, CANOPY_CELL), *parts])
    return cells[np.argsort(cells["key"], kind="stable")]


def _returns(
    patch: Patch, heights: Metres, tree_ids: Labels, first_cell: Array, shape: tuple[int, ...]
) -> tuple[Array, Metres]:
    """Returns each return's cell as a flat index, and its height, which is 0 unless it is in a tree's canopy."""
    voxels = patch.voxels(VOXEL)
    heights = heights[voxels.picked]
    xy = patch.to_file(voxels.points[:, :2] / TICKS)
    cells = np.floor(xy / (CELL / patch.units[0])).astype(np.int64) - first_cell
    counts = np.isfinite(heights) & (cells >= 0).all(axis=1) & (cells < shape).all(axis=1)
    is_canopy = (tree_ids[voxels.picked] != 0) & (heights > _LAYER_LIMITS[0])
    canopy_heights = np.where(is_canopy, np.minimum(heights, _TALLEST), 0)
    return np.ravel_multi_index(tuple(cells[counts].T), shape), canopy_heights[counts]


def _values_of_returns(heights: Metres) -> Iterator[Array]:
    """Yields each return's value for each of the METRICS that is a mean over returns."""
    yield heights > 0
    yield np.sqrt(np.maximum(heights - _LAYER_LIMITS[0], 0))
    yield heights
    yield heights * np.sqrt(heights)
    yield heights**2
    for bottom, top in pairwise(_LAYER_LIMITS):
        yield (heights > bottom) & (heights <= top)


def _local_maxima(surfaces: Surfaces) -> Array:
    """A raster of the canopy's local maxima. Each smoothing that leaves a pixel a maximum adds its share of 1."""
    from scipy import ndimage

    canopy = np.where(surfaces.owners != 0, np.nan_to_num(surfaces.canopy), 0)
    without_pits = ndimage.grey_closing(canopy, size=3)
    shares = np.zeros(canopy.shape, np.float32)
    for smoothing in _SMOOTHINGS:
        smooth = ndimage.gaussian_filter(without_pits, smoothing)
        is_top = (smooth == ndimage.maximum_filter(smooth, size=3)) & (smooth > _LOWEST_TOP)
        # Of a flat top, only the first pixel counts.
        is_top[1:] &= ~is_top[:-1]
        is_top[:, 1:] &= ~is_top[:, :-1]
        shares[is_top] += 1 / len(_SMOOTHINGS)
    return shares


def _cell_means(raster: Array, surfaces: Surfaces) -> Array:
    """The mean of each cell's pixels. Those beyond the raster count as 0."""
    west, south, east, north = surfaces.pixels
    margins = [(start % _PIXELS_ACROSS, -end % _PIXELS_ACROSS) for start, end in ((west, east), (south, north))]
    padded = np.pad(raster, margins)
    blocks = padded.reshape(-1, _PIXELS_ACROSS, padded.shape[1] // _PIXELS_ACROSS, _PIXELS_ACROSS)
    return blocks.mean(axis=(1, 3), dtype=np.float32)
