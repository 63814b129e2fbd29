"""Where one list may lie on the other: a Hough transform, in which each two trees vote for the shift between them."""

from __future__ import annotations

import numpy as np

from ...cloud.array_types import Rows
from ...cloud.arrays import Array
from .lists import Lists, nearest_to

PROBE = 48  # Trees of the moving list, round one place, that are tried at every turn.
_CELL, _CROWNS_CELL, _MOST_CELLS = 0.6, 1.2, 500  # The first two are metres.
_PEAKS_PER_TURN, _PEAKS = 24, 120
_NEARBY, _NEARBY_SAMPLE, _NEARBY_PEAKS = 64, 500, 12  # Fixed trees round each of so many moving ones.


def at_every_turn(lists: Lists, probe: Rows, middle: complex, window: int) -> tuple[Array, Array]:
    """Turns and shifts that put the probe somewhere among the `window` of fixed trees round `middle`."""
    others = nearest_to(lists.fixed.places, middle, window)
    ours, theirs = np.repeat(probe, len(others)), np.tile(others, len(probe))
    pivot = lists.moving.places[probe].mean()
    reach = float(np.quantile(abs(lists.moving.places[probe] - pivot), 0.8))
    width = 3 * float(np.median(abs(lists.fixed.places[others] - middle)))
    cell = max(_cell_for(lists), 2 * reach / PROBE, width / _MOST_CELLS)
    count = max(int(2 * np.pi * reach / cell), 8)
    turns, weights = np.exp(2j * np.pi * np.arange(count) / count), _weights(lists, ours, theirs, cell)
    arms, ends = lists.moving.places[ours] - pivot, lists.fixed.places[theirs]
    peaks = [_peaks(ends - turn * arms, weights, middle, cell, _PEAKS_PER_TURN) for turn in turns]
    targets, votes = map(np.concatenate, zip(*peaks, strict=True))
    turns = np.repeat(turns, [len(own) for own, _ in peaks])
    best = _distinct(np.column_stack([targets, turns * reach]), votes, 2.5 * cell, _PEAKS)
    return turns[best], targets[best] - turns[best] * pivot


def nearby_shifts(lists: Lists) -> Array:
    """From trees all over the list, so that a faint pattern of crowns adds up, and so does a scattered sample."""
    sample = np.arange(0, len(lists.moving), len(lists.moving) // _NEARBY_SAMPLE + 1)
    theirs = lists.near(lists.moving.places[sample], _NEARBY)[1]
    ours, theirs, cell = np.repeat(sample, theirs.shape[1]), theirs.ravel(), _cell_for(lists)
    shifts, weights = lists.fixed.places[theirs] - lists.moving.places[ours], _weights(lists, ours, theirs, cell)
    shifts, votes = _peaks(shifts, weights, 0, cell, 9 * _NEARBY_PEAKS)
    return shifts[_distinct(shifts[:, None], votes, 2.5 * cell, _NEARBY_PEAKS)]


def _cell_for(lists: Lists) -> float:
    return _CROWNS_CELL if max(lists.moving.are_crowns.mean(), lists.fixed.are_crowns.mean()) > 0.6 else _CELL


def _weights(lists: Lists, ours: Rows, theirs: Rows, cell: float) -> Array:
    return np.log1p(lists.likeness(ours, theirs) / (lists.densities[theirs] * cell**2))


def _peaks(targets: Array, weights: Array, middle: complex, cell: float, count: int) -> tuple[Array, Array]:
    """The cells whose votes stand out most over those around. The raster is only as large as the votes need."""
    from scipy.ndimage import uniform_filter

    offsets = (targets - middle) / cell
    wanted = np.maximum(abs(offsets.real), abs(offsets.imag)) < _MOST_CELLS / 2
    if not wanted.any():
        return np.zeros(0, complex), np.zeros(0)
    x, y = (np.rint(axis[wanted]).astype(int) for axis in (offsets.real, offsets.imag))
    west, south, columns, rows = x.min() - 1, y.min() - 1, np.ptp(x) + 3, np.ptp(y) + 3
    raster = np.bincount((x - west) * rows + y - south, weights[wanted], columns * rows).reshape(columns, rows)
    raster = raster[1:-1] + (raster[:-2] + raster[2:]) / 2
    raster = raster[:, 1:-1] + (raster[:, :-2] + raster[:, 2:]) / 2
    votes = (raster - uniform_filter(raster, 11, mode="constant")).ravel()
    best = np.argpartition(-votes, min(count, len(votes)) - 1)[:count]
    x, y = np.divmod(best, rows - 2)
    return middle + cell * (x + west + 1 + 1j * (y + south + 1)), votes[best]


def _distinct(poses: Array, votes: Array, apart: float, count: int) -> Rows:
    """The best rows, but none within `apart` of a better one."""
    left, chosen = np.argsort(-votes, kind="stable"), list[int]()
    while len(left) and len(chosen) < count:
        chosen.append(left[0])
        left = left[np.linalg.norm(poses[left] - poses[left[0]], axis=1) > apart]
    return np.array(chosen, int)
