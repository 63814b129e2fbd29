"""Where a scan shows no ground, as in a photogrammetric surface or a cut-out canopy. Its lowest points are foliage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Ticks
from ..cloud.arrays import Array, cell_keys, values_around
from ..cloud.patch import TICKS, Patch
from .kriging import rises_over
from .lone_tree import are_feet
from .lows import Lows, cells_of, lowest_in_cells

_CELL = 16.0  # Metres. Each cell is judged together with the eight around it.
_SAMPLE_SPACING = 3.0  # Metres. The ground samples are thinned to the lowest in each such square.
_FEWEST_SAMPLES = 4  # With fewer, a cell isn't judged.
_MOST_MISS = 0.18  # Metres. On true ground, most samples lie this near the surface through the others.

# Rough ground still gathers points in a layer, and trees stand over it.
_LAYER = 0.25  # Metres. The layer reaches this far from the terrain.
_UNDERGROWTH_FROM = 0.5  # Metres over the terrain.
_UNDERGROWTH_TO = 2.5  # Metres over the terrain.
_LEAST_CONTRAST = 5.5  # The layer is this many times as dense as the undergrowth.
_TREES_FROM = 3.0  # Metres over the terrain.
_LEAST_IN_TREES = 0.05  # This share of the lows lies that high.

# A canopy that was cut off at some height is smooth beneath, but not even a thin layer stands out, and most of it is
# far above. Only a sparse scan can tell by this.
_THIN_LAYER = 0.1  # Metres. The thin layer reaches this far from the terrain.
_CONTRAST_OF_A_CUT = 2.5  # At a cut, the thin layer is less than this many times as dense as the undergrowth.
_LEAST_OVER_A_CUT = 0.6  # Over a cut, more than this share of the lows is in trees.

# Where a canopy was cut out, its gaps are voids, and its lowest points lie on their rims. Ground goes on under gaps.
_VOID_CELL = 1.0  # Metres.
_EDGE = 2.0  # Metres. Nearer to the scan's edge, a cell may be empty because it is outside.
_LEAST_VOIDS = 2  # A sample is on a rim if so many of the eight cells round its own are empty.
_LEAST_ON_RIMS = 0.35  # The share of the samples.
_FEWEST_LOWS = 2.5  # For each cell that has any. In a sparser scan, cells are empty by chance.
_CONTRAST_ON_RIMS = 8  # Ground on the rims of water or of shadows is a layer with more contrast than this.

# Where the ground was cut away, the feet of stems will do.
_STEM_LENGTH = 2.0  # Metres. A sample is a foot if a stem rises this far from it.
_LEAST_FEET = 0.1  # This share of the samples must be feet.


def without_ground(patch: Patch, lows: Lows, samples: Ticks, are_class_2: Mask, heights: Metres) -> Mask | None:
    """Marks the points that have no ground under them, or returns None if all have.

    `heights` are over the terrain through the `samples`. Samples that `are_class_2` aren't doubted.
    """
    threads = patch.threads
    spaced = lowest_in_cells(samples, _SAMPLE_SPACING, threads)
    samples = samples[spaced]
    are_class_2 = are_class_2[spaced]
    if len(samples) < _FEWEST_SAMPLES or are_class_2.all():
        return None
    misses = abs(rises_over(samples, samples, threads, others_only=True))
    keys, _ = _native.count_in_squares(lows.points, None, _CELL, threads)
    cell_of_sample = np.searchsorted(keys, cell_keys(cells_of(samples, _CELL)))

    def count_lows(counted: Mask | None) -> Array:
        """Counts the lows in the 3 by 3 cells round each cell."""
        counted_keys, counts = _native.count_in_squares(lows.points, counted, _CELL, threads)
        return values_around(keys, counted_keys, counts, missing=0).sum(axis=1)

    sample_counts = _counts_around(keys, cell_of_sample)
    is_mostly_unclassified = _counts_around(keys, cell_of_sample, are_class_2) < sample_counts / 2
    is_judged = (sample_counts >= _FEWEST_SAMPLES) & is_mostly_unclassified
    is_rough = is_judged & (_counts_around(keys, cell_of_sample, misses > _MOST_MISS) > sample_counts / 2)
    is_sparse = is_judged & (count_lows(lows.are_dense) == 0)
    if not (is_rough | is_sparse).any():
        return None

    layers = _Layers.of(patch.pick(heights, lows.rows), count_lows)
    is_absent = (is_rough & layers.are_unlike_ground) | (is_sparse & layers.are_cut)
    may_be_cut_out = is_sparse & layers.lack_contrast & ~is_absent
    if may_be_cut_out.any():
        is_absent |= may_be_cut_out & _are_on_rims_of_voids(keys, cell_of_sample, samples, lows, threads)
    if not is_absent.any():
        return None

    is_foot = are_feet(samples, np.full(len(samples), _STEM_LENGTH), lows.points, threads)
    is_absent &= _counts_around(keys, cell_of_sample, is_foot) < _LEAST_FEET * sample_counts
    if not is_absent.any():
        return None
    return _native.lie_in_squares(patch.points, keys[is_absent], _CELL, threads)


def _are_on_rims_of_voids(keys: Array, cell_of_sample: Array, samples: Ticks, lows: Lows, threads: int) -> Mask:
    """Whether many of the samples round each cell lie beside places that have no points. The scan's edge is no rim."""
    is_inner = _depths_in_hull(samples, _native.hull_corners(lows.points, threads)) > _EDGE
    samples = samples[is_inner]
    cell_of_sample = cell_of_sample[is_inner]

    filled, low_counts = _native.count_in_squares(lows.points, None, _VOID_CELL, threads)
    around = values_around(cell_keys(cells_of(samples, _VOID_CELL)), filled, low_counts, missing=0)
    voids = np.count_nonzero(around == 0, axis=1)
    lows_around = _counts_around(keys, cell_of_sample, around.sum(axis=1))
    is_dense_enough = lows_around >= _FEWEST_LOWS * _counts_around(keys, cell_of_sample, around.shape[1] - voids)
    on_rims = _counts_around(keys, cell_of_sample, voids >= _LEAST_VOIDS)
    has_many = on_rims > np.maximum(_LEAST_ON_RIMS * _counts_around(keys, cell_of_sample), _FEWEST_SAMPLES)
    return is_dense_enough & has_many


