"""Seeds the stems whose positions the user knows, as on a permanent plot."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Positions, Rows, StemMeasures
from ..cloud.arrays import Array, in_plan
from ..cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch
from ..settings import StemSettings
from .auto.crown_seeds import seed_columns
from .detection import DIAMETER, GROUND, Detection
from .seeds import cylinder_seeds, ticks_in_plan

_ASSUMED_DBH = 0.3  # Metres, where the list gives none.
_POSITION_ERROR = 0.15  # Metres. It is added to the radius of a seed cylinder that rests on the list alone.
_SAME_TREE = 0.3  # Metres. Two tiles may place one tree this differently.

# A stem stands at a place if its points fill most slices from the knee up. A stump or a shrub ends too soon.
_SLICE = 0.5  # Metres. The lowest slice is left out.
_FILLED_SHARE = 0.75
_LEAN = 0.06  # Run over rise. The search widens by this, above and below breast height.
_HEIGHT_PER_DBH = 25  # A stem is sought up to this many times its DBH.
_USUAL_HEIGHT = 3  # Metres. A stem without a DBH is sought up to this.
_LEAST_HEIGHT = 2  # Metres. Even the thinnest stem is sought up to this.
_MOST_HEIGHT = 6  # Metres. No stem is sought higher.


@dataclass(frozen=True)
class KnownStems:
    """A user's list of stems, once it is laid on the scan."""

    xy: Positions
    dbh: Metres  # NaN where the list gives none.
    are_detected: Mask  # A detected tree matches each of these, and `xy` holds that tree's position.
    notes: list[str]


def keep_known(found: Detection, known: KnownStems, patch: Patch, heights: Metres, settings: StemSettings) -> Detection:
    """Returns a detection that has a row for each known stem, and no others.

    A known stem gets the seeds of the tree that was detected there, or else of what stands at its position.
    """
    xy = patch.from_file(known.xy)
    grounds = np.zeros(len(xy))
    diameters = np.nan_to_num(known.dbh, nan=_ASSUMED_DBH) + 2 * _POSITION_ERROR
    stems = np.column_stack([xy, grounds, diameters])

    known_rows, detected_rows = _pair_with_detected(xy, known.are_detected, found, patch.threads)
    stems[known_rows] = found.stems[detected_rows]
    known_label_of = np.zeros(len(found.stems) + 1, np.uint32)
    known_label_of[detected_rows + 1] = known_rows + 1
    seeds = known_label_of[found.seeds]

    missed = np.flatnonzero(~known.are_detected)
    stems[missed, GROUND] = _ground_where_stems_stand(
        patch, heights, found.seeds == 0, stems[missed], known.dbh[missed]
    )
    are_standing = np.isfinite(stems[missed, GROUND])
    if len(missed) and found.canopy:
        seed_columns(patch, found.canopy, seeds, found.seeds, xy=xy[missed], labels=missed + 1, have_stems=are_standing)
    standing = missed[are_standing]
    if len(standing):
        label_of_cylinder = np.insert(standing + 1, 0, 0).astype(np.uint32)
        in_cylinders = label_of_cylinder[cylinder_seeds(patch, heights, stems[standing], settings)]
        seeds = np.where(seeds != 0, seeds, in_cylinders)
    return replace(found, stems=stems, seeds=seeds)


def _pair_with_detected(xy: Metres, are_detected: Mask, detection: Detection, threads: int) -> tuple[Rows, Rows]:
    """Returns the rows of the known stems that were detected in this patch, and their rows in the detection."""
    known_rows = np.flatnonzero(are_detected)
    detected_places = ticks_in_plan(detection.stems[:, :2])
    nearest = _native.nearest_rows(detected_places, ticks_in_plan(xy[known_rows]), _SAME_TREE, threads)
    is_here = nearest != _native.NO_ROW
    return known_rows[is_here], nearest[is_here]


