"""A script that reads a raster at some places.

It takes a line of JSON with the path and the places' coordinate system, then their x and y as doubles. It gives a
double for each: the bilinear value of the first band, or NaN.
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

_BLOCK = 1024  # Pixels.
_FILLED = 1.0  # In the raster's unit. Values are carried this far beyond the data, and at least two pixels.


def sample(path: str, wkt: str, places: Positions) -> Array:
    import rasterio

    with gdal_options(), warnings.catch_warnings(), gdal_name(Path(path)) as named:
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(named) as raster:
            if raster.transform.is_identity:
                sys.exit("it doesn't say where it lies.")
            columns, rows = ~raster.transform * _in_system_of(raster, wkt, places)
            pixels = np.nan_to_num(np.column_stack([rows, columns]) - 0.5, nan=-1e9).clip(-1e9, 1e9)
            margin = 2 if raster.crs and raster.crs.is_geographic else max(math.ceil(_FILLED / min(raster.res)), 2)
            blocks = np.unique(cell_keys((pixels // _BLOCK).astype(int)), return_inverse=True)[1]
            levels = np.full(len(places), np.nan)
            for own in split(np.argsort(blocks, kind="stable"), starts_of(np.bincount(blocks))):
                levels[own] = _bilinear(raster, pixels[own], margin)
            return levels * raster.scales[0] + raster.offsets[0]


def _in_system_of(raster: Any, wkt: str, places: Positions) -> tuple[Array, Array]:
    import pyproj

    if wkt and raster.crs:
        ours, theirs = (pyproj.CRS(own).to_2d() for own in (wkt, raster.crs.to_wkt()))
        if not (ours.is_engineering or theirs.is_engineering or ours.equals(theirs)):
            pyproj.network.set_network_enabled(False)
            return pyproj.Transformer.from_crs(ours, theirs, always_xy=True).transform(*places.T)
    return places[:, 0], places[:, 1]


def _bilinear(raster: Any, pixels: Array, margin: int) -> Array | float:
    from rasterio.windows import Window
    from scipy import ndimage

    low, high = np.floor(pixels.min(axis=0)).astype(int) - margin, np.ceil(pixels.max(axis=0)).astype(int) + margin + 1
    first, last = np.maximum(low, 0), np.minimum(high, raster.shape)
    if (first >= last).any():
        return np.nan
    read = raster.read(1, window=Window.from_slices(*zip(first, last, strict=True)), masked=True)
    values = np.pad(
        read.astype(float).filled(np.nan), np.column_stack([first - low, high - last]), constant_values=np.nan
    )
    if (missing := np.isnan(values)).all():
        return np.nan
    distances, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    values = np.where(distances <= margin * math.sqrt(2), values[tuple(nearest)], np.nan)
    return ndimage.map_coordinates(values, (pixels - low).T, order=1)


if __name__ == "__main__":
    named, system = json.loads(sys.stdin.buffer.readline())
    sys.stdout.buffer.write(sample(named, system, np.frombuffer(sys.stdin.buffer.read()).reshape(-1, 2)).tobytes())
