"""A user's table as typed columns with units, and the account of how it was read."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...cloud.array_types import Mask
from ...cloud.arrays import Array
from ...errors import InputError
from ...system.notes import listing
from .cells import UnsavedFormula, is_blank, number_in, plain_name
from .headings import Column, Found
from .units import NUMBER, unit_named, usual_spellings

_WITH_A_UNIT = re.compile(r"""(.*\d)\s*([^\W\d_][\w/]*|["'°])""")  # As in "30 cm".


@dataclass(eq=False)
class Account:
    """How a table was read."""

    name: str
    meanings: dict[str, str] = field(default_factory=dict)  # For each column that was used, its heading and unit.
    rows_used: int = 0
    left_out: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # The lines, by the reason.
    remarks: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)  # Each --columns that applied to it.

    def __str__(self) -> str:
        rows = "1 row is" if self.rows_used == 1 else f"{self.rows_used:,} rows are"
        meanings = "; ".join(f"{name} is {meaning}" for name, meaning in self.meanings.items())
        sentences = [f"{self.name}: {rows} used" + (f", in which {meanings}." if meanings else ".")]
        for reason, lines in self.left_out.items():
            count = "line" if len(lines) == 1 else f"{len(lines):,} lines:"
            sentences.append(f"Left out as {reason}: {count} {listing(lines)}.")
        return " ".join(sentences + self.remarks)


