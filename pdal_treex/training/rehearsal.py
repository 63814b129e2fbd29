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
from .candidates import LabelledCandidates, TracedPlot
from .fitting import Examples
from .generated import BARE_STEM_SEEDS, STREET_SEEDS, plots_of

_STANDS = (*range(30), *BARE_STEM_SEEDS[:4], *STREET_SEEDS[::150])  # Seeds.
_CELLS_PER_PLOT = 800
_MOST_VOXELS = 200_000  # Larger plots take long to trace, and teach no more.
_CELLS_AT_ONCE = 20_000  # Unpacked, their features take four times the memory.


@dataclass(frozen=True)
class Rehearsal:
    """Examples for each of a model's networks, whose targets are what that network answers now."""

    votes: Examples
    score: Examples
    selection: Examples

    @classmethod
    def of(cls, model: Model, vote_rows: Array, score_rows: Array, selection_rows: Array) -> Rehearsal:
        """Records the model's answers to these rows."""
        parts = np.array_split(vote_rows, len(vote_rows) // _CELLS_AT_ONCE + 1)
        vote_outputs = np.concatenate([model.votes(votes.unpacked(part), threads=1) for part in parts])
        return cls(
            votes=Examples(vote_rows, vote_outputs),
            score=_with_probabilities(model.score, score_rows),
            selection=_with_probabilities(model.selection, selection_rows),
        )

    @classmethod
    def generated(cls, model: Model, pool: Executor) -> Rehearsal:
        """Generates and scans some stands, and records the model's answers on them."""
        rows_by_plot = chain.from_iterable(pool.map(partial(_rows_of_stand, model), _STANDS))
        vote_rows, score_rows, selection_rows = map(np.concatenate, zip(*rows_by_plot, strict=True))
        return cls.of(model, vote_rows, score_rows, selection_rows)


def _with_probabilities(network: Network, rows: Array) -> Examples:
    return Examples(rows, probabilities(network(rows, threads=1)).astype(np.float32))


def _rows_of_stand(model: Model, seed: int) -> list[tuple[Array, Array, Array]]:
    """Returns, for each scan of the stand, the rows that the votes, the score and the selection read."""
    random = np.random.default_rng(seed)
    rows_by_plot = []
    for plot in plots_of(seed):
        if len(plot.points) > _MOST_VOXELS:
            continue
        vote_examples = votes.examples(plot, _CELLS_PER_PLOT, random)
        case = LabelledCandidates.of(TracedPlot.of(plot), model.votes)
        selection_examples = case.selection_examples(model, by_truth=False, random=random)
        rows_by_plot.append((vote_examples.rows, case.score_examples().rows, selection_examples.rows))
    return rows_by_plot
