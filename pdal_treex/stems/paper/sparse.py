"""Finds the stems on which the scan is sparser than the paper assumes. This is ours, and not in the paper."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...cloud.array_types import Labels, Mask
from ...cloud.arrays import Array
from ...settings import StemSettings
from ..detection import DIAMETER, X, Y
from .scaling import DENSE, STEP, assumed_spacing, coarser_steps, scaled
from .search import FoundStems, LayerSearch
from .spacing import are_outliers

_CLEARANCE = 0.3  # Metres. What lies this near a stem is its branches and stray bark, and is not searched again.
_LEAST_GAP = 0.1  # Metres between the circles of two stems. Circles on few points are off by about this.


def find_sparse_stems(
    search: LayerSearch, coarseness: Array, first: FoundStems, settings: StemSettings
) -> list[FoundStems]:
    """Searches again with ever coarser thresholds, in each place until they have reached its `coarseness`.

    `coarseness` has a value for each voxel of the layer, and `first` is what the paper's thresholds have found.
    The finer searches come first, as they tell a stem from the foliage round it best.
    """
    is_open = coarseness > DENSE
    spacings = coarseness * assumed_spacing(settings)
    is_open &= ~are_outliers(search.patch, search.heights, settings.max_height, search.layer.points, spacings)
    finds = [first]
    for step in coarser_steps(settings):
        is_open &= coarseness > step / STEP
        _close_around(finds[-1], is_open, search)
        if not is_open.any():
            break
        finds.append(search.find(scaled(settings, step), among=is_open, is_scaled=True))
    return finds[1:]


def _close_around(found: FoundStems, is_open: Mask, search: LayerSearch) -> None:
    """Unmarks the voxels on and near the stems that were found."""
    if len(found.stems) == 0 or not is_open.any():
        return
    open_points = search.layer.points[is_open]
    nearest = _native.nearest_rows(found.clusters.points, open_points, _CLEARANCE, search.patch.threads)
    is_open[is_open] = nearest == _native.NO_ROW


def whole_stems(finds: list[FoundStems], coarseness: Array) -> Labels:
    """Returns, for each stem of all the `finds`, the row of the stem that it is part of. That is mostly itself.

    Thresholds that are too fine for a stem cut it into strips, each with a circle. Two stems can't overlap, so a
    sparse cluster joins the one that its circle touches. The finer search, and then the larger cluster, leads.
    """
    stems = np.concatenate([found.stems for found in finds])
    sizes = np.concatenate([np.diff(found.clusters.starts) for found in finds])
    search_numbers = np.repeat(np.arange(len(finds)), [len(found.stems) for found in finds])
    is_sparse = np.concatenate([_are_sparse(found, coarseness) for found in finds])
    radii = np.nan_to_num(stems[:, DIAMETER]) / 2

    leaders = np.arange(len(stems), dtype=np.uint32)
    is_leader = ~is_sparse
    by_precedence = np.lexsort((-sizes, search_numbers))
    for row in by_precedence[is_sparse[by_precedence]].tolist():
        distances = np.hypot(stems[:, X] - stems[row, X], stems[:, Y] - stems[row, Y])
        gaps = np.where(is_leader, distances - radii - radii[row], np.inf)
        if gaps.min() < _LEAST_GAP:
            leaders[row] = gaps.argmin()
        else:
            is_leader[row] = True
    return leaders


def _are_sparse(found: FoundStems, coarseness: Array) -> Mask:
    clusters = found.clusters
    medians = [np.median(coarseness[clusters.voxels_of(number)]) for number in range(len(clusters))]
    return np.array(medians) > DENSE
