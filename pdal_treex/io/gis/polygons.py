"""Reads the polygons of a GIS file."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

from ...cloud.arrays import Array
from ...errors import InputError
from .gdal import gdal_name


def polygons_in(path: Path) -> tuple[list[Any], dict[str, Array], str]:
    """An area for each feature that has one, their attributes, and the coordinate system."""
    import pyogrio
    import shapely

    try:
        shapes, columns, system = _features_in(path)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.ShapelyError, ValueError):
        raise InputError(f"{path} isn't a file of polygons. Save the area as a GeoPackage or GeoJSON.") from None
    areas = {}
    for row, shape in enumerate(shapes):
        # A boundary drawn by hand may cross itself.
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapely.force_2d([shape]))))
        if len(polygons := parts[shapely.area(parts) > 0]):
            areas[row] = shapely.union_all(polygons)
    if not areas:
        raise InputError(f"{path} holds no polygon. If the boundary is a line, turn it into a polygon in your GIS.")
    return list(areas.values()), {name: values[list(areas)] for name, values in columns.items()}, system


def _features_in(path: Path) -> tuple[Any, dict[str, Array], str]:
    """Those of the first layer that may have polygons. A layer named plots goes first, as in our own files."""
    import pyogrio
    import shapely

    if path.suffix.lower() == ".wkt":
        return [shapely.from_wkt(path.read_text(encoding="utf-8-sig"))], {}, ""
    with warnings.catch_warnings(), gdal_name(path) as named:
        warnings.simplefilter("ignore")
        layers = [name for name, kind in pyogrio.list_layers(named) if kind and not re.search("Point|Line", kind)]
        if not layers:
            return [], {}, ""
        facts, _, shapes, columns = pyogrio.raw.read(named, "plots" if "plots" in layers else layers[0])
    return shapely.from_wkb(shapes), dict(zip(facts["fields"], columns, strict=True)), facts["crs"] or ""
