"""Finds the header of a user's table, and tells its data from comments, units and totals."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from ...errors import InputError
from .cells import COMMENT_MARKS, HEADER_MARKS, NumberCell, is_missing, looks_numeric, number_in, tidy
from .headings import Choice, Column, Found, candidates_in, names_a_column
from .tabs import Row, Tab
from .units import unit_named, words_of

TOP_ROWS = 60  # The header is sought among this many rows.
_SUM = re.compile(r"(grand)?totals?|totale|totalt|totaal|sum|summe|summa|somme|suma|gesamt|insgesamt|yhteensa|subtotal")
_MEAN = re.compile(r"mean|average|avg|mittel(wert)?|durchschnitt|moyenne|media|promedio|medel|keskiarvo")
_ROUNDING = 0.006  # The share by which a typed total may differ from the true one.
_FEWEST_WORDS_OF_A_REMARK = 3


@dataclass(frozen=True)
class Header:
    line: int
    cells: list[str]
    candidates: dict[str, list[Found]]  # By the name of the column.

    @property
    def named_count(self) -> int:
        return sum(found[0].position is not None for found in self.candidates.values())


@dataclass(frozen=True)
class DataRows:
    """A tab's data."""

    title: str
    header: Header
    found: dict[str, Found]  # By the name of the column.
    rows: list[Row]
    left_out: list[tuple[Row, str]]  # The other rows under the header, each with what it is.
    decimal: str  # A point or a comma.


def find_header(rows: Sequence[Row], columns: Sequence[Column], choices: Sequence[Choice]) -> Header:
    """The row near the top that names the most columns. If none names any, it is the widest one without numbers."""
    best = Header(0, [], {})
    best_score = (0, 0)
    above = None  # The row before, if that may be a header too.
    for row in rows[:TOP_ROWS]:
        filled = [cell for cell in row.cells if cell]
        if 2 * sum(map(looks_numeric, filled)) >= len(filled):
            above = None
            continue
        first_cell = row.cells[0].lstrip(HEADER_MARKS) or row.cells[0]
        readings = [[first_cell, *row.cells[1:]]]
        if above and len(filled) > 1 and not any(map(looks_numeric, filled)) and not all(above.cells + row.cells):
            readings.append(_stacked(above, row, columns))
        for cells in readings:
            header = Header(row.line, cells, candidates_in(cells, columns, choices))
            score = (header.named_count, 0 if header.named_count else len(filled))
            if score > best_score:
                best, best_score = header, score
        above = row if row.line == best.line or len(filled) > 1 else None
    return best


def _stacked(upper: Row, lower: Row, columns: Sequence[Column]) -> list[str]:
    """The headings of a header in two rows, as with "Position" over "x" and "y"."""
    cells = []
    for first, second in zip_longest(upper.cells, lower.cells, fillvalue=""):
        both = f"{first} {second}".strip()
        cells.append(next((cell for cell in (both, first, second) if names_a_column(cell, columns)), both))
    return cells


def data_rows(path: Path, tab: Tab, header: Header, columns: Sequence[Column]) -> DataRows:
    found = {name: candidates[0] for name, candidates in header.candidates.items()}
    numeric = [column for column in columns if column.units is not None and column.name in found]
    number_positions = {found[column.name].position for column in numeric}
    rows = []
    left_out = []
    for row in (row for row in tab.rows if row.line > header.line):
        if _is_a_comment(row, starts_with_a_number=0 in number_positions):
            left_out.append((row, "a comment"))
        elif _repeats(row, header):
            left_out.append((row, "the header again"))
        elif units := _units_in(row, numeric, found):
            found |= {name: _with_unit(path, row, name, found[name], unit) for name, unit in units.items()}
            left_out.append((row, "units"))
        elif _is_a_remark(row, header):
            left_out.append((row, "a remark"))
        else:
            rows.append(row)

    decimal = _decimal_sign(rows, tab.separator)
    positions = {own.position for own in found.values() if own.position is not None}
    totals = _totals_among(rows, positions, positions - number_positions, decimal)
    left_out += [(row, "a total") for row in rows if row.line in totals]
    rows = [row for row in rows if row.line not in totals]
    for row in rows:
        # In a workbook, a cell beyond the header is a jotting. In a text, it shows that cells have slipped.
        if tab.separator and row.is_wider_than(header.cells):
            raise InputError(
                f"{path}, line {row.line}: the row has more cells than the header. "
                "Quote cells that hold a separator, and use a point as the decimal sign."
            )
    return DataRows(tab.title, header, found, rows, left_out, decimal)


def _is_a_comment(row: Row, starts_with_a_number: bool) -> bool:
    """A row that starts with a comment's mark is one, unless that is part of an id such as "# 2"."""
    if not row.cells[0].startswith(COMMENT_MARKS) and row.cells[0] != "#":
        return False
    is_an_id = re.fullmatch(r"# \S*\d\S*", row.cells[0]) and any(map(looks_numeric, row.cells[1:]))
    return starts_with_a_number or not is_an_id


