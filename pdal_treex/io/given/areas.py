"""Boundaries that are given as Shapely shapes or through GeoPandas."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.arrays import Array
from ...errors import InputError
from ...system.addresses import PathLike
from ..gis.gdal import gdal_name
from . import PREFIX, Copies, Copy, is_a_path, refusal
from .libraries import is_a_geo_frame, is_a_shape, is_from, is_instance
from .tables import is_a_table, plain_columns, table_file

ShapesLike = PathLike | Any  # A file, a GeoDataFrame, a GeoSeries, or Shapely shapes: one, a list or a dictionary.
_SHAPES = "a GeoDataFrame, a GeoSeries, Shapely polygons or a file of polygons"


@dataclass(frozen=True)
class _Layer:
    shapes: Array
    attributes: dict[str, Array] = field(default_factory=dict)
    wkt: str | None = None


def stands_file(name: str, value: Any, copies: Copies) -> PathLike:
    if is_a_path(value):
        return value
    if layer := _layer_of(value):
        return _copy_of(name, layer, copies)
    raise refusal(name, value, f"Give {_SHAPES}.")


def plots_file(name: str, value: Any, copies: Copies) -> PathLike:
    """Plots may also be the rows of a table."""
    if is_a_path(value):
        return value
    if layer := _layer_of(value):
        return _copy_of(name, layer, copies)
    if is_a_table(value):
        return table_file(name, value, copies)
    raise refusal(name, value, f"Give {_SHAPES}, or a DataFrame with the columns plot, x, y and radius.")


def area_or_file(name: str, value: Any, copies: Copies) -> Any:
    """One boundary may also be three or four numbers, which `read_area` checks."""
    if is_a_path(value) or is_a_table(value) or _layer_of(value):
        return plots_file(name, value, copies)
    if isinstance(value, Mapping) or is_from(value, "laspy", "pdal_treex"):
        raise refusal(name, value, f"Give (x, y, radius), (xmin, ymin, xmax, ymax), {_SHAPES}.")
    return value


def _layer_of(value: Any) -> _Layer | None:
    """None unless the value holds shapes."""
    if is_instance(value, "geopandas", "GeoSeries"):
        value = value.to_frame("geometry")
    if is_a_geo_frame(value):
        return _Layer(np.asarray(value.geometry), _attributes_of(value), value.crs.to_wkt() if value.crs else None)
    if is_a_shape(value):
        return _Layer(np.array([value], object))
    if isinstance(value, Mapping) and value and all(map(is_a_shape, value.values())):
        return _Layer(np.array(list(value.values()), object), {"name": np.array(list(map(str, value)), object)})
    is_a_list = isinstance(value, list | tuple | np.ndarray) or is_from(value, "pandas")
    if is_a_list and np.iterable(value) and set(map(is_a_shape, value)) == {True}:
        system = getattr(value, "crs", None)  # A GeoSeries' `values` have it.
        return _Layer(np.array(list(value), object), wkt=system.to_wkt() if system else None)
    return None


def _attributes_of(frame: Any) -> dict[str, Array]:
    """A GeoDataFrame's columns as a GIS file can hold them. An index of texts gives the shapes their names."""
    if frame.index.names == [None] and frame.index.inferred_type == "string":
        frame = frame.rename_axis("name")
    attributes = {}
    for heading, column in plain_columns(frame).items():
        values = column.to_numpy()
        if values.dtype.kind in "iu":
            attributes[heading] = values.astype(np.int64)
        elif values.dtype.kind in "bf":
            attributes[heading] = values
        else:
            attributes[heading] = np.array(list(map(str, column)), object)
            attributes[heading][column.isna().to_numpy()] = None
    return attributes


def _copy_of(name: str, layer: _Layer, copies: Copies) -> Copy:
    import shapely

    has_shape = shapely.get_num_coordinates(layer.shapes) > 0
    if not has_shape.any():
        raise InputError(f"`{name}` holds no polygon. Check that your selection isn't empty.")

    def write(path: Path) -> None:
        import pyogrio

        # FlatGeobuf takes any column's name, and holds no date: the same shapes always give the same bytes.
        with warnings.catch_warnings(), gdal_name(path) as gdal_path:
            warnings.simplefilter("ignore")  # pyogrio warns of a missing coordinate system.
            pyogrio.raw.write(
                os.fspath(gdal_path),
                shapely.to_wkb(shapely.force_2d(layer.shapes[has_shape])),
                field_data=[values[has_shape] for values in layer.attributes.values()],
                fields=list(layer.attributes),
                driver="FlatGeobuf",
                geometry_type="Unknown",
                promote_to_multi=False,
                crs=layer.wkt,
                layer_options={"SPATIAL_INDEX": "NO"},  # An index would reorder the shapes.
            )

    return copies.add(f"{PREFIX}{name}.fgb", f"the geometry given as `{name}`", write)
