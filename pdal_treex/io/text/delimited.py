"""Text tables as people and spreadsheets save them, with any separator and decimal sign."""

from __future__ import annotations

import csv
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from .cells import looks_numeric
from .decoding import encoding_of
from .input_tables import (
    COMMENT_MARKS,
    HEADER_MARKS,
    TOP_ROWS,
    TOTAL_LABEL,
    InputTable,
    Row,
    are_units,
    find_layout,
    with_numbers,
)

Line = tuple[int, str]  # A line's number, from 1, and its text.

_SEPARATORS = ("\t", ";", "|", ",", " ")  # Of two that fit equally well, the first is taken.
_FILLERS = ' \t\n;,|"`\x1a\xa0\ufeff'  # A line of only these characters is empty.
_TOTAL_LINE = re.compile(rf'[\s"]*{TOTAL_LABEL}["\t;|,]', re.I)
_OPENS_A_CELL = re.compile(r'(^|[\t;|, ])"[^"]*(""[^"]*)*$')  # An inch mark, as in 12", opens none.
_CLOSES_A_CELL = re.compile(r'[^"]*(""[^"]*)*"([\t;|, ]|$)')
_MOST_LINES_IN_A_CELL = 40


@dataclass(frozen=True)
class TextTable(InputTable):
    encoding: str
    separator: str

    @classmethod
    def of(cls, path: Path, least_numbers: int) -> TextTable:
        """Works out how a table is written, from its top. A row of data has at least `least_numbers` numbers."""
        encoding = encoding_of(path)
        top = list(islice(_read_lines(path, encoding), TOP_ROWS))
        uncommented = [(number, text) for number, text in top if not text.lstrip().startswith(COMMENT_MARKS)]
        unmarked = [(number, text.lstrip(HEADER_MARKS)) for number, text in top]
        separator = max(_SEPARATORS, key=lambda candidate: _fit(candidate, uncommented, least_numbers))
        layout = find_layout(path, _rows_of(uncommented, separator), _rows_of(unmarked, separator), least_numbers)
        if layout.header and len(layout.header) == layout.width - 1:
            data = [text for number, text in top if number >= layout.first_line]
            if _has_row_names(data, separator):
                layout = replace(layout, header=["", *layout.header])
        return cls(path, layout, encoding, separator)

    def split(self, text: str) -> list[str]:
        return _split(text, self.separator)

    def data_lines(self) -> Iterator[Line]:
        """Yields the data unsplit, without comments, a row of units under the header, or a spreadsheet's totals."""
        first_line = self.layout.first_line
        for number, text in _read_lines(self.path, self.encoding):
            if number < first_line or text.startswith(COMMENT_MARKS) or _TOTAL_LINE.match(text):
                continue
            if number == first_line and are_units(self.split(text)):
                continue
            yield number, text

    def rows(self) -> Iterator[Row]:
        for number, text in self.data_lines():
            cells = self.split(text)
            if cells != self.header:
                yield Row(number, cells)


def _read_lines(path: Path, encoding: str) -> Iterator[Line]:
    """Yields the lines that hold more than separators. Those that a quoted cell runs over count as one, the first."""
    with path.open(encoding=encoding, errors="replace") as file:
        unread = enumerate(file, 1)
        ahead: deque[Line] = deque()  # The lines that were read in search of a closing quote.
        while True:
            line = ahead.popleft() if ahead else next(unread, None)
            if line is None:
                return
            number, text = line
            if text.count('"') % 2 and _OPENS_A_CELL.search(text):
                ahead.extend(islice(unread, _MOST_LINES_IN_A_CELL - len(ahead)))
                text = _with_rest_of_cell(text, ahead)
            if text.strip(_FILLERS):
                yield number, text.rstrip("\n\x1a")  # DOS ends a file with \x1a.


def _with_rest_of_cell(text: str, ahead: deque[Line]) -> str:
    """Joins a line that leaves a quote open to the lines `ahead` that close it, which it takes out. None may do so."""
    for count, (_, later) in enumerate(ahead, 1):
        if later.count('"') % 2 == 0:
            continue
        if not _CLOSES_A_CELL.match(later):
            break
        rest = [ahead.popleft()[1] for _ in range(count)]
        return " ".join([text, *rest]).replace("\n", "")
    return text


def _split(text: str, separator: str) -> list[str]:
    stripped = text.strip() if separator == " " else text
    try:
        cells = next(csv.reader([stripped], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip() for cell in cells]


def _rows_of(lines: list[Line], separator: str) -> list[Row]:
    return [Row(number, _split(text, separator)) for number, text in lines]


def _fit(separator: str, lines: list[Line], least_numbers: int) -> tuple[int, float]:
    """Scores a separator by the rows of data that it gives, and then by the share of their cells that are numbers."""
    data = with_numbers(_rows_of(lines, separator), least_numbers)
    cells = [cell for row in data for cell in row.cells if cell]
    numeric_share = sum(map(looks_numeric, cells)) / max(len(cells), 1)
    return len(data), numeric_share


def _has_row_names(lines: list[str], separator: str) -> bool:
    """Whether each row starts with a name that the header has no cell for. R writes its number, or a quoted text."""
    rows = [_split(text, separator) for text in lines]
    names = [cells[0] for cells in rows]
    are_distinct = len(set(names)) == len(names)
    has_trailing_separator = any(cells[-1] == "" for cells in rows)
    if not are_distinct or has_trailing_separator:
        return False
    are_quoted = all(text.startswith('"') for text in lines)
    are_counted = names == [str(number) for number in range(1, len(names) + 1)]
    return are_quoted or are_counted
