"""What each survey shows of the other's unpaired trees."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...cloud.array_types import Mask, Metres, Places, Rows
from ...inventory.matching.lists import TreeList, as_columns
from ...inventory.sight import PointsAtTrees
from .occasions import Occasion
from .pairing import Pairing

_CROWN_REACH = 2.5  # Metres beyond a crown's edge. A stem so near may bear it.
_LEVELLING_PAIRS = 5  # So many pairs nearby tell how far the two surveys differ in Z.


def holds(area: Any, places: Places) -> Mask:
    import shapely

    return shapely.intersects_xy(area, places.real, places.imag)


def absent_trees(earlier: Occasion, later: Occasion, pairing: Pairing, bounded: Any) -> tuple[Mask, Mask]:
    """Returns which earlier trees are gone, and which later ones are new. `bounded` is the user's area, or None."""
    earlier_rows, later_rows = pairing.pairs
    are_gone = _are_absent(earlier, pairing.earlier_in_later, later, earlier_rows, later_rows)
    are_new = _are_absent(later, pairing.later_in_earlier, earlier, later_rows, earlier_rows)
    if not later.clouds:
        are_gone |= _would_be_listed(earlier, pairing.earlier_in_later, pairing, bounded)
    if not earlier.clouds:
        are_new |= _would_be_listed(later, later.trees.places, pairing, bounded)
    if not later.is_scanned:
        are_gone &= ~_are_crowns_over_stems(earlier.trees, pairing.earlier_in_later, later.trees)
    if not earlier.is_scanned:
        are_new &= ~_are_crowns_over_stems(later.trees, pairing.later_in_earlier, earlier.trees)
    are_gone[earlier_rows] = are_new[later_rows] = False
    are_gone &= ~np.isin(earlier.table["plot"], pairing.left_out)
    are_new &= ~np.isin(later.table["plot"], pairing.left_out)
    return are_gone, are_new


def _are_crowns_over_stems(scanned: TreeList, places: Places, listed: TreeList) -> Mask:
    """Which scanned trees are only a crown, and so near a listed stem that they may be a part of its crown."""
    from scipy.spatial import KDTree

    crowns = np.flatnonzero(scanned.are_crowns & np.isfinite(places))
    distances, _ = KDTree(as_columns(listed.places[np.isfinite(listed.places)])).query(as_columns(places[crowns]))
    are_near = np.zeros(len(scanned), bool)
    are_near[crowns] = distances < _CROWN_REACH + np.nan_to_num(scanned.crown_widths[crowns]) / 2
    return are_near


def _would_be_listed(occasion: Occasion, places: Places, pairing: Pairing, bounded: Any) -> Mask:
    """Which trees the other survey's table would have, wherever its own trees end.

    Those are the trees within the user's boundaries, and those of a plot that both tables name or give a design.
    """
    table = occasion.table
    is_of_a_plot = (table["plot"] != "") | np.isfinite(table["per_hectare"]) | np.isnan(places)
    is_listed = is_of_a_plot & np.isin(table["plot"], pairing.shared_plots)
    return is_listed if bounded is None else is_listed | holds(bounded, places)


def _are_absent(occasion: Occasion, places: Places, other: Occasion, paired: Rows, partners: Rows) -> Mask:
    """For each of a survey's trees: whether it is unpaired, and the other survey shows its place without it."""
    are_absent = holds(other.covered, places)
    are_absent[paired] = False
    if not (other.clouds and are_absent.any()):
        return are_absent
    # Two surveys seldom agree on Z, and the pairs nearby tell by how much. A list without Z goes by the nearest tree.
    gaps = other.table["z"][partners] - occasion.table["z"][paired]
    levels = occasion.table["z"][are_absent] + values_nearby(places[paired], gaps, places[are_absent], _LEVELLING_PAIRS)
    nearest_levels = values_nearby(other.trees.places, other.table["z"], places[are_absent], 1)
    sought = replace(occasion.trees, places=places).among(are_absent)
    columns = PointsAtTrees(sought, np.where(np.isnan(levels), nearest_levels, levels))
    for points in other.points():
        columns.add(points)
    are_absent[are_absent] = columns.are_empty(other.trees)
    return are_absent


def values_nearby(places: Places, values: Metres, wanted: Places, count: int) -> Metres:
    """The median of the values nearest to each wanted place, or NaN if there are none."""
    from scipy.spatial import KDTree

    are_known = np.isfinite(values + places)
    if not are_known.any():
        return np.full(len(wanted), np.nan)
    ranks = range(1, min(count, are_known.sum()) + 1)
    rows = KDTree(as_columns(places[are_known])).query(as_columns(wanted), ranks)[1]
    return np.median(values[are_known][rows], axis=1)
