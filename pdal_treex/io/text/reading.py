"""Opens a user's table, be it a text or a workbook."""

from __future__ import annotations

import logging
from pathlib import Path

from .decoding import CODE_PAGES, read_text
from .delimited import TextTable
from .input_tables import InputTable
from .workbooks import WORKBOOK_SUFFIXES, WorkbookTable, read_rows

log = logging.getLogger("pdal_treex")


def open_table(path: Path, least_numbers: int) -> InputTable:
    """Finds a table's header and data. A row of data has at least `least_numbers` numbers."""
    if _is_a_workbook(path):
        return WorkbookTable.of(path, least_numbers)
    table = TextTable.of(path, least_numbers)
    if table.encoding in CODE_PAGES:  # A few names are often too little to tell one code page from another.
        log.warning(
            f"{path.name} is read as {CODE_PAGES[table.encoding]}, which is a guess. "
            'If its letters come out wrong, save it as XLSX or as Excel\'s "CSV UTF-8".'
        )
    return table


def has_digits(path: Path) -> bool:
    """Whether a small table has a digit anywhere. Without one, it is a header at most."""
    if _is_a_workbook(path):
        return any(_has_a_digit("".join(row.cells)) for row in read_rows(path))
    return _has_a_digit(read_text(path))


def _has_a_digit(text: str) -> bool:
    return any(letter.isdigit() for letter in text)


def _is_a_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_SUFFIXES
