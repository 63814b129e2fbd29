"""A single tree that was cut out of a scan. Its foot is all the ground there is."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Ticks
from ..cloud.arrays import least_in_cells
from ..cloud.patch import TICKS, ticks
from .lows import LOW_CELL, cells_of

# Metres: how far its stem and its crown reach, and how high it and another must be seen.
_WIDEST_FOOT, _WIDEST_CROWN, _LONE_STEM, _OTHER_STEM = 1.5, 25.0, 2.0, 3.0
_FOOT_SHARE = 0.25  # Of the crown's reach. A slender tree would else be all foot.
_LEAST_RISE, _MOST_LOW = 0.15, 0.03  # Only this share of its limbs may hang lower than that slope.
_SIDES, _FEWEST_SIDES = 8, 6
_STRIDE = 0.5


def is_lone_tree(voxels: Ticks, threads: int) -> bool:
    """Whether one stem stands on the lowest place and none elsewhere, and the rest hangs over it on most sides."""
    if max(np.ptp(voxels[:, axis]) for axis in (0, 1)) > 2 * _WIDEST_CROWN * TICKS:
        return False
    lows = voxels[least_in_cells(cells_of(voxels, LOW_CELL), voxels[:, 2], threads)]
    foot = lows[[lows[:, 2].argmin()]]
    x, y, rise = (lows - foot).T / TICKS
    runs = np.hypot(x, y)
    outer = runs > min(_WIDEST_FOOT, _FOOT_SHARE * runs.max())
    sides = np.unique(np.arctan2(y, x)[outer] // (2 * np.pi / _SIDES) % _SIDES)
    if (
        runs.max() > _WIDEST_CROWN
        or len(sides) < _FEWEST_SIDES
        or (rise < _LEAST_RISE * runs)[outer].mean() > _MOST_LOW
    ):
        return False
    pits = np.vstack([foot, lows[outer & (_native.pit_depths(lows, 0.3, threads) > _OTHER_STEM)]])
    standing = are_feet(pits, np.where(np.arange(len(pits)), _OTHER_STEM, _LONE_STEM), voxels, threads)
    return bool(standing[0] and not standing[1:].any())


def are_feet(places: Ticks, lengths: Metres, voxels: Ticks, threads: int) -> Mask:
    """Whether a stem of that length stands on each place."""
    standing = np.ones(len(places), bool)
    for rise in np.arange(_STRIDE, lengths.max(initial=0) + _STRIDE / 2, _STRIDE):
        probes = np.minimum(places + ticks(np.array([0, 0, _STRIDE])), _native.MAX_TICKS)
        rows = _native.nearest_rows(voxels, probes, 0.3, threads)
        found = rows != _native.NO_ROW
        standing &= found | (rise > lengths)
        places = np.column_stack([voxels[np.where(found, rows, 0), :2], probes[:, 2]])
    return standing
