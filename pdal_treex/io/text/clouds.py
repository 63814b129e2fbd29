"""Reads XYZ, CSV and TXT clouds."""

from __future__ import annotations

import itertools
import re
from pathlib import Path

import numpy as np

from ...cloud.arrays import Array
from ...errors import InputError
from .cells import MISSING, looks_numeric, plain_name
from .delimited import TextTable
from .tabs import Row
from .text_lines import Line

TEXT_SUFFIXES = (".xyz", ".csv", ".txt", ".tsv", ".asc", ".pts")
_LINES_AT_ONCE = 200_000
_COORDINATES = ("X", "Y", "Z")
# For each of PDAL's dimensions, a pattern for the names that its column may have.
_DIMENSION_PATTERNS = {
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
    """Returns the numeric columns, under PDAL's names where they have one."""
    table = TextTable.of(path, least_numbers=len(_COORDINATES))
    lines = table.data_lines()
    first_line = next(lines, None)
    if first_line is None:
        raise InputError(f"{path} has no row of coordinates.")
    first_cells = table.split(first_line[1])
    width = len(first_cells)
    if first_cells[-1] == "":  # The line ends in a separator.
        width -= 1
    names = _column_names(table, width)
    columns = _numeric_columns(names, first_cells)

    lines = itertools.chain([first_line], lines)
    batches = []
    while batch := list(itertools.islice(lines, _LINES_AT_ONCE)):
        batches.append(_parse(batch, table, names, columns))
    cloud = {}
    for index, column in enumerate(columns):
        cloud[names[column]] = np.concatenate([values[:, index] for values in batches])
    return cloud


def _column_names(table: TextTable, width: int) -> list[str]:
    if table.header is None:
        return _names_by_position(width)
    names = _with_dimension_names(table.header)
    if set(_COORDINATES) <= set(names):
        for name in names:
            if name and names.count(name) > 1:
                raise InputError(f"{table.path} has two columns named {name}. Rename one.")
        return names
    if len(table.header) != width:  # It is a title, and no header.
        return _names_by_position(width)
    raise InputError(
        f"{table.path} needs columns named X, Y and Z, and has {', '.join(table.header)}. "
        "Rename them, or delete that line."
    )


def _names_by_position(width: int) -> list[str]:
    names = [*_COORDINATES, *(f"Column{number}" for number in range(4, width + 1))]
    if width in (4, 7):  # As in PTS: the intensity, and perhaps three colours after it.
        names[3] = "Intensity"
    return names


def _with_dimension_names(header: list[str]) -> list[str]:
    """Renames one column for each of PDAL's dimensions: the one that bears its very name, or else the first match."""
    names = list(header)
    plain_names = [plain_name(cell) for cell in header]
    for dimension, pattern in _DIMENSION_PATTERNS.items():
        matches = [column for column, name in enumerate(plain_names) if re.fullmatch(pattern, name)]
        if dimension.lower() in plain_names:
            names[plain_names.index(dimension.lower())] = dimension
        elif matches:
            names[matches[0]] = dimension
    return names


def _numeric_columns(names: list[str], first_cells: list[str]) -> list[int]:
    """The coordinates, and the named columns that start with a number or a missing value."""
    numeric = {column for column, cell in enumerate(first_cells) if looks_numeric(cell) or cell.lower() in MISSING}
    return [column for column, name in enumerate(names) if name in _COORDINATES or (name and column in numeric)]


def _parse(batch: list[Line], table: TextTable, names: list[str], columns: list[int]) -> Array:
    """Parses lines with NumPy if it can. Cell by cell is slower, but copes with more and names the line at fault."""
    texts = [text for _, text in batch]
    has_decimal_commas = table.layout.decimal == "," and table.separator != ","
    if has_decimal_commas and not any("." in text for text in texts):
        texts = [text.replace(",", ".") for text in texts]
    delimiter = None if table.separator == " " else table.separator
    try:
        values = np.loadtxt(texts, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
        if values.shape[1] == len(names):
            return values[:, columns]
    except ValueError:
        pass
    return _parse_cell_by_cell(batch, table, names, columns)


def _parse_cell_by_cell(batch: list[Line], table: TextTable, names: list[str], columns: list[int]) -> Array:
    points = []
    for number, text in batch:
        row = Row(number, table.split(text))
        if row.is_wider_than(names):
            raise table.fault(row, f"{len(row.cells)} cells for {len(names)} columns. Mend the row, or delete it.")
        if row.cells == table.header or _is_a_point_count(row, table.path):
            continue
        points.append([table.number_at(row, column, names[column]) for column in columns])
    return np.array(points).reshape(-1, len(columns))


def _is_a_point_count(row: Row, path: Path) -> bool:
    """Whether it is the count before a scan in a PTS file. Elsewhere a lone number is a row that was cut short."""
    return len(row.cells) == 1 and row.cells[0].isdecimal() and path.suffix.lower() == ".pts"
