"""Reads a file of corrections."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from ...cloud.arrays import Array
from ...corrections.rows import ACTIONS, COLUMNS, FORMAT_VERSION, REACH, SCOPES, Correction
from ...errors import InputError, suggestion
from ...system.addresses import PathLike, local_path
from .headings import Column
from .reading import UserTables
from .typed_tables import TypedTable
from .units import METRES, NUMBER

MOST_CORRECTIONS = 100_000  # A day's work with the brush makes a few thousand.
_LEAST_RADIUS = 0.001  # Metres.
_LARGEST_COORDINATE = 1e12  # No map reaches this far.
_WORDS = ("action", "scope", "round", "from_name", "to_name")
_COLUMNS = (
    Column("radius", "radius", METRES, assumed=["m"]),
    *(
        Column(name, name.replace("_", ""), None if name in _WORDS else NUMBER, is_required=name in COLUMNS[:4])
        for name in COLUMNS
        if name != "radius"
    ),
)


def read_corrections(source: PathLike | None) -> list[Correction]:
    if source is None:
        return []
    path = local_path(source)
    tables = UserTables(takes_choices=False)
    # A report's rows may have been added to a file of version 1, which has the start of their header.
    table = tables.read(path, _COLUMNS, usual_header=COLUMNS)
    if len(table) > MOST_CORRECTIONS:
        raise InputError(
            f"{path} has {len(table):,} corrections, and the limit is {MOST_CORRECTIONS:,}. "
            "Split the file, and apply one part after the other with `pdal-treex correct`."
        )
    used = [column for column in _COLUMNS if any(table.cells.get(column.name, ()))]
    numbers = {column.name: table.numbers(column.name) for column in used if column.units}
    words = {column.name: table.texts(column.name, as_written=True) for column in used if not column.units}
    corrections = [_correction_in(_Cells(table, row, numbers, words)) for row in range(len(table))]
    _check_rounds(corrections, path)
    if corrections:
        tables.finish()
    return corrections


@dataclass(frozen=True)
class _Cells:
    """A row's cells by the names of their columns. A column that the file lacks counts as empty."""

    table: TypedTable
    row: int
    numbers: Mapping[str, Array]
    words: Mapping[str, Array]

    def fault(self, message: str) -> InputError:
        return self.table.fault(self.row, message)

    def number(self, name: str) -> float:
        return float(self.numbers[name][self.row]) if name in self.numbers else math.nan

    def word(self, name: str) -> str:
        return self.words[name][self.row].lower() if name in self.words else ""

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
    line = int(cells.table.lines[cells.row])
    correction = Correction(line, place, action, target, scope, radius, target_name=target_name)
    return _with_round(correction, cells) if is_of_a_round else correction


def _with_round(correction: Correction, cells: _Cells) -> Correction:
    """Adds the round and the tree to take from, which format version 2 has."""
    round_name = cells.name("round")
    if not (round_name and correction.scope):
        raise cells.fault(f"a row of format_version {FORMAT_VERSION} needs a round and a scope. Fill them in.")
    source_name = cells.name("from_name")
    has_source = not all(math.isnan(cells.number(f"from_{axis}")) for axis in "xyz")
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
