"""The points from which each tree starts to grow (section 3.3, step 1)."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..patch import BREAST_HEIGHT, TICKS, Patch
from ..settings import StemSettings

_SLOPE_ALLOWANCE = 0.5  # The ground under a seed point may differ this much from the ground under the stem.


def cylinder_seeds(patch: Patch, heights: Array, stems: Array, settings: StemSettings) -> Array:
    """Labels from 1 for the points in a cylinder round each stem (x, y, ground, DBH) at breast height.

    A point in two cylinders goes to the nearer centre.
    """
    half = settings.seed_height / 2
    near = heights >= BREAST_HEIGHT - half - _SLOPE_ALLOWANCE
    near &= heights <= BREAST_HEIGHT + half + _SLOPE_ALLOWANCE
    rows = np.flatnonzero(near)
    rows = rows[np.argsort(patch.points[rows, 0])]
    xs = patch.points[rows, 0] / TICKS
    nearest = np.full(len(rows), np.inf)
    labels = np.zeros(len(patch), np.uint32)
    for label, (x, y, ground, diameter) in enumerate(stems, 1):
        radius = np.fmax(diameter * settings.seed_diameter_factor, settings.min_seed_diameter) / 2
        strip = slice(*np.searchsorted(xs, [x - radius, x + radius + 1e-9]))
        points = patch.points[rows[strip]] / TICKS
        distances = np.hypot(points[:, 0] - x, points[:, 1] - y)
        won = (
            (distances <= radius)
            & (distances < nearest[strip])
            & (np.abs(points[:, 2] - ground - BREAST_HEIGHT) <= half)
        )
        nearest[strip][won] = distances[won]
        labels[rows[strip][won]] = label
    return labels
