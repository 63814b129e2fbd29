"""Where a scan shows no ground, as in a photogrammetric surface or a cut-out canopy. Its lowest points are foliage."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Ticks
from ..cloud.arrays import Array, cell_keys, least_in_cells, squares_of, values_around
from ..cloud.patch import TICKS, Patch
from .lone_tree import are_feet
from .lows import Lows, cells_of

# Metres. Each cell is judged together with the eight around it.
_CELL = 16.0
# Samples this far apart miss the surface through the others by less than this, if they are ground.
_APART, _MOST_MISS, _FEWEST_SAMPLES = 3.0, 0.18, 4
# Rough ground still gathers points: its layer is this many times as dense as the undergrowth. And trees stand over it.
_LAYER, _UNDERGROWTH, _LEAST_CONTRAST = 0.25, (0.5, 2.5), 5.5
_TREES_FROM, _LEAST_IN_TREES = 3.0, 0.05
# A canopy that was cut off at some height is smooth beneath, but not even a thin layer stands out, and most of it is
# far above. Only a sparse scan can tell by this.
_THIN_LAYER, _CONTRAST_OF_A_CUT, _LEAST_OVER_A_CUT = 0.1, 2.5, 0.6
_STEM, _LEAST_FEET = 2.0, 0.1  # Where the ground was cut away, the feet of stems will do.


def without_ground(patch: Patch, lows: Lows, samples: Ticks, are_marked: Mask, heights: Metres) -> Mask | None:
    """For each point, or None if all have ground. Samples that `are_marked` as class 2 aren't doubted."""
    threads, apart = patch.threads, least_in_cells(cells_of(samples, _APART), samples[:, 2], patch.threads)
    samples, are_marked = samples[apart], are_marked[apart]
    if len(samples) < _FEWEST_SAMPLES or are_marked.all():
        return None
    misses = abs(samples[:, 2] / TICKS - _native.kriged_heights(samples, samples, True, threads)[:, 0])
    keys, low_cells = squares_of(lows.points, _CELL, threads)
    sample_cells = np.searchsorted(keys, cell_keys(cells_of(samples, _CELL)))

    def around(cells: Array, counted: Mask | None = None) -> Array:
        return values_around(keys, keys, np.bincount(cells, counted, len(keys)), 0).sum(axis=1)

    above, (low, high), count = heights[lows.rows], _UNDERGROWTH, around(sample_cells)
    undergrowth = around(low_cells, (above > low) & (above < high)) / (high - low)
    in_trees = around(low_cells, above > _TREES_FROM) / around(low_cells)
    layer, thin_layer = (around(low_cells, abs(above) < depth) / depth for depth in (_LAYER, _THIN_LAYER))
    is_rough = around(sample_cells, misses > _MOST_MISS) > count / 2
    is_cut = (thin_layer < _CONTRAST_OF_A_CUT * undergrowth) & (in_trees > _LEAST_OVER_A_CUT)
    is_absent = is_rough & ((layer < _LEAST_CONTRAST * undergrowth) | (in_trees < _LEAST_IN_TREES))
    is_absent |= is_cut & (around(low_cells, lows.are_dense) == 0)
    is_absent &= (count >= _FEWEST_SAMPLES) & (around(sample_cells, are_marked) < count / 2)
    if not is_absent.any():
        return None
    feet = are_feet(samples, np.full(len(samples), _STEM), lows.points, threads)
    is_absent &= around(sample_cells, feet) < _LEAST_FEET * count
    return np.isin(cell_keys(cells_of(patch.points, _CELL)), keys[is_absent]) if is_absent.any() else None
