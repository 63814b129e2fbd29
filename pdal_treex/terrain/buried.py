"""Noise under the ground. The ground is opaque, so nothing real lies beneath a sheet that trees stand on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.arrays import Array, cell_keys, group_numbers, in_plan
from ..cloud.patch import TICKS, ticks

# Metres.
_COLUMN = 0.5
_GAP = 0.4  # A floor has this much free space beneath it.
_HERBS, _HEADROOM = 0.35, 0.8  # A lid has nothing between these heights over it, unlike the flat underside of a crown.
_FRINGE = 0.1  # Noise that goes deeper than the gap is cut off this far under the ground.
_CARRIED_FROM = 2
_LID_LINK, _BODY_LINK = 2.0, 1.0
_LAYER_REACH, _LAYER_Z_SCALE = 5, 3
_FEWEST_LIDS = 16
_INNER_OPENING = 0.8 * np.pi  # A lid with a wider one lies at the rim of its sheet, as beside a ditch.
# Shares of a body's columns.
_LEAST_COVERED, _LEAST_IN_SHAFT, _MOST_SMOOTH = 0.1, 0.5, 0.15
_SHAFT_SLOPE, _SHAFT_DEPTH, _SHAFT_REACH = 1.2, 1.0, 15


@dataclass(frozen=True)
class _Columns:
    """Voxels sorted by column, then upwards."""

    points: Array
    numbers: Array  # Of each one's column.
    starts: Array
    keys: Array  # Ascending. Within a column they differ by the ticks of z.

    def rows_from(self, rows: Array, rise: float) -> Array:
        """Where the voxels start that lie at least so far over each of these. It may be the next column's start."""
        return np.searchsorted(self.keys, self.keys[rows] + round(rise * TICKS))


@dataclass(frozen=True)
class _Lids:
    """Floors that lie in a thin, smooth sheet."""

    rows: Array
    slopes: Array
    inner: Array

    def where(self, wanted: Array) -> _Lids:
        return _Lids(self.rows[wanted], self.slopes[wanted], self.inner[wanted])


