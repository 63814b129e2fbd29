"""Reads the tabs of an Excel workbook."""

from __future__ import annotations

import re
import warnings
import zipfile
from datetime import datetime, time
from itertools import repeat
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import InputError
from .cells import NumberCell, UnsavedFormula
from .tabs import Row, Tab, check_size

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_LAST_LINE = 1 << 20  # Excel has no row beyond this.
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def read_tabs(path: Path) -> list[Tab]:
    """Reads the tabs that aren't hidden. The one that was open when the file was saved comes first."""
    try:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # openpyxl warns of styles and validation rules.
            return _tabs_in(file, path)
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the name.") from None
    except Exception:  # Damage shows as errors of zipfile, zlib, the XML parser and openpyxl.
        raise InputError(f"{path} isn't an Excel workbook, or is damaged. Save it again as XLSX or CSV.") from None


def _tabs_in(file: BinaryIO, path: Path) -> list[Tab]:
    import openpyxl

    archive = zipfile.ZipFile(file)
    parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    check_size(path, size=sum(part.file_size for part in parts))
    has_formulas = any(_FORMULA.search(archive.read(part)) for part in parts if "/worksheets/" in part.filename)

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
    # openpyxl gives either a cell's stored value or its formula.
    formulas = openpyxl.load_workbook(file, read_only=True) if has_formulas else None
    tabs = []
    row_count = cell_count = 0
    for worksheet in sorted(book.worksheets, key=lambda worksheet: worksheet is not book.active):
        if worksheet.sheet_state != "visible":
            continue
        rows = []
        typed_rows = _values_of(formulas[worksheet.title]) if formulas else repeat(())
        for line, (values, typed) in enumerate(zip(_values_of(worksheet), typed_rows, strict=False), 1):
            if line > _LAST_LINE:
                raise ValueError(line)
            if not values:
                continue
            cells = _cells_of(values, typed)
            row_count += any(cells)
            cell_count += len(values)
            check_size(path, rows=row_count, columns=len(cells), cells=cell_count)
            if any(cells):
                rows.append(Row(line, cells))
        tabs.append(Tab(worksheet.title.strip(), rows))
    return tabs


def _values_of(worksheet: Any) -> Any:
    worksheet.reset_dimensions()  # Some programs state them wrongly.
    return worksheet.iter_rows(values_only=True)


def _cells_of(values: tuple[Any, ...], typed: tuple[Any, ...]) -> list[str]:
    """A row's cells, up to the last that holds anything. `typed` is the same row with its formulas."""
    filled = {column: _cell_of(value) for column, value in enumerate(values) if value is not None}
    filled = {column: cell for column, cell in filled.items() if cell}
    for column, entry in enumerate(typed):
        if values[column] is None and entry is not None:
            filled[column] = UnsavedFormula()
    return [filled.get(column, "") for column in range(max(filled, default=-1) + 1)]


def _cell_of(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberCell(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return " ".join(str(value).split())