def _repeats(row: Row, header: Header) -> bool:
    if header.line == 0 or row.cells[0].lower() != header.cells[0].lower():
        return False
    return [cell.lower() for cell in row.cells if cell] == [cell.lower() for cell in header.cells if cell]


def _units_in(row: Row, numeric: Sequence[Column], found: Mapping[str, Found]) -> dict[str, str]:
    """The unit of each column, if this is a row of units."""
    units = {}
    for column in numeric:
        position = found[column.name].position
        cell = "" if position is None else row.text_at(position)
        if looks_numeric(cell):
            return {}
        if unit := unit_named(cell, column.units or {}) or unit_named(re.sub(r"^\W*in ", "", cell), column.units or {}):
            units[column.name] = unit
    return units


def _with_unit(path: Path, row: Row, name: str, found: Found, unit: str) -> Found:
    if found.choice and found.unit:
        return found
    if found.unit not in ("", unit):
        raise InputError(
            f"{path}, line {row.line}: '{found.heading}' is in {found.unit} further up, and in {unit} here. "
            f'Mend one, or add --columns "{name}={found.heading}:{unit}".'
        )
    return found._replace(unit=unit)


def _is_a_remark(row: Row, header: Header) -> bool:
    """Whether the row is a sentence by itself, or has only dashes."""
    filled = [cell for cell in row.cells if cell]
    if all(re.fullmatch(r"[-=_:+\u2013]+|[\[(]-[\])]", cell) for cell in filled):
        return True
    return len(filled) == 1 and len(header.cells) > 1 and len(filled[0].split()) >= _FEWEST_WORDS_OF_A_REMARK


def _decimal_sign(rows: Sequence[Row], separator: str) -> str:
    """The sign that most often stands last in a number. One such as 1,234 may be either, and says nothing."""
    signs: Counter[str] = Counter()
    unsure_signs = set()
    for row in rows[:1000]:
        for cell in row.cells:
            last_sign = re.search(r"([.,])\d*$", cell)
            if not last_sign or isinstance(cell, NumberCell) or not looks_numeric(cell):
                continue
            if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", tidy(cell)):
                unsure_signs.add(last_sign[1])
            else:
                signs[last_sign[1]] += 1
    if not signs:
        return "," if separator == ";" and "," in unsure_signs else "."
    return "," if signs[","] > signs["."] else "."


def _totals_among(rows: Sequence[Row], positions: set[int], text_positions: set[int], decimal: str) -> set[int]:
    """The lines of a spreadsheet's sums and means.

    A plot may be named Sum, so the label alone isn't enough. The row must also hold a column's sum or mean, or else
    lack a cell that all others have.
    """
    labels = {row.line: label for row in rows if (label := _label_of(row))}
    others = [row for row in rows if row.line not in labels]
    if not (labels and others):
        return set()
    always_filled = [at for at in positions if not any(is_missing(row.text_at(at)) for row in others)]
    numbers = {at: _numbers_at(others, at, decimal) for at in positions - text_positions}
    totals = set()
    for row in (row for row in rows if row.line in labels):
        label_position, is_a_mean = labels[row.line]
        has_gaps = not all(row.text_at(at) for at in always_filled)
        has_an_id = any(row.text_at(at) for at in text_positions if at > label_position)
        if (has_gaps and not has_an_id) or _adds_up(row, numbers, is_a_mean, decimal):
            totals.add(row.line)
    return totals


def _adds_up(row: Row, numbers: Mapping[int, list[float]], is_a_mean: bool, decimal: str) -> bool:
    """Whether half of a row's numbers are their columns' sums or means. `numbers` are the columns' by position."""
    agreements = []
    for position, values in numbers.items():
        # A column of one value says nothing, as any row would hold its mean.
        if len(set(values) if is_a_mean else values) < 2:
            continue
        total = math.fsum(values)
        expected, scale = (total / len(values), max(values) - min(values) + 1) if is_a_mean else (total, abs(total))
        agreements += [abs(value - expected) <= _ROUNDING * scale for value in _numbers_at([row], position, decimal)]
    return 2 * sum(agreements) >= len(agreements) > 0


def _label_of(row: Row) -> tuple[int, bool] | None:
    """Where a total's label stands among the row's first two cells, and whether it is that of a mean."""
    filled = [(position, cell) for position, cell in enumerate(row.cells) if cell]
    for position, cell in filled[:2]:
        label = "".join(words_of(cell)) if cell[0].isalpha() else ""
        if _SUM.fullmatch(label) or _MEAN.fullmatch(label):
            return position, bool(_MEAN.fullmatch(label))
    return None


def _numbers_at(rows: Sequence[Row], position: int, decimal: str) -> list[float]:
    numbers = []
    for row in rows:
        with suppress(ValueError):
            numbers.append(number_in(row.text_at(position).rstrip("cmintf "), decimal))
    return [number for number in numbers if math.isfinite(number)]
