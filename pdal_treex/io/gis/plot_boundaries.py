"""Reads named plots: the polygons of a GIS file, or the circles of a table."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...cloud.area import Area
from ...errors import InputError
from ..text.cells import plain_name
from ..text.reading import open_table
from ..text.workbooks import WORKBOOK_SUFFIXES
from .polygons import read_polygons

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
# Patterns for the names of columns, in order of preference.
_NAME_COLUMN = (r"plot(_?(id|no|nr|name|number))?", "name", "id|label|code|no|nr")
_CIRCLE_COLUMNS = (
    (r"((plot|centre|center)_)?x(_m|_ft)?", "easting"),
    (r"((plot|centre|center)_)?y(_m|_ft)?", "northing"),
    (r"(plot_)?(radius|r)(_m|_ft)?",),
)


def read_boundaries(path: Path) -> tuple[dict[str, Area], str]:
    """Returns the plots by name, and their coordinate system.

    Polygons of the same name are one plot. A plot without a name gets its number.
    """
    import shapely

    if path.suffix.lower() in _TABLE_SUFFIXES and not _holds_wkt(path):
        circles = _read_circles(path)
        if circles:
            return circles, ""
    polygons, attributes, system = read_polygons(path)
    name_column = _find_column([plain_name(name) for name in attributes], _NAME_COLUMN)
    names = [None] * len(polygons) if name_column is None else list(attributes.values())[name_column]
    polygons_by_plot = defaultdict(list)
    for index, polygon in enumerate(polygons):
        name = _as_name(names[index]) or str(index + 1)
        polygons_by_plot[name].append(polygon)
    return {name: Area(shapely.union_all(parts)) for name, parts in polygons_by_plot.items()}, system


def _as_name(attribute: object) -> str:
    """An attribute as a plot's name: 7.0 gives "7", and a missing value gives an empty text."""
    if isinstance(attribute, float | np.floating) and float(attribute).is_integer():
        return str(int(attribute))
    name = str(attribute).strip()
    return "" if name in ("None", "nan") else name


def _find_column(names: list[str], patterns: tuple[str, ...]) -> int | None:
    for pattern in patterns:
        for column, name in enumerate(names):
            if re.fullmatch(pattern, name):
                return column
    return None


def _holds_wkt(path: Path) -> bool:
    """Whether a table has polygons as WKT, which GDAL reads."""
    with path.open("rb") as file:
        return b"POLYGON" in file.read(10_000).upper()


def _read_circles(path: Path) -> dict[str, Area]:
    import shapely

    try:
        table = open_table(path, least_numbers=len(_CIRCLE_COLUMNS))
    except InputError as error:
        raise InputError(f"{path} isn't a file of polygons, nor a table of plot, x, y and radius. {error}") from None
    names = table.plain_names
    name_column = _find_column(names, _NAME_COLUMN)
    circle_columns = []
    for patterns in _CIRCLE_COLUMNS:
        column = _find_column(names, patterns)
        if column is None:
            raise InputError(f"{path} needs columns named x, y and radius. Add a header such as: plot,x,y,radius")
        circle_columns.append(column)

    circles: dict[str, Area] = {}
    for row in table.rows():
        x, y, radius = (table.number_at(row, column, names[column]) for column in circle_columns)
        name = str(len(circles) + 1) if name_column is None else row.text_at(name_column)
        if not (name and np.isfinite(x + y) and radius > 0) or row.is_wider_than(names):
            raise table.fault(row, "a plot needs a name, x, y and a radius over 0. Mend or delete the row.")
        if name in circles:
            raise table.fault(row, f"there is a plot '{name}' further up. Give each its own name.")
        circles[name] = Area(shapely.Point(x, y), radius)
    return circles
