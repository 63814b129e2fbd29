"""GeoPackage output, and the coordinate systems that GDAL takes."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import Array, table_of
from ...system.atomic import beside, remove
from .gdal import gdal_name, gdal_options
from .styles import STYLES


def usable_system(wkt: str) -> tuple[str, list[str]]:
    """Returns a WKT that GDAL accepts, and notes. If pyproj can't mend a rejected one, it is empty, with a note."""
    import pyproj

    if not wkt or _is_accepted(wkt):
        return wkt, []
    with suppress(pyproj.exceptions.CRSError):
        mended = pyproj.CRS(wkt).to_wkt()
        if _is_accepted(mended):
            return mended, []
    note = (
        "GDAL rejects the file's coordinate system, so the layers and rasters have none. Assign it in your GIS, or to "
        "the cloud with `pdal translate IN OUT --writers.las.a_srs=EPSG:<code> --writers.las.extra_dims=all`."
    )
    return "", [note]


def _is_accepted(wkt: str) -> bool:
    """Tries the system in both pyogrio and rasterio, as each may bring a GDAL of its own."""
    import pyogrio
    import rasterio

    try:
        with warnings.catch_warnings(), gdal_options():
            warnings.simplefilter("ignore")
            rasterio.crs.CRS.from_wkt(wkt)
            no_points = np.zeros(0, object)
            pyogrio.raw.write(
                io.BytesIO(), no_points, field_data=[], fields=[], driver="GPKG", geometry_type="Point", crs=wkt
            )
    except (ValueError, pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        return False
    return True


def points_of(table: Table) -> Array:
    import shapely

    return shapely.points(table["x"], table["y"])


def write_geopackage(
    path: Path, layers: Mapping[str, tuple[str, Array, Table]], wkt: str, styles: Mapping[str, str] = STYLES
) -> None:
    """Writes each layer from its type of geometry, its shapely shapes and their rows, with its style if it has one."""
    import shapely

    with _named_as_geopackage(path) as geopackage:
        for name, (geometry_type, shapes, table) in layers.items():
            geometry = shapely.to_wkb(shapes)
            geometry[shapely.is_empty(shapes)] = None
            _write_layer(
                geopackage,
                name,
                table,
                geometry,
                geometry_type=geometry_type,
                crs=wkt or None,
                promote_to_multi="Multi" in geometry_type,
            )
        style_table = _style_table({name: styles[name] for name in layers if name in styles})
        _write_layer(geopackage, "layer_styles", style_table, geometry=None)


@contextmanager
def _named_as_geopackage(path: Path) -> Iterator[Path]:
    """Yields a name in a hidden folder, and moves that file to `path` if the block succeeds.

    GDAL warns of a name that doesn't end in .gpkg, and our outputs end in .partial until all of them are complete.
    """
    folder = beside(path)
    geopackage = folder / "layers.gpkg"
    folder.mkdir()
    try:
        yield geopackage
        geopackage.replace(path)
    finally:
        remove(folder)


def _style_table(styles: Mapping[str, str]) -> Table:
    """The table `layer_styles`, where QGIS looks for a layer's default style."""
    count = len(styles)
    blank = np.full(count, "")
    return table_of(
        f_table_catalog=blank,
        f_table_schema=blank,
        styleSLD=blank,
        description=blank,
        owner=blank,
        ui=blank,
        update_time=blank,
        f_geometry_column=np.full(count, "geom"),
        f_table_name=np.array(list(styles)),
        styleName=np.array(list(styles)),
        styleQML=np.array(list(styles.values())),
        useAsDefault=np.ones(count, bool),
    )


def _write_layer(path: Path, layer: str, table: Table, geometry: Array | None, **options: object) -> None:
    import pyogrio

    names = list(table.dtype.names or ())
    try:
        with warnings.catch_warnings(), gdal_name(path) as gdal_path:
            warnings.simplefilter("ignore")  # pyogrio warns of a missing coordinate system.
            pyogrio.raw.write(
                os.fspath(gdal_path),
                geometry,
                field_data=[_as_field(table[name]) for name in names],
                fields=names,
                layer=layer,
                driver="GPKG",
                dataset_options={"VERSION": "1.3"},
                **options,
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(f"{error} (is the disk full?)") from None


def _as_field(values: Array) -> Array:
    """Converts a column to a type that a GeoPackage has. Its integers are signed, so the largest ids become text."""
    if values.dtype.kind == "u" and int(values.max(initial=0)) < 2**63:
        return values.astype(np.int64)
    if values.dtype.kind in "uU":  # A plot is named after its file, whose name may not be UTF-8.
        return np.array([text.encode(errors="replace").decode() for text in values.astype(str).tolist()], object)
    return values
