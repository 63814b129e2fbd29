"""Selects the points from which each tree starts to grow (section 3.3, step 1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Metres, Offsets, Rows, Ticks
from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT, TICKS, Patch, ticks
from ..settings import StemSettings

_STRIP = 1000  # Ticks. The layer is sorted into strips this wide in x, so that each stem searches only a few.
_SLOPE_ALLOWANCE = 0.5  # Metres. The ground under a seed point may differ this much from the ground under the stem.


def cylinder_seeds(patch: Patch, heights: Metres, stems: Array, settings: StemSettings) -> Labels:
    """Labels the points in a cylinder round each stem at breast height with that stem's row plus 1.

    `stems` has the columns of `Detection.stems`. A point in two cylinders goes to the nearer centre.
    """
    half_height = settings.seed_height / 2
    layer = _BreastLayer.of(patch, heights, reach=half_height + _SLOPE_ALLOWANCE)
    least_distances = np.full(len(layer.rows), np.inf)
    seeds = np.zeros(len(patch), np.uint32)
    for label, (x, y, ground, diameter) in enumerate(stems, 1):
        radius = np.fmax(diameter * settings.seed_diameter_factor, settings.min_seed_diameter) / 2
        near = layer.around(x, y, radius)
        points = layer.points[near] / TICKS
        distances = np.hypot(points[:, 0] - x, points[:, 1] - y)
        in_cylinder = (distances <= radius) & (np.abs(points[:, 2] - ground - BREAST_HEIGHT) <= half_height)
        is_won = in_cylinder & (distances < least_distances[near])
        least_distances[near[is_won]] = distances[is_won]
        seeds[layer.rows[near[is_won]]] = label
    return seeds


def ticks_in_plan(xy: Metres) -> Ticks:
    """Turns x and y into points at z = 0, so that a search in space measures distances in plan."""
    return ticks(np.column_stack([xy, np.zeros(len(xy))]))


@dataclass(frozen=True)
class _BreastLayer:
    """The points round breast height, sorted into strips from west to east."""

    rows: Rows  # Where the points stand in the patch.
    points: Ticks
    strips: Labels  # The numbers of the strips that hold points.
    starts: Offsets

    @classmethod
    def of(cls, patch: Patch, heights: Metres, reach: float) -> _BreastLayer:
        rows = np.flatnonzero(patch.between(heights, BREAST_HEIGHT - reach, BREAST_HEIGHT + reach)).astype(np.uint32)
        strip_of_point = _strip_at(patch.at(rows)[:, 0])
        strips, order, starts = _native.group_labels(strip_of_point.view(np.uint32), patch.threads)
        rows = patch.pick(rows, order)
        return cls(rows, patch.at(rows), strips, starts)

    def around(self, x: float, y: float, radius: float) -> Rows:
        """Returns the layer's own rows of the points in a box that holds the circle."""
        west, east = _strip_at(np.array([x - radius, x + radius]) * TICKS)
        begin, end = self.starts[np.searchsorted(self.strips, [west, east + 1])]
        return begin + np.flatnonzero(abs(self.points[begin:end, 1] - y * TICKS) <= radius * TICKS)


def _strip_at(x: Array) -> Array:
    """Numbers the strips from 1, as 0 is no label. `x` is in ticks."""
    return (x + _native.MAX_TICKS) // _STRIP + 1
