"""The record of what became of each stem candidate."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..cloud.array_types import Mask, Positions, Rows, Table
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
    """Candidates pass filters in turn. Each filter adds a row for every candidate that reached it.

    A candidate's number is its row in `centres` and `sizes`. The table counts them from 1.
    """

    centres: Positions
    sizes: Array  # How many points each candidate holds.
    alive: Rows = field(init=False)  # The numbers of the candidates that no filter has removed.
    removed: Counter[str] = field(default_factory=Counter)  # How many candidates each step has removed.
    _steps: list[Table] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.alive = np.arange(len(self.sizes))

    def admit(self, centres: Positions, sizes: Array) -> None:
        """Adds new candidates after those that are alive."""
        self.alive = np.concatenate([self.alive, self._register(centres, sizes)])

    def extend(self, later: CandidateLog) -> None:
        """Takes over the candidates and the rows of a later search. They are numbered on from this log's."""
        first = len(self.sizes)
        self._register(later.centres, later.sizes)
        self.alive = np.concatenate([self.alive, later.alive + first])
        self.removed.update(later.removed)
        rows = later.table()
        rows["candidate"] += first
        self._steps.append(rows)

    def reorder(self, rows: Rows) -> None:
        """Keeps these rows of `alive`, in this order. It logs nothing."""
        self.alive = self.alive[rows]

    def repeat(self, rows: Rows) -> None:
        """Keeps these rows of `alive`, in this order. A row that comes again becomes a new candidate."""
        numbers = self.alive[rows]
        _, first_occurrences = np.unique(rows, return_index=True)
        is_repeat = np.ones(len(rows), bool)
        is_repeat[first_occurrences] = False
        originals = numbers[is_repeat]
        numbers[is_repeat] = self._register(self.centres[originals], self.sizes[originals])
        self.alive = numbers

    def _register(self, centres: Positions, sizes: Array) -> Rows:
        """Stores new candidates, and returns their numbers."""
        first = len(self.sizes)
        self.centres = np.concatenate([self.centres, centres])
        self.sizes = np.concatenate([self.sizes, sizes])
        return np.arange(first, len(self.sizes))

    def apply(self, step: str, values: Array, kept: Mask, reason: str) -> None:
        """Logs a filter, and removes the candidates that fail it. `values` and `kept` follow the order of `alive`."""
        rows = np.zeros(len(self.alive), CANDIDATE_COLUMNS)
        rows["step"] = step
        rows["candidate"] = self.alive + 1
        rows["x"], rows["y"], rows["z"] = self.centres[self.alive].T
        rows["points"] = self.sizes[self.alive]
        rows["value"] = values
        rows["kept"] = kept
        rows["reason"][~kept] = reason
        self._steps.append(rows)
        self.removed[step] += int((~kept).sum())
        self.alive = self.alive[kept]

    def at_least(self, step: str, values: Array, setting: str, limit: float) -> None:
        """Removes the candidates whose value is under a setting's limit."""
        self.apply(step, values, values >= limit, f"under stems.{setting} = {limit:g}")

    def at_most(self, step: str, values: Array, setting: str, limit: float) -> None:
        """Removes the candidates whose value is over a setting's limit."""
        self.apply(step, values, values <= limit, f"over stems.{setting} = {limit:g}")

    def table(self) -> Table:
        return np.concatenate([np.zeros(0, CANDIDATE_COLUMNS), *self._steps])
