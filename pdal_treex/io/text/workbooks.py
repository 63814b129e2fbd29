"""Reads a sheet of an Excel workbook as lines of text, so that it goes the way of any other table."""

from __future__ import annotations

import warnings
from datetime import datetime, time
from pathlib import Path
from typing import Any

from ...errors import InputError

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
Cells = list[tuple[Any, ...]]


def workbook_lines(path: Path) -> list[str]:
    """With tabs between the cells. It is the sheet that was open when the file was saved, unless that has no table."""
    import openpyxl

    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # About styles and validation rules.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [_cells_of(sheet) for sheet in sorted(book.worksheets, key=lambda own: own is not book.active)]
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the name.") from None
    except Exception:  # Damage shows as errors of zipfile, zlib, the XML parser and openpyxl.
        raise InputError(f"{path} isn't an Excel workbook, or is damaged. Save it again as XLSX or CSV.") from None
    rows = next((own for own in sheets if sum(map(_has_numbers, own)) > 1), max(sheets, key=len, default=[]))
    width = max((at + 1 for row in rows for at, value in enumerate(row) if value is not None), default=0)
    return ["\t".join(_text(value) for value in (*row, *[None] * width)[:width]) + "\n" for row in rows]


def _cells_of(sheet: Any) -> Cells:
    sheet.reset_dimensions()  # Some programs state them wrongly.
    return list(sheet.iter_rows(values_only=True))


def _has_numbers(row: tuple[Any, ...]) -> bool:
    return sum(str(value).lstrip("-").replace(".", "", 1).replace(",", "", 1).isdecimal() for value in row) >= 2


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
