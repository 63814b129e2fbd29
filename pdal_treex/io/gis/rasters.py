"""Cloud-optimised GeoTIFFs of any size, put together block by block."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.arrays import Array, cell_keys
from ...inventory.surfaces import Mosaic, Pixels, Surfaces, overlap
from ...system.atomic import remove
from .gdal import gdal_name, gdal_options

_NO_DATA = -9999.0
_BLOCK = 512  # Pixels along a side.
_CACHE_BYTES = 256 << 20  # rasterio takes GDAL_CACHEMAX as bytes.
_STORAGE = {"compress": "deflate", "bigtiff": "if_safer"}
BlockCounts = list[tuple[Any, int]]  # Each block's window, and how many of its pixels have data.
# A part of a raster: its extent, and the way to load its values, by column from the west and row from the south.
Part = tuple[Pixels, Callable[[], Array]]


def layer_of(mosaic: Mosaic, layer: str) -> list[Part]:
    """One attribute of a mosaic's `Surfaces`."""

    def loaded(load: Callable[[], Surfaces]) -> Array:
        return getattr(load(), layer)

    return [(pixels, partial(loaded, load)) for pixels, load in mosaic]


def parts_of(pixels: Array, values: Array) -> list[Part]:
    """The raster that has these values at these columns and rows, and no data elsewhere."""

    def filled(rows: Array, corner: Array, shape: Array) -> Array:
        part = np.full(shape, np.nan, np.float32)
        part[tuple((pixels[rows] - corner).T)] = values[rows]
        return part

    parts: list[Part] = []
    blocks = cell_keys(pixels // _BLOCK)
    for block in np.unique(blocks):
        rows = np.flatnonzero(blocks == block)
        corner = pixels[rows].min(axis=0)
        far_corner = pixels[rows].max(axis=0) + 1
        parts.append(((*corner.tolist(), *far_corner.tolist()), partial(filled, rows, corner, far_corner - corner)))
    return parts


def write_raster(path: Path, parts: list[Part], description: str, pixel: float, wkt: str) -> None:
    """`pixel` is a pixel's side, in the unit of the coordinate system `wkt`."""
    import rasterio
    import rasterio.shutil
    from rasterio._err import CPLE_BaseError

    draft_name = f"{path.name}.draft"  # GDAL makes a COG only as a copy of another raster.
    try:
        with gdal_options(GDAL_CACHEMAX=_CACHE_BYTES), warnings.catch_warnings(), gdal_name(path) as gdal_path:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            draft = gdal_path.with_name(draft_name)
            counts = _write_draft(draft, parts, description, pixel, wkt)
            rasterio.shutil.copy(
                draft,
                gdal_path,
                driver="COG",
                predictor="yes",
                resampling="average",
                sparse_ok=False,  # Readers other than GDAL's stumble over blocks that are left out.
                **_STORAGE,
            )
            _check_written(gdal_path, counts)
    except (CPLE_BaseError, rasterio.errors.RasterioError) as error:
        raise OSError(f"{error} (is the disk full?)") from None
    finally:
        remove(path.with_name(draft_name))


def _write_draft(path: Path, parts: list[Part], description: str, pixel: float, wkt: str) -> BlockCounts:
    import rasterio

    extents = np.array([pixels for pixels, _ in parts])
    west, south = extents[:, :2].min(axis=0).tolist()
    east, north = extents[:, 2:].max(axis=0).tolist()
    counts: BlockCounts = []
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=east - west,
        height=north - south,
        count=1,
        dtype="float32",
        nodata=_NO_DATA,
        crs=wkt or None,
        transform=rasterio.Affine(pixel, 0, west * pixel, 0, -pixel, north * pixel),
        tiled=True,
        blockxsize=_BLOCK,
        blockysize=_BLOCK,
        zlevel=1,
        sparse_ok=True,
        **_STORAGE,
    ) as raster:
        raster.set_band_description(1, description)
        for window, values in _blocks(parts, (west, south, east, north)):
            raster.write(np.nan_to_num(values, nan=_NO_DATA), 1, window=window)
            has_data = ~np.isnan(values) & (values != _NO_DATA)
            counts.append((window, int(np.count_nonzero(has_data))))
    return counts


def _check_written(path: Path, counts: BlockCounts) -> None:
    """Reads the raster back, as GDAL doesn't always report a full disk."""
    import rasterio

    with rasterio.open(path) as raster:
        for window, count in counts:
            if np.count_nonzero(raster.read(1, window=window) != _NO_DATA) != count:
                raise OSError("it doesn't hold what was written (is the disk full?)")


def _blocks(parts: list[Part], extent: Pixels) -> Iterator[tuple[Any, Array]]:
    """Yields the window and the values, north up, of each block that a part reaches."""
    from rasterio.windows import Window

    raster_west, raster_south, raster_east, raster_north = extent
    parts_by_block = defaultdict(list)
    for part in parts:
        west, south, east, north = part[0]
        rows = _blocks_between(raster_north - north, raster_north - south)
        columns = _blocks_between(west - raster_west, east - raster_west)
        for block in product(rows, columns):
            parts_by_block[block].append(part)
    for row, column in sorted(parts_by_block):
        west = raster_west + column * _BLOCK
        north = raster_north - row * _BLOCK
        east = min(west + _BLOCK, raster_east)
        south = max(north - _BLOCK, raster_south)
        values = _merged(parts_by_block[row, column], (west, south, east, north))
        window = Window(col_off=column * _BLOCK, row_off=row * _BLOCK, width=east - west, height=north - south)
        yield window, values.T[::-1]


def _blocks_between(start: int, end: int) -> range:
    """The numbers of the blocks that hold the pixels from `start` up to `end`, which is left out."""
    return range(start // _BLOCK, (end - 1) // _BLOCK + 1)


def _merged(parts: list[Part], block: Pixels) -> Array:
    """A block's values, by column from the west and row from the south. The first part that has a value gives it."""
    values = np.full((block[2] - block[0], block[3] - block[1]), np.nan, np.float32)
    for pixels, load in parts:
        covered = values[overlap(block, pixels)]
        np.copyto(covered, load()[overlap(pixels, block)], where=np.isnan(covered))
    return values
