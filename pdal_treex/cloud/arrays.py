"""Helpers for arrays whose rows come in groups, and for square cells in plan.

A group is a run of consecutive rows. `starts` holds where each group starts, and where the last one ends.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .array_types import Labels, Offsets, Rows, Table, Ticks

Array = NDArray[Any]
# Added to a cell's key, these give the keys of the 3 by 3 cells round it. The cell itself is the fifth.
KEYS_AROUND = np.array([(x << 32) + y for x in (-1, 0, 1) for y in (-1, 0, 1)])


def table_of(**columns: Array) -> Table:
    return np.asarray(np.rec.fromarrays(list(columns.values()), names=list(columns)))


def starts_of(sizes: Array | Sequence[int]) -> Offsets:
    """Where groups of these sizes start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def group_numbers(starts: Offsets) -> Array:
    """The number of each row's group."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def split(items: Array, starts: Offsets) -> list[Array]:
    """Splits an array into a view for each group."""
    return [items[begin:end] for begin, end in pairwise(starts.tolist())]


def ranges(begins: Array, ends: Array) -> tuple[Rows, Offsets]:
    """Returns the rows of all the ranges [begin, end) one after another, and where each range starts among them."""
    sizes = ends - begins
    starts = starts_of(sizes)
    rows = np.arange(starts[-1]) + np.repeat(begins - starts[:-1], sizes)
    return rows, starts


def group_means(values: Array, starts: Offsets) -> Array:
    """The mean of each group, none of which may be empty."""
    if len(starts) == 1:
        return np.zeros((0, *values.shape[1:]))
    sums = np.add.reduceat(values, starts[:-1], axis=0, dtype=np.float64)
    return (sums.T / np.diff(starts)).T


def group_medians(values: Array, groups: Array) -> Array:
    """The median of each group. `groups` has the number of each value's group, and no number may be skipped."""
    _, order, starts = _native.order_rows(groups.astype(np.int64, copy=False), values.astype(float, copy=False), 1)
    sizes = np.diff(starts)
    lower_middles = order[starts[:-1] + (sizes - 1) // 2]
    upper_middles = order[starts[:-1] + sizes // 2]
    return (values[lower_middles] + values[upper_middles]) / 2


def numbered_labels(labels: Labels) -> tuple[Labels, Labels]:
    """Returns the ids that occur, and the labels with those ids numbered from 1."""
    ids, rows, starts = _native.group_labels(labels, 1)
    numbered = np.zeros(len(labels), np.uint32)
    numbered[rows] = np.repeat(np.arange(1, len(ids) + 1, dtype=np.uint32), np.diff(starts))
    return ids, numbered


def rows_by_label(labels: Labels, ids: Labels, threads: int) -> tuple[Rows, Offsets]:
    """Returns the rows that carry each of the sorted `ids`, and where each id's rows start. An id may have no rows."""
    present_ids, rows, starts = _native.group_labels(labels, threads)
    if np.array_equal(present_ids, ids):
        return rows, starts
    begins = starts[np.searchsorted(present_ids, ids, side="left")]
    ends = starts[np.searchsorted(present_ids, ids, side="right")]
    kept, kept_starts = ranges(begins, ends)
    return rows.take(kept), kept_starts


def linked_groups(points: Ticks, link: float, threads: int) -> Labels:
    """Labels the groups of points that chains of steps up to `link` metres join. Each point is in a group."""
    # This is DBSCAN in space, with every point a core point.
    return _native.dbscan(points, None, False, link, 1, threads)


def in_plan(points: Ticks) -> Ticks:
    """The points with Z set to 0."""
    return points * np.array([1, 1, 0], points.dtype)


def plan_cells(points: Ticks, ticks: int) -> Array:
    """The x and y of each point's cell, in a grid whose cells are `ticks` wide."""
    # NumPy is slow over rows of two, so each column is divided on its own.
    return np.array([points[:, 0] // ticks, points[:, 1] // ticks]).T


def cell_keys(cells: Array) -> Array:
    """Packs each cell's x and y into one integer. The keys sort by x, then by y."""
    return (cells[:, 0].astype(np.int64) << 32) + cells[:, 1]


def cells_with_keys(keys: Array) -> Array:
    """Unpacks `cell_keys` into each cell's x and y."""
    x = (keys + 2**31) >> 32  # A negative y has borrowed 1 from x.
    return np.column_stack([x, keys]).astype(np.int32)  # The cast leaves a key's lower half, which is y.


def squares_of(points: Ticks, side: float, threads: int) -> tuple[Array, Array]:
    """Returns the ascending `cell_keys` of the squares that hold points, and the index of each point's square.

    `side` is in metres.
    """
    keys, rows, starts = _native.group_squares(points, side, threads)
    indices = np.arange(len(keys), dtype=np.uint32)
    return keys, _native.spread_labels(rows, starts, indices, len(points), threads)


def values_around(centres: Array, keys: Array, values: Array, missing: float) -> Array:
    """Looks up the 3 by 3 cells round each key in `centres`, and returns a row of nine values for each.

    `values` belong to the ascending `keys`. Any other cell has the value `missing`.
    """
    keys_around = centres[:, None] + KEYS_AROUND
    rows = np.searchsorted(keys, keys_around)
    # A key beyond the last one gets a row past the end, so both arrays are padded.
    is_present = np.append(keys, 0)[rows] == keys_around
    return np.where(is_present, np.append(values, missing)[rows], missing)


def least_in_cells(cells: Array, values: Array, threads: int = 1) -> Rows:
    """The row with the least value in each cell, in the ascending order of the cells. Ties go to the first row.

    `cells` has two integer columns, and a row for each value.
    """
    _, order, starts = _native.order_rows(cell_keys(cells), values.astype(float), threads)
    return order[starts[:-1]].astype(np.int64)
