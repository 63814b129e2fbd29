"""What the network of the votes learns from, and its loss. native/canopy/votes.cpp reads the same outputs."""

from __future__ import annotations

import numpy as np

from ..canopy.cells import Pyramid
from ..cloud.arrays import Array
from ..cloud.patch import TICKS, VOXEL
from .fitting import Batches, Examples, logistic_loss
from .plots import TrainingPlot

GUESSES = 3
OUTPUTS, TARGETS = 6 * GUESSES + 3, 6
_LEAST_SPREADS = np.array([0.1, 0.1, 0.3], np.float32)[:, None, None]  # Of x, y and the top.
_MOST_OF_A_PLOT = 0.6  # Neighbouring cells teach much the same.
_STEPS = 40  # Features are kept in bytes, with this many steps to 1.


def examples(plot: TrainingPlot, most: int, random: np.random.Generator) -> Examples:
    """Some cells' features. And their targets: x, y, the top, no tree, and the logarithms of size and radius."""
    patch = plot.patch()
    cells, trees_of_voxels = Pyramid.of(patch, plot.heights), plot.tree_ids[patch.voxels(VOXEL).picked]
    voters, central, count = cells.coarse, cells.central_voxels(), len(plot.axes) + 1
    of_fine, trees = trees_of_voxels[cells.fine.picked], trees_of_voxels[central]
    sizes, tops = np.bincount(of_fine, minlength=count) + 1.0, np.full(count, -1e4)
    np.maximum.at(tops, plot.tree_ids, plot.points[:, 2] / TICKS)
    squares = abs(_offsets(plot, of_fine, cells.fine.centres)) ** 2
    radii = np.sqrt((2 * np.bincount(of_fine, squares, count) + 0.1) / sizes + 0.05)

    # Small trees count as much in the scores as large ones, and so get more than their share.
    counts = np.bincount(trees, minlength=1)
    counts[0] = min(counts[0], 3 * counts[1:].max(initial=1))
    keys = random.exponential(size=len(trees)) * counts[trees] ** 0.35
    known = np.flatnonzero(~plot.unlabelled[patch.voxels(VOXEL).picked[central]])
    rows = np.sort(known[np.argsort(keys[known])[: min(most, int(_MOST_OF_A_PLOT * len(known)))]])
    centres, trees = voters.centres[rows], trees[rows]
    features, frames = cells.surroundings().describe(centres, voters.heights[rows], 1)
    offsets = _offsets(plot, trees, centres) * (frames[:, 0] - 1j * frames[:, 1])
    guessed = [offsets.real, offsets.imag * frames[:, 2], tops[trees] - centres[:, 2] / TICKS]
    targets = np.column_stack([*guessed, trees == 0, np.log(sizes[trees]), np.log(radii[trees])]).astype(np.float32)
    targets[trees == 0] = 0, 0, 0, 1, 0, 0
    return Examples(np.clip(np.rint(features * _STEPS), -127, 127).astype(np.int8), targets)


def batches(of: Examples, size: int) -> Batches:
    stored = of.batches(size)

    def draw(random: np.random.Generator) -> tuple[Array, Array]:
        rows, wanted = stored(random)
        return unpacked(rows), wanted

    return draw


def unpacked(rows: Array) -> Array:
    return rows * np.float32(1 / _STEPS)


def _offsets(plot: TrainingPlot, trees: Array, places: Array) -> Array:
    x, y, z = places.T / TICKS
    return plot.axes_at(trees, z)[0] - (x + 1j * y)


def loss(outputs: Array, targets: Array) -> tuple[Array, Array]:
    """The mixture's negative log-likelihood, and plain losses for the other three outputs."""
    logits, x, y, spread, top, top_spread = np.ascontiguousarray(outputs[:, :-3].reshape(-1, GUESSES, 6).T)
    raw, wanted = np.array([x, y, top]), targets.T
    grown = np.exp(np.clip([spread, top_spread], -15, 15))
    spreads = grown[[0, 0, 1]] + _LEAST_SPREADS
    misses = (raw * (1 + abs(raw)) - wanted[:3, None]) / spreads
    roots = 4 / (4 + (misses**2).sum(axis=0))
    shares = np.exp(logits - logits.max(axis=0))
    shares /= shares.sum(axis=0)
    densities = shares * (roots * roots) ** 2 / spreads.prod(axis=0) + 1e-30
    blame = densities / densities.sum(axis=0)
    of_places = 2 * blame * roots * misses / spreads * (1 + 2 * abs(raw))
    of_spreads = blame * (1 - 2 * roots * misses**2) / spreads * grown[[0, 0, 1]]
    of_guesses = [shares - blame, *of_places[:2], of_spreads[0] + of_spreads[1], of_places[2], of_spreads[2]]

    is_tree, errors = 1 - targets[:, 3:4], outputs[:, -2:] - targets[:, 4:]
    softened = np.sqrt(errors**2 + 0.25)
    no_tree, of_no_tree = logistic_loss(outputs[:, -3:-2], targets[:, 3:4])
    losses = (softened.sum(axis=1) - np.log(densities.sum(axis=0))) * is_tree[:, 0] + 3 * no_tree
    of_mixture = np.array(of_guesses).T.reshape(len(outputs), -1)
    return losses, np.hstack([of_mixture * is_tree, 3 * of_no_tree, errors / softened * is_tree])
