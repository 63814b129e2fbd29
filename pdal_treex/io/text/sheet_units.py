"""Judges the unit of a sheet's diameters or heights where it states none.

A unit is taken only if it gives usual trees, and no other gives trees that could exist.
"""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from ...cloud.arrays import Array
from .sheet_columns import METRIC_DBH, METRIC_GIRTH
from .typed_tables import TypedTable
from .units import METRES, words_of

# The limits of a sheet's median.
_POSSIBLE_DBH = (0.01, 1.5)  # Metres.
_MOST_HEIGHT = 70.0  # Metres.
_LEAST_HEIGHT_IN_DM = 5.0  # Metres. A lower one is far less likely than the same number in metres.
_POSSIBLE_SLENDERNESS = (15, 250)  # Height over DBH.
_USUAL_SLENDERNESS = (40, 125)
_MOST_SLENDERNESS_IN_METRES = 150  # Up to this, the heights of a metric crew are in metres.

_FEWEST_PAIRS = 5  # It takes so many trees with both measures to judge by their slenderness.
_THICK = 6.0  # Metres. No sheet has one tree in a hundred that is thicker.
_FIA_HEADINGS = {"spcd", "statuscd", "tpa_unadj", "subp"}


def follows_fia(table: TypedTable) -> bool:
    """Whether the headings are those of the US national inventory, which defines them in inches and feet."""
    headings = {"_".join(words_of(cell)) for cell in table.header}
    return "dia" in headings and not headings.isdisjoint(_FIA_HEADINGS)


def judge_units(table: TypedTable, name: str, diameters: Array, heights: Array, unstated: Collection[str]) -> None:
    """Settles the units of the `unstated` columns, or stops. `name` is that of the diameters' column."""
    ratios = (heights / diameters)[np.isfinite(heights + diameters)]
    ratio = float(np.median(ratios)) if len(ratios) >= _FEWEST_PAIRS else np.nan

    def slenderness(dbh_unit: str, height_unit: str) -> float:
        return ratio * METRES.get(height_unit, 1) / METRES.get(dbh_unit, 1)  # NaN if it can't be told.

    def is_within(limits: tuple[int, int], dbh_unit: str, height_unit: str) -> bool:
        return np.isnan(ratio) or limits[0] <= slenderness(dbh_unit, height_unit) <= limits[1]

    dbh_units = _possible_dbh_units(table, name, diameters) if name in unstated else [table.unit(name)]
    height_units = _possible_height_units(heights) if "height" in unstated else [table.unit("height")]
    is_metric = name not in unstated and table.unit(name) != "in"
    if is_metric and "m" in height_units and not slenderness(table.unit(name), "m") > _MOST_SLENDERNESS_IN_METRES:
        table.settle_unit("height", "m", "as none is stated")
        return

    pairs = [
        (dbh_unit, height_unit)
        for dbh_unit in dbh_units
        for height_unit in height_units
        # Inches go with feet, unless the sheet says that it mixes the systems.
        if ((dbh_unit == "in") == (height_unit == "ft") or not height_unit or name not in unstated)
        and is_within(_POSSIBLE_SLENDERNESS, dbh_unit, height_unit)
    ]
    imperial_pairs = [pair for pair in pairs if pair in (("in", "ft"), ("in", ""))]
    is_fia = bool(follows_fia(table) and imperial_pairs)
    pairs = imperial_pairs if is_fia else pairs
    is_usual = is_fia or all(is_within(_USUAL_SLENDERNESS, *pair) for pair in pairs)
    for own, position, possible in ((name, 0, dbh_units), ("height", 1, height_units)):
        if own not in unstated:
            continue
        units = list(dict.fromkeys(pair[position] for pair in pairs))
        if len(units) != 1 or not (is_usual or len(possible) == 1):
            raise table.doubt(own, list(dict.fromkeys(units + possible)) or ["cm", "mm", "m"])
        table.settle_unit(own, units[0], "as in the US national inventory" if is_fia else "going by its values")


def _possible_dbh_units(table: TypedTable, name: str, diameters: Array) -> list[str]:
    is_metric = re.fullmatch(rf"({METRIC_DBH}|{METRIC_GIRTH})\d*", "".join(words_of(table.heading(name))))
    median, thick = np.nanpercentile(diameters, [50, 99], method="lower")
    return [
        unit
        for unit in (["cm", "mm", "m"] if is_metric else ["cm", "mm", "m", "in"])
        if _POSSIBLE_DBH[0] <= median * METRES[unit] <= _POSSIBLE_DBH[1] and thick * METRES[unit] <= _THICK
    ]


def _possible_height_units(heights: Array) -> list[str]:
    median = np.nanmedian(heights)
    least = {"m": 0, "ft": 0, "dm": _LEAST_HEIGHT_IN_DM, "cm": _LEAST_HEIGHT_IN_DM}
    return [unit for unit in least if least[unit] <= median * METRES[unit] <= _MOST_HEIGHT]
