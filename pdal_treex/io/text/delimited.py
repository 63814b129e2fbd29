"""Text tables as people and spreadsheets save them: any byte-order mark, separator and decimal sign."""

from __future__ import annotations

import codecs
import csv
import itertools
import re
import unicodedata
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from ...errors import InputError
from .workbooks import WORKBOOK_SUFFIXES, workbook_lines

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", "|", ",", " ")
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.I)
_GROUPED = re.compile(r"[-+]?\d{1,3}([ ',.])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
# An inch mark, as in 12", opens no cell.
_OPEN_CELL = re.compile(r'(^|[\t;|, ])"[^"]*(""[^"]*)*$')
_CLOSED_CELL = re.compile(r'[^"]*(""[^"]*)*"([\t;|, ]|$)')
_MOST_LINES_IN_A_ROW = 40
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # As accountants write it.
_UNIT = re.compile(r"[\[(]?(m|cm|mm|in|ft|met(re|er)s?|feet|-|)[\])]?", re.I)
_TOTAL = re.compile(r'[\s"]*((grand )?total|sum|mean|average):?["\t;|,]', re.I)
_PLACE_COLUMNS = ({"x", "y"}, {"azimuth", "distance"}, {"bearing", "distance"})
_WHOLE_COLUMNS = ("Intensity", "Red", "Green", "Blue")
MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "inf", "-inf"}


def encoding_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            start = file.read(1 << 20)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the name.") from None
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high_bytes.count(0) > 0.8 * len(high_bytes) and start.count(0) < 0.6 * len(start):
                return encoding
        raise InputError(f"{path} isn't a text file. Save it as CSV, or give it the extension of its real format.")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _opened(path: Path) -> TextIO:
    return path.open(encoding=encoding_of(path), errors="replace")


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that hold more than separators. A quoted cell may run over several, which then count as the first."""
    is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
    with nullcontext(workbook_lines(path)) if is_workbook else _opened(path) as file:
        lines, ahead = enumerate(file, 1), deque[tuple[int, str]]()
        while taken := ahead.popleft() if ahead else next(lines, None):
            number, line = taken
            if line.count('"') % 2 and _OPEN_CELL.search(line):
                ahead.extend(itertools.islice(lines, _MOST_LINES_IN_A_ROW - len(ahead)))
                closing = next((i for i, (_, later) in enumerate(ahead) if later.count('"') % 2), None)
                if closing is not None and _CLOSED_CELL.match(ahead[closing][1]):
                    line = " ".join([line, *(ahead.popleft()[1] for _ in range(closing + 1))]).replace("\n", "")
            if line.strip(' \t\n;,|"`\x1a\xa0\ufeff'):
                yield number, line.rstrip("\n\x1a")


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'").strip(" \t\u200b\ufeff")


def looks_numeric(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(_tidy(cell)) or _GROUPED.fullmatch(_tidy(cell)))


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True)
        )
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def plain_name(cell: str) -> str:
    """A column's name in lower case, with one underscore for each run of spaces and punctuation."""
    return re.sub(r"[\W_]+", "_", _tidy(cell).lower()).strip("_")


def _has_row_names(lines: list[str], separator: str) -> bool:
    """R starts each row with a name that the header has no cell for: its number, or a text in quotes."""
    names = [_split(line, separator)[0] for line in lines]
    if len(set(names)) < len(names) or not all(_split(line, separator)[-1] for line in lines):
        return False
    return all(line.startswith('"') for line in lines) or names == [str(row + 1) for row in range(len(names))]


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    header: list[str] | None
    first_line: int  # Of the data.

    @classmethod
    def of(cls, path: Path, least_numbers: int) -> Dialect:
        """A row of data has at least `least_numbers` numbers. What stands before the first is a title or the header."""
        lines = list(itertools.islice(numbered_lines(path), 200))

        def data(separator: str) -> list[tuple[int, list[str]]]:
            rows = [
                (number, _split(line, separator))
                for number, line in lines
                if not line.lstrip().startswith(("# ", "//"))
            ]
            return [(number, cells) for number, cells in rows if sum(map(looks_numeric, cells)) >= least_numbers]

        def fit(separator: str) -> tuple[int, float]:
            rows = data(separator)
            cells = [cell for _, row in rows for cell in row if cell]
            return len(rows), sum(map(looks_numeric, cells)) / max(len(cells), 1)

        separator = max(_SEPARATORS, key=fit)
        rows = data(separator)
        if not rows:
            raise InputError(f"{path} has no row with {least_numbers} numbers in it, so it holds no coordinates.")
        width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
        first = next(n for n, cells in rows if len(cells) == width or all(map(looks_numeric, filter(None, cells))))
        before = {number: _split(line.lstrip("#/ "), separator) for number, line in lines if number < first}
        header = next((cells for cells in reversed(before.values()) if width <= len(cells) <= width + 2), None)
        for number, cells in before.items():
            if any(pair <= {plain_name(cell).split("_")[0] for cell in cells} for pair in _PLACE_COLUMNS):
                # After a sure header, a row that lacks numbers is a fault to report. A lone count of rows isn't one.
                header, first = cells, next((n for n, row in before.items() if n > number and len(row) > 1), first)
        if header and len(header) == width - 1 and _has_row_names([line for n, line in lines if n >= first], separator):
            header = ["", *header]
        signs = Counter(
            m[1] for _, row in rows for cell in row if looks_numeric(cell) and (m := re.search(r"([.,])\d*$", cell))
        )
        return cls(separator, "," if signs[","] > signs["."] else ".", header, first)

    def split(self, line: str) -> list[str]:
        return _split(line, self.separator)

    def data_lines(self, path: Path) -> Iterator[tuple[int, str]]:
        """But for comments, a row of units under the header, and a spreadsheet's totals."""
        for number, line in numbered_lines(path):
            if number < self.first_line or line.startswith(("# ", "//")) or _TOTAL.match(line):
                continue
            if number > self.first_line or not all(_UNIT.fullmatch(_tidy(cell)) for cell in self.split(line)):
                yield number, line

    def number(self, cell: str, whole: bool = False) -> float:
        """NaN for an empty cell. Raises ValueError for text.

        So it does for a sign that may group digits or be the decimal, unless the column usually holds `whole` numbers.
        """
        text = _tidy(cell)
        if negative := _NEGATIVE.fullmatch(text):
            text = "-" + (negative[1] or negative[2])
        if text.lower() in MISSING:
            return float("nan")
        other = "." if self.decimal == "," else ","
        if _PLAIN.fullmatch(text):
            if other in text and _GROUPED.fullmatch(text):
                if whole:
                    return float(text.replace(other, ""))
                raise ValueError(cell)
            return float(text.replace(",", "."))
        if grouped := _GROUPED.fullmatch(text):
            return float(text.replace(grouped[1], "").replace(",", "."))
        raise ValueError(cell)

    def number_at(self, path: Path, line: int, cells: list[str], column: int, name: str) -> float:
        if column >= len(cells):
            raise InputError(f"{path}, line {line}: the row ends before {name}. Complete the row, or delete it.")
        try:
            unit = re.search(r"_(m|cm|mm|in|ft)$", name)  # A cell may repeat the one that its column names.
            return self.number(cells[column].removesuffix(unit[1] if unit else ""), name in _WHOLE_COLUMNS)
        except ValueError:
            raise InputError(
                f"{path}, line {line}: {name} is '{cells[column]}', which isn't a plain number. "
                f"Write it like 1234{self.decimal}5, or delete the row."
            ) from None
