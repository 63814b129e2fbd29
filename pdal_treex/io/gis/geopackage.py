"""GeoPackage output, and the coordinate systems that GDAL takes."""

from __future__ import annotations

import io
import os
import struct
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array
from .gdal import gdal_options


def usable_system(wkt: str) -> tuple[str, list[str]]:
    """The system as it is if GDAL takes it, or as pyproj mends it, or else none and a note."""
    import pyproj

    if not wkt or _is_accepted(wkt):
        return wkt, []
    with suppress(pyproj.exceptions.CRSError):
        if _is_accepted(mended := pyproj.CRS(wkt).to_wkt()):
            return mended, []
    note = (
        "GDAL rejects the file's coordinate system, so the layers and rasters have none. Assign it in your GIS, or to "
        "the cloud with `pdal translate IN OUT --writers.las.a_srs=EPSG:<code> --writers.las.extra_dims=all`."
    )
    return "", [note]


def _is_accepted(wkt: str) -> bool:
    """pyogrio and rasterio each bring a GDAL of their own."""
    import pyogrio
    import rasterio

    try:
        with warnings.catch_warnings(), gdal_options():
            warnings.simplefilter("ignore")
            rasterio.crs.CRS.from_wkt(wkt)
            pyogrio.raw.write(io.BytesIO(), np.zeros(0, object), [], [], driver="GPKG", geometry_type="Point", crs=wkt)
    except (ValueError, pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        return False
    return True


def write_geopackage(path: Path, table: Table, outlines: Sequence[Array], wkt: str) -> None:
    write_points(path, "stems", table, wkt)
    _write_layer(path, "crowns", "Polygon", list(map(_polygon, outlines)), table, wkt)


def write_points(path: Path, layer: str, table: Table, wkt: str) -> None:
    points = [struct.pack("<BIdd", 1, 1, x, y) for x, y in zip(table["x"], table["y"], strict=True)]
    _write_layer(path, layer, "Point", points, table, wkt)


def _write_layer(path: Path, layer: str, kind: str, shapes: Sequence[bytes | None], table: Table, wkt: str) -> None:
    import pyogrio

    names = list(table.dtype.names or ())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About a missing coordinate system, and the temporary name's extension.
            pyogrio.raw.write(
                os.fspath(path), np.array(shapes, object), [_as_field(table[name]) for name in names], names,
                layer=layer, driver="GPKG", geometry_type=kind, crs=wkt or None, dataset_options={"VERSION": "1.3"},
            )  # fmt: skip
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(f"{error} (is the disk full?)") from None


def _as_field(values: Array) -> Array:
    """A GeoPackage's integers have a sign, so the very largest ids go in as text."""
    if values.dtype.kind == "u" and int(values.max(initial=0)) < 2**63:
        return values.astype(np.int64)
    return values.astype(str).astype(object) if values.dtype.kind in "uU" else values


def _polygon(outline: Array) -> bytes | None:
    if len(outline) < 3:
        return None
    return struct.pack("<BIII", 1, 3, 1, len(outline) + 1) + np.vstack([outline, outline[:1]]).astype("<f8").tobytes()
