"""What a model goes over while it learns a user's plots: generated ones, and its own answers on them."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np

from ..canopy.model import Model
from ..canopy.network import Network
from ..cloud.arrays import Array
from ..stems.auto.candidates import probabilities
from . import votes
from .candidates import Case, TracedPlot
from .fitting import Examples
from .generated import SHAFTS, STREETS, plots_of

_STANDS = (*range(30), *SHAFTS[:4], *STREETS[::150])
_CELLS_PER_PLOT, _MOST_VOXELS = 800, 200_000  # Larger plots take long to trace, and teach no more.


@dataclass(frozen=True)
class Rehearsal:
    votes: Examples
    score: Examples
    selection: Examples

    @classmethod
    def of(cls, model: Model, cells: Array, candidates: Array, rivals: Array) -> Rehearsal:
        """From what each of the three networks reads."""

        def answered(network: Network, rows: Array) -> Examples:
            return Examples(rows, probabilities(network(rows, 1)).astype(np.float32))

        parts = np.array_split(cells, len(cells) // 20_000 + 1)
        outputs = np.concatenate([model.votes(votes.unpacked(part), 1) for part in parts])
        return cls(Examples(cells, outputs), answered(model.score, candidates), answered(model.selection, rivals))

    @classmethod
    def generated(cls, model: Model, pool: Executor) -> Rehearsal:
        rows = chain.from_iterable(pool.map(partial(_rows_of, model), _STANDS))
        return cls.of(model, *map(np.concatenate, zip(*rows, strict=True)))


def _rows_of(model: Model, seed: int) -> list[tuple[Array, Array, Array]]:
    random, found = np.random.default_rng(seed), []
    for plot in plots_of(seed):
        if len(plot.points) <= _MOST_VOXELS:
            cells, case = votes.examples(plot, _CELLS_PER_PLOT, random), Case.of(TracedPlot.of(plot), model.votes)
            rivals = case.selection_examples(model.score, model.selection, False, random)
            found.append((cells.rows, case.score_examples().rows, rivals.rows))
    return found
