"""The diameters and heights of a field sheet, in metres.

A stated unit holds. An unstated one is taken only if no other gives trees that could exist.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from ...cloud.array_types import Mask, Metres
from ...cloud.arrays import Array
from ...system.notes import listing
from .sheet_columns import METRIC_DBH, METRIC_GIRTH
from .typed_tables import TypedTable
from .units import METRES, words_of

THICKEST = 9.0  # Metres. The thickest sequoias come close, and the code 999 in centimetres lies beyond.
_THINNEST = 0.02  # Metres. If every DBH is smaller, the column's unit is wrong.
_TALLEST = 125.0  # Metres.
_USUAL_DBH = (0.01, 1.5)  # Metres. The median of a sheet lies within.
_USUAL_HEIGHTS = (1.3, 70.0)  # Metres, likewise.
_LEAST_HEIGHT_IN_DM = 5.0  # Metres. A lower median in decimetres is far less likely than the same number in metres.
_USUAL_SLENDERNESS = (20, 200)  # Height over DBH, as the median of a sheet.
_FEWEST_PAIRS = 5  # It takes so many trees with both measures to judge the units by their slenderness.
_ODD_GAP = 2  # A DBH that is so many times that of the next thinner tree may be a slip of the pen.
_FIA_HEADINGS = {"spcd", "statuscd", "tpa_unadj", "subp"}


@dataclass(frozen=True)
class Sizes:
    dbh: Metres
    heights: Metres
    is_imperial: bool  # The crew works in inches, so any length without a unit may be in feet.
    unit_stops: dict[str, str] = field(default_factory=dict)  # As in `FieldSheet`.
    notes: list[str] = field(default_factory=list)


def follows_fia(table: TypedTable) -> bool:
    """Whether the headings are those of the US national inventory, which defines them in inches and feet."""
    headings = {"_".join(words_of(cell)) for cell in table.header}
    return "dia" in headings and not headings.isdisjoint(_FIA_HEADINGS)


def read_sizes(table: TypedTable, is_dead: Mask, is_our_table: bool) -> Sizes:
    name = "girth" if "girth" in table and not np.isfinite(table.written("dbh")).any() else "dbh"
    table.ignore("dbh" if name == "girth" else "girth")
    diameters = _positive(table.written(name)) / (np.pi if name == "girth" else 1)
    if "dbh2" in table:  # The calliper's second reading, across the first.
        across = _positive(table.written("dbh2"))
        diameters = np.where(np.isnan(across), diameters, (diameters + across) / 2)
    heights, notes = _written_heights(table, diameters)

    unstated = [own for own, values in ((name, diameters), ("height", heights)) if _lacks_unit(table, own, values)]
    stops = {"height" if own == "height" else "dbh": str(table.doubt(own, ["UNIT"])) for own in unstated}
    if unstated:
        _judge_units(table, name, diameters, heights, unstated)
    dbh = diameters * METRES.get(table.unit(name), 1)
    heights = heights * METRES.get(table.unit("height"), 1)

    if (too_tall := np.flatnonzero(heights > _TALLEST)).size:
        notes.append(
            f"In {table.path.name}, these heights are no tree's, and are left out: {_cells(table, 'height', too_tall)}."
        )
        heights[too_tall] = np.nan
    if not is_our_table:
        _check_diameters(table, name, dbh)
        notes += _notes_on_diameters(table, name, dbh, is_dead)
    return Sizes(dbh, heights, table.unit(name) == "in", stops, notes)


def _positive(values: Array) -> Array:
    """Crews write 0, -9 and the like for no measure."""
    return np.where(values > 0, values, np.nan)


def _lacks_unit(table: TypedTable, name: str, values: Array) -> bool:
    return not table.unit(name) and bool(np.isfinite(values).any())


def _cells(table: TypedTable, name: str, rows: Array | list[int]) -> str:
    return listing(f"'{table.cells[name][row]}' on line {table.place_of(row)}" for row in rows)


def _written_heights(table: TypedTable, diameters: Array) -> tuple[Array, list[str]]:
    """Returns the heights in the sheet's own unit, and notes. A column that holds none is passed on like any other."""
    words: list[int] = []  # Crews write "broken" there.
    heights = _positive(table.written("height", words))
    notes = []
    if words:
        examples = _cells(table, "height", words)
        notes.append(f"In {table.path.name}, these heights aren't plain numbers and are left out: {examples}.")
    known = heights[np.isfinite(heights)] * METRES.get(table.unit("height"), 1)
    if len(known) and np.median(known) > _TALLEST:  # A surveyor may mean the ground's level.
        varies_like_trees = known.std() > 0.1 * known.mean() and np.isfinite(diameters).any()
        if table.unit("height") or not varies_like_trees:
            notes = [
                f"{table.heading('height')} in {table.path.name} reaches {known.max():g} m, so it isn't taken for the "
                f"trees' height. If it is, give its unit, as with {table.advice('height', 'dm')}."
            ]
            heights[:] = np.nan
    if np.isnan(heights).all():
        table.ignore("height")
    return heights, notes


