"""Writes tables as CSV."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path
from typing import Any

from ...cloud.array_types import Table
from ...system.atomic import atomic

_ROWS_AT_ONCE = 5_000  # As Python objects, rows take many times their memory.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: Table, path: Path) -> None:
    """Writes a table so that it appears whole or not at all."""
    with atomic(path) as partial:
        write_rows(table, partial)


def write_rows(table: Table, path: Path, digits: int = 3) -> None:
    """Writes a table straight to `path`, with `digits` decimals."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table.dtype.names or ())
        for start in range(0, len(table), _ROWS_AT_ONCE):
            for row in table[start : start + _ROWS_AT_ONCE].tolist():
                writer.writerow([cell_of(value, digits) for value in row])


def cell_of(value: Any, digits: int = 3) -> Any:
    """A value as we write it to CSV. NaN becomes an empty cell."""
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, float):
        return f"{value:.{digits}f}" if math.isfinite(value) else ""
    if isinstance(value, str) and _looks_like_a_formula(value):
        return f"'{value}"  # Otherwise a spreadsheet would run it.
    return value


def _looks_like_a_formula(text: str) -> bool:
    return text.startswith(_FORMULA_STARTS) and not re.fullmatch(r"[-+]\d+", text)
