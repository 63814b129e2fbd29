"""Proposes motions by cross-correlating two canopy surfaces at every turn.

In a dense stand, a scan from above tells too few trees apart for their pattern to match. Its relief still does.
"""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Metres, Places
from ..cloud.arrays import Array

_CELL = 0.5  # Metres.
_RELIEF_CELLS = 9  # A cell's relief is its level over the mean of a square with this side.
_MOST_RELIEF = 1.0  # Metres. More counts as this much, so that a few gaps don't decide.
_PROBE_RADIUS = 20  # Metres round the middle of the smaller scan. Only that part is turned.
_WINDOW_RADIUS = 250  # Metres round the middle of the larger scan, in which the probe is sought.
_MOST_MOVES = 6
_TURNS_BETWEEN_MOVES = 3


def canopy_moves(moving: Metres, fixed: Metres) -> list[tuple[complex, complex]]:
    """The likeliest turns and shifts in plan. Both scans' coordinates must count from their own middles."""
    moving_places, moving_relief = _relief(moving)
    fixed_places, fixed_relief = _relief(fixed)
    if len(moving_places) <= len(fixed_places):
        return _best_moves(moving_places, moving_relief, fixed_places, fixed_relief)
    backwards = _best_moves(fixed_places, fixed_relief, moving_places, moving_relief)
    return [(1 / turn, -shift / turn) for turn, shift in backwards]


def _relief(points: Metres) -> tuple[Places, Metres]:
    """Returns the centres of the cells that hold points, and how far each one's top stands over those around."""
    from scipy.ndimage import uniform_filter

    points = points[np.hypot(points[:, 0], points[:, 1]) < _WINDOW_RADIUS]
    cells = (points[:, :2] // _CELL).astype(int)
    corner = cells.min(axis=0, initial=0)
    tops = np.full(cells.max(axis=0, initial=0) - corner + 1, -np.inf)
    np.maximum.at(tops, tuple((cells - corner).T), points[:, 2])

    is_filled = np.isfinite(tops)
    sums = uniform_filter(np.where(is_filled, tops, 0), _RELIEF_CELLS, mode="constant")
    shares = uniform_filter(is_filled.astype(float), _RELIEF_CELLS, mode="constant")
    relief = tops[is_filled] - sums[is_filled] / shares[is_filled]
    centres = (np.argwhere(is_filled) + corner + 0.5) * _CELL
    return centres @ [1, 1j], relief.clip(-_MOST_RELIEF, _MOST_RELIEF)


def _best_moves(
    places: Places, relief: Metres, other_places: Places, other_relief: Metres
) -> list[tuple[complex, complex]]:
    from scipy import fft
    from scipy.ndimage import maximum_filter1d

    is_in_probe = abs(places) < _PROBE_RADIUS
    if not is_in_probe.any() or len(other_places) == 0:
        return []
    probe = places[is_in_probe]
    probe_relief = relief[is_in_probe] - relief[is_in_probe].mean()
    probe_radius = abs(probe).max()
    # The rasters wrap round, so they are wide enough for the probe to lie beside the other scan.
    side = fft.next_fast_len(int(2 * (abs(other_places).max() + probe_radius) / _CELL) + 2)
    other_spectrum = fft.rfft2(_raster(other_places, other_relief - other_relief.mean(), side))

    # From one turn to the next, the probe's rim moves by about a cell.
    turn_count = int(2 * np.pi * probe_radius / _CELL) + 1
    turns = np.exp(2j * np.pi * np.arange(turn_count) / turn_count)
    peaks = np.zeros(turn_count)
    shifts = np.zeros(turn_count, complex)
    for number, turn in enumerate(turns):
        spectrum = fft.rfft2(_raster(turn * probe, probe_relief, side))
        correlation = fft.irfft2(spectrum.conj() * other_spectrum, (side, side))
        cell = np.array(divmod(correlation.argmax(), side))
        peaks[number] = correlation.max()
        shifts[number] = ((cell + side // 2) % side - side // 2) @ [_CELL, 1j * _CELL]

    is_local_peak = peaks == maximum_filter1d(peaks, 2 * _TURNS_BETWEEN_MOVES + 1, mode="wrap")
    best = [number for number in np.argsort(-peaks) if is_local_peak[number]][:_MOST_MOVES]
    return list(zip(turns[best].tolist(), shifts[best].tolist(), strict=True))


def _raster(places: Places, values: Metres, side: int) -> Array:
    raster = np.zeros((side, side), np.float32)
    columns = (places.real // _CELL).astype(int) % side
    rows = (places.imag // _CELL).astype(int) % side
    np.add.at(raster, (columns, rows), values)
    return raster
