"""Variants of a plot, so that a few plots teach more."""

from __future__ import annotations

import numpy as np

from ..cloud.patch import TICKS
from .plots import TrainingPlot

_CUT_SHARE = 0.3  # Of the variants.
_MOST_VOXELS = 250_000  # A larger plot gives a part round one of its trees, so that the time doesn't grow with it.


def variant_of(plot: TrainingPlot, random: np.random.Generator) -> TrainingPlot:
    """Returns the plot turned, stretched and thinned. Some variants are mirrored, and some lose one side."""
    if len(plot.points) > _MOST_VOXELS:
        plot = _part_round_a_tree(plot, random)
    angle = random.uniform(0, 2 * np.pi)
    scale, upward_stretch = np.exp(random.normal(0, [0.15, 0.12]))
    mirror = random.choice([-1, 1])
    transform = scale * np.array(
        [
            [np.cos(angle), np.sin(angle), 0],
            [-np.sin(angle) * mirror, np.cos(angle) * mirror, 0],
            [0, 0, upward_stretch],
        ]
    )
    xyz = plot.points / TICKS @ transform
    axes = [np.column_stack([axis[:, :3] @ transform, axis[:, 3] * scale]) for axis in plot.axes]

    is_kept = random.random(len(xyz)) < random.uniform(0.4, 1.4)
    if random.random() < _CUT_SHARE:
        is_kept &= xyz[:, 0] <= np.quantile(xyz[:, 0], random.uniform(0.6, 0.9))
    heights = plot.heights[is_kept] * transform[2, 2]
    return TrainingPlot.of(xyz[is_kept], heights, plot.tree_ids[is_kept], axes, plot.unlabelled[is_kept])


def _part_round_a_tree(plot: TrainingPlot, random: np.random.Generator) -> TrainingPlot:
    tree_id = random.choice(plot.ids_with_points())
    distances = abs(plot.places - plot.tree_places()[tree_id])
    radius = np.partition(distances, _MOST_VOXELS)[_MOST_VOXELS]
    return plot.without(distances > radius)
