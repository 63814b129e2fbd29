"""What the network of the votes learns from, and its loss. native/canopy/votes.cpp reads the same outputs.

A cell's targets are, in this order:
- x and y from the cell to its tree's axis, in the cell's frame, and the height from the cell to its tree's top;
- 1 if the cell is in no tree, and then the other targets are 0;
- the logarithms of its tree's size in fine cells, and of its crown's radius.

The outputs are a mixture of guesses at the first three, and then one output for each of the others. A guess has six:
its share as a logit, x, y, the logarithm of their spread, the top, and the logarithm of the top's spread.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..canopy.cells import Pyramid, Vegetation
from ..canopy.narrow_crowns import LOW_TREE, MOST_ZOOM, NARROW_RADIUS
from ..cloud.array_types import Labels, Mask, Places, Rows, Ticks
from ..cloud.arrays import Array
from ..cloud.patch import TICKS, VOXEL
from .fitting import Batches, Examples, logistic_loss
from .plots import TrainingPlot

_GUESSES = 3
_OUTPUTS_PER_GUESS = 6
OUTPUTS = _OUTPUTS_PER_GUESS * _GUESSES + 3
TARGETS = 6
_LEAST_SPREADS = np.array([0.1, 0.1, 0.3], np.float32)[:, None, None]  # Metres, of x, y and the top.
_NO_TREE_WEIGHT = 3  # Of that output's loss, against the others'.
_MOST_SHARE_OF_A_PLOT = 0.6  # Of its cells. Neighbouring cells teach much the same.
_STEPS_PER_UNIT = 40  # Features are packed into bytes, with this many steps to 1.


def examples(plot: TrainingPlot, most: int, random: np.random.Generator) -> Examples:
    """Returns the packed features and the targets of some of the plot's cells, `most` at most.

    A plot whose crowns are narrow gives as many again for each enlarged copy that may vote.
    """
    patch = plot.patch()
    vegetation = Vegetation.of(patch, plot.heights)
    plot = plot.at(patch.voxels(VOXEL).picked)
    parts = [_examples_of(plot, vegetation, most, random)]
    while 2 ** len(parts) <= MOST_ZOOM and _may_be_enlarged(plot, parts[-1]):
        vegetation = vegetation.enlarged(np.arange(len(plot.points)), origin=np.zeros(3, np.int32))
        plot = replace(
            plot, points=vegetation.voxels, heights=vegetation.heights, axes=[2 * axis for axis in plot.axes]
        )
        parts.append(_examples_of(plot, vegetation, most, random))
    return Examples.joined(parts)


def _may_be_enlarged(plot: TrainingPlot, cells: Examples) -> bool:
    log_radii = cells.targets[cells.targets[:, 3] == 0, 5]
    if len(log_radii) == 0:
        return False
    return bool(np.exp(log_radii.mean()) < NARROW_RADIUS and plot.heights[plot.tree_ids != 0].max() < LOW_TREE)


def _examples_of(plot: TrainingPlot, vegetation: Vegetation, most: int, random: np.random.Generator) -> Examples:
    """The plot has a point for each of the vegetation's voxels, in their order."""
    pyramid = Pyramid.of(vegetation)
    fine_tree_ids = plot.tree_ids[pyramid.fine.picked]
    sizes, crown_radii = _sizes_and_crown_radii(plot, fine_tree_ids, pyramid.fine.centres)
    tops = np.full(len(sizes), -1e4)
    np.maximum.at(tops, plot.tree_ids, plot.points[:, 2] / TICKS)

    central_points = pyramid.central_voxels()
    cells = _sampled_cells(plot.tree_ids[central_points], plot.unlabelled[central_points], most, random)
    centres = pyramid.coarse.centres[cells]
    tree_ids = plot.tree_ids[central_points[cells]]
    features, frames = pyramid.surroundings().describe(centres, pyramid.coarse.heights[cells], 1)
    cos, sin, mirror = frames.T
    to_axes = _offsets_to_axes(plot, tree_ids, centres) * (cos - 1j * sin)
    to_tops = tops[tree_ids] - centres[:, 2] / TICKS

    in_no_tree = tree_ids == 0
    log_sizes = np.log(sizes[tree_ids])
    log_radii = np.log(crown_radii[tree_ids])
    targets = np.column_stack([to_axes.real, to_axes.imag * mirror, to_tops, in_no_tree, log_sizes, log_radii])
    targets[in_no_tree] = 0, 0, 0, 1, 0, 0
    return Examples(_packed(features), targets.astype(np.float32))


def batches(of: Examples, size: int) -> Batches:
    """Returns batches of packed examples, with their features unpacked."""
    packed_batches = of.batches(size)

    def draw(random: np.random.Generator) -> tuple[Array, Array]:
        rows, targets = packed_batches(random)
        return unpacked(rows), targets

    return draw


