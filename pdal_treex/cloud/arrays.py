"""Helpers for arrays whose rows come in consecutive groups, given by where each group starts."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .array_types import Labels, Offsets, Rows, Table, Ticks

Array = NDArray[Any]
# Added to the `cell_keys` of a cell, these give its own and its eight neighbours'.
KEYS_AROUND = np.array([(x << 32) + y for x in (-1, 0, 1) for y in (-1, 0, 1)])


def table_of(**columns: Array) -> Table:
    return np.asarray(np.rec.fromarrays(list(columns.values()), names=list(columns)))


def starts_of(sizes: Array | Sequence[int]) -> Offsets:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def group_numbers(starts: Offsets) -> Array:
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def ranges(begins: Array, ends: Array) -> tuple[Rows, Offsets]:
    """The rows of all the ranges [begin, end) one after another, and where each range starts among them."""
    starts = starts_of(ends - begins)
    return np.arange(starts[-1]) + np.repeat(begins - starts[:-1], ends - begins), starts


def group_means(values: Array, starts: Offsets) -> Array:
    """The mean of each group, none of which may be empty."""
    if len(starts) == 1:
        return np.zeros((0, *values.shape[1:]))
    sums = np.add.reduceat(values, starts[:-1], axis=0, dtype=np.float64)
    return (sums.T / np.diff(starts)).T


def group_medians(values: Array, groups: Array) -> Array:
    """The median of each group, by its number. None may be empty."""
    _, rows, starts = _native.order_rows(groups.astype(np.int64, copy=False), values.astype(float, copy=False), 1)
    first, counts = starts[:-1], np.diff(starts)
    return (values[rows[first + (counts - 1) // 2]] + values[rows[first + counts // 2]]) / 2


def cell_keys(cells: Array) -> Array:
    return (cells[:, 0].astype(np.int64) << 32) + cells[:, 1]


def cells_with_keys(keys: Array) -> Array:
    """The inverse of `cell_keys`."""
    return np.column_stack([(keys + 2**31) >> 32, keys]).astype(np.int32)


def values_around(wanted: Array, keys: Array, values: Array, missing: float) -> Array:
    """The values in and around each of the `wanted` cells. `keys` ascend."""
    around = wanted[:, None] + KEYS_AROUND
    rows = np.searchsorted(keys, around)
    return np.where(np.append(keys, 0)[rows] == around, np.append(values, missing)[rows], missing)


def plan_cells(points: Ticks, ticks: int) -> Array:
    """Column by column, as NumPy is slow over rows of two."""
    return np.array([points[:, 0] // ticks, points[:, 1] // ticks]).T


def in_plan(points: Ticks) -> Ticks:
    return points * np.array([1, 1, 0], points.dtype)


def split(items: Array, starts: Offsets) -> list[Array]:
    return [items[begin:end] for begin, end in pairwise(starts.tolist())]


def squares_of(points: Ticks, side: float, threads: int) -> tuple[Array, Array]:
    """The ascending `cell_keys` of the squares that hold points, and each point's number. `side` is in metres."""
    keys, rows, starts = _native.group_squares(points, side, threads)
    return keys, _native.spread_labels(rows, starts, np.arange(len(keys), dtype=np.uint32), len(points), threads)


def numbered_labels(labels: Labels) -> tuple[Labels, Labels]:
    """The ids that occur, and the labels with those numbered from 1."""
    ids, rows, starts = _native.group_labels(labels, 1)
    numbers = np.zeros(len(labels), np.uint32)
    numbers[rows] = np.repeat(np.arange(1, len(ids) + 1, dtype=np.uint32), np.diff(starts))
    return ids, numbers


def least_in_cells(cells: Array, values: Array, threads: int = 1) -> Rows:
    """For each distinct row of `cells` (two integer columns) in ascending order, the first row with the least value."""
    _, rows, starts = _native.order_rows(cell_keys(cells), values.astype(float), threads)
    return rows[starts[:-1]].astype(np.int64)


def rows_by_label(labels: Labels, ids: Labels, threads: int) -> tuple[Rows, Offsets]:
    """The rows that carry each of the sorted `ids`, and where each id's rows start. Some may have none."""
    present, rows, starts = _native.group_labels(labels, threads)
    if np.array_equal(present, ids):
        return rows, starts
    wanted, starts = ranges(starts[np.searchsorted(present, ids)], starts[np.searchsorted(present, ids, "right")])
    return rows.take(wanted), starts
