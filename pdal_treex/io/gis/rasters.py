"""Cloud-optimised GeoTIFFs of any size, put together block by block."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.arrays import Array
from ...inventory.surfaces import Mosaic, Pixels, Surfaces
from ...system.atomic import remove
from .gdal import gdal_name, gdal_options
from .systems import without_heights

_NO_DATA = -9999.0
_BLOCK = 512  # Pixels along a side.
_CACHE_BYTES = 256 << 20  # rasterio takes GDAL_CACHEMAX as bytes.
_STORAGE = {"compress": "deflate", "bigtiff": "if_safer"}
_DESCRIPTIONS = {"terrain": "terrain, in the cloud's unit of Z", "canopy": "canopy height, in metres"}
BlockCounts = list[tuple[Any, int]]  # Each block's window, and how many of its pixels have data.


def write_raster(path: Path, mosaic: Mosaic, layer: str, pixel: float, wkt: str) -> None:
    """Writes one attribute of a mosaic's `Surfaces`: `layer` is "terrain" or "canopy"."""
    import rasterio
    import rasterio.shutil
    from rasterio._err import CPLE_BaseError

    if layer != "terrain":  # GDAL would shift heights above the terrain from one vertical datum to another.
        wkt = without_heights(wkt)
    draft_name = f"{path.name}.draft"  # GDAL makes a COG only as a copy of another raster.
    try:
        with gdal_options(GDAL_CACHEMAX=_CACHE_BYTES), warnings.catch_warnings(), gdal_name(path) as gdal_path:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            draft = gdal_path.with_name(draft_name)
            counts = _write_draft(draft, mosaic, layer, pixel, wkt)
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


def _write_draft(path: Path, mosaic: Mosaic, layer: str, pixel: float, wkt: str) -> BlockCounts:
    import rasterio

    extents = np.array([pixels for pixels, _ in mosaic])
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
        raster.set_band_description(1, _DESCRIPTIONS[layer])
        for window, values in _blocks(mosaic, layer, (west, south, east, north)):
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


def _blocks(mosaic: Mosaic, layer: str, extent: Pixels) -> Iterator[tuple[Any, Array]]:
    """Yields the window and the values, north up, of each block that a part of the mosaic reaches."""
    from rasterio.windows import Window

    raster_west, raster_south, raster_east, raster_north = extent
    loaders_by_block = defaultdict(list)
    for (west, south, east, north), load in mosaic:
        rows = _blocks_between(raster_north - north, raster_north - south)
        columns = _blocks_between(west - raster_west, east - raster_west)
        for block in product(rows, columns):
            loaders_by_block[block].append(load)
    for row, column in sorted(loaders_by_block):
        west = raster_west + column * _BLOCK
        north = raster_north - row * _BLOCK
        east = min(west + _BLOCK, raster_east)
        south = max(north - _BLOCK, raster_south)
        values = _merged(loaders_by_block[row, column], layer, (west, south, east, north))
        window = Window(col_off=column * _BLOCK, row_off=row * _BLOCK, width=east - west, height=north - south)
        yield window, values.T[::-1]


def _blocks_between(start: int, end: int) -> range:
    """The numbers of the blocks that hold the pixels from `start` up to `end`, which is left out."""
    return range(start // _BLOCK, (end - 1) // _BLOCK + 1)


def _merged(loaders: list[Callable[[], Surfaces]], layer: str, block: Pixels) -> Array:
    """A block's values, by column from the west and row from the south. The first part that has a value gives it."""
    west, south, east, north = block
    values = np.full((east - west, north - south), np.nan, np.float32)
    for load in loaders:
        part = load().cropped(block)
        if part is None:
            continue
        left, bottom, right, top = part.pixels
        covered = values[left - west : right - west, bottom - south : top - south]
        np.copyto(covered, getattr(part, layer), where=np.isnan(covered))
    return values
