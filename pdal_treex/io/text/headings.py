"""Finds what each column of a user's table holds: by its heading, or by what --columns says."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import SettingError
from .cells import looks_numeric
from .units import Units, unit_named, usual_spellings, words_of

ColumnsLike = str | Sequence[str] | Mapping[str, str]  # As in ["dbh=d:cm"] or {"dbh": "d:cm"}.
_MOST_WORDS = 10  # A longer text is a sentence, and no heading.
_BEFORE_A_UNIT = ("in", "en", "em", "i")  # As in "BHD in cm".
_GLUED_UNIT = re.compile(r"(\w{3,}?)(mm|cm|dm|m|in|ft|ha)")  # As in "dbhcm".


@dataclass(frozen=True, eq=False)
class Column:
    """A column that a reader looks for.

    Each of the `patterns` is a regular expression for the heading in lower case, without its unit, accents, spaces and
    punctuation: "Top diameter (cm)" is "topdiameter". The first pattern that fits any heading decides.
    """

    name: str  # What --columns and the messages call it.
    patterns: str | Sequence[str]
    units: Units | None = None  # None for text, and NUMBER for a number without a unit.
    assumed: Sequence[str] = ()  # What an unstated unit may be. Of several, the values must leave only one.
    limits: tuple[float, float] = (-math.inf, math.inf)  # In the unit that we compute in.
    is_required: bool = False
    partner: str = ""  # It is only sought if a heading fits this other column too.
    takes_first: bool = False  # Of two headings that fit alike, the first is taken unless their years differ.
    may_be_constant: bool = False  # --columns may give one number for all rows, as in baf=4.
    is_key: bool = False  # Two tabs that agree in these columns list the same things.
    implied_units: Mapping[str, str] = field(default_factory=dict)  # For patterns that imply a unit, such as "tpa".

    @property
    def ranked_patterns(self) -> Sequence[str]:
        return [self.patterns] if isinstance(self.patterns, str) else self.patterns


class Choice(NamedTuple):
    """One --columns."""

    name: str
    text: str  # COLUMN[:UNIT]. An empty one says that the table has no such column.


class Found(NamedTuple):
    """Where a table has a column."""

    position: int | None  # Its place in the header, from 0. None for a constant.
    heading: str  # As it is written, or the constant.
    unit: str  # Empty if none is stated. For a column of text, the codes that --columns gives.
    choice: Choice | None = None


def read_choices(columns: ColumnsLike | None) -> list[Choice]:
    texts: object = [columns] if isinstance(columns, str) else columns or []
    if isinstance(columns, Mapping):
        texts = [f"{name}={text}" for name, text in columns.items()]
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) and "=" in text for text in texts):
        raise SettingError(f"columns can't be {columns!r}. Give each as NAME=COLUMN[:UNIT], as in dbh=d:cm.")
    pairs = (text.split("=", 1) for text in texts)
    return [Choice(name.strip().lower(), text.strip()) for name, text in pairs]


def chosen_columns(header: Sequence[str], columns: Sequence[Column], choices: Sequence[Choice]) -> dict[str, Found]:
    """The columns that the choices name in this header. A choice may be meant for another table."""
    by_name = {column.name: column for column in columns}
    found = {}
    for choice in choices:
        column = by_name.get(choice.name)
        if column is None:
            continue
        heading, unit = choice.text, ""
        if _index_of(heading, header) is None and ":" in heading:
            heading, _, unit = heading.rpartition(":")
        index = _index_of(heading, header)
        if index is not None:
            found[column.name] = Found(index, header[index], _chosen_unit(column, unit, header[index]), choice)
        elif column.may_be_constant and looks_numeric(heading):
            found[column.name] = Found(None, heading, _chosen_unit(column, unit, ""), choice)
    return found


def _index_of(heading: str, header: Sequence[str]) -> int | None:
    if heading and heading in header:
        return header.index(heading)
    words = words_of(heading)
    return next((index for index, cell in enumerate(header) if words and words_of(cell) == words), None)


def _chosen_unit(column: Column, unit: str, heading: str) -> str:
    """The unit that --columns gives, or else the one in the heading."""
    if column.units is None:
        return unit
    if not unit:
        return next((stated for _, stated in _readings(heading, column.units) if stated), "")
    if known := unit_named(unit, column.units):
        return known
    spellings = ", ".join(usual_spellings(column.units))
    cure = f"Choose from: {spellings}." if spellings else "It has none, so leave that out."
    raise SettingError(f"--columns gives {column.name} the unit '{unit}'. {cure}")


def candidates_in(
    header: Sequence[str], columns: Sequence[Column], choices: Sequence[Choice]
) -> dict[str, list[Found]]:
    """For each column that the header has, the headings that fit it best. A heading serves one column only."""
    candidates = {name: [found] for name, found in chosen_columns(header, columns, choices).items()}
    taken = {found.position for (found,) in candidates.values()}
    refused = {choice.name for choice in choices if not choice.text}
    fits = {column.name: _fits(header, column) for column in columns if column.name not in refused}
    for column in columns:
        has_partner = not column.partner or column.partner in candidates or fits.get(column.partner)
        free = [(rank, found) for rank, found in fits.get(column.name, ()) if found.position not in taken]
        if column.name in candidates or not (free and has_partner):
            continue
        best_rank = min(rank for rank, _ in free)
        best = [found for rank, found in free if rank == best_rank]
        years_differ = len({tuple(re.findall(r"\d{4}", found.heading)) for found in best}) > 1
        candidates[column.name] = best[:1] if column.takes_first and not years_differ else best
        taken |= {found.position for found in candidates[column.name]}
    return candidates


def _fits(header: Sequence[str], column: Column) -> list[tuple[int, Found]]:
    """Each heading that fits the column, with the rank of its pattern."""
    fits = []
    for index, heading in enumerate(header):
        if not heading or looks_numeric(heading):
            continue
        ranked = [
            (rank, not unit, unit or _implied_unit(column, name))
            for name, unit in _readings(heading, column.units or {})
            for rank, pattern in enumerate(column.ranked_patterns)
            if re.fullmatch(pattern, name)
        ]
        if ranked:
            rank, _, unit = min(ranked, key=lambda fit: fit[:2])
            fits.append((rank, Found(index, heading, unit)))
    return fits


def _implied_unit(column: Column, name: str) -> str:
    return next((unit for pattern, unit in column.implied_units.items() if re.fullmatch(pattern, name)), "")


def _readings(heading: str, units: Units) -> Iterator[tuple[str, str]]:
    """Yields each way to read a heading as a name and a unit. The last has no unit."""
    words = words_of(heading)
    if len(words) > _MOST_WORDS:
        return
    # A unit at the end goes first, and of those the longest: "BHD in cm" is in centimetres.
    for end in range(len(words) if units else 0, 1, -1):
        for start in range(1, end):
            if unit := unit_named(" ".join(words[start:end]), units):
                has_link = start > 1 and words[start - 1] in _BEFORE_A_UNIT
                yield "".join(words[: start - has_link] + words[end:]), unit
    glued = _GLUED_UNIT.fullmatch(words[0]) if len(words) == 1 else None
    if glued and (unit := unit_named(glued[2], units)):
        yield glued[1], unit
    yield "".join(words), ""


def names_a_column(heading: str, columns: Sequence[Column]) -> bool:
    return any(_fits([heading], column) for column in columns)
