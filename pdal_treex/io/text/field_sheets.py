"""Reads a list of trees: a field sheet with coordinates or with bearings and distances, or a tree table."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...cloud.array_types import Mask, Metres, Positions
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.field_sheet import FieldSheet
from ...system.addresses import PathLike, local_path
from .cells import MISSING, number_in
from .field_columns import Roles, find_roles
from .input_tables import InputTable, Row
from .reading import open_table

_METRES_PER_UNIT = {"m": 1, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_THICKEST = 12.0  # Metres. A larger DBH means that the column's unit is wrong.
_THINNEST = 0.02  # Metres. If every DBH is smaller, the column's unit is wrong.
_TALLEST = 125.0  # Metres. A column that goes higher holds no heights of trees.
_MOST_CELLS_NAMED = 10  # In a note.
_MISSING_TEXTS = MISSING - {"none", "-"}  # In a column of text, these two may be what the crew meant to say.


@dataclass(frozen=True)
class _TreeRows:
    """A table's rows, read column by column."""

    table: InputTable
    names: list[str]
    rows: list[Row]

    @classmethod
    def read(cls, path: Path) -> _TreeRows:
        table = open_table(path, least_numbers=2)
        names = table.plain_names
        if not names:
            return cls(table, names, rows=[])
        rows = []
        for row in table.rows():
            if row.is_wider_than(names):
                raise table.fault(row, "the row has more cells than the header. Quote cells that hold a separator.")
            rows.append(row.padded_to(names))
        return cls(table, names, rows)

    def __len__(self) -> int:
        return len(self.rows)

    def texts(self, column: int) -> Array:
        return np.array([row.text_at(column) for row in self.rows], str)

    def numbers(self, column: int) -> Array:
        return np.array([self.table.number_at(row, column, self.names[column]) for row in self.rows])

    def metres_per_unit(self, column: int) -> float:
        """The unit that ends a column's name, in metres. Without one, it is the metre."""
        last_word = self.names[column].rpartition("_")[2]
        return _METRES_PER_UNIT.get(last_word, 1)

    def refuse_any(self, is_wrong: Mask, message: str) -> None:
        if is_wrong.any():
            raise self.table.fault(self.rows[is_wrong.argmax()], message)


def read_sheet(source: PathLike | None, by_our_ids: bool = False) -> FieldSheet | None:
    """Reads a list of trees. A tree table's column `known_id` gives the ids, unless it is read `by_our_ids`."""
    if source is None:
        return None
    path = local_path(source)
    trees = _TreeRows.read(path)
    roles = find_roles(trees.table, ignore_known_id=by_our_ids)
    if not trees.rows:
        raise InputError(f"{path} lists no stem. Add a row for each.")

    has_coordinates = "x" in roles
    first, second = ("x", "y") if has_coordinates else ("bearing", "distance")
    positions = np.column_stack([trees.numbers(roles[first]), trees.numbers(roles[second])])
    ids = trees.texts(roles["id"]) if "id" in roles else np.arange(1, len(trees) + 1).astype(str)
    is_incomplete = (ids == "") | np.isnan(positions).any(axis=1)
    trees.refuse_any(is_incomplete, f"the id, {first} or {second} is empty. Fill it in, or delete the row.")
    plots = trees.texts(roles["plot"]) if "plot" in roles else np.full(len(trees), "")
    _check_distinct(trees, ids, plots)

    heights, notes = _heights(trees, roles.get("height"))
    if np.isnan(heights).all():  # The column is then passed on like any other.
        roles.pop("height", None)
    return FieldSheet(
        name=path.name,
        ids=ids,
        plots=plots,
        xy=positions if has_coordinates else _offsets_from_centre(trees, roles, positions),
        centres=None if has_coordinates else _centres(trees, roles),
        dbh=_diameters(trees, roles.get("dbh")),
        heights=heights,
        columns=_other_columns(trees, roles),
        notes=notes,
    )


def _check_distinct(trees: _TreeRows, ids: Array, plots: Array) -> None:
    first_lines: dict[tuple[str, str], int] = {}
    for row, tree_id, plot in zip(trees.rows, ids.tolist(), plots.tolist(), strict=True):
        first_line = first_lines.setdefault((plot, tree_id), row.line)
        if first_line != row.line:
            raise trees.table.fault(row, f"the id '{tree_id}' is also on line {first_line}. Give each its own.")


