"""Reads a file of corrections."""

from __future__ import annotations

import math

from ...corrections.rows import ACTIONS, COLUMNS, REACH, SCOPES, Correction
from ...errors import InputError, suggestion
from ...system.addresses import PathLike, local_path
from .input_tables import InputTable, Row
from .reading import has_digits, open_table

_REQUIRED_COLUMNS = COLUMNS[:4]
_LEAST_RADIUS = 0.001  # Metres.
_LARGEST_COORDINATE = 1e12  # No map reaches this far.


def read_corrections(source: PathLike | None) -> list[Correction]:
    if source is None:
        return []
    path = local_path(source)
    if not has_digits(path):
        return []
    table = open_table(path, least_numbers=3)
    names = ["radius" if name == "radius_m" else name for name in table.plain_names or COLUMNS]
    for name in _REQUIRED_COLUMNS:
        if names.count(name) != 1:
            raise InputError(f"{path} needs one column named {name}. Its header should be: {','.join(COLUMNS)}")
    return [_correction_in(row, table, names) for row in table.rows()]


def _correction_in(row: Row, table: InputTable, names: list[str]) -> Correction:
    if row.is_wider_than(names):
        raise table.fault(row, "the row has more cells than the header. Use a point as the decimal sign.")
    row = row.padded_to(names)

    def number(name: str) -> float:
        return table.number_at(row, names.index(name), name) if name in names else math.nan

    def word(name: str) -> str:
        return row.cells[names.index(name)].strip().lower() if name in names else ""

    place = (number("x"), number("y"), number("z"))
    action = word("action")
    if action not in ACTIONS:
        raise table.fault(row, f"there is no action '{action}'. {suggestion(action, ACTIONS)}")
    scope = word("scope")
    if scope and scope not in SCOPES:
        raise table.fault(row, f"there is no scope '{scope}'. {suggestion(scope, SCOPES)}")

    target: tuple[float, ...] = ()
    if action == "join":
        target = (number("to_x"), number("to_y"), number("to_z"))
        if math.isnan(target[2]):
            target = target[:2]
    if not all(abs(coordinate) < _LARGEST_COORDINATE for coordinate in (*place, *target)):  # NaN fails this too.
        needed = "x, y, z, to_x and to_y" if target else "x, y and z"
        raise table.fault(row, f"{action} needs {needed}. Fill them in, or delete the row.")

    radius: float = 0
    if scope == "ball":
        radius = number("radius")
        if not _LEAST_RADIUS <= radius <= REACH:
            raise table.fault(
                row, f"a ball needs a radius in metres, over 0 and at most {REACH:g}. For more, use several balls."
            )
    return Correction(row.line, place, action, target, scope, radius)
