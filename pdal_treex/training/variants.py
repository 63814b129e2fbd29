"""Variants of a plot, so that a few plots teach more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Places
from ..cloud.arrays import Array
from ..cloud.patch import TICKS
from ..inventory.matching.lists import as_columns
from .plots import TrainingPlot

_CUT_SHARE = 0.3  # Of the variants.
_STRETCHES = np.array([0.15, 0.12])  # The spreads of the logarithms of the scale, and of a further stretch upwards.
_MOST_THINNING = 0.6  # The share of the points that a variant may lose.
MOST_VOXELS = 250_000  # A larger plot gives a part round one of its trees, so that the time doesn't grow with it.


@dataclass(frozen=True)
class Variant:
    plot: TrainingPlot
    transform: Array  # A point of the original times this matrix is the variant's.

    @classmethod
    def of(cls, plot: TrainingPlot, random: np.random.Generator, variety: float = 1) -> Variant:
        """Turns, stretches and thins the plot. Some variants are mirrored, and some lose one side.

        With a `variety` under 1, the sizes and the density stay nearer to the plot's own.
        """
        if len(plot.points) > MOST_VOXELS:
            plot = _part_round_a_tree(plot, random)
        angle = random.uniform(0, 2 * np.pi)
        scale, upward_stretch = np.exp(random.normal(0, variety * _STRETCHES))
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

        is_kept = random.random(len(xyz)) < random.uniform(1 - variety * _MOST_THINNING, 1.4)
        if random.random() < _CUT_SHARE:
            is_kept &= xyz[:, 0] <= np.quantile(xyz[:, 0], random.uniform(0.6, 0.9))
        heights = plot.heights[is_kept] * transform[2, 2]
        varied = TrainingPlot.of(xyz[is_kept], heights, plot.tree_ids[is_kept], axes, plot.unlabelled[is_kept])
        return cls(varied, transform)

    @property
    def widening(self) -> float:
        return float(np.hypot(*self.transform[0, :2]))

    @property
    def heightening(self) -> float:
        return float(self.transform[2, 2])

    def places_before(self, places: Places) -> Places:
        """Returns where these places of the variant lie in the original."""
        return as_columns(places) @ np.linalg.inv(self.transform[:2, :2]) @ np.array([1, 1j])


def _part_round_a_tree(plot: TrainingPlot, random: np.random.Generator) -> TrainingPlot:
    tree_id = random.choice(plot.ids_with_points())
    distances = abs(plot.places - plot.tree_places()[tree_id])
    radius = np.partition(distances, MOST_VOXELS)[MOST_VOXELS]
    return plot.without(distances > radius)