def _ground_where_stems_stand(patch: Patch, heights: Metres, is_free: Mask, stems: Array, dbh: Metres) -> Metres:
    """Returns the ground's z at each row of `stems` where the free points show a stem, and NaN elsewhere."""
    if len(stems) == 0:
        return np.zeros(0)
    sought_heights = np.nan_to_num(_HEIGHT_PER_DBH * dbh, nan=_USUAL_HEIGHT)
    tops = np.clip(sought_heights, _LEAST_HEIGHT, _MOST_HEIGHT) // _SLICE * _SLICE
    stem_of_voxel, z, voxel_heights = _voxels_on_stems(patch, heights, is_free, stems, tops)

    slice_of_voxel = (voxel_heights // _SLICE).astype(np.int64)
    filled_slices = np.unique(stem_of_voxel << 8 | slice_of_voxel)  # The low byte holds the slice.
    filled_counts = np.bincount(filled_slices >> 8, minlength=len(stems))
    slice_counts = tops / _SLICE - 1
    stands = filled_counts >= _FILLED_SHARE * slice_counts

    voxel_counts = np.bincount(stem_of_voxel, minlength=len(stems))
    grounds = np.bincount(stem_of_voxel, z - voxel_heights, len(stems)) / np.maximum(voxel_counts, 1)
    return np.where(stands, grounds, np.nan)


def _voxels_on_stems(
    patch: Patch, heights: Metres, is_free: Mask, stems: Array, tops: Metres
) -> tuple[Rows, Metres, Metres]:
    """Finds the free voxels where the stems would be, up to their `tops`. Returns each voxel's stem, z and height."""
    voxels = patch.voxels(VOXEL)
    voxel_heights = heights[voxels.picked]
    rows = np.flatnonzero((voxel_heights >= _SLICE) & (voxel_heights < tops.max()) & is_free[voxels.picked])

    radii = stems[:, DIAMETER] / 2
    reach = radii.max() + _LEAN * tops.max()
    nearest = _native.nearest_rows(ticks_in_plan(stems[:, :2]), in_plan(voxels.points[rows]), reach, patch.threads)
    in_reach = nearest != _native.NO_ROW
    rows = rows[in_reach]
    stem_of_voxel = nearest[in_reach].astype(np.int64)

    points = voxels.points[rows] / TICKS
    voxel_heights = voxel_heights[rows]
    distances = np.hypot(*(points[:, :2] - stems[stem_of_voxel, :2]).T)
    lean_allowance = _LEAN * abs(voxel_heights - BREAST_HEIGHT)
    on_stem = (distances - lean_allowance <= radii[stem_of_voxel]) & (voxel_heights < tops[stem_of_voxel])
    return stem_of_voxel[on_stem], points[on_stem, 2], voxel_heights[on_stem]


def with_unlisted(
    seeds: Labels, stems: StemMeasures, all_seeds: Labels, all_stems: StemMeasures
) -> tuple[Labels, StemMeasures]:
    """Adds the trees that a list or a limit has left out, under spare ids, so that they still compete for crowns.

    `seeds` and `stems` are the listed trees'. `all_seeds` and `all_stems` are from a detection of all trees.
    All measures are sorted by id, the returned ones too.
    """
    seed_points = np.flatnonzero(all_seeds)
    tree_of_seed = np.minimum(np.searchsorted(all_stems["id"], all_seeds[seed_points]), len(all_stems) - 1)
    is_listed_seed = seeds[seed_points] != 0
    listed_counts = np.bincount(tree_of_seed, is_listed_seed, len(all_stems))
    seed_counts = np.bincount(tree_of_seed, minlength=len(all_stems))
    is_unlisted = listed_counts < seed_counts / 2

    unused_ids = np.setdiff1d(np.arange(1, len(stems) + len(all_stems) + 1), stems["id"])
    spare_ids = np.zeros(len(all_stems), np.uint32)
    spare_ids[is_unlisted] = unused_ids[: is_unlisted.sum()]

    joint_seeds = seeds.copy()
    joint_seeds[seed_points] = np.where(is_listed_seed, seeds[seed_points], spare_ids[tree_of_seed])
    unlisted_stems = all_stems[is_unlisted]
    unlisted_stems["id"] = spare_ids[is_unlisted]
    return joint_seeds, np.sort(np.concatenate([stems, unlisted_stems]), order="id")
