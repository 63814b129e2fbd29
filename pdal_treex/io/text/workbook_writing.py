"""Writes tables as the worksheets of an Excel workbook."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...cloud.array_types import Table

MOST_ROWS = 200_000  # Each takes a third of a millisecond to write, and no one scrolls through more.
_WIDEST_COLUMN = 110  # Characters. Longer texts are wrapped.
_COLUMN_PADDING = 3  # Characters.
_ROWS_FOR_WIDTH = 500  # A column is made wide enough for this many of its first rows.
_EXACT_BELOW = 10**15  # Excel rounds larger whole numbers, so they are written as text.


def write_workbook(path: Path, tables: Mapping[str, Table]) -> None:
    """Writes a worksheet for each table, under its title."""
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    for title, table in tables.items():
        worksheet = book.create_sheet(title)
        _lay_out(worksheet, table)
        _append_table(worksheet, table)
    with path.open("wb") as file:
        book.save(file)


def _lay_out(worksheet: Any, table: Table) -> None:
    from openpyxl.utils import get_column_letter

    for number, name in enumerate(table.dtype.names or (), 1):
        values = table[name][:_ROWS_FOR_WIDTH].tolist()
        widest = max(map(_shown_length, [name, *values]))
        worksheet.column_dimensions[get_column_letter(number)].width = min(widest + _COLUMN_PADDING, _WIDEST_COLUMN)
    worksheet.freeze_panes = "B2"
    worksheet.page_setup.orientation = "landscape"
    worksheet.sheet_properties.pageSetUpPr.fitToPage = True
    worksheet.page_setup.fitToHeight = 0  # Printed, it is one page wide and as long as it needs.


def _shown_length(value: Any) -> int:
    return len(f"{value:.3f}" if isinstance(value, float) else str(value))


def _append_table(worksheet: Any, table: Table) -> None:
    from openpyxl.styles import Font

    headings = [_cell_of(worksheet, name) for name in table.dtype.names or ()]
    for heading in headings:
        heading.font = Font(bold=True)
    worksheet.append(headings)
    for row in table[:MOST_ROWS].tolist():
        worksheet.append([_cell_of(worksheet, value) for value in row])
    if len(table) > MOST_ROWS:
        worksheet.append([f"These are the first {MOST_ROWS:,} of {len(table):,} rows. The CSV file has all."])


def _cell_of(worksheet: Any, value: Any) -> Any:
    """A value as we write it to a workbook. Numbers have the digits of our CSV files."""
    if isinstance(value, float):
        return round(value, 3) if math.isfinite(value) else None
    if isinstance(value, int) and abs(value) < _EXACT_BELOW:
        return int(value)
    if value == "":
        return None
    return _text_cell(worksheet, str(value))


def _text_cell(worksheet: Any, text: str) -> Any:
    """A cell that stays text, even if it looks like a formula or a date."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment

    encodable = text.encode(errors="replace").decode()  # It may be a file's name that isn't UTF-8.
    cell = WriteOnlyCell(worksheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", encodable))
    cell.data_type = "s"
    cell.number_format = "@"
    if len(cell.value) > _WIDEST_COLUMN:
        cell.alignment = Alignment(wrap_text=True)
    return cell
