"""A file's own class 2, as evidence that is checked against the points."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Classes, Mask, Rows
from ..cloud.arrays import Array, in_plan, squares_of, values_around
from ..cloud.classes import GROUND_CLASS
from ..cloud.patch import TICKS, Patch
from .ground import ground_among
from .kriging import kriged_levels
from .lows import BLOCK, Lows

_MOST_DIFFERENT = 0.02  # If no larger share of a block's ground points differs, its class 2 is what we would write.
_OUT_OF_SIGHT = 2.0  # Metres. We see no ground at a place that is further from our nearest sample.

# One of our own samples stays beside class 2 only if it lies well beneath that, or if the level there is unsure.
_BENEATH = 0.3  # Metres. A sample must lie this far beneath, apart from the kriging's error.
_BENEATH_ERRORS = 2  # The kriging's error counts this many times.
_UNSURE = 0.3  # Metres. With so large an error, the level is unsure.


def classified_by_others(patch: Patch, lows: Lows, classes: Classes, our_ground: Mask) -> Mask:
    """Marks the points of the sparse blocks whose class 2 isn't `our_ground`, and of those beside them that have none.

    We write no class there, and elsewhere we heed none that we would write. So our output gives the same terrain again.
    """
    if len(lows.sparse_blocks) == 0:
        return np.zeros(len(patch), bool)
    keys, block_of_point = squares_of(patch.points, BLOCK, patch.threads)

    def count_by_block(counted: Mask) -> Array:
        return np.bincount(block_of_point[counted], minlength=len(keys))

    is_class_2 = classes == GROUND_CLASS
    would_be_class_2 = our_ground & (classes <= GROUND_CLASS)
    has_class_2 = count_by_block(is_class_2) > 0
    ground_counts = count_by_block(is_class_2 | would_be_class_2)
    different_counts = count_by_block(is_class_2 ^ would_be_class_2)
    differs = has_class_2 & (different_counts > _MOST_DIFFERENT * ground_counts)
    is_a_gap = ~has_class_2 & values_around(keys, keys, differs, missing=False).any(axis=1)
    is_sparse = np.isin(keys, lows.sparse_blocks)
    return ((differs | is_a_gap) & is_sparse)[block_of_point]


def out_of_sight(lows: Lows, our_samples: Rows, candidates: Mask, threads: int) -> Mask:
    """Marks the `candidates` among the lows that lie in a dense scan, but far from all of `our_samples`.

    In a dense scan a filter's class 2 often holds shrubs and stems' feet. So it counts only where we see no ground.
    """
    is_unseen = candidates & lows.are_dense
    places = in_plan(lows.points[is_unseen])
    nearest = _native.nearest_rows(in_plan(lows.points[our_samples]), places, _OUT_OF_SIGHT, threads)
    is_unseen[is_unseen] = nearest == _native.NO_ROW
    return is_unseen


def with_classified(
    lows: Lows, our_samples: Rows, threads: int, *, heeded: Mask, on_our_ground: Mask, by_others: Mask
) -> Rows:
    """Finds the ground samples again, among `our_samples` and the `heeded` lows of class 2.

    The heeded lows may be much rougher than ours, and aren't doubted if they lie `on_our_ground`. Where the ground was
    classified `by_others`, our samples stay only if they add something. All three masks have a value for each low.
    """
    candidates = heeded.copy()
    candidates[our_samples] = True
    samples = ground_among(lows, candidates, threads, trusted=heeded, settled=heeded & on_our_ground)
    if not heeded[samples].any():
        return our_samples

    is_doubted = by_others[samples] & ~heeded[samples]
    doubted = lows.points[samples[is_doubted]]
    levels, errors = kriged_levels(lows.points[samples[~is_doubted]], doubted, threads)
    depths = levels - doubted[:, 2] / TICKS
    adds_nothing = np.zeros(len(samples), bool)
    adds_nothing[is_doubted] = (depths < _BENEATH + _BENEATH_ERRORS * errors) & (errors < _UNSURE)
    return samples[~adds_nothing]
