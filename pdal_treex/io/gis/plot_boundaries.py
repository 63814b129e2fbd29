"""Reads named plots: the polygons or points of a GIS file, or the rows of a table."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...cloud.area import Area
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.plot_designs import PlotRecord
from ..text.cells import NumberCell
from ..text.plot_tables import LAYER_COLUMNS, PLOT_COLUMNS, ListedPlot, centres_in, listed_plots, lists_plots
from ..text.reading import UserTables
from ..text.tabs import Row
from ..text.typed_tables import TypedTable
from ..text.workbooks import WORKBOOK_SUFFIXES
from .polygons import read_polygons

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
_DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class PlotFile:
    records: dict[str, PlotRecord]  # Each plot's design and totals, by name.
    areas: dict[str, Area] = field(default_factory=dict)  # Empty if the file doesn't say where the plots lie.
    in_metres: frozenset[str] = frozenset()  # The plots whose radius is in metres, whatever the coordinates are in.
    system: str = ""
    xy_unit: float | None = None  # The metres in a unit of the coordinates, if a table states that.


def read_boundaries(path: Path, tables: UserTables) -> PlotFile:
    """Polygons of the same name are one plot. A plot without a name gets its number."""
    import shapely

    if path.suffix.lower() in _TABLE_SUFFIXES and not _holds_wkt(path):
        return _read_table(path, tables)
    shapes, attributes, system = read_polygons(path, with_points=True)
    table = _attribute_table(path, attributes, len(shapes), tables)
    if shapes[0].geom_type == "Point":
        return _circles(table, listed_plots(table), shapely.get_coordinates(shapes), system)
    plots = listed_plots(table, are_polygons=True)
    areas = {name: Area(shapely.union_all([shapes[row] for row in plot.rows])) for name, plot in plots.items()}
    return PlotFile({name: plot.record for name, plot in plots.items()}, areas, system=system)


def _holds_wkt(path: Path) -> bool:
    """Whether a table has polygons as WKT, which GDAL reads."""
    with path.open("rb") as file:
        start = file.read(10_000).upper()
    return any(word in start for word in (b"POLYGON (", b"POLYGON(", b"POLYGON Z"))


def _read_table(path: Path, tables: UserTables) -> PlotFile:
    table = tables.read(path, PLOT_COLUMNS, suits=lists_plots)
    centres = centres_in(table)
    if len(table) == 0 or not lists_plots(table.found):
        raise InputError(
            f"{path} isn't a file of polygons, nor a table of plots with columns named x, y and radius. Add a header "
            "such as plot,x,y,radius, or say what the columns hold, as with --columns radius=COLUMN:m."
        )
    plots = listed_plots(table, are_numbered=centres is not None)
    if centres is None:
        return PlotFile({name: plot.record for name, plot in plots.items()})
    return _circles(table, plots, centres.xy, _DEGREES if centres.are_degrees else "", centres.unit)


def _circles(
    table: TypedTable, plots: dict[str, ListedPlot], centres: Array, system: str, xy_unit: float | None = None
) -> PlotFile:
    import shapely

    areas = {}
    for name, plot in plots.items():
        own_centres = np.unique([xy for xy in centres[plot.rows] if np.isfinite(xy).all()], axis=0)
        if len(own_centres) > 1:
            raise table.fault(plot.rows[1], f"there is a plot '{name}' further up. Give each its own name.")
        if len(own_centres) == 0 or not plot.radius:
            raise table.fault(
                plot.rows[0],
                "a plot needs x, y and a radius. Mend the row, or give all one radius, as with --columns radius=12.62.",
            )
        areas[name] = Area(shapely.Point(own_centres[0]), plot.radius)
    in_metres = frozenset(name for name, plot in plots.items() if plot.is_in_metres)
    return PlotFile({name: plot.record for name, plot in plots.items()}, areas, in_metres, system, xy_unit)


def _attribute_table(path: Path, attributes: dict[str, Array], count: int, tables: UserTables) -> TypedTable:
    """A layer's attributes as a table, in which a feature's line is its number."""
    rows = [Row(number + 1, [_cell_of(values[number]) for values in attributes.values()]) for number in range(count)]
    return tables.read_records(path, list(attributes), rows, LAYER_COLUMNS)


def _cell_of(attribute: Any) -> str:
    if isinstance(attribute, float | np.floating):
        return "" if np.isnan(attribute) else NumberCell(float(attribute))
    return "" if attribute is None else str(attribute).strip()
