"""Reads the polygons of a GIS file."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

from ...cloud.arrays import Array
from ...errors import InputError
from .gdal import gdal_name


def read_polygons(path: Path) -> tuple[list[Any], dict[str, Array], str]:
    """Returns the shapely area of each feature that has one, those features' attributes, and the coordinate system."""
    import pyogrio
    import shapely

    try:
        shapes, attributes, system = _read_features(path)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.ShapelyError, ValueError):
        raise InputError(f"{path} isn't a file of polygons. Save the area as a GeoPackage or GeoJSON.") from None
    areas = []
    rows = []
    for row, shape in enumerate(shapes):
        valid = shapely.make_valid(shapely.force_2d([shape]))  # A boundary drawn by hand may cross itself.
        parts = shapely.get_parts(shapely.get_parts(valid))  # Twice, as a collection may hold multipolygons.
        polygons = parts[shapely.area(parts) > 0]
        if len(polygons):
            areas.append(shapely.union_all(polygons))
            rows.append(row)
    if not areas:
        raise InputError(f"{path} holds no polygon. If the boundary is a line, turn it into a polygon in your GIS.")
    return areas, {name: values[rows] for name, values in attributes.items()}, system


def _read_features(path: Path) -> tuple[Any, dict[str, Array], str]:
    """Reads the first layer that may have polygons. A layer named `plots` goes first, as our own files have one."""
    import pyogrio
    import shapely

    if path.suffix.lower() == ".wkt":
        return [shapely.from_wkt(path.read_text(encoding="utf-8-sig"))], {}, ""
    with warnings.catch_warnings(), gdal_name(path) as gdal_path:
        warnings.simplefilter("ignore")
        layers = [
            name
            for name, geometry_type in pyogrio.list_layers(gdal_path)
            if geometry_type and not re.search("Point|Line", geometry_type)
        ]
        if not layers:
            return [], {}, ""
        layer = "plots" if "plots" in layers else layers[0]
        metadata, _, wkb, columns = pyogrio.raw.read(gdal_path, layer)
    attributes = dict(zip(metadata["fields"], columns, strict=True))
    return shapely.from_wkb(wkb), attributes, metadata["crs"] or ""
