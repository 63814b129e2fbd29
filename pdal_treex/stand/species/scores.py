"""Scores every tree for each species, by kernel ridge regression on the trees whose species is known."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...cloud.array_types import Metres, Rows
from ...cloud.arrays import Array
from ...inventory.crown_traits import LEVELS, SHAPE, SIZE_AND_DENSITY, TRAITS
from .surroundings import SeenTrees

FEWEST_PLOTS = 3  # With fewer, strips of the plots are left out in their place.
_STRIPS = 5
_MOST_FOLDS = 24  # With fewer, a species that grows in one stand is left out whole, and can never be told apart.

_LANDMARKS = 300  # Trees on which the kernel is centred (Nyström's method). More gain nothing.
_KERNEL_DECAY = 0.6  # Two trees of the usual difference have a likeness of e to the power of minus twice this.
# It is strong, and the loss is a square, because up to a third of the pairs may be wrong: no single tree counts much.
_RIDGE = 1.0
_FURTHEST = 3.0  # Standard deviations. A trait is cut off there.
_LEAST_SPREAD = 1e-4  # A trait that varies less has only rounding errors.
_OTHER_GAIN = np.log(2)  # No species is twice as bright, or half as bright, as the whole range of the plots.
_SCALING_TREES = 20_000  # The traits' means and spreads are taken from about so many.
_BATCH_TREES = 2000


def folds_of(places: Metres, plots: Array, most: int = _MOST_FOLDS) -> Array:
    """Numbers the groups that are left out in turn. Plots that lie close together are alike, so they share a group."""
    from scipy.cluster.hierarchy import fcluster, linkage

    _, plot_numbers, sizes = np.unique(plots, return_inverse=True, return_counts=True)
    if len(sizes) < FEWEST_PLOTS:
        ranks = np.argsort(np.lexsort((places[:, 1], places[:, 0], plot_numbers)))
        return ranks * _STRIPS // len(ranks)
    if len(sizes) <= most:
        return plot_numbers
    centres = np.column_stack([np.bincount(plot_numbers, column) / sizes for column in places.T])
    groups = fcluster(linkage(centres, "ward"), most, "maxclust")
    if groups.max() < FEWEST_PLOTS:  # Each plot has coordinates of its own, round the same centre.
        groups = np.arange(len(sizes)) % most
    return groups[plot_numbers]


def scores_of(trees: SeenTrees, known: Rows, labels: Array, folds: Array) -> Array:
    """Returns by how much each tree is more likely of each class than the known trees are on average.

    The axes are tree, class and view. A known tree is scored without its fold.
    """
    targets = np.eye(labels.max() + 1)[labels]
    return np.dstack([_regress(_standardised(view), known, targets, folds) for view in _views(trees, known)])


def _views(trees: SeenTrees, known: Rows) -> Iterator[Array]:
    """Yields the traits in four ways. Which of them holds from plot to plot depends on the survey."""
    is_level = np.isin(TRAITS, LEVELS)
    # The contrast with the surroundings is free of the site, the season and the flight line.
    contrasts = trees.traits - trees.surroundings
    yield contrasts
    yield np.where(is_level, contrasts, trees.traits)
    # A pure stand has no contrast. It shows in the form of all its crowns, and in its brightness if the gain is steady.
    yield trees.surroundings.compress(np.isin(TRAITS, SHAPE) & ~np.isin(TRAITS, SIZE_AND_DENSITY), axis=1)
    around = trees.surroundings.compress(is_level, axis=1)
    has_other_gain = around < np.fmin.reduce(around[known]) - _OTHER_GAIN
    has_other_gain |= around > np.fmax.reduce(around[known]) + _OTHER_GAIN
    usual = np.ma.masked_invalid(around[known]).mean(axis=0).filled(np.nan).astype(np.float32)
    yield contrasts.compress(is_level, axis=1) + np.where(has_other_gain, usual, around)


def _standardised(traits: Array) -> Array:
    """Scales the traits that vary, so that their variances sum to about 1. One that a tree lacks gets the mean."""
    sample = np.ma.masked_invalid(traits[:: len(traits) // _SCALING_TREES + 1].astype(float))
    means = sample.mean(axis=0).filled(0).astype(np.float32)
    spreads = sample.std(axis=0).filled(0).astype(np.float32)
    varies = spreads > _LEAST_SPREAD
    standard = (traits.compress(varies, axis=1) - means[varies]) / spreads[varies]
    standard[np.isnan(standard)] = 0
    return standard.clip(-_FURTHEST, _FURTHEST) / np.float32(np.sqrt(max(varies.sum(), 1)))


def _regress(features: Array, known: Rows, targets: Array, folds: Array) -> Array:
    landmarks = features[known[np.unique(np.linspace(0, len(known) - 1, _LANDMARKS).astype(int))]]
    basis = _kernel(features[known], landmarks).astype(float)
    # The second term keeps the system regular where two landmarks are the same.
    penalty = _RIDGE * (_kernel(landmarks, landmarks) + 1e-3 * np.eye(len(landmarks)))
    normal_matrix = basis.T @ basis + penalty

    def coefficients_without(is_left_out: Array) -> Array:
        deviations = (targets - targets[~is_left_out].mean(axis=0)) * ~is_left_out[:, None]
        return np.linalg.solve(normal_matrix - basis[is_left_out].T @ basis[is_left_out], basis.T @ deviations)

    coefficients = coefficients_without(np.zeros(len(known), bool)).astype(np.float32)
    batches = np.array_split(features, len(features) // _BATCH_TREES + 1)
    scores = np.concatenate([_kernel(batch, landmarks) @ coefficients for batch in batches])
    for fold in np.unique(folds):
        is_in_fold = folds == fold
        scores[known[is_in_fold]] = 0 if is_in_fold.all() else basis[is_in_fold] @ coefficients_without(is_in_fold)
    return scores


def _kernel(rows: Array, landmarks: Array) -> Array:
    exponents = rows @ (2 * _KERNEL_DECAY * landmarks.T)
    exponents -= _KERNEL_DECAY * (rows**2).sum(axis=1, keepdims=True)
    exponents -= _KERNEL_DECAY * (landmarks**2).sum(axis=1)
    return np.exp(exponents, out=exponents)
