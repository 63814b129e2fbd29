"""Reads named plots: the polygons of a GIS file, or the circles of a table."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...cloud.area import Area
from ...errors import InputError
from ..text.delimited import Dialect, plain_name
from ..text.workbooks import WORKBOOK_SUFFIXES
from .polygons import polygons_in

_TABLES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
# In order of preference.
_NAME = (r"plot(_?(id|no|nr|name|number))?", "name", "id|label|code|no|nr")
_COLUMNS = {
    "x": (r"((plot|centre|center)_)?x(_m|_ft)?", "easting"),
    "y": (r"((plot|centre|center)_)?y(_m|_ft)?", "northing"),
    "radius": (r"(plot_)?(radius|r)(_m|_ft)?",),
}


def boundaries_in(path: Path) -> tuple[dict[str, Area], str]:
    """By name, and their coordinate system. Polygons of one name are one plot, and without names they are numbered."""
    import shapely

    if path.suffix.lower() in _TABLES and (circles := _circles(path)):
        return circles, ""
    shapes, columns, system = polygons_in(path)
    at, parts = _find([plain_name(name) for name in columns], _NAME), defaultdict(list)
    for number, shape in enumerate(shapes):
        name = None if at is None else list(columns.values())[at][number]
        name = int(name) if isinstance(name, float | np.floating) and float(name).is_integer() else name
        parts[str(number + 1) if str(name).strip() in ("", "None", "nan") else str(name).strip()].append(shape)
    return {name: Area(shapely.union_all(own)) for name, own in parts.items()}, system


def _find(names: list[str], patterns: tuple[str, ...]) -> int | None:
    return next((at for pattern in patterns for at, name in enumerate(names) if re.fullmatch(pattern, name)), None)


def _circles(path: Path) -> dict[str, Area]:
    """None if the table holds polygons as WKT, which GDAL reads."""
    import shapely

    with path.open("rb") as file:
        if b"POLYGON" in file.read(10_000).upper():
            return {}
    try:
        dialect, circles = Dialect.of(path, len(_COLUMNS)), dict[str, Area]()
    except InputError as error:
        raise InputError(f"{path} isn't a file of polygons, nor a table of plot, x, y and radius. {error}") from None
    names = [plain_name(cell) for cell in dialect.header or ()]
    plot, columns = _find(names, _NAME), [at for own in _COLUMNS.values() if (at := _find(names, own)) is not None]
    if len(columns) < len(_COLUMNS):
        raise InputError(f"{path} needs columns named x, y and radius. Add a header such as: plot,x,y,radius")
    for line, text in dialect.data_lines(path):
        if (cells := dialect.split(text)) == dialect.header:
            continue
        x, y, radius = (dialect.number_at(path, line, cells, at, names[at]) for at in columns)
        name = str(len(circles) + 1) if plot is None else "".join(cells[plot:][:1])
        if not (name and np.isfinite(x + y) and radius > 0) or any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {line}: a plot needs a name, x, y and a radius over 0. Mend or delete the row."
            )
        if name in circles:
            raise InputError(f"{path}, line {line}: there is a plot '{name}' further up. Give each its own name.")
        circles[name] = Area(shapely.Point(x, y), radius)
    return circles
