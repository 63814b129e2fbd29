"""Variants of a plot, so that a few plots teach more."""

from __future__ import annotations

import numpy as np

from ..cloud.patch import TICKS
from .plots import TrainingPlot

_CUT_SHARE = 0.3
_MOST_VOXELS = 250_000  # A larger plot gives a part round one of its trees, so that the time doesn't grow with it.


def variant_of(plot: TrainingPlot, random: np.random.Generator) -> TrainingPlot:
    """Turned, stretched and thinned. Some are cut as well."""
    if len(plot.points) > _MOST_VOXELS:
        distances = abs(plot.plan - plot.middles()[random.choice(np.flatnonzero(np.bincount(plot.tree_ids)[1:]) + 1)])
        plot = plot.without(distances > np.partition(distances, _MOST_VOXELS)[_MOST_VOXELS])
    angle, (size, slenderness) = random.uniform(0, 2 * np.pi), np.exp(random.normal(0, [0.15, 0.12]))
    cos, sin, mirror = np.cos(angle), np.sin(angle), random.choice([-1, 1])
    turn = size * np.array([[cos, sin, 0], [-sin * mirror, cos * mirror, 0], [0, 0, slenderness]])
    xyz, axes = (
        plot.points / TICKS @ turn,
        [np.column_stack([axis[:, :3] @ turn, axis[:, 3] * size]) for axis in plot.axes],
    )
    kept = random.random(len(xyz)) < random.uniform(0.4, 1.4)
    if random.random() < _CUT_SHARE:
        kept &= xyz[:, 0] <= np.quantile(xyz[:, 0], random.uniform(0.6, 0.9))
    return TrainingPlot.of(xyz[kept], plot.heights[kept] * turn[2, 2], plot.tree_ids[kept], axes, plot.unlabelled[kept])
