"""The ground that two surveys share, and what each shows of the other's unpaired trees."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...cloud.area import Area
from ...cloud.array_types import Mask, Metres, Places, Rows, Table
from ...inventory.matching import Match
from ...inventory.matching.lists import as_columns
from ...inventory.sight import PointsAtTrees
from ...stand.fates import change_table
from .occasions import Occasion

_LEVELLING_PAIRS = 5  # So many pairs nearby tell how far the two surveys differ in Z.


def shared_area(earlier: Occasion, later: Occasion, match: Match, boundary: Area | None) -> tuple[Any, float]:
    """Returns its outline in metres, and its square metres.

    A table tells too little of its survey's edge to narrow a boundary.
    """
    import shapely

    moved = shapely.transform(earlier.covered, lambda xy: as_columns(match.moved(xy @ [1, 1j])))
    areas = [area for area, occasion in ((moved, earlier), (later.covered, later)) if occasion.clouds or not boundary]
    if boundary:
        areas.append(shapely.transform(boundary.polygon, lambda xy: xy * later.units[0]))
    outline = shapely.intersection_all(areas)
    filled_share = 1 if boundary else min(earlier.filled_share, later.filled_share)
    return outline, outline.area * filled_share


def holds(area: Any, places: Places) -> Mask:
    import shapely

    return shapely.intersects_xy(area, places.real, places.imag)


def fates(earlier: Occasion, later: Occasion, match: Match, boundary: Any) -> Table:
    earlier_rows, later_rows = match.pairs
    earlier_in_later = match.moved(earlier.trees.places)
    later_in_earlier = match.moved_back(later.trees.places)
    are_gone = _are_absent(earlier, earlier_in_later, later, earlier_rows, later_rows)
    are_new = _are_absent(later, later_in_earlier, earlier, later_rows, earlier_rows)
    # With a boundary, the user says that a table covers it.
    if boundary is not None and not later.clouds:
        are_gone |= holds(boundary, earlier_in_later)
    if boundary is not None and not earlier.clouds:
        are_new |= holds(boundary, later.trees.places)
    return change_table(earlier.table, later.table, match, are_gone, are_new)


def _are_absent(occasion: Occasion, places: Places, other: Occasion, paired: Rows, partners: Rows) -> Mask:
    """For each of a survey's trees: whether it is unpaired, and the other survey shows its place without it."""
    are_absent = holds(other.covered, places)
    are_absent[paired] = False
    if not (other.clouds and are_absent.any()):
        return are_absent
    # Two surveys seldom agree on Z, and the pairs nearby tell by how much. A list without Z goes by the nearest tree.
    gaps = other.table["z"][partners] - occasion.table["z"][paired]
    levels = occasion.table["z"][are_absent] + _nearby(places[paired], gaps, places[are_absent], _LEVELLING_PAIRS)
    nearest_levels = _nearby(other.trees.places, other.table["z"], places[are_absent], 1)
    sought = replace(occasion.trees, places=places).among(are_absent)
    columns = PointsAtTrees(sought, np.where(np.isnan(levels), nearest_levels, levels))
    for points in other.points():
        columns.add(points)
    are_absent[are_absent] = columns.are_empty(other.trees)
    return are_absent


def _nearby(places: Places, values: Metres, wanted: Places, count: int) -> Metres:
    """The median of the values nearest to each wanted place, or NaN if there are none."""
    from scipy.spatial import KDTree

    are_known = np.isfinite(values)
    if not are_known.any():
        return np.full(len(wanted), np.nan)
    ranks = range(1, min(count, are_known.sum()) + 1)
    rows = KDTree(as_columns(places[are_known])).query(as_columns(wanted), ranks)[1]
    return np.median(values[are_known][rows], axis=1)
