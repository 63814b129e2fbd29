"""Learns the costs of the crowns' paths, on the trees that the detector finds in dense scans of generated stands."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from pdal_treex.canopy.model import Model
from pdal_treex.training.contests import Contests, SeededPlot
from pdal_treex.training.generated import ODD_CROWN_SEEDS, OLD_GROWTH_SEEDS
from pdal_treex.training.path_costs import plain_costs, share_lost, with_better_costs

from .cache import Cache
from .detector import GENERATED_ONLY, shaken

_STANDS = [*range(200), *OLD_GROWTH_SEEDS[:60], *ODD_CROWN_SEEDS[:30]]
_VOXELS = range(40_000, 300_000)  # A smaller plot is mostly a sparse scan, where the votes decide.
_ROUNDS = 14
_STANDS_PER_ROUND = 16
_REMEMBERED_PLOTS = 120  # Older paths are no longer the cheapest.
_FEWEST_CONTESTS = 20
_LEARNING_RATE = 0.02


def train(cache: Cache) -> None:
    model = Model.load(cache.model(GENERATED_ONLY))
    cache.fill("seeded", partial(_seeded_plots, cache, model), _STANDS)
    random = np.random.default_rng(0)
    stands = random.permutation([seed for seed in _STANDS if cache.read("seeded", seed)])
    links, places = plain_costs(random)
    model = replace(model, links=links, places=places)
    remembered: list[Contests] = []
    for number, seeds in enumerate(np.resize(stands, (_ROUNDS, _STANDS_PER_ROUND))):
        found = chain(*cache.map(partial(_contests, cache, model, number), seeds))
        new = [contests for contests in found if len(contests) >= _FEWEST_CONTESTS]
        print(f"round {number}: {np.mean([share_lost(model, contests) for contests in new]):.1%} lost", flush=True)
        remembered = (remembered + new)[-_REMEMBERED_PLOTS:]
        model = with_better_costs(model, remembered, _LEARNING_RATE * (1 - number / _ROUNDS))
    model.save(cache.model(GENERATED_ONLY))


def _seeded_plots(cache: Cache, model: Model, seed: int) -> list[SeededPlot]:
    """Returns one of the stand's dense scans, if it has any."""
    dense_plots = [plot for plot in cache.read("plots", seed) if len(plot.points) in _VOXELS]
    if not dense_plots:
        return []
    plot = dense_plots[np.random.default_rng(seed).integers(len(dense_plots))]
    return [SeededPlot.of(plot, replace(model, votes=shaken(model.votes, seed)))]


def _contests(cache: Cache, model: Model, round_number: int, seed: int) -> list[Contests]:
    random = np.random.default_rng([seed, round_number])
    return [Contests.drawn(seeded, model, random) for seeded in cache.read("seeded", seed)]
