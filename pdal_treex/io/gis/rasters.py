"""Cloud-optimised GeoTIFFs of any size, put together block by block."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.arrays import Array
from ...inventory.surfaces import Mosaic, Pixels
from ...system.atomic import remove
from .gdal import gdal_name, gdal_options
from .systems import in_plan

_NO_DATA = -9999.0
_BLOCK = 512
_CACHE = 256 << 20  # rasterio takes it as bytes.
_MEANINGS = {"terrain": "terrain, in the cloud's unit of Z", "canopy": "canopy height, in metres"}


def write_raster(path: Path, mosaic: Mosaic, layer: str, pixel: float, wkt: str) -> None:
    """`layer` is an attribute of Surfaces."""
    import rasterio
    import rasterio.shutil
    from rasterio._err import CPLE_BaseError

    ends = np.array([pixels for pixels, _ in mosaic])
    (west, south), (east, north) = ends[:, :2].min(axis=0).tolist(), ends[:, 2:].max(axis=0).tolist()
    layout = {"width": east - west, "height": north - south, "count": 1, "dtype": "float32", "nodata": _NO_DATA}
    layout["crs"] = (wkt if layer == "terrain" else in_plan(wkt)) or None
    layout |= {"transform": rasterio.Affine(pixel, 0, west * pixel, 0, -pixel, north * pixel)}
    layout |= {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK}
    storage = {"compress": "deflate", "bigtiff": "if_safer", "sparse_ok": True}
    draft, written = path.with_name(f"{path.name}.draft"), []
    try:
        with gdal_options(GDAL_CACHEMAX=_CACHE), warnings.catch_warnings(), gdal_name(path) as named:
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(
                drafted := named.with_name(draft.name), "w", driver="GTiff", zlevel=1, **layout, **storage
            ) as raster:
                raster.set_band_description(1, _MEANINGS[layer])
                for window, values in _blocks(mosaic, layer, (west, south, east, north)):
                    raster.write(np.nan_to_num(values, nan=_NO_DATA), 1, window=window)
                    written.append((window, np.count_nonzero(~np.isnan(values) & (values != _NO_DATA))))
            storage["sparse_ok"] = False  # Readers other than GDAL's stumble over blocks that are left out.
            rasterio.shutil.copy(drafted, named, driver="COG", predictor="yes", resampling="average", **storage)
            with rasterio.open(named) as raster:  # GDAL doesn't always report a full disk.
                if any((raster.read(1, window=window) != _NO_DATA).sum() != count for window, count in written):
                    raise OSError("it doesn't hold what was written (is the disk full?)")
    except (CPLE_BaseError, rasterio.errors.RasterioError) as error:
        raise OSError(f"{error} (is the disk full?)") from None
    finally:
        remove(draft)


def _blocks(mosaic: Mosaic, layer: str, whole: Pixels) -> Iterator[tuple[Any, Array]]:
    """Those that a part reaches, north up."""
    from rasterio.windows import Window

    loaders = defaultdict(list)
    for (west, south, east, north), load in mosaic:
        rows = range((whole[3] - north) // _BLOCK, (whole[3] - south - 1) // _BLOCK + 1)
        for block in product(rows, range((west - whole[0]) // _BLOCK, (east - whole[0] - 1) // _BLOCK + 1)):
            loaders[block].append(load)
    for row, column in sorted(loaders):
        west, north = whole[0] + column * _BLOCK, whole[3] - row * _BLOCK
        south, east = max(north - _BLOCK, whole[1]), min(west + _BLOCK, whole[2])
        values = np.full((east - west, north - south), np.nan, np.float32)
        for part in filter(None, (load().cropped((west, south, east, north)) for load in loaders[row, column])):
            left, low, right, high = part.pixels
            own = values[left - west : right - west, low - south : high - south]
            np.copyto(own, getattr(part, layer), where=np.isnan(own))
        yield Window(column * _BLOCK, row * _BLOCK, *values.shape), values.T[::-1]
