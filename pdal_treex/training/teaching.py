"""Teaches a model some labelled plots. It rehearses generated ones meanwhile, so that it keeps what it knows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..canopy.model import Model
from ..canopy.network import Network
from ..cloud.arrays import Array
from . import votes
from .candidates import LabelledCandidates, TracedPlot
from .fitting import Examples, blurred, fit, logistic_loss, mixed
from .plots import TrainingPlot
from .rehearsal import Rehearsal
from .variants import variant_of

BLUR = 0.17  # The noise on the features that the score and the selection learn from, as a share of their spread.
_LEARNING_RATE = 1e-3
_CELLS_PER_VARIANT = 1500
# The rows of each step.
_NEW_CELLS = 256
_REHEARSED_CELLS = 512
_NEW_CANDIDATES = 128
_REHEARSED_CANDIDATES = 384
_DRIFT_WEIGHT = 0.3  # How firmly the votes are held to the rehearsed ones.
# How far the score and the selection go from the old weights to the new. A few plots hold few candidates, which those
# two networks know too well by the end.
_CHOICE_SHARE = 0.5


@dataclass(frozen=True)
class TeachingSettings:
    variants: int  # How many the votes learn from. The score and the selection learn from a quarter as many.
    steps: int  # Of the votes' fit. The score and the selection take half as many.
    votes_share: float = 1  # How far the votes go from the old weights to the new. With less, other forests gain too.


def taught(model: Model, plots: Sequence[TrainingPlot], rehearsal: Rehearsal, effort: TeachingSettings) -> Model:
    """Returns the model after it has learned from the plots."""
    random = np.random.default_rng(0)
    vote_examples = Examples.joined(
        votes.examples(variant, _CELLS_PER_VARIANT, random) for variant in _variants(plots, effort.variants, random)
    )
    voting = _refitted_votes(model.votes, vote_examples, rehearsal.votes, effort)

    cases = []
    for variant in _variants(plots, effort.variants // 4, random):
        traced = TracedPlot.of(variant)
        # The new votes are better on these plots than they will be on others, and the old ones worse.
        cases += [LabelledCandidates.of(traced, model.votes), LabelledCandidates.of(traced, voting)]
    score_examples = Examples.joined(case.score_examples() for case in cases)
    score = _refitted(model.score, score_examples, rehearsal.score, effort)
    # Each case is selected from twice, with other random thresholds.
    selection_examples = Examples.joined(
        case.selection_examples(replace(model, score=score), by_truth=False, random=random) for case in cases * 2
    )
    selection = _refitted(model.selection, selection_examples, rehearsal.selection, effort)
    return replace(
        model,
        votes=_blended(model.votes, voting, effort.votes_share),
        score=_blended(model.score, score, _CHOICE_SHARE),
        selection=_blended(model.selection, selection, _CHOICE_SHARE),
    )


def _variants(plots: Sequence[TrainingPlot], count: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields `count` variants. Each plot's share of them goes by the root of its number of trees."""
    cumulative_weights = np.cumsum([len(plot.ids_with_points()) ** 0.5 for plot in plots])
    evenly_spaced = (np.arange(count) + 0.5) / count * cumulative_weights[-1]
    for number in np.searchsorted(cumulative_weights, evenly_spaced):
        yield variant_of(plots[number], random)


def _refitted_votes(network: Network, new: Examples, rehearsed: Examples, effort: TeachingSettings) -> Network:
    # The rehearsed targets are whole outputs. The new ones are padded to that width, to share a batch with them.
    padded = Examples(new.rows, np.pad(new.targets, [(0, 0), (0, votes.OUTPUTS - votes.TARGETS)]))
    batches = mixed(votes.batches(padded, _NEW_CELLS), votes.batches(rehearsed, _REHEARSED_CELLS))
    return fit(network, batches, _new_and_rehearsed_loss, effort.steps, _LEARNING_RATE)


def _new_and_rehearsed_loss(outputs: Array, targets: Array) -> tuple[Array, Array]:
    """The new cells come first, and have the votes' loss. The rest have a pseudo-Huber loss on their drift."""
    new_losses, new_gradients = votes.loss(outputs[:_NEW_CELLS], targets[:_NEW_CELLS, : votes.TARGETS])
    drifts = outputs[_NEW_CELLS:] - targets[_NEW_CELLS:]
    softened_drifts = np.sqrt(drifts**2 + 1)
    drift_losses = _DRIFT_WEIGHT * (softened_drifts - 1).sum(axis=1)
    drift_gradients = _DRIFT_WEIGHT * drifts / softened_drifts
    return np.append(new_losses, drift_losses), np.vstack([new_gradients, drift_gradients])


def _refitted(network: Network, new: Examples, rehearsed: Examples, effort: TeachingSettings) -> Network:
    """Refits the network of the score or of the selection."""
    if len(new.rows) == 0:
        return network
    batches = mixed(new.batches(_NEW_CANDIDATES), rehearsed.batches(_REHEARSED_CANDIDATES))
    return fit(network, blurred(batches, BLUR), logistic_loss, effort.steps // 2, _LEARNING_RATE)


def _blended(old: Network, new: Network, share: float) -> Network:
    """Returns the network that lies that `share` of the way from the old weights to the new."""
    pairs = zip(old.arrays, new.arrays, strict=True)
    return Network.of([old_values * (1 - share) + new_values * share for old_values, new_values in pairs])
