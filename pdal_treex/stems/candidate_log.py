"""The record of what became of each stem candidate."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..cloud.array_types import Mask, Rows, Table
from ..cloud.arrays import Array

CANDIDATE_COLUMNS = np.dtype(
    [
        ("step", "U24"),
        ("candidate", np.int64),
        ("x", float),
        ("y", float),
        ("z", float),
        ("points", np.int64),
        ("value", float),
        ("kept", bool),
        ("reason", "U80"),
    ]
)


@dataclass
class CandidateLog:
    """Candidates pass filters in turn. Each filter adds a row for every candidate that reached it."""

    centres: Array  # In the file's coordinates.
    sizes: Array
    alive: Array = field(init=False)  # The numbers of the candidates still in.
    removed: Counter[str] = field(default_factory=Counter)
    _steps: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.alive = np.arange(len(self.sizes))

    def admit(self, centres: Array, sizes: Array) -> None:
        """Lets new candidates join those still in."""
        numbers = np.arange(len(self.sizes), len(self.sizes) + len(sizes))
        self.centres, self.sizes = np.concatenate([self.centres, centres]), np.concatenate([self.sizes, sizes])
        self.alive = np.concatenate([self.alive, numbers])

    def reorder(self, rows: Rows) -> None:
        self.alive = self.alive[rows]

    def repeat(self, rows: Rows) -> None:
        """Like `reorder`, but a row that comes again is a new candidate."""
        numbers, is_new = self.alive[rows], np.ones(len(rows), bool)
        is_new[np.unique(rows, return_index=True)[1]] = False
        self.admit(self.centres[numbers[is_new]], self.sizes[numbers[is_new]])
        numbers[is_new] = np.arange(len(self.sizes) - is_new.sum(), len(self.sizes))
        self.alive = numbers

    def apply(self, step: str, values: Array, kept: Mask, reason: str) -> None:
        """`values` and `kept` are for the candidates still in."""
        rows = np.zeros(len(self.alive), CANDIDATE_COLUMNS)
        rows["step"], rows["candidate"], rows["points"] = step, self.alive + 1, self.sizes[self.alive]
        rows["x"], rows["y"], rows["z"] = self.centres[self.alive].T
        rows["value"], rows["kept"] = values, kept
        rows["reason"][~kept] = reason
        self._steps.append(rows)
        self.removed[step] += int((~kept).sum())
        self.alive = self.alive[kept]

    def at_least(self, step: str, values: Array, setting: str, limit: float) -> None:
        self.apply(step, values, values >= limit, f"under stems.{setting} = {limit:g}")

    def at_most(self, step: str, values: Array, setting: str, limit: float) -> None:
        self.apply(step, values, values <= limit, f"over stems.{setting} = {limit:g}")

    def table(self) -> Table:
        return np.concatenate([np.zeros(0, CANDIDATE_COLUMNS), *self._steps])