def _offsets_from_centre(trees: _TreeRows, roles: Roles, polar: Array) -> Metres:
    """Turns bearings, clockwise from north, and distances into metres east and north."""
    bearings, distances = polar.T
    is_in_gon = trees.names[roles["bearing"]].endswith(("gon", "grad"))
    full_circle = 400 if is_in_gon else 360
    trees.refuse_any(
        abs(bearings) > full_circle, f"the bearing is over {full_circle}. If it is in gon, name the column azimuth_gon."
    )
    trees.refuse_any(distances < 0, "the distance is negative. Mend it, or delete the row.")
    angles = bearings * 2 * np.pi / full_circle
    directions = np.column_stack([np.sin(angles), np.cos(angles)])
    return directions * distances[:, None] * trees.metres_per_unit(roles["distance"])


def _centres(trees: _TreeRows, roles: Roles) -> Positions:
    if "centre_x" in roles and "centre_y" in roles:
        return np.column_stack([trees.numbers(roles["centre_x"]), trees.numbers(roles["centre_y"])])
    return np.full((len(trees), 2), np.nan)


def _diameters(trees: _TreeRows, column: int | None) -> Metres:
    if column is None:
        return np.full(len(trees), np.nan)
    values = trees.numbers(column)
    values = np.where(values > 0, values, np.nan)
    if np.isnan(values).all():
        return values
    path = trees.table.path
    name = trees.names[column]
    unit = re.search(r"(?:_|dbh)(m|cm|mm|in)$", name)
    if not unit:
        raise InputError(
            f"{path}: the column '{name}' runs from {np.nanmin(values):g} to {np.nanmax(values):g} and doesn't "
            "say whether that is centimetres or metres. Rename it dbh_cm or dbh_m."
        )
    metres = values * _METRES_PER_UNIT[unit[1]]
    thickest = np.nanmax(metres)
    if not _THINNEST <= thickest <= _THICKEST:
        raise InputError(
            f"{path}: by the column '{name}', the thickest stem is {thickest:g} m across. "
            "Name it for its real unit, centimetres or metres: dbh_cm or dbh_m."
        )
    return metres


def _heights(trees: _TreeRows, column: int | None) -> tuple[Metres, list[str]]:
    """Returns the trees' heights, and notes on those that are left out."""
    metres = np.full(len(trees), np.nan)
    if column is None:
        return metres, []
    file_name = trees.table.path.name
    name = trees.names[column]
    unreadable = []
    for index, row in enumerate(trees.rows):
        try:
            metres[index] = trees.table.number_at(row, column, name) * trees.metres_per_unit(column)
        except InputError:  # Crews write "broken" there.
            unreadable.append(f"'{row.cells[column]}' on line {row.line}")
    if (metres > _TALLEST).any():  # A surveyor may mean the ground's level.
        note = (
            f"{name} in {file_name} reaches {np.nanmax(metres):g} m, so it isn't taken for the trees' height. "
            "If it is, name its unit, as in height_dm or height_ft."
        )
        return np.full(len(trees), np.nan), [note]
    notes = []
    if unreadable:
        examples = ", ".join(unreadable[:_MOST_CELLS_NAMED])
        notes.append(f"In {file_name}, these heights aren't plain numbers and are left out: {examples}.")
    return np.where(metres > 0, metres, np.nan), notes


def _other_columns(trees: _TreeRows, roles: Roles) -> list[tuple[str, Array]]:
    """The columns to pass on: the plot and the species under those names, and every named column without a role."""
    role_of_column = {column: role for role, column in roles.items()}
    columns = []
    for column, name in enumerate(trees.names):
        role = role_of_column.get(column)
        if role in ("plot", "species"):
            columns.append((role, _texts_or_blanks(trees, column)))
        elif name and role is None:
            columns.append((name, _measures_or_texts(trees, column)))
    return columns


def _measures_or_texts(trees: _TreeRows, column: int) -> Array:
    """Reads a column as numbers if it has decimals, whatever their sign. Codes such as 007 stay as they are written."""
    cells = [row.cells[column] for row in trees.rows]
    if any(re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in cells):
        with suppress(ValueError):
            return np.array([number_in(cell, trees.table.layout.decimal) for cell in cells])
    return _texts_or_blanks(trees, column)


def _texts_or_blanks(trees: _TreeRows, column: int) -> Array:
    texts = trees.texts(column)
    is_missing = np.isin(np.char.lower(texts), list(_MISSING_TEXTS))
    return np.where(is_missing, "", texts)
