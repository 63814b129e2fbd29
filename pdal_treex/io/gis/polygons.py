"""Reads the polygons of a GIS file."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.arrays import Array
from ...errors import InputError
from ..text.sheet_columns import LARGEST_COORDINATE
from .gdal import gdal_name

MOST_VERTICES = 100_000  # Of one polygon. A stand's boundary has some hundreds.
MOST_VERTICES_IN_ALL = 10_000_000
# An outline that crosses itself and is so many times as long as the way round it has its corners out of order.
_MOST_DETOUR = 30


def read_polygons(
    path: Path, with_points: bool = False, preferred_layer: str = "plots"
) -> tuple[list[Any], dict[str, Array], str]:
    """Returns the shapely area of each feature that has one, those features' attributes, and the coordinate system.

    `with_points`, a file that has no areas gives its points.
    """
    import pyogrio
    import shapely

    try:
        shapes, attributes, system = _read_features(path, with_points, preferred_layer)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, shapely.errors.ShapelyError, ValueError):
        raise InputError(f"{path} isn't a file of polygons. Save the area as a GeoPackage or GeoJSON.") from None
    _check_limits(path, shapes)
    areas = []
    rows = []
    for row, shape in enumerate(shapes):
        valid = shapely.make_valid(shapely.force_2d([shape]))  # A boundary drawn by hand may cross itself.
        parts = shapely.get_parts(shapely.get_parts(valid))  # Twice, as a collection may hold multipolygons.
        polygons = parts[shapely.area(parts) > 0]
        if len(polygons):
            areas.append(shapely.union_all(polygons))
            rows.append(row)
    if with_points and not areas:
        rows = [row for row, shape in enumerate(shapes) if shapely.get_num_coordinates(shape) == 1]
        areas = [shapely.Point(shapely.get_coordinates(shapes[row])[0]) for row in rows]
    if not areas:
        raise InputError(f"{path} holds no polygon. If the boundary is a line, turn it into a polygon in your GIS.")
    return areas, {name: values[rows] for name, values in attributes.items()}, system


def _check_limits(path: Path, shapes: Any) -> None:
    import shapely

    counts = shapely.get_num_coordinates(shapes)
    if counts.max(initial=0) > MOST_VERTICES or counts.sum() > MOST_VERTICES_IN_ALL:
        raise InputError(
            f"{path} has {counts.sum():,} vertices. The limit is {MOST_VERTICES:,} for one polygon, and "
            f"{MOST_VERTICES_IN_ALL:,} for a file. Simplify the outlines in your GIS."
        )
    if not (abs(shapely.get_coordinates(shapes)) <= LARGEST_COORDINATE).all():
        raise InputError(f"{path} has a coordinate beyond the limit of {LARGEST_COORDINATE:g}. Mend it in your GIS.")
    is_long = shapely.length(shapes) > _MOST_DETOUR * shapely.length(shapely.convex_hull(shapes))
    if (is_long & ~shapely.is_valid(np.where(is_long, shapes, None))).any():
        raise InputError(f"{path} has an outline that crosses itself all over. Put its corners in order.")


def _read_features(path: Path, with_points: bool, preferred_layer: str) -> tuple[Any, dict[str, Array], str]:
    """Reads the first layer that may have polygons. One of the preferred name goes first."""
    import pyogrio
    import shapely

    if path.suffix.lower() == ".wkt":
        return shapely.from_wkt([path.read_text(encoding="utf-8-sig")]), {}, ""
    with warnings.catch_warnings(), gdal_name(path) as gdal_path:
        warnings.simplefilter("ignore")
        kinds = {name: geometry_type for name, geometry_type in pyogrio.list_layers(gdal_path) if geometry_type}
        layers = [name for name, kind in kinds.items() if not re.search("Point|Line", kind)]
        if with_points and not layers:
            layers = [name for name, kind in kinds.items() if "Point" in kind]
        if not layers:
            return np.zeros(0, object), {}, ""
        layer = next((name for name in layers if name.casefold() == preferred_layer), layers[0])
        metadata, _, wkb, columns = pyogrio.raw.read(gdal_path, layer)
    attributes = dict(zip(metadata["fields"], columns, strict=True))
    return shapely.from_wkb(wkb), attributes, metadata["crs"] or ""
