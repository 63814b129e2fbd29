"""The ground that two surveys share, and what each shows of the other's unpaired trees."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...cloud.area import Area
from ...cloud.array_types import Mask, Metres, Rows, Table
from ...cloud.arrays import Array
from ...inventory.matching import Match
from ...inventory.matching.lists import as_columns
from ...inventory.sight import Columns
from ...stand.fates import change_table
from .surveys import Dated

_LEVELLING_PAIRS = 5


def shared_area(earlier: Dated, later: Dated, match: Match, boundary: Area | None) -> tuple[Any, float]:
    """In metres, and its square metres. A table tells too little of its survey's edge to narrow a boundary."""
    import shapely

    moved = shapely.transform(earlier.covered, lambda xy: as_columns(match.moved(xy @ [1, 1j])))
    areas = [area for area, own in ((moved, earlier), (later.covered, later)) if own.clouds or not boundary]
    areas += [shapely.transform(boundary.polygon, lambda xy: xy * later.units[0])] if boundary else []
    outline = shapely.intersection_all(areas)
    return outline, outline.area * (1 if boundary else min(earlier.filled, later.filled))


def holds(area: Any, places: Array) -> Mask:
    import shapely

    return shapely.intersects_xy(area, places.real, places.imag)


def fates(earlier: Dated, later: Dated, match: Match, boundary: Any) -> Table:
    ours, theirs = match.pairs
    there, back = match.moved(earlier.trees.places), match.moved_back(later.trees.places)
    are_gone = _are_absent(earlier, there, later, ours, theirs)
    are_new = _are_absent(later, back, earlier, theirs, ours)
    if boundary is not None:  # The user says that a table covers it.
        are_gone |= holds(boundary, there) & (not later.clouds)
        are_new |= holds(boundary, later.trees.places) & (not earlier.clouds)
    return change_table(earlier.table, later.table, match, are_gone, are_new)


def _are_absent(own: Dated, places: Array, other: Dated, paired: Rows, partners: Rows) -> Mask:
    """For each of a survey's trees: whether it is unpaired, and the other survey shows its place without it."""
    absent = holds(other.covered, places)
    absent[paired] = False
    if not (other.clouds and absent.any()):
        return absent
    # Two surveys seldom agree on Z, and the pairs nearby tell by how much. A list without Z goes by the nearest tree.
    gaps = other.table["z"][partners] - own.table["z"][paired]
    rises = _nearby(places[paired], gaps, places[absent], _LEVELLING_PAIRS)
    levels, nearest = own.table["z"][absent] + rises, _nearby(other.trees.places, other.table["z"], places[absent], 1)
    columns = Columns(replace(own.trees, places=places).among(absent), np.where(np.isnan(levels), nearest, levels))
    for points in other.points():
        columns.add(points)
    absent[absent] = columns.are_empty(other.trees)
    return absent


def _nearby(places: Array, values: Metres, wanted: Array, count: int) -> Metres:
    """The median of the nearest values, or NaN without any."""
    from scipy.spatial import KDTree

    if not (known := np.isfinite(values)).any():
        return np.full(len(wanted), np.nan)
    rows = KDTree(as_columns(places[known])).query(as_columns(wanted), range(1, min(count, known.sum()) + 1))[1]
    return np.median(values[known][rows], axis=1)
