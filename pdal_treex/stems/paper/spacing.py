"""Measures how far apart a scan's points lie, place by place."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...cloud.array_types import Mask, Metres, Ticks
from ...cloud.arrays import KEYS_AROUND, Array, group_medians, squares_of, values_around
from ...cloud.patch import VOXEL, Patch

_NEIGHBOURS = 10  # They span a few scan lines, and still lie on one side of a stem.
_STEM_SQUARE = 0.5  # Metres in plan. Such a square holds one stem, and that has most of the square's points.
_WIDE_SQUARE = 2.0  # Metres in plan. Three of them span a crown.
_CROWN_SAMPLE = 0.4  # Metres. The crowns' spacing is measured at one point in each cube of this size.

# A place is an outlier if its spacing exceeds the first of these, and one of the others.
_LEAST_OUTLYING = 1.25 * VOXEL  # Metres. The crowns' voxels show no spacing under their own size.
_TIMES_THE_LAYER = 1.75  # A multiple of the least spacing in the stem layer nearby.
_TIMES_THE_CROWNS = 1.25  # A multiple of the least in the crowns above, which a scan from the ground shows worse.


def local_spacings(points: Ticks, threads: int) -> Metres:
    """Returns the spacing that the scan has on the stems near each point of the stem layer.

    A square in plan has the median of its points' spacings. Twigs and the fringe of a stem look sparser than the bark,
    so the least of 3 by 3 squares counts.
    """
    if len(points) == 0:
        return np.zeros(0)
    keys, of_squares, square_of_point = _by_square(points, points, _STEM_SQUARE, threads)
    return _least_around(keys, keys, of_squares)[square_of_point]


def are_outliers(patch: Patch, heights: Metres, layer_top: float, points: Ticks, spacings: Metres) -> Mask:
    """Tells which points of the stem layer are far sparser than the scan round them or above them.

    Thinning and distance make all of a place sparse. Sparse points beside dense ones are twigs, and under dense crowns
    they are the little that shows from above. Loose thresholds would find false stems in both.
    """
    is_sparse = spacings > _LEAST_OUTLYING
    if not is_sparse.any():
        return is_sparse
    keys, square_of_point = squares_of(points, _WIDE_SQUARE, patch.threads)
    of_squares = np.full(len(keys), np.inf)
    np.minimum.at(of_squares, square_of_point, spacings)
    limits = _TIMES_THE_LAYER * _least_around(keys, keys, of_squares)

    is_undecided = is_sparse & (spacings <= limits[square_of_point])
    squares = np.unique(square_of_point[is_undecided])
    limits[squares] = np.minimum(
        limits[squares], _TIMES_THE_CROWNS * _crown_spacings(patch, heights, layer_top, keys[squares])
    )
    return is_sparse & (spacings > limits[square_of_point])


def _crown_spacings(patch: Patch, heights: Metres, layer_top: float, keys: Array) -> Metres:
    """Returns the least spacing above the stem layer round each wide square. Without crowns it is infinite."""
    if len(keys) == 0:
        return np.zeros(0)
    voxels = patch.voxels(VOXEL)
    all_keys, square_of_voxel = squares_of(voxels.points, _WIDE_SQUARE, patch.threads)
    is_near = np.isin(all_keys, keys[:, None] + KEYS_AROUND)
    crowns = voxels.points[is_near[square_of_voxel] & (patch.pick(heights, voxels.picked) > layer_top)]
    if len(crowns) <= _NEIGHBOURS:
        return np.full(len(keys), np.inf)
    sample_rows, _, _ = _native.voxelise(crowns, None, _CROWN_SAMPLE, False, False, patch.threads)
    crown_keys, of_crowns, _ = _by_square(crowns, crowns[sample_rows], _WIDE_SQUARE, patch.threads)
    return _least_around(keys, crown_keys, of_crowns)


def _least_around(centres: Array, keys: Array, spacings: Metres) -> Metres:
    return values_around(centres, keys, spacings, missing=np.inf).min(axis=1)


def _by_square(points: Ticks, places: Ticks, side: float, threads: int) -> tuple[Array, Metres, Array]:
    """Measures the spacing at `places`, which are some of the `points`.

    A point's spacing is the side of the area that it has to itself on a surface. Returns the keys of the squares in
    plan that hold places, the median spacing in each, and each place's square.
    """
    radii = _native.kth_distances(points, places, _NEIGHBOURS + 1, threads)  # The nearest is the point itself.
    keys, square_of_place = squares_of(places, side, threads)
    return keys, group_medians(radii, square_of_place) * np.sqrt(np.pi / _NEIGHBOURS), square_of_place
