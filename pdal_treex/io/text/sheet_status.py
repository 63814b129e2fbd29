"""Which of a field sheet's trees are dead."""

from __future__ import annotations

import re

import numpy as np

from ...cloud.array_types import Mask
from ...system.notes import listing
from .cells import is_blank
from .typed_tables import TypedTable, advice
from .units import words_of

# A tree that was felled or is missing no longer stands among the living, so it goes with the dead.
_DEAD_WORDS = (
    "dead|died|snag|stump|cut|felled|fallen|removed|harvested|missing|gone|lost|mortality|tot|totholz|abgestorben|durr"
    "|gefallt|entnommen|mort|morte|morto|morta|sec|chablis|coupe|souche|muerto|muerta|seco|cortado|dod|dodt|torr"
    "|kuollut|kelo|dood|martwe|сухостой"
)
_DEAD = re.compile(
    rf"((standing|stem|tree|down|recently|stehend|liegend) )?({_DEAD_WORDS})( (?!top|branch|limb|wood).*)?"
)
_ALIVE = re.compile(
    "a|l|li|v|ok|(alive|live|living|healthy|lebend|lebt|vivant|vivo|viva|levande|levende|elava|levend)( .*)?"
    "|new|ingrowth|recruit|broken below|"
)
# A column of conditions or remarks has all kinds of words, so there only these count.
_PLAINLY_DEAD = (
    *("dead", "standing dead", "dead standing", "snag", "stump", "felled"),
    *("tot", "abgestorben", "mort", "muerto", "morta", "morto", "dod", "kuollut"),
)
_DEAD_LETTERS = ("d", "m", "g", "t", "ds", "sd")  # Dead; mort or missing; gone; tot; dead and standing.
_NOT_YET = ("p", "prior")  # ForestGEO lists the recruits of later censuses in the earlier ones too.
_YES = ("1", "y", "yes", "true", "t", "x", "ja", "j", "oui", "si", "wahr", "vrai")
_NO = ("0", "n", "no", "false", "f", "nein", "non", "falsch", "faux")
_SHORTEST_WORD = 4  # Letters. Anything shorter is a code.
# For the headings of national inventories: the codes of the living, of the dead, and of those outside the sample.
_CODES = {
    "statuscd": (("1",), ("2", "3"), ("0",)),
    "veget": (("0", "1", "z"), ("2", "5", "6", "7", "a", "c", "m", "t"), ()),
}


def read_status(table: TypedTable) -> Mask | None:
    """Which trees are dead, or None if the sheet doesn't say. Rows that are no trees of this census are left out."""
    for name in ("dead", "alive", "status"):
        if name in table and table.found[name].choice:
            return _dead_by(table, name)
    for name in ("status", "dead", "alive"):
        if name in table and any(table.cells[name]):
            return _dead_by(table, name)
    is_dead = np.isin(_codes(table, "condition"), _PLAINLY_DEAD) if "condition" in table else np.zeros(0, bool)
    if not is_dead.any():
        return None
    table.texts("condition")  # This enters the column in the account.
    return is_dead


def _codes(table: TypedTable, name: str) -> list[str]:
    cells = ("" if is_blank(cell) else re.sub(r"[.,]0+$", "", cell) for cell in table.cells[name])
    return [" ".join(words_of(cell)) for cell in cells]


def _dead_by(table: TypedTable, name: str) -> Mask:
    table.texts(name)  # This enters the column in the account.
    codes = _codes(table, name)
    if listed := table.unit(name):  # As in --columns dead=status:2/3.
        is_listed = np.isin(codes, [" ".join(words_of(code)) for code in re.split("[/,]", listed)])
        return ~is_listed if name == "alive" else is_listed

    heading = "".join(words_of(table.heading(name)))
    distinct = set(codes)
    meanings = {code: _meaning(code, name, heading, distinct) for code in distinct}
    for row, code in enumerate(codes):
        if meanings[code] is None:
            raise table.fault(
                row,
                f"{table.heading(name)} is '{table.cells[name][row]}', which may mean alive or dead. Name the codes of "
                f"the dead, as with {advice('dead', table.heading(name), '2/3')}. If no column says which trees are "
                f"dead, add --columns {name}=",
            )
    if unknown := sorted(code for code in distinct if meanings[code] == "unknown"):
        table.account.remarks.append(f"Trees of these kinds count as living: {listing(unknown)}.")
    states = np.array([meanings[code] for code in codes], str)
    table.leave_out(states == "absent", "no trees of this census")
    return states[states != "absent"] == "dead"


def _meaning(code: str, name: str, heading: str, distinct: set[str]) -> str | None:
    """One of alive, dead and absent. A word that says neither is unknown, and such a code gives None."""
    if heading in _CODES:
        for meaning, codes in zip(("alive", "dead", "absent"), _CODES[heading], strict=True):
            if code in codes:
                return meaning
    if name != "status" and code in _YES + _NO:
        return "dead" if (code in _YES) == (name == "dead") else "alive"
    if name == "alive" and code == "" and distinct.isdisjoint(_NO) and not distinct.isdisjoint(_YES):
        return "dead"  # Only the living are ticked.
    if _ALIVE.fullmatch(code):
        return "alive"
    if _DEAD.fullmatch(code) or code in _DEAD_LETTERS:
        return "dead"
    if code in _NOT_YET:
        return "absent"
    return "unknown" if len(code) >= _SHORTEST_WORD or len(distinct) == 1 else None