@dataclass
class TypedTable:
    """The data of a user's table. Each array has a row for each of its rows. A column that it lacks is empty."""

    path: Path
    columns: Mapping[str, Column]
    found: dict[str, Found]
    cells: dict[str, list[str]]  # By the name of the column.
    other_cells: list[tuple[str, list[str]]]  # The columns that nobody asked for, with their headings.
    header: list[str]
    lines: Array
    tabs: Array  # The title of each row's tab, if several tabs were read.
    decimal: str
    account: Account

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.found

    def heading(self, name: str) -> str:
        return self.found[name].heading

    def unit(self, name: str) -> str:
        """The unit that the table or --columns states, or that was settled since. Empty if there is none."""
        return self.found[name].unit if name in self else ""

    def texts(self, name: str, *, as_written: bool = False) -> Array:
        """A column's texts. NA and the like are empty, unless they are wanted `as_written`."""
        cells = self.cells.get(name, [""] * len(self))
        self.check_formulas(name)
        self._account_for(name, "")
        if all(re.fullmatch(r"(\d+[.,]0)?", cell) for cell in cells):  # As pandas writes whole numbers among gaps.
            cells = [cell[:-2] for cell in cells]
        return np.array([cell.replace("\xa0", " ") if as_written or not is_blank(cell) else "" for cell in cells], str)

    def numbers(self, name: str) -> Array:
        """A column's numbers in the unit that we compute in, with NaN for an empty cell. All are within its limits."""
        if name not in self:
            return np.full(len(self), np.nan)
        column = self.columns[name]
        written = self.written(name)
        units = column.units or NUMBER
        if not self.unit(name) and "" not in units and np.isfinite(written).any():
            self._judge_unit(column, written)
        values = written * units.get(self.unit(name), 1)
        low, high = column.limits
        if (wrong := np.flatnonzero((values < low) | (values > high))).size:
            unit = self.unit(name)
            bounds = f"from {low / units[unit]:g} to {high / units[unit]:g} {unit}".strip()
            cure = f", or give the real unit: {self.advice(name, 'UNIT')}" if unit else ""
            raise self.fault(
                wrong[0],
                f"{self.heading(name)} is {self.cells[name][wrong[0]]}, and must be {bounds}. Mend the row{cure}.",
            )
        return values

    def written(self, name: str, words: list[int] | None = None) -> Array:
        """A column's numbers in the table's own unit. Text is a stop, or its row is added to the list `words`."""
        values = np.full(len(self), np.nan)
        if name not in self:
            return values
        self.check_formulas(name)
        self._account_for(name, "")
        for row, cell in enumerate(self.cells[name]):
            try:
                values[row] = self._number_in(cell, name)
            except ValueError:
                if words is None:
                    raise self.fault(
                        row,
                        f"{self.heading(name)} is '{cell}', which isn't a plain number. "
                        f"Write it like 1234{self.decimal}5, or delete the row.",
                    ) from None
                words.append(row)
        return values

    def settle_unit(self, name: str, unit: str, reason: str) -> None:
        """Takes this unit for a column that states none. The account gives the `reason`."""
        self.found[name] = self.found[name]._replace(unit=unit)
        self._account_for(name, reason)

    def advice(self, name: str, unit: str = "") -> str:
        """The --columns that gives a column this unit."""
        return advice(name, self.heading(name), unit)

    def doubt(self, name: str, units: Sequence[str]) -> InputError:
        """The stop for a column whose unit may be any of these."""
        values = self.written(name, words=[])
        others = f", or the same with {' or '.join(units[1:])}" if units[1:] else ""
        return InputError(
            f"{self.path}: the column '{self.heading(name)}' runs from {np.nanmin(values):g} to {np.nanmax(values):g} "
            f"and doesn't state its unit. Add {self.advice(name, units[0])}{others}, or put the unit in its heading."
        )

    def place_of(self, row: int) -> str:
        """A row's line, and its tab if several were read."""
        return f"{self.lines[row]} of the tab {self.tabs[row]}" if self.tabs[row] else str(self.lines[row])

    def fault(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.place_of(row)}: {message}")

    def refuse_any(self, is_wrong: Mask, message: str) -> None:
        if is_wrong.any():
            raise self.fault(int(is_wrong.argmax()), message)

    def leave_out(self, is_unwanted: Mask, reason: str) -> None:
        """Drops rows, and says so in the account."""
        if not is_unwanted.any():
            return
        self.account.left_out[reason] += map(self.place_of, np.flatnonzero(is_unwanted).tolist())
        self.account.rows_used -= int(is_unwanted.sum())
        self.repeat(~is_unwanted)

    def repeat(self, counts: Array) -> None:
        """Has each row so many times."""
        kept = np.repeat(np.arange(len(self)), counts.astype(int)).tolist()
        self.cells = {name: [cells[row] for row in kept] for name, cells in self.cells.items()}
        self.other_cells = [(heading, [cells[row] for row in kept]) for heading, cells in self.other_cells]
        self.lines = self.lines[kept]
        self.tabs = self.tabs[kept]

    def ignore(self, name: str) -> None:
        """Makes a column one of the others, as it doesn't hold what its heading suggests."""
        if name in self:
            self.other_cells.append((self.found.pop(name).heading, self.cells.pop(name)))
            self.account.meanings.pop(name, None)

    def others(self, *names: str, measures: Collection[str] = ()) -> list[tuple[str, Array]]:
        """The named columns and those that nobody asked for, in the table's order and under their plain headings.

        One that has decimals is read as numbers, whatever their sign. Codes such as 007 stay as they are written.
        The `measures` are numbers even without decimals, as a workbook stores 1.000 as 1.
        """
        named = [(self.heading(name), self.cells[name]) for name in names if name in self]
        order = {heading: position for position, heading in enumerate(self.header)}
        columns = sorted(named + self.other_cells, key=lambda column: order.get(column[0], len(order)))
        plain = [(plain_name(heading), cells) for heading, cells in columns]
        return [(heading, self._numbers_or_texts(cells, heading in measures)) for heading, cells in plain if heading]

    def check_formulas(self, *names: str) -> None:
        """Stops at a column that is empty only because its formulas have no stored values."""
        for name in names:
            cells = self.cells.get(name, [])
            if not any(cells) and any(isinstance(cell, UnsavedFormula) for cell in cells):
                raise InputError(
                    f"{self.path}: the column '{self.heading(name)}' holds formulas whose values aren't stored, so it "
                    f"gives no {name}. Open the workbook in Excel or LibreOffice, and save it again."
                )

    def _numbers_or_texts(self, cells: list[str], is_a_measure: bool) -> Array:
        if (is_a_measure and any(cells)) or any(re.fullmatch(r"[-+]?\d*[.,]\d+", cell) for cell in cells):
            with suppress(ValueError):
                return np.array([number_in(cell, self.decimal) for cell in cells])
        return np.array(["" if is_blank(cell) else str(cell) for cell in cells], str)

    def _number_in(self, cell: str, name: str) -> float:
        """A cell may state its own unit. The first to do so states that of a column without one."""
        try:
            return number_in(cell, self.decimal)
        except ValueError:
            units = self.columns[name].units or {}
            parts = _WITH_A_UNIT.fullmatch(cell)
            unit = unit_named(parts[2], units) if parts else None
            if not (parts and unit):
                raise
        if not self.unit(name):
            self.settle_unit(name, unit, "as its cells say")
        return number_in(parts[1], self.decimal) * units[unit] / units[self.unit(name)]

    def _judge_unit(self, column: Column, written: Array) -> None:
        """Takes the one assumed unit that keeps the most values within the column's limits."""
        units = column.units or {}
        low, high = column.limits
        possible = [unit_named(unit, units) or unit for unit in column.assumed]
        counts = [np.count_nonzero((low <= written * units[u]) & (written * units[u] <= high)) for u in possible]
        best = [unit for unit, count in zip(possible, counts, strict=True) if count == max(counts)]
        if not any(counts):  # The limits then name the line.
            best = best[:1]
        if len(best) != 1:
            raise self.doubt(column.name, best or usual_spellings(units))
        self.settle_unit(column.name, best[0], "going by its values" if len(possible) > 1 else "as none is stated")

    def _account_for(self, name: str, reason: str) -> None:
        if name not in self or (name in self.account.meanings and not reason):
            return
        found = self.found[name]
        meaning = found.heading if found.position is None else f"'{found.heading}'"
        if found.unit and self.columns[name].units:
            meaning += f" in {found.unit}"
        self.account.meanings[name] = f"{meaning}, {reason}" if reason else meaning


def advice(name: str, heading: str, unit: str = "") -> str:
    """A --columns as it can be typed."""
    text = f"{name}={heading}:{unit.replace('²', '2').replace('³', '3')}" if unit else f"{name}={heading}"
    return f"--columns {text}" if re.fullmatch(r"[\w=:./-]+", text) else f'--columns "{text}"'
