"""Teaches a model some labelled plots. It rehearses generated ones meanwhile, so that it keeps what it knows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..canopy.model import Model
from ..canopy.network import Network
from ..cloud.arrays import Array
from . import votes
from .candidates import Case, TracedPlot
from .fitting import Examples, blurred, fit, logistic_loss, mixed
from .plots import TrainingPlot
from .rehearsal import Rehearsal
from .variants import variant_of

BLUR = 0.17  # Of the features that the score and the selection learn from.
_CELLS_PER_VARIANT = 1500
_OWN_CELLS, _REHEARSED_CELLS = 256, 512  # In each step.
_HOLD = 0.3  # How firmly the votes are held to the rehearsed ones.


@dataclass(frozen=True)
class Effort:
    variants: int  # That the votes learn from. The score and the selection learn from a quarter as many.
    steps: int
    votes_share: float = 1  # How far the votes go from the old weights to the new. With less, other forests gain too.


def taught(model: Model, plots: Sequence[TrainingPlot], rehearsal: Rehearsal, effort: Effort) -> Model:
    random = np.random.default_rng(0)
    own = Examples.joined(
        votes.examples(plot, _CELLS_PER_VARIANT, random) for plot in _drawn(plots, effort.variants, random)
    )
    padded = Examples(own.rows, np.pad(own.targets, [(0, 0), (0, votes.OUTPUTS - own.targets.shape[1])]))
    cells = mixed(votes.batches(padded, _OWN_CELLS), votes.batches(rehearsal.votes, _REHEARSED_CELLS))
    voting = fit(model.votes, cells, _own_and_rehearsed_loss, effort.steps, 1e-3)

    # The new votes are better on these plots than they will be on others, and the old ones worse.
    traced = map(TracedPlot.of, _drawn(plots, effort.variants // 4, random))
    cases = [Case.of(plot, network) for plot in traced for network in (model.votes, voting)]
    score = _refitted(model.score, Examples.joined(case.score_examples() for case in cases), rehearsal.score, effort)
    own = Examples.joined(case.selection_examples(score, model.selection, False, random) for case in cases * 2)
    selection = _refitted(model.selection, own, rehearsal.selection, effort)
    # A few plots hold few candidates, which those two networks know too well by the end.
    shares = effort.votes_share, 0.5, 0.5
    return Model(*map(_between, vars(model).values(), (voting, score, selection), shares))


def _between(start: Network, end: Network, share: float) -> Network:
    return Network.of([own * (1 - share) + other * share for own, other in zip(start.arrays, end.arrays, strict=True)])


def _drawn(plots: Sequence[TrainingPlot], count: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Each plot comes up by the root of its number of trees."""
    shares = np.cumsum([np.count_nonzero(np.bincount(plot.tree_ids)[1:]) ** 0.5 for plot in plots])
    for number in np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1]):
        yield variant_of(plots[number], random)


def _own_and_rehearsed_loss(outputs: Array, targets: Array) -> tuple[Array, Array]:
    losses, gradients = votes.loss(outputs[:_OWN_CELLS], targets[:_OWN_CELLS, : votes.TARGETS])
    drifts = outputs[_OWN_CELLS:] - targets[_OWN_CELLS:]
    softened = np.sqrt(drifts**2 + 1)
    return np.append(losses, _HOLD * (softened - 1).sum(axis=1)), np.vstack([gradients, _HOLD * drifts / softened])


def _refitted(network: Network, own: Examples, rehearsed: Examples, effort: Effort) -> Network:
    if len(own.rows) == 0:
        return network
    batches = blurred(mixed(own.batches(128), rehearsed.batches(384)), BLUR)
    return fit(network, batches, logistic_loss, effort.steps // 2, 1e-3)
