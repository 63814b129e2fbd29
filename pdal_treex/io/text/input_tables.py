"""What text tables and workbooks share: rows of cells, under a title and a header that have to be found."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError
from .cells import NumberCell, looks_numeric, number_in, plain_name, tidy

TOP_ROWS = 200  # The layout is judged by this many rows.
COMMENT_MARKS = ("# ", "//")
HEADER_MARKS = "#/ "  # These characters may stand before a header, as in CloudCompare's //X.
TOTAL_LABEL = r"((grand )?total|sum|mean|average):?"
_UNIT = re.compile(r"[\[(]?(m|cm|mm|in|ft|met(re|er)s?|feet|-|)[\])]?", re.I)
_PLACE_COLUMNS = ({"x", "y"}, {"azimuth", "distance"}, {"bearing", "distance"})
_WHOLE_NUMBER_COLUMNS = ("Intensity", "Red", "Green", "Blue")


class Row(NamedTuple):
    line: int  # From 1, as an editor or a spreadsheet shows it.
    cells: list[str]

    def text_at(self, column: int) -> str:
        """The text of a cell, which is empty if the row ends before it."""
        return str(self.cells[column]) if column < len(self.cells) else ""

    def padded_to(self, header: Sized) -> Row:
        return Row(self.line, self.cells + [""] * (len(header) - len(self.cells)))

    def is_wider_than(self, header: Sized) -> bool:
        return any(self.cells[len(header) :])


@dataclass(frozen=True)
class Layout:
    header: list[str] | None
    first_line: int  # The line where the data start.
    width: int  # How many cells most rows have.
    decimal: str  # A point or a comma.


@dataclass(frozen=True)
class InputTable(ABC):
    """A table that a user gives us."""

    path: Path
    layout: Layout

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yields the data, without comments, repeated headers, a row of units, or a spreadsheet's totals."""

    @property
    def header(self) -> list[str] | None:
        return self.layout.header

    @property
    def plain_names(self) -> list[str]:
        return [plain_name(cell) for cell in self.header or ()]

    def fault(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {message}")

    def number_at(self, row: Row, column: int, name: str) -> float:
        """The number in a row's cell, or NaN if it is empty. `name` is that of the column."""
        if column >= len(row.cells):
            raise self.fault(row, f"the row ends before {name}. Complete the row, or delete it.")
        cell = row.cells[column]
        unit = re.search(r"_(m|cm|mm|in|ft)$", name)
        if unit and not isinstance(cell, NumberCell):  # A text may repeat the unit that its column names.
            cell = cell.removesuffix(unit[1])
        try:
            return number_in(cell, self.layout.decimal, is_whole=name in _WHOLE_NUMBER_COLUMNS)
        except ValueError:
            raise self.fault(
                row,
                f"{name} is '{row.cells[column]}', which isn't a plain number. "
                f"Write it like 1234{self.layout.decimal}5, or delete the row.",
            ) from None


def with_numbers(rows: Iterable[Row], least_numbers: int) -> list[Row]:
    return [row for row in rows if sum(map(looks_numeric, row.cells)) >= least_numbers]


def are_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(tidy(cell)) for cell in cells)


def find_layout(path: Path, rows: Sequence[Row], unmarked_rows: Sequence[Row], least_numbers: int) -> Layout:
    """Finds the header and the start of the data. A row of data has at least `least_numbers` numbers.

    `rows` are the table's top rows without the comments. `unmarked_rows` are all of them, without `HEADER_MARKS`.
    """
    data = with_numbers(rows, least_numbers)
    if not data:
        raise InputError(f"{path} has no row with {least_numbers} numbers in it, so it holds no coordinates.")
    width, _ = Counter(len(row.cells) for row in data).most_common(1)[0]
    # A title may have numbers too, but then it has words and another width.
    first_line = next(row.line for row in data if len(row.cells) == width or _has_only_numbers(row))
    above = [row for row in unmarked_rows if row.line < first_line]

    header = None
    for row in above:
        if width <= len(row.cells) <= width + 2:
            header = row.cells
    for row in above:
        if _names_a_place(row.cells):
            header = row.cells
            # After a sure header, a row that lacks numbers is a fault to report. A lone count of rows isn't one.
            lines_below = (later.line for later in above if later.line > row.line and len(later.cells) > 1)
            first_line = next(lines_below, first_line)
    return Layout(header, first_line, width, _decimal_sign(data))


def _has_only_numbers(row: Row) -> bool:
    return all(looks_numeric(cell) for cell in row.cells if cell)


def _names_a_place(cells: list[str]) -> bool:
    first_words = {plain_name(cell).split("_")[0] for cell in cells}
    return any(pair <= first_words for pair in _PLACE_COLUMNS)


def _decimal_sign(data: list[Row]) -> str:
    """The sign that most often stands last in a number."""
    counts: Counter[str] = Counter()
    for row in data:
        for cell in filter(looks_numeric, row.cells):
            if last_sign := re.search(r"([.,])\d*$", cell):
                counts[last_sign[1]] += 1
    return "," if counts[","] > counts["."] else "."
