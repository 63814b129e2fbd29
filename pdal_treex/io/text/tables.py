"""Tables as CSV."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path
from typing import Any

from ...cloud.array_types import Table
from ...system.atomic import atomic

_ROWS_AT_ONCE = 5_000


def write_csv(table: Table, path: Path) -> None:
    with atomic(path) as partial:
        write_rows(table, partial)


def write_rows(table: Table, path: Path, digits: int = 3) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table.dtype.names or ())
        for start in range(0, len(table), _ROWS_AT_ONCE):
            rows = table[start : start + _ROWS_AT_ONCE].tolist()
            writer.writerows([cell_of(value, digits) for value in row] for row in rows)


def cell_of(value: Any, digits: int = 3) -> Any:
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, float):
        return f"{value:.{digits}f}" if math.isfinite(value) else ""
    # A spreadsheet would run text that starts like a formula.
    if (
        isinstance(value, str)
        and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        and not re.fullmatch(r"[-+]\d+", value)
    ):
        return f"'{value}"
    return value
