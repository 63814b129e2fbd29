"""Which of the low points are ground, by their shape alone."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Rows, Ticks
from ..cloud.arrays import linked_groups
from .kriging import rises_over
from .lone_tree import is_lone_tree
from .lows import LOW_CELL, Lows, lowest_in_cells

# The ground filter rounds off the top of a cliff, so wide stretches of certain ground are added to what it finds.
_LEAST_STEP = 0.3  # Metres. The filter has missed certain ground that lies further over its surface.
_STRETCH_LINK = 1.5  # Metres. Missed lows this near each other are in one stretch.
_FEWEST_IN_STRETCH = 24  # Lows. A stretch with fewer isn't wide.

# What the cloth must not rest on.
_SUNKEN = 0.25  # Metres. A low that lies deeper under the ground is noise.
_FOOT_CELL = 2.0  # Metres. A cone stands on the lowest point of each such cell.
_STEEPEST = 1.5  # The slope of those cones, as rise over run.
_CONE_RADIUS = 12.0  # Metres.
_MOST_OVER_CONES = 0.5  # Metres. A low that lies further over a cone is in a crown.


def ground_among(lows: Lows, candidates: Mask, threads: int, *, trusted: Mask | None = None) -> Rows:
    """Finds the ground among the `candidates` by progressive densification, and returns its rows in `lows`.

    `trusted` lows may stand for rougher ground than usual.
    """
    if len(lows.certain) == 0 and is_lone_tree(lows.points, threads):
        return np.array([lows.points[:, 2].argmin()])
    rows = np.flatnonzero(candidates)
    if trusted is not None:
        trusted = trusted[rows]
    points = lows.points if len(rows) == len(candidates) else lows.points.take(rows, axis=0)
    ground = rows[_native.find_ground(points, trusted, None, threads)]
    if len(ground) == 0:
        lowest = lows.points[rows, 2].argmin()
        return rows[[lowest]]
    return np.append(ground, _missed_cliff_tops(lows, ground, threads))


def _missed_cliff_tops(lows: Lows, ground: Rows, threads: int) -> Rows:
    """The certain lows that lie in wide stretches over the `ground` that the filter found."""
    if len(lows.certain) == 0:
        return lows.certain
    rises = rises_over(lows.points[ground], lows.points[lows.certain], threads)
    missed = lows.certain[rises > _LEAST_STEP]
    stretches = linked_groups(lows.points[missed], _STRETCH_LINK, threads)
    return missed[np.bincount(stretches)[stretches] >= _FEWEST_IN_STRETCH]


def lows_for_the_cloth(lows: Lows, threads: int) -> Ticks:
    """The lowest point of each cell, but for noise under the ground and for crowns with no ground in sight."""
    all_lows = np.ones(len(lows.points), bool)
    ground = lows.points[ground_among(lows, all_lows, threads)]
    if len(ground) == 1:
        return ground
    points = lows.points[lowest_in_cells(lows.points, LOW_CELL, threads)]
    rises = rises_over(ground, points, threads)
    least_rise = min(-_SUNKEN, float(rises.max()))  # One point stays even if all are sunken.
    points = points[rises >= least_rise]
    feet = points[lowest_in_cells(points, _FOOT_CELL, threads=1)]
    return points[_native.rise_over_cones(feet, points, _CONE_RADIUS, _STEEPEST, threads) < _MOST_OVER_CONES]
