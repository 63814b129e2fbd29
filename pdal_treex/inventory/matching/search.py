"""Where one list may lie on the other: a Hough transform, in which each two trees vote for the shift between them."""

from __future__ import annotations

import numpy as np

from ...cloud.array_types import Places, Rows
from ...cloud.arrays import Array
from .lists import ListPair, nearest_to

PROBE_TREES = 48  # A probe is so many moving trees round one place, which are tried at every turn.
_FEWEST_TURNS = 8
_PEAKS_PER_TURN = 24
_PEAKS_OF_ALL_TURNS = 120

# The raster of votes.
_STEM_CELL = 0.6  # Metres.
_CROWN_CELL = 1.2  # Metres. Crowns are placed less well.
_MOST_CELLS = 500  # Along a side.
_BACKGROUND_CELLS = 11  # A peak has to stand out over a square with this side.
_CELLS_BETWEEN_PEAKS = 2.5

# The search for a short shift without a turn.
_NEARBY_SAMPLE = 500  # At most so many moving trees vote.
_NEARBY_FIXED_TREES = 64  # Each votes for the shifts to so many fixed trees round it.
_NEARBY_PEAKS = 12


def at_every_turn(lists: ListPair, probe: Rows, middle: complex, window: int) -> tuple[Array, Places]:
    """Returns turns and shifts that put the probe somewhere among the `window` of fixed trees round `middle`."""
    window_rows = nearest_to(lists.fixed.places, middle, window)
    pivot = lists.moving.places[probe].mean()
    probe_radius = float(np.quantile(abs(lists.moving.places[probe] - pivot), 0.8))
    window_width = 3 * float(np.median(abs(lists.fixed.places[window_rows] - middle)))
    cell = max(_cell_for(lists), 2 * probe_radius / PROBE_TREES, window_width / _MOST_CELLS)
    # From one turn to the next, the probe's rim moves by about a cell.
    turn_count = max(int(2 * np.pi * probe_radius / cell), _FEWEST_TURNS)
    turns = np.exp(2j * np.pi * np.arange(turn_count) / turn_count)

    # At each turn, each tree of the probe with each tree of the window votes for a place of the pivot.
    moving_rows = np.repeat(probe, len(window_rows))
    fixed_rows = np.tile(window_rows, len(probe))
    weights = _vote_weights(lists, moving_rows, fixed_rows, cell)
    from_pivot = lists.moving.places[moving_rows] - pivot
    fixed_places = lists.fixed.places[fixed_rows]
    peaks = [_peaks(fixed_places - turn * from_pivot, weights, middle, cell, _PEAKS_PER_TURN) for turn in turns]

    peak_places = np.concatenate([places for places, _ in peaks])
    peak_votes = np.concatenate([votes for _, votes in peaks])
    peak_turns = np.repeat(turns, [len(places) for places, _ in peaks])
    poses = np.column_stack([peak_places, peak_turns * probe_radius])
    best = _best_distinct(poses, peak_votes, _CELLS_BETWEEN_PEAKS * cell, _PEAKS_OF_ALL_TURNS)
    return peak_turns[best], peak_places[best] - peak_turns[best] * pivot


def nearby_shifts(lists: ListPair) -> Places:
    """The likeliest short shifts, without a turn.

    Trees all over the list vote, so that a faint pattern of crowns adds up, and so does a scattered sample.
    """
    sample = np.arange(0, len(lists.moving), len(lists.moving) // _NEARBY_SAMPLE + 1)
    _, neighbours = lists.nearest_fixed(lists.moving.places[sample], _NEARBY_FIXED_TREES)
    moving_rows = np.repeat(sample, neighbours.shape[1])
    fixed_rows = neighbours.ravel()
    shifts = lists.fixed.places[fixed_rows] - lists.moving.places[moving_rows]

    cell = _cell_for(lists)
    weights = _vote_weights(lists, moving_rows, fixed_rows, cell)
    # The cells round a peak are high too, so nine are taken for each.
    peak_shifts, votes = _peaks(shifts, weights, middle=0, cell=cell, count=9 * _NEARBY_PEAKS)
    return peak_shifts[_best_distinct(peak_shifts[:, None], votes, _CELLS_BETWEEN_PEAKS * cell, _NEARBY_PEAKS)]


def _cell_for(lists: ListPair) -> float:
    return _CROWN_CELL if lists.are_mostly_crowns else _STEM_CELL


def _vote_weights(lists: ListPair, moving_rows: Rows, fixed_rows: Rows, cell: float) -> Array:
    """A pair's vote weighs more if its trees are alike in size, and if few trees stand there."""
    trees_per_cell = lists.densities[fixed_rows] * cell**2
    return np.log1p(lists.likeness(moving_rows, fixed_rows) / trees_per_cell)


def _peaks(places: Places, weights: Array, middle: complex, cell: float, count: int) -> tuple[Places, Array]:
    """Returns the centres of the cells whose votes stand out most over those around, and by how much they do."""
    from scipy.ndimage import uniform_filter

    offsets = (places - middle) / cell
    is_in_reach = np.maximum(abs(offsets.real), abs(offsets.imag)) < _MOST_CELLS / 2
    if not is_in_reach.any():
        return np.zeros(0, complex), np.zeros(0)
    x = np.rint(offsets.real[is_in_reach]).astype(int)
    y = np.rint(offsets.imag[is_in_reach]).astype(int)

    # The raster is only as large as the votes need, with a rim of one cell that the smoothing takes off again.
    west = x.min() - 1
    south = y.min() - 1
    columns = np.ptp(x) + 3
    rows = np.ptp(y) + 3
    raster = np.bincount((x - west) * rows + y - south, weights[is_in_reach], columns * rows).reshape(columns, rows)
    raster = raster[1:-1] + (raster[:-2] + raster[2:]) / 2
    raster = raster[:, 1:-1] + (raster[:, :-2] + raster[:, 2:]) / 2

    excess = (raster - uniform_filter(raster, _BACKGROUND_CELLS, mode="constant")).ravel()
    best = np.argpartition(-excess, min(count, len(excess)) - 1)[:count]
    best_x, best_y = np.divmod(best, rows - 2)
    return middle + cell * (best_x + west + 1 + 1j * (best_y + south + 1)), excess[best]


def _best_distinct(poses: Array, votes: Array, apart: float, count: int) -> Rows:
    """The rows with the most votes, but none within `apart` of a better one."""
    remaining = np.argsort(-votes, kind="stable")
    chosen: list[int] = []
    while len(remaining) and len(chosen) < count:
        best = remaining[0]
        chosen.append(best)
        remaining = remaining[np.linalg.norm(poses[remaining] - poses[best], axis=1) > apart]
    return np.array(chosen, int)
