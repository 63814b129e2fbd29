"""Which of the low points are ground, by their shape alone."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Rows, Ticks
from ..cloud.arrays import least_in_cells
from ..cloud.patch import TICKS
from .lone_tree import is_lone_tree
from .lows import LOW_CELL, Lows, cells_of

_LEAST_STEP, _STRETCH_LINK, _FEWEST_IN_STRETCH = 0.3, 1.5, 24
_SUNKEN, _STEEPEST = 0.25, 1.5  # Metres, and rise over run.


def ground_among(
    lows: Lows, wanted: Mask, threads: int, trusted: Mask | None = None, settled: Mask | None = None
) -> Rows:
    """Of the `wanted` lows. The filter rounds off the top of a cliff, so wide stretches of certain ground are added."""
    if len(lows.certain) == 0 and is_lone_tree(lows.points, threads):
        return np.array([lows.points[:, 2].argmin()])
    rows = np.flatnonzero(wanted)
    trusted, settled = (None if own is None else own[rows] for own in (trusted, settled))
    ground = rows[_native.find_ground(lows.points.take(rows, axis=0), trusted, settled, threads)]
    if len(ground) == 0:
        return rows[[lows.points[rows, 2].argmin()]]
    certain = lows.points[lows.certain]
    missed = lows.certain[rises_over(lows.points[ground], certain, threads) > _LEAST_STEP]
    stretches = _native.dbscan(lows.points[missed], None, False, _STRETCH_LINK, 1, threads)
    return np.append(ground, missed[np.bincount(stretches)[stretches] >= _FEWEST_IN_STRETCH])


def rises_over(ground: Ticks, points: Ticks, threads: int) -> Metres:
    return points[:, 2] / TICKS - _native.kriged_heights(ground, points, False, threads)[:, 0]


def lows_for_the_cloth(lows: Lows, threads: int) -> Ticks:
    """The lowest of each cell, but for noise under the ground and for crowns with no ground in sight."""
    ground = lows.points[ground_among(lows, np.ones(len(lows.points), bool), threads)]
    if len(ground) == 1:
        return ground
    points = lows.points[least_in_cells(cells_of(lows.points, LOW_CELL), lows.points[:, 2], threads)]
    rises = rises_over(ground, points, threads)
    points = points[rises >= min(-_SUNKEN, float(rises.max()))]
    feet = points[least_in_cells(cells_of(points, 2.0), points[:, 2])]
    return points[_native.rise_over_cones(feet, points, 12.0, _STEEPEST, threads) < 0.5]
