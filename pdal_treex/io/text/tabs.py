"""The rows of a user's table as they are stored, and the limits of a table's size."""

from __future__ import annotations

from collections.abc import Sized
from pathlib import Path
from typing import NamedTuple

from ...errors import InputError

MOST_ROWS = 1_000_000  # The largest census plots have about half as many stems.
MOST_COLUMNS = 1_000  # The tree table of the US national inventory has about 200.
MOST_CELLS = 50_000_000
MOST_MEGABYTES = 300  # Of a text, or of a workbook when it is unpacked.


class Row(NamedTuple):
    line: int  # From 1, as an editor or a spreadsheet shows it.
    cells: list[str]

    def text_at(self, column: int) -> str:
        """The text of a cell, which is empty if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""

    def is_wider_than(self, header: Sized) -> bool:
        return any(self.cells[len(header) :])


class Tab(NamedTuple):
    """A workbook's tab, or all of a text."""

    title: str  # Empty for a text.
    rows: list[Row]  # Those that aren't empty.
    separator: str = ""  # Empty for a workbook.


def check_size(path: Path, *, rows: int = 0, columns: int = 0, cells: int = 0, size: int = 0) -> None:
    """Refuses a table that is past a limit. `size` is in bytes."""
    for count, limit, what in (
        (size / 1e6, MOST_MEGABYTES, "MB"),
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (cells, MOST_CELLS, "cells"),
    ):
        if count > limit:
            raise InputError(
                f"{path} has over {limit:,} {what}, which is the limit for a table. "
                "Copy only the rows and columns that you need into a new file."
            )
