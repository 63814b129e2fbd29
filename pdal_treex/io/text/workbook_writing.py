"""Writes tables as the sheets of an Excel workbook."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...cloud.array_types import Table

MOST_ROWS = 200_000  # Each takes a third of a millisecond to write, and no one scrolls through more.
_WIDEST, _EXACT = 110, 10**15  # Characters; and the largest whole number that Excel keeps.


def write_workbook(path: Path, tables: Mapping[str, Table]) -> None:
    """Numbers have the digits of our CSV files. Text stays text, even if it looks like a formula or a date."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    def cell_of(value: Any) -> Any:
        if isinstance(value, float):
            return round(value, 3) if math.isfinite(value) else None
        if isinstance(value, int) and abs(value) < _EXACT:
            return int(value)
        if value == "":
            return None
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value).encode(errors="replace").decode()))
        cell.data_type, cell.number_format = "s", "@"
        if len(cell.value) > _WIDEST:
            cell.alignment = Alignment(wrap_text=True)
        return cell

    book = openpyxl.Workbook(write_only=True)
    for title, table in tables.items():
        sheet, names, rows = book.create_sheet(title), table.dtype.names or (), table[:MOST_ROWS].tolist()
        for at, name in enumerate(names):
            widest = max(
                len(f"{own:.3f}" if isinstance(own, float) else str(own)) for own in (name, *table[name][:500].tolist())
            )
            sheet.column_dimensions[get_column_letter(at + 1)].width = min(widest + 3, _WIDEST)
        sheet.freeze_panes, sheet.sheet_properties.pageSetUpPr.fitToPage = "B2", True
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        for heading in (headings := list(map(cell_of, names))):
            heading.font = Font(bold=True)
        sheet.append(headings)
        for row in rows:
            sheet.append(list(map(cell_of, row)))
        if len(table) > MOST_ROWS:
            sheet.append([f"These are the first {MOST_ROWS:,} of {len(table):,} rows. The CSV file has all."])
    with path.open("wb") as file:
        book.save(file)