def unpacked(rows: Array) -> Array:
    return rows * np.float32(1 / _STEPS_PER_UNIT)


def _packed(features: Array) -> Array:
    return np.clip(np.rint(features * _STEPS_PER_UNIT), -127, 127).astype(np.int8)


def _sizes_and_crown_radii(plot: TrainingPlot, tree_ids: Labels, centres: Ticks) -> tuple[Array, Array]:
    """Returns by id each tree's number of fine cells plus one, and the radius of a disc that spreads as they do."""
    id_count = len(plot.axes) + 1
    sizes = np.bincount(tree_ids, minlength=id_count) + 1.0
    squared_distances = abs(_offsets_to_axes(plot, tree_ids, centres)) ** 2
    sums = np.bincount(tree_ids, squared_distances, id_count)
    return sizes, np.sqrt((2 * sums + 0.1) / sizes + 0.05)


def _sampled_cells(tree_ids: Labels, unlabelled: Mask, most: int, random: np.random.Generator) -> Rows:
    """Draws labelled cells. Small trees count as much in the scores as large ones, and so get more than their share."""
    cell_counts = np.bincount(tree_ids, minlength=1)
    cell_counts[0] = min(cell_counts[0], 3 * cell_counts[1:].max(initial=1))
    sort_keys = random.exponential(size=len(tree_ids)) * cell_counts[tree_ids] ** 0.35
    labelled = np.flatnonzero(~unlabelled)
    count = min(most, int(_MOST_SHARE_OF_A_PLOT * len(labelled)))
    return np.sort(labelled[np.argsort(sort_keys[labelled])[:count]])


def _offsets_to_axes(plot: TrainingPlot, tree_ids: Labels, centres: Ticks) -> Places:
    x, y, z = centres.T / TICKS
    axes, _ = plot.axes_at(tree_ids, z)
    return axes - (x + 1j * y)


def loss(outputs: Array, targets: Array) -> tuple[Array, Array]:
    """Returns each cell's loss and its gradient. For a cell in no tree, only the output that says so counts."""
    mixture_losses, mixture_gradients = _mixture_loss(outputs[:, :-3], targets[:, :3])
    no_tree_losses, no_tree_gradients = logistic_loss(outputs[:, -3:-2], targets[:, 3:4])
    size_errors = outputs[:, -2:] - targets[:, 4:]  # Of the size and of the radius.
    size_losses = np.sqrt(size_errors**2 + 0.25)
    size_gradients = size_errors / size_losses

    in_tree = 1 - targets[:, 3:4]
    losses = (size_losses.sum(axis=1) + mixture_losses) * in_tree[:, 0] + _NO_TREE_WEIGHT * no_tree_losses
    gradients = [mixture_gradients * in_tree, _NO_TREE_WEIGHT * no_tree_gradients, size_gradients * in_tree]
    return losses, np.hstack(gradients)


def _mixture_loss(outputs: Array, targets: Array) -> tuple[Array, Array]:
    """Returns the negative log-likelihood of x, y and the top under a mixture of Student's t, and its gradient."""
    # The arrays' last two axes are the guess and the cell. Where there is one more, it is x, y and the top.
    by_output = np.ascontiguousarray(outputs.reshape(-1, _GUESSES, _OUTPUTS_PER_GUESS).T)
    logits, x, y, log_spread, top, log_top_spread = by_output
    raw_guesses = np.array([x, y, top])
    guesses = raw_guesses * (1 + abs(raw_guesses))  # Small outputs are precise, and large ones still reach far.
    added_spreads = np.exp(np.clip([log_spread, log_top_spread], -15, 15))[[0, 0, 1]]  # x and y share one.
    spreads = added_spreads + _LEAST_SPREADS
    shares = np.exp(logits - logits.max(axis=0))
    shares /= shares.sum(axis=0)

    errors = (guesses - targets.T[:, None]) / spreads
    closeness = 4 / (4 + (errors**2).sum(axis=0))
    densities = shares * (closeness * closeness) ** 2 / spreads.prod(axis=0) + 1e-30
    likelihoods = densities.sum(axis=0)

    responsibilities = densities / likelihoods
    by_x, by_y, by_top = 2 * responsibilities * closeness * errors / spreads * (1 + 2 * abs(raw_guesses))
    by_spreads = responsibilities * (1 - 2 * closeness * errors**2) / spreads * added_spreads
    gradients = [shares - responsibilities, by_x, by_y, by_spreads[0] + by_spreads[1], by_top, by_spreads[2]]
    return -np.log(likelihoods), np.array(gradients).T.reshape(len(outputs), -1)
