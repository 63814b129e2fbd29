"""Reads XYZ, CSV and TXT clouds."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from ...cloud.arrays import Array
from ...errors import InputError
from .delimited import MISSING, Dialect, looks_numeric, plain_name

TEXT_SUFFIXES = (".xyz", ".csv", ".txt", ".tsv", ".asc", ".pts")
_BATCH = 200_000
_STANDARD = {
    "X": r"(x|easting|east)(_m|_ft)?",
    "Y": r"(y|northing|north)(_m|_ft)?",
    "Z": r"(z|elevation|elev|height|altitude)(_m|_ft)?",
    "Intensity": "intensity|i",
    "Classification": "classification|class",
    "Red": "red|r",
    "Green": "green|g",
    "Blue": "blue|b",
}


def read_text_cloud(path: Path) -> dict[str, Array]:
    """The numeric columns, by PDAL's names where they have one."""
    dialect = Dialect.of(path, 3)
    lines = dialect.data_lines(path)
    if (first := next(lines, None)) is None:
        raise InputError(f"{path} has no row of coordinates.")
    cells = dialect.split(first[1])
    names = _names(dialect.header, len(cells) - (cells[-1] == ""), path)
    numeric = {at for at, cell in enumerate(cells) if looks_numeric(cell) or cell.lower() in MISSING}
    columns = [at for at, name in enumerate(names) if name in ("X", "Y", "Z") or (name and at in numeric)]
    lines = itertools.chain([first], lines)
    batches = []
    while batch := list(itertools.islice(lines, _BATCH)):
        batches.append(_numbers(batch, dialect, columns, names, path))
    return {names[at]: np.concatenate([batch[:, i] for batch in batches]) for i, at in enumerate(columns)}


def _names(header: list[str] | None, width: int, path: Path) -> list[str]:
    positional = ["X", "Y", "Z", *(f"Column{number}" for number in range(4, width + 1))]
    if width in (4, 7):
        positional[3] = "Intensity"
    if header is None:
        return positional
    names = list(header)
    for standard, pattern in _STANDARD.items():
        matches = [at for at, name in enumerate(header) if re.fullmatch(pattern, plain_name(name))]
        if matches:
            names[min(matches, key=lambda at: plain_name(header[at]) != standard.lower())] = standard
    if {"X", "Y", "Z"} <= set(names):
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise InputError(f"{path} has two columns named {twice[0]}. Rename one.")
        return names
    if len(header) != width:  # A title, not a header.
        return positional
    raise InputError(
        f"{path} needs columns named X, Y and Z, and has {', '.join(header)}. Rename them, or delete that line."
    )


def _numbers(batch: list[tuple[int, str]], dialect: Dialect, columns: list[int], names: list[str], path: Path) -> Array:
    lines = [line for _, line in batch]
    if dialect.decimal == "," and dialect.separator != "," and not any("." in line for line in lines):
        lines = [line.replace(",", ".") for line in lines]
    try:
        separator = None if dialect.separator == " " else dialect.separator
        values = np.loadtxt(lines, delimiter=separator, comments=None, quotechar='"', ndmin=2)
        if values.shape[1] == len(names):
            return values[:, columns]
    except ValueError:
        pass  # Cell by cell, the reader copes with more, and can name the line at fault.
    rows = []
    for number, line in batch:
        cells = dialect.split(line)
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} cells for {len(names)} columns. Mend the row, or delete it."
            )
        if cells != dialect.header and not (len(cells) == 1 and _is_a_count(cells[0], path)):
            rows.append([dialect.number_at(path, number, cells, at, names[at]) for at in columns])
    return np.array(rows).reshape(-1, len(columns))


def _is_a_count(cell: str, path: Path) -> bool:
    """A PTS file has one before each scan. Elsewhere a lone number is a row that was cut short."""
    return cell.isdecimal() and path.suffix.lower() == ".pts"
