"""Stems whose positions the user knows, as on a permanent plot."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Positions, Rows, StemMeasures
from ..cloud.arrays import Array, in_plan
from ..cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch, ticks
from ..settings import StemSettings
from .auto.crown_seeds import seed_columns
from .detection import Detection
from .seeds import cylinder_seeds

# Lengths are in metres.
_ASSUMED_DBH = 0.3
_POSITION_ERROR = 0.15  # Added to the radius of a seed cylinder that rests on the list alone.
_SAME_TREE = 0.3  # Two tiles may place it this differently.
# A stem stands at a place if its points fill most slices from the knee up. A stump or a shrub ends too soon.
_SLICE, _FILLED_SHARE, _LEAN = 0.5, 0.75, 0.06
_HEIGHT_PER_DBH, _SOUGHT_HEIGHTS, _USUAL_HEIGHT = 25, (2, 6), 3


@dataclass(frozen=True)
class KnownStems:
    """A user's list, once it is laid on the scan."""

    xy: Positions
    dbh: Metres  # NaN where not given.
    are_detected: Mask  # These have their detected tree's very position.
    notes: list[str]


def keep_known(found: Detection, known: KnownStems, patch: Patch, heights: Metres, settings: StemSettings) -> Detection:
    """Only the known stems: with the seeds of the tree found there, or else with what stands at the given position."""
    xy, detected = patch.from_file(known.xy), np.flatnonzero(known.are_detected)
    stems = np.column_stack([xy, np.zeros(len(xy)), np.nan_to_num(known.dbh, nan=_ASSUMED_DBH) + 2 * _POSITION_ERROR])
    partners, numbers = _nearest(found.stems[:, :2], xy[detected], patch), np.zeros(len(found.stems) + 1, np.uint32)
    detected, partners = detected[partners != _native.NO_ROW], partners[partners != _native.NO_ROW]
    numbers[partners + 1], stems[detected] = detected + 1, found.stems[partners]
    seeds = numbers[found.seeds]

    lone = np.flatnonzero(~known.are_detected)
    stems[lone, 2] = _ground_where_stems_stand(patch, heights, found.seeds == 0, stems[lone], known.dbh[lone])
    are_standing = np.isfinite(stems[lone, 2])
    if len(lone) and found.canopy:
        seed_columns(patch, found.canopy, seeds, found.seeds, xy[lone], lone + 1, are_standing)
    if len(standing := lone[are_standing]):
        cylinders = np.insert(standing + 1, 0, 0)[cylinder_seeds(patch, heights, stems[standing], settings)]
        seeds = np.where(seeds != 0, seeds, cylinders.astype(np.uint32))
    return replace(found, stems=stems, seeds=seeds)


def _nearest(xy: Metres, places: Metres, patch: Patch) -> Rows:
    return _native.nearest_rows(_on_a_plane(xy), _on_a_plane(places), _SAME_TREE, patch.threads)


def _on_a_plane(xy: Metres) -> Array:
    return ticks(np.column_stack([xy, np.zeros(len(xy))]))


def _ground_where_stems_stand(patch: Patch, heights: Metres, is_free: Mask, stems: Array, dbh: Metres) -> Metres:
    """NaN for a place where none does."""
    if len(stems) == 0:
        return np.zeros(0)
    voxels, radii = patch.voxels(VOXEL), stems[:, 3] / 2
    tops = np.clip(np.nan_to_num(_HEIGHT_PER_DBH * dbh, nan=_USUAL_HEIGHT), *_SOUGHT_HEIGHTS) // _SLICE * _SLICE
    above = heights[voxels.picked]
    rows = np.flatnonzero((above >= _SLICE) & (above < tops.max()) & is_free[voxels.picked])
    reach = radii.max() + _LEAN * tops.max()
    owners = _native.nearest_rows(_on_a_plane(stems[:, :2]), in_plan(voxels.points[rows]), reach, patch.threads)
    rows, owners = rows[owners != _native.NO_ROW], owners[owners != _native.NO_ROW].astype(np.int64)
    points, above = voxels.points[rows] / TICKS, above[rows]
    off = np.hypot(*(points[:, :2] - stems[owners, :2]).T) - _LEAN * abs(above - BREAST_HEIGHT)
    inside = (off <= radii[owners]) & (above < tops[owners])
    slices = np.unique(owners[inside] << 8 | (above[inside] // _SLICE).astype(np.int64))
    filled, counts = (np.bincount(own, minlength=len(stems)) for own in (slices >> 8, owners[inside]))
    ground = np.bincount(owners[inside], (points[:, 2] - above)[inside], len(stems)) / np.maximum(counts, 1)
    return np.where(filled >= _FILLED_SHARE * (tops / _SLICE - 1), ground, np.nan)


def with_unlisted(
    seeds: Labels, stems: StemMeasures, all_seeds: Labels, all_stems: StemMeasures
) -> tuple[Labels, StemMeasures]:
    """The listed trees' seeds and measures, and under spare ids those of the other trees. Measures are sorted by id."""
    seeded = np.flatnonzero(all_seeds)
    rows = np.minimum(np.searchsorted(all_stems["id"], all_seeds[seeded]), len(all_stems) - 1)
    listed, sizes = (np.bincount(rows, weights, len(all_stems)) for weights in (seeds[seeded] != 0, None))
    unlisted, spare = listed < sizes / 2, np.zeros(len(all_stems), np.uint32)
    spare[unlisted] = np.setdiff1d(np.arange(1, len(stems) + len(all_stems) + 1), stems["id"])[: unlisted.sum()]
    seeds, others = seeds.copy(), all_stems[unlisted]
    seeds[seeded] = np.where(seeds[seeded] != 0, seeds[seeded], spare[rows])
    others["id"] = spare[unlisted]
    return seeds, np.sort(np.concatenate([stems, others]), order="id")