def _judge_units(table: TypedTable, name: str, diameters: Array, heights: Array, unstated: list[str]) -> None:
    """Settles the unstated units, or stops."""
    dbh_units = [table.unit(name)] if name not in unstated else _possible_dbh_units(table, name, diameters)
    ratios = heights / diameters
    ratios = ratios[np.isfinite(ratios)]
    can_compare = len(ratios) >= _FEWEST_PAIRS

    def suit(dbh_unit: str, height_unit: str) -> bool:
        if "height" in unstated:
            low = _LEAST_HEIGHT_IN_DM if height_unit == "dm" else 0
            if not low <= np.nanmedian(heights) * METRES[height_unit] <= _USUAL_HEIGHTS[1]:
                return False
        if name in unstated and height_unit and (dbh_unit == "in") != (height_unit == "ft"):
            return False
        if not can_compare:
            return height_unit != "dm" or "height" not in unstated
        slenderness = np.median(ratios) * METRES[height_unit] / METRES[dbh_unit]
        return bool(_USUAL_SLENDERNESS[0] <= slenderness <= _USUAL_SLENDERNESS[1])

    height_units = [table.unit("height")] if "height" not in unstated else ["m", "ft", "dm"]
    pairs = [(dbh_unit, unit) for dbh_unit in dbh_units for unit in height_units if suit(dbh_unit, unit)]
    reason = "going by its values"
    if name not in unstated and table.unit(name) != "in":  # A metric crew means metres, unless those are impossible.
        is_too_slender = can_compare and np.median(ratios) / METRES[table.unit(name)] > _USUAL_SLENDERNESS[1]
        if not is_too_slender and np.nanmedian(heights) <= _TALLEST:
            pairs, reason = [(table.unit(name), "m")], "as none is stated"
    elif follows_fia(table) and any(dbh_unit == "in" and unit in ("ft", "") for dbh_unit, unit in pairs):
        pairs, reason = [("in", "ft")], "as in the US national inventory"
    for own, possible, usual in (
        (name, [pair[0] for pair in pairs], dbh_units),
        ("height", [pair[1] for pair in pairs], height_units),
    ):
        units = list(dict.fromkeys(possible))
        if own in unstated and len(units) != 1:
            raise table.doubt(own, units or usual or ["cm", "mm", "m", "in"])
        if own in unstated:
            table.settle_unit(own, units[0], reason)


def _possible_dbh_units(table: TypedTable, name: str, diameters: Array) -> list[str]:
    is_metric = re.fullmatch(rf"({METRIC_DBH}|{METRIC_GIRTH})\d*", "".join(words_of(table.heading(name))))
    median, thick = np.nanpercentile(diameters, [50, 99])
    return [
        unit
        for unit in (["cm", "mm", "m"] if is_metric else ["cm", "mm", "m", "in"])
        if _USUAL_DBH[0] <= median * METRES[unit] <= _USUAL_DBH[1]
        and (len(diameters) < 200 or thick * METRES[unit] <= THICKEST)
    ]


def _check_diameters(table: TypedTable, name: str, dbh: Metres) -> None:
    if np.isnan(dbh).all():
        return
    row = int(np.nanargmax(dbh))
    if not _THINNEST <= dbh[row] <= THICKEST:
        others = np.flatnonzero(dbh > THICKEST)
        more = f" So are: {_cells(table, name, others[others != row])}." if len(others) > 1 else ""
        raise table.fault(
            row,
            f"{table.heading(name)} is {table.cells[name][row]}, so the thickest stem is {dbh[row]:.3g} m across, "
            f"which no tree is.{more} Mend or empty the cell, or give the real unit: {table.advice(name, 'UNIT')}.",
        )


def _notes_on_diameters(table: TypedTable, name: str, dbh: Metres, is_dead: Mask) -> list[str]:
    file_name = table.path.name
    if name not in table:
        return [
            f"{file_name} gives no DBH, as none of its headings names one: {listing(filter(None, table.header))}. "
            "If a column holds it, add --columns dbh=COLUMN:cm, or --columns girth=COLUMN:cm."
        ]
    if np.isnan(dbh).all():
        return [f"{file_name} gives no DBH, as its column '{table.heading(name)}' has no value over 0."]
    notes = []
    if unmeasured := np.flatnonzero(np.isnan(dbh) & ~is_dead).tolist():
        lines = listing(map(table.place_of, unmeasured))
        notes.append(f"In {file_name}, the living trees on these lines have no DBH: {lines}.")
    if odd := _odd_rows(table, name, dbh):
        notes.append(
            f"In {file_name}, check these diameters, which lie far above the others and are used as they are: "
            f"{_cells(table, name, odd)}."
        )
    return notes


def _odd_rows(table: TypedTable, name: str, dbh: Metres) -> list[int]:
    """The few thickest stems if a wide gap parts them from the rest, or the thickest if it reads like a code."""
    order = np.argsort(-np.nan_to_num(dbh))[: np.isfinite(dbh).sum()]
    few = min(5, len(order) // 5)
    gaps = np.flatnonzero((dbh[order[:few]] > _ODD_GAP * dbh[order[1 : few + 1]]) & (dbh[order[:few]] > 1))
    if gaps.size:
        return order[: gaps[-1] + 1].tolist()
    return [row for row in order[:1].tolist() if re.fullmatch("9{3,}", table.cells[name][row])]
