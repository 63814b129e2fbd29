"""Teaches a model some labelled plots. It rehearses generated ones meanwhile, so that it keeps what it knows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..canopy.model import Model
from ..canopy.network import Network
from . import votes
from .candidates import Case, TracedPlot
from .fitting import Examples, blurred, fit, logistic_loss, mixed
from .plots import Plot

BLUR = 0.17  # Of the features that the score and the selection learn from.
_VARIANTS, _CELLS_PER_VARIANT = 16, 1500


@dataclass(frozen=True)
class Rehearsal:
    votes: Examples
    score: Examples
    selection: Examples


def taught(model: Model, plots: Sequence[Plot], rehearsal: Rehearsal) -> Model:
    random = np.random.default_rng(0)
    varied = (plot.varied(random) for _ in range(_VARIANTS) for plot in plots)
    own = Examples.joined(votes.examples(plot, _CELLS_PER_VARIANT, random) for plot in varied)
    voting = fit(
        model.votes, mixed(votes.batches(own, 256), votes.batches(rehearsal.votes, 768)), votes.loss, 4000, 4e-4
    )

    # The new votes are better on these plots than they will be on others, and the old ones worse.
    cases = [
        Case.of(TracedPlot.of(plot.varied(random)), network) for network in (model.votes, voting) * 3 for plot in plots
    ]
    score = _refitted(model.score, Examples.joined(case.score_examples() for case in cases), rehearsal.score)
    own = Examples.joined(case.selection_examples(score, model.selection, False, random) for case in cases * 2)
    return Model(voting, score, _refitted(model.selection, own, rehearsal.selection))


def _refitted(network: Network, own: Examples, rehearsed: Examples) -> Network:
    return fit(network, blurred(mixed(own.batches(96), rehearsed.batches(416)), BLUR), logistic_loss, 3000, 5e-4)
