"""Trains the detector on generated stands alone. `real_plots.py` takes the result further."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from pdal_treex import _native
from pdal_treex.canopy.model import Model
from pdal_treex.canopy.network import Network
from pdal_treex.training import votes
from pdal_treex.training.candidates import LabelledCandidates
from pdal_treex.training.fitting import Examples, blurred, fit, logistic_loss, untrained
from pdal_treex.training.generated import (
    BARE_STEM_SEEDS,
    NARROW_CROWN_SEEDS,
    ODD_CROWN_SEEDS,
    OLD_GROWTH_SEEDS,
    STREET_SEEDS,
    TOWER_SEEDS,
    plots_of,
)
from pdal_treex.training.margins import learned_margins
from pdal_treex.training.path_costs import plain_costs
from pdal_treex.training.rehearsal import Rehearsal
from pdal_treex.training.teaching import BLUR

from .cache import Cache

GENERATED_ONLY = "generated_only"
_SPECIAL_STANDS = [*OLD_GROWTH_SEEDS, *NARROW_CROWN_SEEDS, *TOWER_SEEDS, *ODD_CROWN_SEEDS]
STANDS = [*range(1200), *_SPECIAL_STANDS]
# The votes can't tell a post from a stem, so only the score and the selection see the stands that are full of both.
_TRACED_STANDS = [*range(900), *_SPECIAL_STANDS, *BARE_STEM_SEEDS, *STREET_SEEDS]
_SEED = 0  # Of the first weights. The F1 where stems are hidden moves by 0.02 with it, so try a few.
_CELLS_PER_PLOT = 1800
_MOST_VOXELS = 450_000  # A larger plot takes long to trace, and has no more candidates.
_MOST_SHAKE = 0.13  # Of each weight of the votes' network.


def train_votes(cache: Cache) -> None:
    cache.fill("plots", plots_of, STANDS)
    cache.fill("votes", partial(_vote_examples, cache), STANDS)
    batches = votes.batches(cache.examples("votes", STANDS), 1024)
    network = fit(untrained(batches, (192, 128, 96, votes.OUTPUTS)), batches, votes.loss, 40_000, 6e-3, 0.02, report)
    cache.write("networks", "votes", network)


def train_choice(cache: Cache) -> None:
    """The score, and then the selection: first after the true choices, then twice after its own."""
    cache.fill("plots", plots_of, _TRACED_STANDS)
    cache.fill("cases", partial(_cases, cache), _TRACED_STANDS)
    of_scores = Examples.joined(chain(*cache.map(partial(_score_examples, cache), _TRACED_STANDS)))
    score = _fitted(of_scores, 10_000)
    selection = Network.of([np.zeros((of_scores.rows.shape[1] + _native.COMPETITION_WIDTH, 1)), np.zeros(1)])
    margins = np.zeros(4, np.float32)
    model = Model(cache.read("networks", "votes"), score, selection, margins, *plain_costs(np.random.default_rng(0)))
    parts: list[Examples] = []
    for turn, (seeds, steps) in enumerate(
        [(_TRACED_STANDS[::7], 2000), (_TRACED_STANDS[::3], 4000), (_TRACED_STANDS, 16_000)]
    ):
        parts += chain(*cache.map(partial(_selection_examples, cache, model, turn), seeds))
        model = replace(model, selection=_fitted(Examples.joined(parts), steps))
    cache.write("networks", "choices", (of_scores.rows[::5], Examples.joined(parts).rows[::5]))
    cases = [case for seed in _TRACED_STANDS[::11] for case in cache.read("cases", seed)]
    replace(model, margins=learned_margins(model, cases)).save(cache.model(GENERATED_ONLY))


def rehearsal(cache: Cache, model: Model) -> Rehearsal:
    return Rehearsal.of(model, cache.examples("votes", STANDS[::7]).rows, *cache.read("networks", "choices"))


def report(done: float, loss: float) -> None:
    print(f"{done:.0%}: loss {loss:.4f}", flush=True)


def shaken(voting: Network, seed: int) -> Network:
    """Makes the votes less right, as they will be on real forests."""
    random = np.random.default_rng(seed)
    shake = random.uniform(0, _MOST_SHAKE)
    weights = [matrix * random.normal(1, shake, matrix.shape) for matrix in voting.weights]
    return Network.of([*weights, *voting.biases])


def _vote_examples(cache: Cache, seed: int) -> list[Examples]:
    random = np.random.default_rng(seed)
    return [votes.examples(plot, _CELLS_PER_PLOT, random) for plot in cache.read("plots", seed)]


def _cases(cache: Cache, seed: int) -> list[LabelledCandidates]:
    voting = shaken(cache.read("networks", "votes"), seed)
    plots = cache.read("plots", seed)
    return [LabelledCandidates.detected(plot, voting) for plot in plots if len(plot.points) < _MOST_VOXELS]


def _score_examples(cache: Cache, seed: int) -> list[Examples]:
    return [case.score_examples() for case in cache.read("cases", seed)]


def _selection_examples(cache: Cache, model: Model, turn: int, seed: int) -> list[Examples]:
    random = np.random.default_rng([seed, turn])
    return [case.selection_examples(model, turn == 0, random) for case in cache.read("cases", seed)]


def _fitted(examples: Examples, steps: int) -> Network:
    batches = blurred(examples.batches(512), BLUR)
    return fit(
        untrained(batches, (96, 48, examples.targets.shape[1]), _SEED), batches, logistic_loss, steps, 4e-3, 0.2, report
    )
