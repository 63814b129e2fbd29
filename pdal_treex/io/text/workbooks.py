"""Reads a table from an Excel workbook."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from pathlib import Path
from typing import Any

from ...errors import InputError
from .cells import NumberCell
from .input_tables import COMMENT_MARKS, HEADER_MARKS, TOP_ROWS, TOTAL_LABEL, InputTable, Row, are_units, find_layout

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
Worksheet = list[tuple[Any, ...]]  # Rows of values, as openpyxl gives them.


@dataclass(frozen=True)
class WorkbookTable(InputTable):
    uncommented_rows: list[Row]

    @classmethod
    def of(cls, path: Path, least_numbers: int) -> WorkbookTable:
        """Reads the workbook's table. A row of data has at least `least_numbers` numbers."""
        rows = read_rows(path)
        uncommented = [row for row in rows if not row.cells[0].startswith(COMMENT_MARKS)]
        unmarked = [Row(line, [cells[0].lstrip(HEADER_MARKS), *cells[1:]]) for line, cells in rows[:TOP_ROWS]]
        layout = find_layout(path, uncommented[:TOP_ROWS], unmarked, least_numbers)
        return cls(path, layout, uncommented)

    def rows(self) -> Iterator[Row]:
        first_line = self.layout.first_line
        for row in self.uncommented_rows:
            if row.line < first_line or row.cells == self.header or _is_a_total(row):
                continue
            if row.line == first_line and are_units(row.cells):
                continue
            yield row


def read_rows(path: Path) -> list[Row]:
    """The rows that aren't empty, all of one width.

    They come from the worksheet that was open when the file was saved. If that has no table, they come from the first
    that has one, or else from the longest.
    """
    worksheets = _read_worksheets(path)
    longest = max(worksheets, key=len, default=[])
    worksheet = next(filter(_has_a_table, worksheets), longest)
    width = max(map(_used_width, worksheet), default=0)
    rows = []
    for line, values in enumerate(worksheet, 1):
        cells = [_cell_of(value) for value in values[:width]]
        if any(cells):
            rows.append(Row(line, cells + [""] * (width - len(cells))))
    return rows


def _read_worksheets(path: Path) -> list[Worksheet]:
    """Reads all worksheets, the active one first."""
    import openpyxl

    worksheets = []
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # openpyxl warns of styles and validation rules.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for worksheet in sorted(book.worksheets, key=lambda worksheet: worksheet is not book.active):
                worksheet.reset_dimensions()  # Some programs state them wrongly.
                worksheets.append(list(worksheet.iter_rows(values_only=True)))
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the name.") from None
    except Exception:  # Damage shows as errors of zipfile, zlib, the XML parser and openpyxl.
        raise InputError(f"{path} isn't an Excel workbook, or is damaged. Save it again as XLSX or CSV.") from None
    return worksheets


def _has_a_table(worksheet: Worksheet) -> bool:
    """Whether at least two rows have two numbers each."""
    rows_with_numbers = [values for values in worksheet if sum(map(_is_a_number, values)) >= 2]
    return len(rows_with_numbers) >= 2


def _is_a_number(value: Any) -> bool:
    digits = str(value).lstrip("-").replace(".", "", 1).replace(",", "", 1)
    return digits.isdecimal()


def _used_width(values: tuple[Any, ...]) -> int:
    return max((column for column, value in enumerate(values, 1) if value is not None), default=0)


def _cell_of(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberCell(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return " ".join(str(value).split())


def _is_a_total(row: Row) -> bool:
    label = next(cell for cell in row.cells if cell)
    return bool(re.fullmatch(TOTAL_LABEL, label, re.I))
