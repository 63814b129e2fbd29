"""A file's own class 2, as evidence that is checked against the points."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Classes, Mask, Rows
from ..cloud.arrays import in_plan, squares_of, values_around
from ..cloud.classes import GROUND_CLASS
from ..cloud.patch import TICKS, Patch
from .ground import ground_among
from .lows import BLOCK, Lows

_MOST_DIFFERENT = 0.02  # Of a block's ground points, for its class 2 to be just what we would write.
_OUT_OF_SIGHT = 2.0  # Metres from our nearest sample.
# One of our own samples stays beside class 2 if it lies this far beneath, or if that leaves the height this unsure.
_BENEATH, _BENEATH_ERRORS, _UNSURE = 0.3, 2, 0.3


def classified_by_others(patch: Patch, lows: Lows, classes: Classes, ours: Mask) -> Mask:
    """The points of the sparse blocks whose class 2 differs from `ours`, and of those beside them that have none.

    We write no class there, and elsewhere we heed none that we would write. So our output gives the same terrain again.
    """
    if len(lows.sparse_blocks) == 0:
        return np.zeros(len(patch), bool)
    keys, blocks = squares_of(patch.points, BLOCK, patch.threads)
    theirs, ours = classes == GROUND_CLASS, ours & (classes <= GROUND_CLASS)
    marked, either, different = (
        np.bincount(blocks[own], minlength=len(keys)) for own in (theirs, theirs | ours, theirs ^ ours)
    )
    differs = (marked > 0) & (different > _MOST_DIFFERENT * either)
    is_a_gap = (marked == 0) & values_around(keys, keys, differs, False).any(axis=1)
    return ((differs | is_a_gap) & np.isin(keys, lows.sparse_blocks))[blocks]


def out_of_sight(lows: Lows, found: Rows, among: Mask, threads: int) -> Mask:
    """In a dense scan a filter's class 2 often holds shrubs and stems' feet. It counts only where we see nothing."""
    among = among & lows.are_dense
    places, samples = in_plan(lows.points[among]), in_plan(lows.points[found])
    among[among] = _native.nearest_rows(samples, places, _OUT_OF_SIGHT, threads) == _native.NO_ROW
    return among


def with_classified(lows: Lows, found: Rows, theirs: Mask, near_ours: Mask, by_others: Mask, threads: int) -> Rows:
    """The ground again, from the lows that are `theirs` and those that we have `found`.

    Theirs may be much rougher, and aren't doubted if they are `near_ours`.
    Where the ground was classified `by_others`, ours stay only if they add something.
    """
    wanted = theirs.copy()
    wanted[found] = True
    ground = ground_among(lows, wanted, threads, theirs, theirs & near_ours)
    if not theirs[ground].any():
        return found
    doubted = by_others[ground] & ~theirs[ground]
    places = lows.points[ground[doubted]]
    levels, errors = _native.kriged_heights(lows.points[ground[~doubted]], places, False, threads).T
    doubted[doubted] = (levels - places[:, 2] / TICKS < _BENEATH + _BENEATH_ERRORS * errors) & (errors < _UNSURE)
    return ground[~doubted]
