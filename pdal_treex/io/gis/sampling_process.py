"""A script that reads a raster at some places.

It takes a line of JSON with the path and the places' coordinate system, then their x and y as doubles. It gives a
line of JSON with the two vertical datums, if they differ. Then comes a double for each place: the bilinear value of the
first band, or NaN.
"""

from __future__ import annotations

import json
import math
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pdal_treex.cloud.array_types import Positions
from pdal_treex.cloud.arrays import Array, cell_keys, split, starts_of
from pdal_treex.io.gis.gdal import gdal_name, gdal_options

_BLOCK = 1024  # Pixels along a side. The raster is read a block at a time.
_FILL_DISTANCE = 1.0  # In the raster's unit. Values are carried this far beyond the data.
_LEAST_FILL_PIXELS = 2
_FAR_OFF = 1e9  # Pixels. A place that can't be reprojected is put this far from the raster.

# What programs write for no data.
_HOLE_VALUES = (-99_999, -32_768, -32_767, -9999, -999, 9999, 32_767, 65_535, 99_999)
_FARTHEST_LEVEL = 1e8  # No elevation is as far from 0, not even in millimetres.
_FAR_FROM_SEA_LEVEL = 30  # In the raster's unit. Where all else is as far from 0, a 0 is a hole.


def sample(path: str, wkt: str, places: Positions) -> tuple[list[str], Array]:
    import rasterio

    with gdal_options(), warnings.catch_warnings(), gdal_name(Path(path)) as gdal_path:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(gdal_path) as raster:
            if raster.transform.is_identity:
                sys.exit("it doesn't say where it lies.")
            pixels = _pixel_coordinates(raster, wkt, places)
            margin = _fill_pixels(raster)
            _, block_of_place = np.unique(cell_keys((pixels // _BLOCK).astype(int)), return_inverse=True)
            by_block = np.argsort(block_of_place, kind="stable")
            levels = np.full(len(places), np.nan)
            for in_block in split(by_block, starts_of(np.bincount(block_of_place))):
                levels[in_block] = _bilinear(raster, pixels[in_block], margin)
            levels = levels * raster.scales[0] + raster.offsets[0]
            return _for_the_cloud(levels, _vertical_system(raster.crs and raster.crs.to_wkt()), _vertical_system(wkt))


def _vertical_system(wkt: str | None) -> Any:
    """The part of a coordinate system that is about heights, or None if it has none."""
    import pyproj

    parts = pyproj.CRS(wkt).sub_crs_list if wkt else []
    return next((part.source_crs if part.is_bound else part for part in parts if part.is_vertical), None)


def _for_the_cloud(levels: Array, raster_system: Any, cloud_system: Any) -> tuple[list[str], Array]:
    """The datums that differ, and the levels in the cloud's unit, as far as both files state them."""
    if raster_system is None or cloud_system is None:
        return [], levels
    systems = (raster_system, cloud_system)
    raster_unit, cloud_unit = (system.axis_info[0].unit_conversion_factor for system in systems)
    datums = [system.datum.name for system in systems]
    do_differ = datums[0] != datums[1] and "unknown" not in " ".join(datums).lower()
    return datums if do_differ else [], levels * (raster_unit / cloud_unit)


def _pixel_coordinates(raster: Any, wkt: str, places: Positions) -> Array:
    """The row and column of each place. Whole numbers are the middles of pixels."""
    columns, rows = ~raster.transform * _in_system_of(raster, wkt, places)
    pixels = np.column_stack([rows, columns]) - 0.5
    return np.nan_to_num(pixels, nan=-_FAR_OFF).clip(-_FAR_OFF, _FAR_OFF)


def _in_system_of(raster: Any, wkt: str, places: Positions) -> tuple[Array, Array]:
    import pyproj

    if wkt and raster.crs:
        cloud_system = pyproj.CRS(wkt).to_2d()
        raster_system = pyproj.CRS(raster.crs.to_wkt()).to_2d()
        is_local = cloud_system.is_engineering or raster_system.is_engineering
        if not (is_local or cloud_system.equals(raster_system)):
            pyproj.network.set_network_enabled(False)
            transformer = pyproj.Transformer.from_crs(cloud_system, raster_system, always_xy=True)
            return transformer.transform(*places.T)
    return places[:, 0], places[:, 1]


def _fill_pixels(raster: Any) -> int:
    """How many pixels beyond the data get the nearest value."""
    if raster.crs and raster.crs.is_geographic:
        return _LEAST_FILL_PIXELS
    return max(math.ceil(_FILL_DISTANCE / min(raster.res)), _LEAST_FILL_PIXELS)


def _bilinear(raster: Any, pixels: Array, margin: int) -> Array | float:
    from rasterio.windows import Window
    from scipy import ndimage

    low = np.floor(pixels.min(axis=0)).astype(int) - margin
    high = np.ceil(pixels.max(axis=0)).astype(int) + margin + 1
    read_from = np.maximum(low, 0)
    read_to = np.minimum(high, raster.shape)
    if (read_from >= read_to).any():
        return np.nan
    window = Window.from_slices(*zip(read_from, read_to, strict=True))
    values = raster.read(1, window=window, masked=True).astype(float).filled(np.nan)
    values[_are_holes(values)] = np.nan
    padding = np.column_stack([read_from - low, high - read_to])
    values = np.pad(values, padding, constant_values=np.nan)

    missing = np.isnan(values)
    if missing.all():
        return np.nan
    distances, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    values = np.where(distances <= margin * math.sqrt(2), values[tuple(nearest)], np.nan)
    return ndimage.map_coordinates(values, (pixels - low).T, order=1)


def _are_holes(values: Array) -> Array:
    """Marks the values that stand for no data, though the raster doesn't declare them."""
    are_holes = np.isin(values, _HOLE_VALUES) | (abs(values) > _FARTHEST_LEVEL)
    others = abs(values[~are_holes & (values != 0)])
    if np.isfinite(others).any() and np.nanmin(others) > _FAR_FROM_SEA_LEVEL:
        are_holes |= values == 0
    return are_holes


def main() -> None:
    path, wkt = json.loads(sys.stdin.buffer.readline())
    places = np.frombuffer(sys.stdin.buffer.read()).reshape(-1, 2)
    datums, levels = sample(path, wkt, places)
    sys.stdout.buffer.write(json.dumps(datums).encode() + b"\n" + levels.tobytes())


if __name__ == "__main__":
    main()
