"""Reads a list of trees: a field sheet with coordinates or with bearings and distances, or a tree table."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...cloud.array_types import Metres, Positions
from ...cloud.arrays import Array
from ...errors import InputError
from ...inventory.field_sheet import FieldSheet
from ...system.addresses import PathLike, local_path
from .delimited import MISSING, Dialect, plain_name

_LENGTH = "(_(m|dm|cm|ft))?"
# In order of preference.
_NAMES = {
    "x": (r"x(_m|_ft|_coord\w*)?", r"(easting|east|e|pos_x|utm_x)(_m|_ft)?"),
    "y": (r"y(_m|_ft|_coord\w*)?", r"(northing|north|n|pos_y|utm_y)(_m|_ft)?"),
    "bearing": (r"(azimuth?|bearing|azi?|angle|direction)(_(deg|degrees|gon|grad))?",),
    "distance": (rf"(horizontal_|h)?(distance|dist){_LENGTH}",),
    "centre_x": (r"(plot_)?(centre|center|plot)_(x|easting)",),
    "centre_y": (r"(plot_)?(centre|center|plot)_(y|northing)",),
    "id": (
        "known_id",
        r"(tree|stem)_?(id|no|nr|number)",
        "id",
        "tag|tree|stem|name|label|number|no|nr",
        r"(?!plot_?id)\w+id",
    ),
    "dbh": (r"dbh(_?(m|cm|mm|in))?", r"(?!crown)(\w+_)?(dbh|diameter|bhd)(_(m|cm|mm|in))?"),
}
# A sheet is of use without these, so of two such columns the first is taken.
_OPTIONAL_NAMES = {
    "height": (
        rf"((tree|total|field)_)?(height|ht|h){_LENGTH}",
        rf"(?!.*(crown|base|dbh|breast|stump|bole|stem|merch|instrument|ground))\w+_height{_LENGTH}",
    ),
    "plot": (r"plot(_?(id|no|nr|name|number))?",),
    "species": (r"(tree_)?(species|spp?|taxon)", r"(species|scientific|latin)_(code|name)"),
}
_METRES = {"m": 1, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_THICKEST, _TALLEST = 12.0, 125.0


@dataclass(frozen=True)
class _Rows:
    path: Path
    dialect: Dialect
    names: list[str]
    cells: dict[int, list[str]]  # By line.

    @classmethod
    def of(cls, path: Path) -> _Rows:
        dialect, rows = Dialect.of(path, 2), {}
        names = [plain_name(cell) for cell in dialect.header or ()]
        for line, text in dialect.data_lines(path) if names else ():
            if (cells := dialect.split(text)) == dialect.header:
                continue
            if any(cells[len(names) :]):
                raise InputError(
                    f"{path}, line {line}: the row has more cells than the header. Quote cells that hold a separator."
                )
            rows[line] = cells + [""] * (len(names) - len(cells))
        return cls(path, dialect, names, rows)

    def find(self, patterns: tuple[str, ...], must_be_one: bool) -> int | None:
        for pattern in patterns:
            columns = [at for at, name in enumerate(self.names) if re.fullmatch(pattern, name)]
            if must_be_one and len(columns) > 1:
                first, second = (self.names[at] for at in columns[:2])
                raise InputError(f"{self.path} has both {first} and {second}. Keep one, or rename the other.")
            if columns:
                return columns[0]
        return None

    def texts(self, at: int) -> Array:
        return np.array([cells[at] for cells in self.cells.values()], str)

    def numbers(self, at: int) -> Array:
        number_at, name = self.dialect.number_at, self.names[at]
        return np.array([number_at(self.path, line, cells, at, name) for line, cells in self.cells.items()])

    def unit(self, at: int) -> float:
        return _METRES.get(self.names[at].rpartition("_")[2], 1)

    def refuse(self, wrong: Array, what: str) -> None:
        if wrong.any():
            raise InputError(f"{self.path}, line {list(self.cells)[wrong.argmax()]}: {what}")


def read_sheet(source: PathLike | None, by_our_ids: bool = False) -> FieldSheet | None:
    """Of a tree table that has a known_id, those are the ids, unless it is read `by_our_ids`."""
    if source is None:
        return None
    rows = _Rows.of(local_path(source))
    roles = ["x", "y", "id", "dbh"]
    if None in (rows.find(_NAMES["x"], True), rows.find(_NAMES["y"], True)):
        roles[:2] = "bearing", "distance", "centre_x", "centre_y"
    found = {role: rows.find(_NAMES[role][by_our_ids and role == "id" :], True) for role in roles}
    found |= {role: rows.find(patterns, False) for role, patterns in _OPTIONAL_NAMES.items()}
    at = {role: column for role, column in found.items() if column is not None}
    if not set(roles[:2]) <= set(at):
        has = f"its columns are {', '.join(rows.dialect.header)}" if rows.dialect.header else "it has no header"
        raise InputError(
            f"{rows.path} needs columns named x and y, or azimuth and distance, and {has}. "
            "Add a header such as: id,x,y,dbh_cm"
        )
    if not rows.cells:
        raise InputError(f"{rows.path} lists no stem. Add a row for each.")

    count, places = len(rows.cells), np.column_stack([rows.numbers(at[role]) for role in roles[:2]])
    ids = rows.texts(at["id"]) if "id" in at else np.arange(1, count + 1).astype(str)
    is_empty = (ids == "") | np.isnan(places).any(axis=1)
    rows.refuse(is_empty, f"the id, {roles[0]} or {roles[1]} is empty. Fill it in, or delete the row.")
    plots = rows.texts(at["plot"]) if "plot" in at else np.full(count, "")
    _check_distinct(rows, ids, plots)
    heights, notes = _heights(rows, at["height"]) if "height" in at else (np.full(count, np.nan), [])
    if np.isnan(heights).all():
        at.pop("height", None)
    names = {column: role for role, column in at.items() if role in ("plot", "species")}
    return FieldSheet(
        name=rows.path.name,
        ids=ids,
        plots=plots,
        xy=places if "x" in at else _from_the_centre(rows, at, places),
        centres=None if "x" in at else _centres(rows, at),
        dbh=_diameters(rows, at["dbh"]) if "dbh" in at else np.full(count, np.nan),
        heights=heights,
        columns=[
            (names.get(column, name), _carried(rows, column, column in names))
            for column, name in enumerate(rows.names)
            if name and (column in names or column not in at.values())
        ],
        notes=notes,
    )


def _check_distinct(rows: _Rows, ids: Array, plots: Array) -> None:
    line_of: dict[tuple[str, str], int] = {}
    for line, label, plot in zip(rows.cells, ids.tolist(), plots.tolist(), strict=True):
        if (first := line_of.setdefault((plot, label), line)) != line:
            raise InputError(f"{rows.path}, line {line}: the id '{label}' is also on line {first}. Give each its own.")


def _from_the_centre(rows: _Rows, at: dict[str, int], places: Array) -> Metres:
    """Bearings run clockwise from north."""
    (bearings, distances), circle = places.T, 400 if rows.names[at["bearing"]].endswith(("gon", "grad")) else 360
    rows.refuse(abs(bearings) > circle, f"the bearing is over {circle}. If it is in gon, name the column azimuth_gon.")
    rows.refuse(distances < 0, "the distance is negative. Mend it, or delete the row.")
    angles = bearings * 2 * np.pi / circle
    return np.column_stack([np.sin(angles), np.cos(angles)]) * distances[:, None] * rows.unit(at["distance"])


def _centres(rows: _Rows, at: dict[str, int]) -> Positions:
    if {"centre_x", "centre_y"} <= set(at):
        return np.column_stack([rows.numbers(at["centre_x"]), rows.numbers(at["centre_y"])])
    return np.full((len(rows.cells), 2), np.nan)


def _diameters(rows: _Rows, at: int) -> Metres:
    values, name = rows.numbers(at), rows.names[at]
    values = np.where(values > 0, values, np.nan)
    if np.isnan(values).all():
        return values
    unit = re.search(r"(?:_|dbh)(m|cm|mm|in)$", name)
    if not unit:
        raise InputError(
            f"{rows.path}: the column '{name}' runs from {np.nanmin(values):g} to {np.nanmax(values):g} and doesn't "
            "say whether that is centimetres or metres. Rename it dbh_cm or dbh_m."
        )
    metres = values * _METRES[unit[1]]
    if np.nanmax(metres) > _THICKEST or np.nanmax(metres) < 0.02:
        raise InputError(
            f"{rows.path}: by the column '{name}', the thickest stem is {np.nanmax(metres):g} m across. "
            "Name it for its real unit, centimetres or metres: dbh_cm or dbh_m."
        )
    return metres


def _heights(rows: _Rows, at: int) -> tuple[Metres, list[str]]:
    """And notes. Crews write "broken" there, and a surveyor may mean the ground's level."""
    metres, unread, name = np.full(len(rows.cells), np.nan), [], rows.names[at]
    for row, (line, cells) in enumerate(rows.cells.items()):
        try:
            metres[row] = rows.dialect.number_at(rows.path, line, cells, at, name) * rows.unit(at)
        except InputError:
            unread.append(f"'{cells[at]}' on line {line}")
    if (metres > _TALLEST).any():
        said = f"{name} in {rows.path.name} reaches {np.nanmax(metres):g} m, so it isn't taken for the trees' height."
        return metres * np.nan, [f"{said} If it is, name its unit, as in height_dm or height_ft."]
    note = f"In {rows.path.name}, these heights aren't plain numbers and are left out: {', '.join(unread[:10])}."
    return np.where(metres > 0, metres, np.nan), [note] * bool(unread)


def _carried(rows: _Rows, at: int, is_text: bool) -> Array:
    """A column of measures becomes numbers, whatever its decimal sign. Codes such as 007 stay as they are written."""
    texts = rows.texts(at)
    if not is_text and any(re.fullmatch(r"[-+]?\d*[.,]\d+", text) for text in texts.tolist()):
        with suppress(ValueError):
            return np.array([rows.dialect.number(text) for text in texts.tolist()])
    return np.where(np.isin(np.char.lower(texts), list(MISSING - {"none", "-"})), "", texts)
