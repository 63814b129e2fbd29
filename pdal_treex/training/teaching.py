"""Teaches a model some plots. It rehearses generated ones meanwhile, so that it keeps what it knows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..canopy.model import Model
from ..canopy.network import Network
from ..cloud.arrays import Array
from . import votes
from .blending import blended_network
from .candidates import LabelledCandidates, TracedPlot
from .fitting import Examples, blurred, fit, logistic_loss, mixed
from .mapped import MappedPlot
from .mapped_candidates import MappedCandidates
from .margins import best_margins
from .plots import TrainingPlot
from .rehearsal import Rehearsal
from .variants import Variant

Plot = TypeVar("Plot", bound=TrainingPlot)

BLUR = 0.17  # The noise on the features that the score and the selection learn from, as a share of their spread.
_LEARNING_RATE = 1e-3
_CELLS_PER_VARIANT = 1500
# The rows of each step.
_NEW_CANDIDATES = 128
_REHEARSED_CANDIDATES = 384
# How far the score and the selection go from the old weights to the new. A few plots hold few candidates, which those
# two networks know too well by the end.
_CHOICE_SHARE = 0.5
# A map lists more trees than a model finds, so the selection also learns how to go on after bolder choices.
_BOLDER_LOGITS = (-0.7, -1.4)
_LOG_SIZE = 4  # The column of the votes' targets that has the logarithm of the size of the cell's tree.
_SMALLEST_TREE = 10  # Fine cells. Smaller trees are favoured no further.


@dataclass(frozen=True)
class TeachingSettings:
    variants: int  # How many the votes learn from. The score and the selection learn from a quarter as many.
    steps: int  # Of the votes' fit. The score and the selection take half as many.
    votes_share: float = 1  # How far the votes go from the old weights to the new. With less, other forests gain too.
    variety: float = 1  # How much the variants' sizes and densities vary.
    # The rest are for the votes' fit.
    learning_rate: float = _LEARNING_RATE
    new_cells: int = 256  # In each step.
    rehearsed_cells: int = 512
    drift_weight: float = 0.3  # How firmly each rehearsed cell is held to its old vote.
    small_tree_favour: float = 0  # A cell is drawn as often as its tree's size to the minus this power.


def taught(model: Model, plots: Sequence[TrainingPlot], rehearsal: Rehearsal, effort: TeachingSettings) -> Model:
    """Returns the model after it has learned from labelled plots."""
    random = np.random.default_rng(0)
    voting = _refitted_votes(model.votes, plots, rehearsal.votes, effort, random)

    cases = []
    for _, variant in _variants(plots, effort.variants // 4, effort.variety, random):
        traced = TracedPlot.of(variant.plot)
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
        votes=blended_network(model.votes, [voting], effort.votes_share),
        score=blended_network(model.score, [score], _CHOICE_SHARE),
        selection=blended_network(model.selection, [selection], _CHOICE_SHARE),
    )


def taught_by_maps(model: Model, plots: Sequence[MappedPlot], rehearsal: Rehearsal, effort: TeachingSettings) -> Model:
    """Returns the model after it has learned from stem maps.

    The votes learn from the guessed crowns, and the selection and its margins from the maps themselves. A map doesn't
    say which of a tree's candidates is best, so the score stays as it is.
    """
    random = np.random.default_rng(0)
    voting = _refitted_votes(model.votes, plots, rehearsal.votes, effort, random)
    model = replace(model, votes=blended_network(model.votes, [voting], effort.votes_share))

    variants = _variants(plots, effort.variants // 4, effort.variety, random)
    cases = [MappedCandidates.of(plot, variant, model.votes) for plot, variant in variants]
    examples = Examples.joined(
        case.selection_examples(model, least_logit, random) for case in cases for least_logit in _BOLDER_LOGITS
    )
    model = replace(model, selection=_refitted(model.selection, examples, rehearsal.selection, effort))
    return replace(model, margins=best_margins(model, [(case.candidates, case.counts) for case in cases]))


def _variants(
    plots: Sequence[Plot], count: int, variety: float, random: np.random.Generator
) -> Iterator[tuple[Plot, Variant]]:
    """Yields `count` variants with their plots. Each plot's share of them goes by the root of its number of trees."""
    cumulative_weights = np.cumsum([len(plot.ids_with_points()) ** 0.5 for plot in plots])
    evenly_spaced = (np.arange(count) + 0.5) / count * cumulative_weights[-1]
    for number in np.searchsorted(cumulative_weights, evenly_spaced).tolist():
        yield plots[number], Variant.of(plots[number], random, variety)


def _refitted_votes(
    network: Network,
    plots: Sequence[TrainingPlot],
    rehearsed: Examples,
    effort: TeachingSettings,
    random: np.random.Generator,
) -> Network:
    variants = _variants(plots, effort.variants, effort.variety, random)
    new = Examples.joined(votes.examples(variant.plot, _CELLS_PER_VARIANT, random) for _, variant in variants)
    if effort.small_tree_favour:
        new = _favouring_small_trees(new, effort.small_tree_favour, random)
    # The rehearsed targets are whole outputs. The new ones are padded to that width, to share a batch with them.
    padded = Examples(new.rows, np.pad(new.targets, [(0, 0), (0, votes.OUTPUTS - votes.TARGETS)]))
    batches = mixed(votes.batches(padded, effort.new_cells), votes.batches(rehearsed, effort.rehearsed_cells))
    return fit(network, batches, partial(_new_and_rehearsed_loss, effort), effort.steps, effort.learning_rate)


def _favouring_small_trees(examples: Examples, power: float, random: np.random.Generator) -> Examples:
    """Draws as many examples anew. Those of cells in no tree keep their share."""
    in_tree = examples.targets[:, _LOG_SIZE] > 0
    weights = np.maximum(np.exp(examples.targets[:, _LOG_SIZE].astype(float)), _SMALLEST_TREE) ** -power
    weights[~in_tree] = weights[in_tree].mean() if in_tree.any() else 1
    drawn = random.choice(len(weights), len(weights), p=weights / weights.sum())
    return Examples(examples.rows[drawn], examples.targets[drawn])


def _new_and_rehearsed_loss(effort: TeachingSettings, outputs: Array, targets: Array) -> tuple[Array, Array]:
    """The new cells come first, and have the votes' loss. The rest have a pseudo-Huber loss on their drift."""
    new = effort.new_cells
    new_losses, new_gradients = votes.loss(outputs[:new], targets[:new, : votes.TARGETS])
    drifts = outputs[new:] - targets[new:]
    softened_drifts = np.sqrt(drifts**2 + 1)
    drift_losses = effort.drift_weight * (softened_drifts - 1).sum(axis=1)
    drift_gradients = effort.drift_weight * drifts / softened_drifts
    return np.append(new_losses, drift_losses), np.vstack([new_gradients, drift_gradients])


def _refitted(network: Network, new: Examples, rehearsed: Examples, effort: TeachingSettings) -> Network:
    """Refits the network of the score or of the selection."""
    if len(new.rows) == 0:
        return network
    batches = mixed(new.batches(_NEW_CANDIDATES), rehearsed.batches(_REHEARSED_CANDIDATES))
    return fit(network, blurred(batches, BLUR), logistic_loss, effort.steps // 2, _LEARNING_RATE)