def _depths_in_hull(points: Ticks, corners: Ticks) -> Metres:
    """Each point's distance in plan from the nearest side of a convex hull, whose corners run anticlockwise."""
    xy = points[:, :2] / TICKS
    starts = corners[:, :2] / TICKS
    depths = np.full(len(xy), np.inf)
    for start, (east, north) in zip(starts, np.roll(starts, -1, axis=0) - starts, strict=True):
        depths = np.minimum(depths, (xy - start) @ [-north, east] / np.hypot(east, north))
    return depths


@dataclass(frozen=True)
class _Layers:
    """What the heights of the lows round each cell tell of its terrain."""

    are_unlike_ground: Mask  # They gather in no layer, or no trees stand over it.
    are_cut: Mask  # They look like a canopy that was cut off.
    lack_contrast: Mask  # Their layer is too faint for ground on a rim.

    @classmethod
    def of(cls, heights: Metres, count_lows: Callable[[Mask | None], Array]) -> _Layers:
        # These densities are in lows per metre of height.
        undergrowth_counts = count_lows((heights > _UNDERGROWTH_FROM) & (heights < _UNDERGROWTH_TO))
        undergrowth_density = undergrowth_counts / (_UNDERGROWTH_TO - _UNDERGROWTH_FROM)
        layer_density = count_lows(abs(heights) < _LAYER) / _LAYER
        thin_layer_density = count_lows(abs(heights) < _THIN_LAYER) / _THIN_LAYER
        share_in_trees = count_lows(heights > _TREES_FROM) / count_lows(None)

        has_no_layer = layer_density < _LEAST_CONTRAST * undergrowth_density
        has_no_thin_layer = thin_layer_density < _CONTRAST_OF_A_CUT * undergrowth_density
        return cls(
            are_unlike_ground=has_no_layer | (share_in_trees < _LEAST_IN_TREES),
            are_cut=has_no_thin_layer & (share_in_trees > _LEAST_OVER_A_CUT),
            lack_contrast=layer_density < _CONTRAST_ON_RIMS * undergrowth_density,
        )


def _counts_around(keys: Array, cell_of_point: Array, counted: Array | None = None) -> Array:
    """Counts the points in the 3 by 3 cells round each cell: each as often as `counted` says, or else once."""
    counts = np.bincount(cell_of_point, weights=counted, minlength=len(keys))
    return values_around(keys, keys, counts, missing=0).sum(axis=1)
