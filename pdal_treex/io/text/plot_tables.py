"""Reads a table of plots: their centres, their sizes, their designs and any totals that a crew found on them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...cloud.array_types import Metres
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.plot_designs import Design, PlotRecord, rows_by_name
from .headings import Column
from .reading import UserTables
from .sheet_columns import COORDINATES, LARGEST_RADIUS, PLOT, PLOT_DESIGN_COLUMNS
from .sheet_designs import read_factors
from .sheet_places import Coordinates, read_coordinates
from .typed_tables import TypedTable
from .units import CUBIC_METRES_PER_HECTARE, METRES, PER_HECTARE, SQUARE_METRES_PER_HECTARE, TONNES_PER_HECTARE, Units

MOST_PLOTS = 100_000
_BOUNDARY_DBH = 0.6  # Metres. An angle count without a radius gets the circle in which a tree this thick is listed.


def _total(name: str, pattern: str, units: Units, most: float, **implied_units: str) -> Column:
    return Column(name, pattern, units, limits=(0, most), takes_first=True, implied_units=implied_units)


# Each with the most that any forest has per hectare.
_TOTALS = (
    _total(
        "stems",
        "stems?|n|trees|(stem|tree)?density|stammzahl|tiges|pies|tp[ha]",
        PER_HECTARE,
        1e6,
        tph="1/ha",
        tpa="1/ac",
    ),
    _total(
        "basal_area",
        "basalarea|ba|g|grundflache|surfaceterriere|areabasal|ab|grundyta|ppa",
        SQUARE_METRES_PER_HECTARE,
        500,
    ),
    _total("merchantable_volume", "merch(antable)?vol(ume)?|derbholz", CUBIC_METRES_PER_HECTARE, 2e4),
    _total("stem_volume", "(stem|total)?vol(ume|umen|ym)?|v|vorrat|growingstock", CUBIC_METRES_PER_HECTARE, 2e4),
    _total("biomass", "(aboveground)?biomass[ea]?|agb", TONNES_PER_HECTARE, 1e4),
)
_NAME = replace(PLOT, patterns=(*PLOT.ranked_patterns, "name", "id|label|code|no|nr"))
LAYER_COLUMNS = (_NAME, *PLOT_DESIGN_COLUMNS, *_TOTALS)  # A GIS layer has its places in its shapes.
PLOT_COLUMNS = (_NAME, *COORDINATES, *PLOT_DESIGN_COLUMNS, *_TOTALS)


@dataclass(frozen=True)
class ListedPlot:
    rows: list[int]  # Nested circles have a row each.
    radius: float | None  # Of its boundary.
    is_in_metres: bool  # If not, the radius is in the unit of the coordinates.
    record: PlotRecord


def lists_plots(names: Collection[str]) -> bool:
    return any(name in names for name in ("radius", "area", "baf", *(total.name for total in _TOTALS)))


def read_totals(path: Path, tables: UserTables) -> dict[str, PlotRecord]:
    """The plots of a table that states their totals. Any other table gives none."""
    trial = UserTables(tables.choices)
    try:
        table = trial.read(path, PLOT_COLUMNS, suits=lists_plots)
    except InputError:
        return {}
    names = table.cells.get("plot", [""] * len(table))
    totals = [total.name for total in _TOTALS if total.name in table]
    if not totals or len(set(names)) < len(table) or len(table) == 0:
        return {}
    if not any(map(table.unit, totals)):
        if "plot" in table and np.isfinite(table.written("basal_area", words=[])).any():
            raise table.doubt("basal_area", ["m²/ha", "ft²/ac"])
        return {}
    plots = listed_plots(tables.read(path, PLOT_COLUMNS, suits=lists_plots), are_numbered=False)
    return {name: plot.record for name, plot in plots.items()}


def centres_in(table: TypedTable) -> Coordinates | None:
    for x, y in (("x", "y"), ("centre_x", "centre_y"), ("longitude", "latitude")):
        if centres := read_coordinates(table, x, y, plots=None):
            return centres
    return None


def listed_plots(table: TypedTable, are_numbered: bool = True, are_polygons: bool = False) -> dict[str, ListedPlot]:
    """The plots by name. One without a name gets its number, if they `are_numbered`."""
    if len(table) > MOST_PLOTS:
        raise InputError(f"{table.path} has {len(table):,} plots, and the limit is {MOST_PLOTS:,}. Split the file.")
    if are_polygons:  # Their attributes may be anything, and their shapes say how large they are.
        table.ignore("area")
        if "min_dbh" not in table:
            table.ignore("radius")
    radii = _radii(table)
    is_in_metres = bool(table.unit("radius"))
    areas = np.full(len(table), np.nan) if "radius" in table else table.numbers("area")
    factors = read_factors(table, is_imperial=table.unit("radius") == "ft")
    ends = table.numbers("max_radius")
    least_dbh = _least_dbh(table)
    totals = _totals(table)

    names = table.texts("plot", as_written=True)
    if are_numbered and not ("plot" not in table and "min_dbh" in table and len(set(least_dbh.tolist())) > 1):
        names = np.where(names == "", np.arange(1, len(table) + 1).astype(str), names)
    elif are_numbered:  # Nested circles without a name are one plot.
        names = np.full(len(table), "1")
    plots = {}
    for name, rows in rows_by_name(names).items():
        first = rows[0]
        design = None
        radius = None if np.isnan(radii[rows]).all() else float(np.nanmax(radii[rows]))
        area = None if np.isnan(areas[first]) else float(areas[first])
        if np.isfinite(factors[first]):
            end = () if np.isnan(ends[first]) else (float(ends[first]),)
            design = Design(end, (float(np.nan_to_num(least_dbh[first])),), factor=float(factors[first]))
        elif radius and ("min_dbh" in table or (len(rows) > 1 and not are_polygons)):
            design = _circles(table, name, rows, radii, least_dbh, is_in_metres)
        elif radius and not are_polygons:
            design = Design((radius,), (0,), is_in_metres=is_in_metres)
        if len(rows) > 1 and not are_polygons and not (design and len(design.radii) == len(rows)):
            raise table.fault(rows[1], f"there is a plot '{name}' further up. Give each its own name.")
        stated = {figure: float(values[first]) for figure, values in totals.items() if np.isfinite(values[first])}
        record = PlotRecord(design, area, stated)
        if radius:
            plots[name] = ListedPlot(rows, radius, is_in_metres, record)
        elif design:
            plots[name] = ListedPlot(rows, float(design.reach(np.array(_BOUNDARY_DBH))), True, record)
        else:
            plots[name] = ListedPlot(rows, area and float(np.sqrt(area / np.pi)), True, record)
    return plots


def _radii(table: TypedTable) -> Array:
    """In metres if the table states a unit."""
    radii = table.written("radius") * METRES.get(table.unit("radius"), 1)
    table.refuse_any(radii <= 0, "a plot needs a radius over 0. Mend or delete the row.")
    if (too_wide := np.flatnonzero(radii > LARGEST_RADIUS)).size:
        raise table.fault(
            too_wide[0],
            f"the radius is {table.cells['radius'][too_wide[0]]}, and the limit for a round plot is "
            f"{LARGEST_RADIUS:,g} m. Mend it, or give its unit, as with {table.advice('radius', 'cm')}.",
        )
    return radii


def _least_dbh(table: TypedTable) -> Metres:
    written = table.written("min_dbh")
    if not table.unit("min_dbh") and (written > 0).any():
        raise table.doubt("min_dbh", ["cm", "mm", "m", "in"])
    return written * METRES.get(table.unit("min_dbh"), 1)


def _totals(table: TypedTable) -> dict[str, Array]:
    """The totals that state their unit. Any other may be a sum over the plot, or a figure of one of our own runs."""
    totals = {}
    for column in _TOTALS:
        if table.unit(column.name):
            totals[column.name] = table.numbers(column.name)
        elif column.name in table:
            usual_unit = next(iter(column.units or ()))
            table.account.remarks.append(
                f"'{table.heading(column.name)}' states no unit, so it isn't taken for a crew's total. "
                f"If it is one, add {table.advice(column.name, usual_unit)}."
            )
    return totals


def _circles(
    table: TypedTable, name: str, rows: list[int], radii: Array, least_dbh: Metres, is_in_metres: bool
) -> Design:
    rows = sorted(rows, key=lambda row: radii[row])
    limits = np.nan_to_num(least_dbh[rows])
    if not ((np.diff(radii[rows]) > 0) & (np.diff(limits) > 0)).all():
        raise table.fault(
            max(rows),
            f"there is a plot '{name}' further up. Give each its own name. If these are nested circles, give each "
            "wider one a larger DBH in a column min_dbh_cm.",
        )
    return Design(tuple(radii[rows].tolist()), tuple(limits.tolist()), is_in_metres=is_in_metres)
