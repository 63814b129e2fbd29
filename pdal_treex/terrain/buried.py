"""Noise under the ground: clusters, second surfaces and mirror images.

The ground is opaque, so nothing real lies beneath it. The points under the ground's smooth floors are linked into
bodies, and each body is judged as a whole.
"""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Rows, Ticks
from ..cloud.arrays import Array, in_plan, linked_groups
from ..cloud.patch import TICKS, ticks
from .smooth_surfaces import COLUMN, GAP, Floors, PointsAtTrees, stretched

_FRINGE = 0.1  # Metres. Noise that goes deeper than the gap is cut off this far under the ground.
_BODY_LINK = 1.0  # Metres. Points this near each other are in one body.
_LAYER_REACH = 5  # Metres. A floor is in the same layer as the nearest known one within this.
_LEVEL_REACH = 60  # Metres. A column that is further from any floor has no known ground level.
_LEAST_COVERED = 0.1  # A body is noise if this share of its columns has a floor over it.

# Water gives no returns, so no floor covers the image in a pond. It is a steep shaft, with no smooth floor of its own.
_SHAFT_DEPTH = 1.0  # Metres. A shaft lies at least this far under the floors around it.
_SHAFT_SLOPE = 1.2  # It lies this much deeper for each metre from the nearest floor.
_SHAFT_REACH = 15  # Metres. The floors within this count as around it.
_POND_REACH = 3  # Metres. What is mirrored this near a shaft goes with it, however shallow.
_LEAST_IN_SHAFT = 0.5  # This share of a mirror image's columns lies in a shaft, or beside one.
_MOST_SMOOTH = 0.15  # Less than this share of a mirror image's columns ends in a smooth floor.


def buried_rows(columns: PointsAtTrees, ground: Floors, smooth_rows: Rows, threads: int) -> Rows:
    """The rows of the bodies that lie under the `ground`, or in a shaft between its floors.

    `smooth_rows` has the rows of all smooth floors, whether they are ground or not.
    """
    ceilings = _ceilings(columns, ground)
    is_covered = np.arange(len(columns.points)) < ceilings[columns.numbers]
    ground = ground.where(_are_uppermost(columns, ground.rows, is_covered, ceilings, threads))
    if len(ground.rows) == 0:
        return ground.rows
    levels, distances = _ground_levels(columns, ground, threads)
    depths = levels[columns.numbers] - columns.points[:, 2] / TICKS
    deep_rows = np.flatnonzero(depths > GAP)
    bodies = linked_groups(columns.points[deep_rows], _BODY_LINK, threads)

    # A body is judged by its bottoms, which are its lowest points in each of its columns.
    _, firsts = np.unique((columns.numbers[deep_rows] << 32) | bodies, return_index=True)
    bottoms = deep_rows[firsts]
    body_of_bottom = bodies[firsts]

    def share_of_body(counted: Mask) -> Array:
        """For each deep row, the share of its body's bottoms that are `counted`."""
        return np.bincount(body_of_bottom, counted)[bodies] / np.bincount(body_of_bottom)[bodies]

    in_shaft = depths[bottoms] > _SHAFT_DEPTH + _SHAFT_SLOPE * distances[columns.numbers[bottoms]]
    in_shaft[in_shaft] = _lie_under_all_floors(columns.points[bottoms[in_shaft]], columns.points[ground.rows], threads)
    is_rough = share_of_body(np.isin(bottoms, smooth_rows)) < _MOST_SMOOTH
    is_mirrored = is_rough & (share_of_body(in_shaft) >= _LEAST_IN_SHAFT)

    places = in_plan(columns.points[bottoms])
    pond = places[is_mirrored[firsts]]
    is_by_pond = _native.nearest_rows(pond, places, _POND_REACH, threads) != _native.NO_ROW
    is_noise = is_rough & (share_of_body(is_by_pond) >= _LEAST_IN_SHAFT)
    is_noise |= share_of_body(is_covered[bottoms]) >= _LEAST_COVERED

    has_noise = np.bincount(columns.numbers[deep_rows[is_noise]], minlength=len(levels)) > 0
    return np.flatnonzero(has_noise[columns.numbers] & (depths > _FRINGE))


def _ceilings(columns: PointsAtTrees, ground: Floors) -> Rows:
    """The row of the highest inner floor in each column, or -1 if it has none."""
    inner_rows = ground.rows[ground.are_inner]
    ceilings = np.full(len(columns.feet), -1)
    np.maximum.at(ceilings, columns.numbers[inner_rows], inner_rows)
    return ceilings


def _are_uppermost(columns: PointsAtTrees, floor_rows: Rows, is_covered: Mask, ceilings: Rows, threads: int) -> Mask:
    """Whether each floor is in the upper layer, where two surfaces lie over each other.

    The upper one has holes, so a floor with nothing over it may be in either. It goes with the nearest floor whose
    layer is known.
    """
    lower_rows = floor_rows[is_covered[floor_rows]]
    if len(lower_rows) == 0:
        return np.ones(len(floor_rows), bool)
    upper_rows = ceilings[columns.numbers[lower_rows]]
    known = stretched(columns.points[np.concatenate([lower_rows, upper_rows])])
    nearest = _native.nearest_rows(known, stretched(columns.points[floor_rows]), _LAYER_REACH, threads)
    return nearest >= len(lower_rows)  # NO_ROW is greater too, so a floor with none in reach stays.


def _ground_levels(columns: PointsAtTrees, ground: Floors, threads: int) -> tuple[Metres, Metres]:
    """Returns the ground's level in each column, and the distance to the nearest floor, which gives that level.

    The floor's slope is followed for 1 m, and the ground levels off beyond. With no floor in reach, the level is -inf.
    """
    places = columns.points[columns.feet]
    floors = columns.points[ground.rows]
    nearest = _native.nearest_rows(in_plan(floors), in_plan(places), _LEVEL_REACH, threads)
    has_floor = nearest != _native.NO_ROW
    nearest[~has_floor] = 0

    offsets = (places[:, :2] - floors[nearest, :2]) / TICKS
    distances = np.hypot(*offsets.T)
    slopes = ground.slopes[nearest]
    rises = (offsets * slopes).sum(axis=1) / np.maximum(distances, 1)
    fall_within_column = COLUMN * np.hypot(*slopes.T)
    levels = floors[nearest, 2] / TICKS + rises - fall_within_column
    return np.where(has_floor, levels, -np.inf), distances


def _lie_under_all_floors(points: Ticks, floors: Ticks, threads: int) -> Mask:
    """Whether each point lies a shaft's depth under all the floors around it, as one on a slope doesn't."""
    raised = np.minimum(points + ticks(np.array([0, 0, _SHAFT_DEPTH])), _native.MAX_TICKS)
    cone_slope = 0  # The rise is then that over the lowest floor.
    return _native.rise_over_cones(floors, raised, _SHAFT_REACH, cone_slope, threads) == 0
