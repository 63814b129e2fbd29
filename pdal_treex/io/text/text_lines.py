"""Text tables as people and spreadsheets save them, with any separator."""

from __future__ import annotations

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from .cells import COMMENT_MARKS, looks_numeric
from .data_rows import TOP_ROWS
from .tabs import MOST_ROWS, Row, Tab, check_size

Line = tuple[int, str]  # A line's number, from 1, and its text.

SEPARATORS = ("\t", ";", "|", ",", " ")  # Of two that fit equally well, the first is taken.
_FILLERS = ' \t\n;,|"`\x1a\xa0\ufeff'  # A line of only these characters is empty.
_OPENS_A_CELL = re.compile(r'(^|[\t;|, ])"[^"]*(""[^"]*)*$')  # An inch mark, as in 12", opens none.
_CLOSES_A_CELL = re.compile(r'[^"]*(""[^"]*)*"([\t;|, ]|$)')
_MOST_LINES_IN_A_CELL = 40


def read_tab(path: Path, encoding: str, header_of: Callable[[Sequence[Row]], tuple[int, int]]) -> Tab:
    """Reads all rows. `header_of` gives the line of the header among rows, and how many columns it names."""
    check_size(path, rows=sum(1 for _ in islice(read_lines(path, encoding), MOST_ROWS + 2)) - 1)
    top = list(islice(read_lines(path, encoding), TOP_ROWS))
    for _, text in top:
        check_size(path, columns=max(text.rstrip(_FILLERS).count(sign) for sign in SEPARATORS if sign != " ") + 1)

    def fit(separator: str) -> tuple[int, int, int]:
        rows = rows_of(top, separator)
        line, named_count = header_of(rows)
        # Split at its spaces, a title may name columns too. But no rows of its width follow it.
        widths = Counter(len(row.cells) for row in rows if row.line > line)
        is_split = not widths or any(width > 1 for width in widths)
        numbers = sum(looks_numeric(cell) for row in rows for cell in row.cells)
        return named_count * is_split, separator != " " and named_count > 1, numbers

    separator = max(SEPARATORS, key=fit)
    rows = []
    cell_count = 0
    for number, text in read_lines(path, encoding):
        cells = split_line(text, separator)
        width = len(cells)
        while width and not cells[width - 1]:
            width -= 1
        cell_count += len(cells)
        check_size(path, columns=width, cells=cell_count)
        if width:
            rows.append(Row(number, cells))

    header_line, _ = header_of(rows)
    data = [text for number, text in top if number > header_line and not text.startswith(COMMENT_MARKS)]
    for row in rows[:TOP_ROWS]:
        is_short = row.line == header_line and {len(split_line(text, separator)) for text in data} == {
            len(row.cells) + 1
        }
        if is_short and has_row_names(data, separator):
            row.cells.insert(0, "")
    return Tab("", rows, separator)


def read_lines(path: Path, encoding: str) -> Iterator[Line]:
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


def split_line(text: str, separator: str) -> list[str]:
    stripped = text.strip() if separator == " " else text
    try:
        cells = next(csv.reader([stripped], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip() for cell in cells]


def rows_of(lines: list[Line], separator: str) -> list[Row]:
    return [Row(number, split_line(text, separator)) for number, text in lines]


def has_row_names(lines: list[str], separator: str) -> bool:
    """Whether each row starts with a name that the header has no cell for. R writes its number, or a quoted text."""
    rows = [split_line(text, separator) for text in lines]
    names = [cells[0] for cells in rows]
    are_distinct = len(set(names)) == len(names)
    has_trailing_separator = any(cells[-1] == "" for cells in rows)
    if not are_distinct or has_trailing_separator:
        return False
    are_quoted = all(text.startswith('"') for text in lines)
    are_counted = names == [str(number) for number in range(1, len(names) + 1)]
    return are_quoted or are_counted
