"""Reads a file of corrections."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from ...corrections.rows import ACTIONS, COLUMNS, FORMAT_VERSION, PLAIN_COLUMNS, REACH, SCOPES, Correction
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
            raise InputError(f"{path} needs one column named {name}. Its header should be: {','.join(PLAIN_COLUMNS)}")
    corrections = [_correction_in(_Cells.of(row, table, names)) for row in table.rows()]
    _check_rounds(corrections, path)
    return corrections


@dataclass(frozen=True)
class _Cells:
    """A row's cells by the names of their columns. A column that the file lacks counts as empty."""

    row: Row
    table: InputTable
    names: Sequence[str]

    @classmethod
    def of(cls, row: Row, table: InputTable, names: Sequence[str]) -> _Cells:
        if tuple(names) == PLAIN_COLUMNS and len(row.cells) == len(COLUMNS):
            names = COLUMNS  # A report's row was added to a file of version 1.
        if row.is_wider_than(names):
            raise table.fault(row, "the row has more cells than the header. Use a point as the decimal sign.")
        return cls(row.padded_to(names), table, names)

    def fault(self, message: str) -> InputError:
        return self.table.fault(self.row, message)

    def number(self, name: str) -> float:
        return self.table.number_at(self.row, self.names.index(name), name) if name in self.names else math.nan

    def word(self, name: str) -> str:
        return self.row.cells[self.names.index(name)].strip().lower() if name in self.names else ""

    def point(self, prefix: str) -> tuple[float, ...]:
        """Returns x, y and z from the columns with this prefix, or only x and y if z is empty."""
        x, y, z = (self.number(prefix + axis) for axis in "xyz")
        return (x, y) if math.isnan(z) else (x, y, z)

    def name(self, column: str) -> str:
        name = self.word(column)
        if not re.fullmatch(r"\w*", name):
            raise self.fault(f"{column} is '{name}'. Use only letters and digits.")
        return name


def _are_coordinates(values: Sequence[float]) -> bool:
    return all(abs(value) < _LARGEST_COORDINATE for value in values)  # NaN fails this too.


def _correction_in(cells: _Cells) -> Correction:
    version = cells.number("format_version")
    is_of_a_round = version == FORMAT_VERSION
    if not (is_of_a_round or version == 1 or math.isnan(version)):
        raise cells.fault(f"the row has the format_version {version:g}, which this release can't read. Upgrade it.")

    place = (cells.number("x"), cells.number("y"), cells.number("z"))
    action = cells.word("action")
    if action not in ACTIONS:
        raise cells.fault(f"there is no action '{action}'. {suggestion(action, ACTIONS)}")
    scope = cells.word("scope")
    if scope and scope not in SCOPES:
        raise cells.fault(f"there is no scope '{scope}'. {suggestion(scope, SCOPES)}")

    target_name = cells.name("to_name") if is_of_a_round else ""
    target = cells.point("to_") if action == "join" and not target_name else ()
    if not _are_coordinates((*place, *target)):
        needed = "x, y, z, to_x and to_y" if target else "x, y and z"
        raise cells.fault(f"{action} needs {needed}. Fill them in, or delete the row.")

    radius: float = 0
    if scope == "ball":
        radius = cells.number("radius")
        if not _LEAST_RADIUS <= radius <= REACH:
            raise cells.fault(
                f"a ball needs a radius in metres, over 0 and at most {REACH:g}. For more, use several balls."
            )
    correction = Correction(cells.row.line, place, action, target, scope, radius, target_name=target_name)
    return _with_round(correction, cells) if is_of_a_round else correction


def _with_round(correction: Correction, cells: _Cells) -> Correction:
    """Adds the round and the tree to take from, which format version 2 has."""
    round_name = cells.name("round")
    if not (round_name and correction.scope):
        raise cells.fault(f"a row of format_version {FORMAT_VERSION} needs a round and a scope. Fill them in.")
    source_name = cells.name("from_name")
    has_source = any(cells.word(f"from_{axis}") for axis in "xyz")
    source = cells.point("from_") if has_source and not source_name else ()
    if not _are_coordinates(source):
        raise cells.fault("from_x and from_y go together. Fill them in, or delete the row.")
    return replace(correction, round=round_name, source=source, source_name=source_name)


def _check_rounds(corrections: Sequence[Correction], path: Path) -> None:
    """Refuses a round that other rows interrupt, as its report never showed those."""
    ended_rounds = set()
    for earlier, later in pairwise(corrections):
        if later.round == earlier.round:
            continue
        ended_rounds.add(earlier.round)
        if later.round and later.round in ended_rounds:
            raise InputError(
                f"{path}, line {later.line}: other rows stand between those of the round {later.round}. "
                "Move them to the end of the file."
            )
