"""GeoPackage output, and the coordinate systems that GDAL takes."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array, table_of
from .gdal import gdal_name, gdal_options
from .styles import STYLES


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


def points_of(table: Table) -> Array:
    import shapely

    return shapely.points(table["x"], table["y"])


def write_geopackage(path: Path, layers: Mapping[str, tuple[str, Array, Table]], wkt: str) -> None:
    """Each layer has a kind of geometry, shapely shapes and their rows. It gets its style, if we have one."""
    import shapely

    for name, (kind, shapes, table) in layers.items():
        geometry = shapely.to_wkb(shapes)
        geometry[shapely.is_empty(shapes)] = None
        _write_layer(path, name, table, geometry, geometry_type=kind, crs=wkt or None, promote_to_multi="Multi" in kind)
    styled, blank = [name for name in layers if name in STYLES], ("f_table_catalog", "f_table_schema", "styleSLD")
    texts = dict.fromkeys((*blank, "description", "owner", "ui", "update_time"), "") | {"f_geometry_column": "geom"}
    styles = table_of(
        **{name: np.full(len(styled), text) for name, text in texts.items()},
        f_table_name=np.array(styled),
        styleName=np.array(styled),
        styleQML=np.array([STYLES[name] for name in styled]),
        useAsDefault=np.ones(len(styled), bool),
    )
    _write_layer(path, "layer_styles", styles, None)


def _write_layer(path: Path, layer: str, table: Table, geometry: Array | None, **options: object) -> None:
    import pyogrio

    names = list(table.dtype.names or ())
    try:
        with warnings.catch_warnings(), gdal_name(path) as named:
            warnings.simplefilter("ignore")  # About a missing coordinate system, and the temporary name's extension.
            pyogrio.raw.write(
                os.fspath(named), geometry, [_as_field(table[name]) for name in names], names,
                layer=layer, driver="GPKG", dataset_options={"VERSION": "1.3"}, **options,
            )  # fmt: skip
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(f"{error} (is the disk full?)") from None


def _as_field(values: Array) -> Array:
    """A GeoPackage's integers have a sign, so the very largest ids go in as text."""
    if values.dtype.kind == "u" and int(values.max(initial=0)) < 2**63:
        return values.astype(np.int64)
    if values.dtype.kind in "uU":  # A plot is named after its file, whose name may not be UTF-8.
        return np.array([text.encode(errors="replace").decode() for text in values.astype(str).tolist()], object)
    return values
