"""The diameters and heights of a field sheet, in metres."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from ...cloud.array_types import Mask, Metres
from ...cloud.arrays import Array
from ...system.notes import listing
from .sheet_units import judge_units
from .typed_tables import TypedTable
from .units import METRES

_THICKEST = 9.0  # Metres. The thickest sequoias come close, and the code 999 in centimetres lies beyond.
_THINNEST = 0.02  # Metres. If every DBH is smaller, the column's unit is wrong.
_TALLEST = 125.0  # Metres.
_ODD_GAP = 2  # A DBH that is so many times that of the next thinner tree may be a slip of the pen.


@dataclass(frozen=True)
class Sizes:
    dbh: Metres
    heights: Metres
    is_imperial: bool  # The crew works in inches, so any length without a unit may be in feet.
    unit_stops: dict[str, str] = field(default_factory=dict)  # As in `FieldSheet`.
    notes: list[str] = field(default_factory=list)


def read_sizes(table: TypedTable, is_dead: Mask, is_our_table: bool) -> Sizes:
    name = "girth" if "girth" in table and not np.isfinite(table.written("dbh")).any() else "dbh"
    table.ignore("dbh" if name == "girth" else "girth")
    diameters = _positive(table.written(name)) / (np.pi if name == "girth" else 1)
    if "dbh2" in table:  # The calliper's second reading, across the first.
        across = _positive(table.written("dbh2"))
        diameters = np.where(np.isnan(across), diameters, (diameters + across) / 2)
    heights, notes = _written_heights(table, diameters)

    unstated = [own for own, values in ((name, diameters), ("height", heights)) if _lacks_unit(table, own, values)]
    stops = {
        "height" if own == "height" else "dbh": f"Give its unit with {table.advice(own, 'UNIT')}." for own in unstated
    }
    if unstated:
        judge_units(table, name, diameters, heights, unstated)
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


def _check_diameters(table: TypedTable, name: str, dbh: Metres) -> None:
    if np.isnan(dbh).all():
        return
    row = int(np.nanargmax(dbh))
    if not _THINNEST <= dbh[row] <= _THICKEST:
        others = np.flatnonzero(dbh > _THICKEST)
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
