"""The layout of a text cloud, which may have no header: its separator, its decimal sign and where its points start."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from ...errors import InputError
from .cells import COMMENT_MARKS, HEADER_MARKS, looks_numeric, number_in, plain_name, tidy
from .decoding import encoding_of
from .tabs import Row
from .text_lines import SEPARATORS, Line, has_row_names, read_lines, rows_of, split_line

_TOP_ROWS = 200  # The layout is judged by this many rows.
_TOTAL_LINE = re.compile(r'[\s"]*((grand )?total|sum|mean|average):?["\t;|,]', re.I)
_UNIT = re.compile(r"[\[(]?(m|cm|mm|in|ft|met(re|er)s?|feet|-|)[\])]?", re.I)
_PLACE_COLUMNS = ({"x", "y"}, {"azimuth", "distance"}, {"bearing", "distance"})
_WHOLE_NUMBER_COLUMNS = ("Intensity", "Red", "Green", "Blue")


@dataclass(frozen=True)
class Layout:
    header: list[str] | None
    first_line: int  # The line where the data start.
    width: int  # How many cells most rows have.
    decimal: str  # A point or a comma.


@dataclass(frozen=True)
class TextTable:
    path: Path
    layout: Layout
    encoding: str
    separator: str

    @classmethod
    def of(cls, path: Path, least_numbers: int) -> TextTable:
        """Works out how a table is written, from its top. A row of data has at least `least_numbers` numbers."""
        encoding = encoding_of(path)
        top = list(islice(read_lines(path, encoding), _TOP_ROWS))
        uncommented = [(number, text) for number, text in top if not text.lstrip().startswith(COMMENT_MARKS)]
        unmarked = [(number, text.lstrip(HEADER_MARKS)) for number, text in top]
        separator = max(SEPARATORS, key=lambda candidate: _fit(candidate, uncommented, least_numbers))
        layout = _find_layout(path, rows_of(uncommented, separator), rows_of(unmarked, separator), least_numbers)
        if layout.header and len(layout.header) == layout.width - 1:
            data = [text for number, text in top if number >= layout.first_line]
            if has_row_names(data, separator):
                layout = replace(layout, header=["", *layout.header])
        return cls(path, layout, encoding, separator)

    def split(self, text: str) -> list[str]:
        return split_line(text, self.separator)

    def data_lines(self) -> Iterator[Line]:
        """Yields the data unsplit, without comments, a row of units under the header, or a spreadsheet's totals."""
        first_line = self.layout.first_line
        for number, text in read_lines(self.path, self.encoding):
            if number < first_line or text.startswith(COMMENT_MARKS) or _TOTAL_LINE.match(text):
                continue
            if number == first_line and _are_units(self.split(text)):
                continue
            yield number, text

    @property
    def header(self) -> list[str] | None:
        return self.layout.header

    def fault(self, row: Row, message: str) -> InputError:
        return InputError(f"{self.path}, line {row.line}: {message}")

    def number_at(self, row: Row, column: int, name: str) -> float:
        """The number in a row's cell, or NaN if it is empty. `name` is that of the column."""
        if column >= len(row.cells):
            raise self.fault(row, f"the row ends before {name}. Complete the row, or delete it.")
        cell = row.cells[column]
        unit = re.search(r"_(m|cm|mm|in|ft)$", name)
        if unit:  # A text may repeat the unit that its column names.
            cell = cell.removesuffix(unit[1])
        try:
            return number_in(cell, self.layout.decimal, is_whole=name in _WHOLE_NUMBER_COLUMNS)
        except ValueError:
            raise self.fault(
                row,
                f"{name} is '{row.cells[column]}', which isn't a plain number. "
                f"Write it like 1234{self.layout.decimal}5, or delete the row.",
            ) from None


def _fit(separator: str, lines: list[Line], least_numbers: int) -> tuple[int, float]:
    """Scores a separator by the rows of data that it gives, and then by the share of their cells that are numbers."""
    data = _with_numbers(rows_of(lines, separator), least_numbers)
    cells = [cell for row in data for cell in row.cells if cell]
    numeric_share = sum(map(looks_numeric, cells)) / max(len(cells), 1)
    return len(data), numeric_share


def _with_numbers(rows: Iterable[Row], least_numbers: int) -> list[Row]:
    return [row for row in rows if sum(map(looks_numeric, row.cells)) >= least_numbers]


def _are_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(tidy(cell)) for cell in cells)


def _find_layout(path: Path, rows: Sequence[Row], unmarked_rows: Sequence[Row], least_numbers: int) -> Layout:
    """Finds the header and the start of the data. A row of data has at least `least_numbers` numbers.

    `rows` are the table's top rows without the comments. `unmarked_rows` are all of them, without `HEADER_MARKS`.
    """
    data = _with_numbers(rows, least_numbers)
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
