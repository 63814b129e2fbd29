"""Trains the detector on generated stands alone. `real_plots.py` takes the result further."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from pdal_treex import _native
from pdal_treex.canopy.model import Model
from pdal_treex.canopy.network import Network
from pdal_treex.cloud.array_types import Tubes
from pdal_treex.training import votes
from pdal_treex.training.candidates import LabelledCandidates, TracedPlot
from pdal_treex.training.fitting import Examples, blurred, fit, logistic_loss, untrained
from pdal_treex.training.generated import BARE_STEM_SEEDS, STREET_SEEDS, plots_of
from pdal_treex.training.rehearsal import Rehearsal
from pdal_treex.training.teaching import BLUR

from .cache import Cache

GENERATED_ONLY = "generated_only"
STANDS = range(1300)
_TRACED_STANDS = [
    *STANDS,
    *BARE_STEM_SEEDS,
    *STREET_SEEDS,
]  # The votes can't tell a post from a stem, so they don't see the shafts.
_SEED = 2  # Of the first weights. The F1 where stems are hidden moves by 0.02 with it, so try a few.
_CELLS_PER_PLOT = 1800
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
    cache.fill("traces", partial(_traces, cache), _TRACED_STANDS)
    cache.fill("cases", partial(_cases, cache), _TRACED_STANDS)
    of_scores = Examples.joined(chain(*cache.map(partial(_score_examples, cache), _TRACED_STANDS)))
    score = _fitted(of_scores, 10_000)
    selection = Network.of([np.zeros((of_scores.rows.shape[1] + _native.COMPETITION_WIDTH, 1)), np.zeros(1)])
    model = Model(cache.read("networks", "votes"), score, selection, margins=np.zeros(4))
    parts: list[Examples] = []
    for turn, (seeds, steps) in enumerate(
        [(_TRACED_STANDS[::7], 2000), (_TRACED_STANDS[::3], 4000), (_TRACED_STANDS, 16_000)]
    ):
        parts += chain(*cache.map(partial(_selection_examples, cache, model, turn), seeds))
        model = replace(model, selection=_fitted(Examples.joined(parts), steps))
    cache.write("networks", "choices", (of_scores.rows[::5], Examples.joined(parts).rows[::5]))
    model.save(cache.model(GENERATED_ONLY))


def rehearsal(cache: Cache, model: Model) -> Rehearsal:
    return Rehearsal.of(model, cache.examples("votes", STANDS[::7]).rows, *cache.read("networks", "choices"))


def report(done: float, loss: float) -> None:
    print(f"{done:.0%}: loss {loss:.4f}", flush=True)


def _vote_examples(cache: Cache, seed: int) -> list[Examples]:
    random = np.random.default_rng(seed)
    return [votes.examples(plot, _CELLS_PER_PLOT, random) for plot in cache.read("plots", seed)]


def _traces(cache: Cache, seed: int) -> list[list[Tubes]]:
    return [own.traces for own in map(TracedPlot.of, cache.read("plots", seed))]


def _cases(cache: Cache, seed: int) -> list[LabelledCandidates]:
    """The votes are shaken, as they will be less right on real forests than on those that they learned from."""
    random, voting = np.random.default_rng(seed), cache.read("networks", "votes")
    shake = random.uniform(0, _MOST_SHAKE)
    voting = Network.of([*(own * random.normal(1, shake, own.shape) for own in voting.weights), *voting.biases])
    plots, traces = cache.read("plots", seed), cache.read("traces", seed)
    return [LabelledCandidates.of(TracedPlot(plot, own), voting) for plot, own in zip(plots, traces, strict=True)]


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