def buried(voxels: Array, threads: int) -> Array:
    """Which of the lowest points of 25 cm voxels lie under the ground: clusters, sheets and mirror images."""
    found = np.zeros(len(voxels), bool)
    plan = cell_keys(voxels[:, :2] // round(_COLUMN * TICKS))
    order = np.lexsort((voxels[:, 2], plan))
    starts = np.append(np.flatnonzero(np.diff(plan[order], prepend=plan[order[:1]] - 1)), len(order))
    points, numbers = voxels[order], group_numbers(starts)
    columns = _Columns(points, numbers, starts, (numbers << 33) + points[:, 2])
    smooth = _smooth_floors(columns, threads)
    lids = smooth.where(_carry_trees(columns, smooth.rows, threads))
    if len(lids.rows):
        found[order[_under(columns, lids, smooth.rows, threads)]] = True
    return found


def _smooth_floors(columns: _Columns, threads: int) -> _Lids:
    floors = np.flatnonzero(np.diff(columns.keys, prepend=columns.keys[:1] - int(TICKS)) > _GAP * TICKS)
    floors = floors[columns.rows_from(floors, _HERBS) == columns.rows_from(floors, _HEADROOM)]
    fits = _native.fit_sheets(columns.points[floors], threads)
    return _Lids(floors, fits[:, :2], fits[:, 2] < _INNER_OPENING).where(np.isfinite(fits[:, 2]))


def _carry_trees(columns: _Columns, rows: Array, threads: int) -> Array:
    """Whether each floor's sheet is wide, and has more above it than beneath it, unlike a roof."""
    sheets = _native.dbscan(columns.points[rows], None, False, _LID_LINK, 1, threads)
    first, end = columns.starts[columns.numbers[rows]], columns.starts[columns.numbers[rows] + 1]
    above = end - columns.rows_from(rows, _CARRIED_FROM)
    # A lower sheet is two voxels thick at most, and says nothing against this one.
    beneath = np.maximum(rows - first - 2 * (np.arange(len(rows)) - np.searchsorted(rows, first)), 0)
    carrying = np.bincount(sheets, above) > np.bincount(sheets, beneath) / 2
    return (carrying & (np.bincount(sheets) >= _FEWEST_LIDS))[sheets]


def _under(columns: _Columns, lids: _Lids, smooth: Array, threads: int) -> Array:
    """The rows of the bodies that lie under the lids, or in a shaft between them."""
    ceilings = np.full(len(columns.starts) - 1, -1)
    np.maximum.at(ceilings, columns.numbers[lids.rows[lids.inner]], lids.rows[lids.inner])
    covered = np.arange(len(columns.points)) < ceilings[columns.numbers]
    lids = lids.where(_uppermost(columns, lids.rows, covered, ceilings, threads))
    if len(lids.rows) == 0:
        return lids.rows
    surface, distances = _surface(columns, lids, threads)
    depths = surface[columns.numbers] - columns.points[:, 2] / TICKS
    rows = np.flatnonzero(depths > _GAP)
    bodies = _native.dbscan(columns.points[rows], None, False, _BODY_LINK, 1, threads)

    _, firsts = np.unique(columns.numbers[rows] << 32 | bodies, return_index=True)
    lowest, of_body = rows[firsts], bodies[firsts]
    in_shaft = depths[lowest] > _SHAFT_DEPTH + _SHAFT_SLOPE * distances[columns.numbers[lowest]]
    raised = np.minimum(columns.points[lowest[in_shaft]] + ticks(np.array([0, 0, _SHAFT_DEPTH])), _native.MAX_TICKS)
    in_shaft[in_shaft] = _native.rise_over_cones(columns.points[lids.rows], raised, _SHAFT_REACH, 0, threads) == 0
    covered_share, shaft_share, smooth_share = (
        np.bincount(of_body, found)[bodies] / np.bincount(of_body)[bodies]
        for found in (covered[lowest], in_shaft, np.isin(lowest, smooth))
    )
    noise = (covered_share >= _LEAST_COVERED) | ((shaft_share >= _LEAST_IN_SHAFT) & (smooth_share < _MOST_SMOOTH))
    spoiled = np.bincount(columns.numbers[rows[noise]], minlength=len(surface)) > 0
    return np.flatnonzero(spoiled[columns.numbers] & (depths > _FRINGE))


def _uppermost(columns: _Columns, rows: Array, covered: Array, ceilings: Array, threads: int) -> Array:
    """Of two sheets, the upper one has holes. A lid goes with the nearest one that is known to be in either."""
    lower = rows[covered[rows]]
    if len(lower) == 0:
        return np.ones(len(rows), bool)
    known = np.concatenate([lower, ceilings[columns.numbers[lower]]])
    stretched = (ticks(columns.points[own] / TICKS * [1, 1, _LAYER_Z_SCALE]) for own in (known, rows))
    return _native.nearest_rows(next(stretched), next(stretched), _LAYER_REACH, threads) >= len(lower)


def _surface(columns: _Columns, lids: _Lids, threads: int) -> tuple[Array, Array]:
    """For each column, the level of the nearest lid's sheet and the distance to that lid. It levels off beyond 1 m."""
    places, own = columns.points[columns.starts[:-1]], columns.points[lids.rows]
    nearest = _native.nearest_rows(in_plan(own), in_plan(places), 4 * _SHAFT_REACH, threads)
    found = nearest != _native.NO_ROW
    nearest[~found] = 0
    offsets = (places[:, :2] - own[nearest, :2]) / TICKS
    distances = np.hypot(*offsets.T)
    rises = (offsets * lids.slopes[nearest]).sum(axis=1) / np.maximum(distances, 1)
    fall_within_column = _COLUMN * np.hypot(*lids.slopes[nearest].T)
    return np.where(found, own[nearest, 2] / TICKS + rises - fall_within_column, -np.inf), distances
