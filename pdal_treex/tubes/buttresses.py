"""Buttresses: ridges of bare wood that leave a stem above breast height, and widen all the way to the ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Rows, Ticks, Tubes
from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT, TICKS, ticks
from .traces import axis_at, heights_of, median_of, radius_at

# Metres.
WIDEST, TALLEST = 4.5, 9.0  # From the axis, and from the ground.
_BOLE_FROM, _FEWEST_BOLE_TUBES, _THINNEST_BOLE = 3.0, 5, 0.25  # A trace may stray onto a buttress below that.
_CELL = 0.1
_LOWEST, _ROOTED_UNDER = 0.1, 0.45
_SECTORS, _PROBES, _PROBE_RADIUS = 32, 64, 0.09
_LOW_LEVEL, _LEAST_WIDENING = 0.5, 1.25  # A ridge stands out this much further there than at breast height.
# Unlike the twigs of a bush, a ridge's cells have more wood plumb under them, and nothing beside them.
_LEAST_PLUMB, _MOST_CROWDED = 0.2, 0.25
_MOST_OUTSIDE, _MOST_NOISE, _NOISE_PER_RADIUS = 0.3, 0.04, 0.1  # The stem above is clear.
_ALL_ROUND = 0.6  # One ridge is a neighbour that leans on the stem, unless it fills this share of the sectors.
_CLEARANCE = 0.3  # Foresters measure this far above the buttresses.


@dataclass(frozen=True)
class Buttresses:
    bole: Tubes  # The trace above them.
    clear_height: float  # Where the stem is to be measured.
    rows: Rows  # Of the points that they hold.


def bole_of(trace: Tubes) -> Tubes | None:
    bole = trace[heights_of(trace) >= _BOLE_FROM]
    if len(bole) < _FEWEST_BOLE_TUBES or 2 * median_of(bole["radius"][:_FEWEST_BOLE_TUBES]) < _THINNEST_BOLE:
        return None
    if not _is_clear(bole[: 4 * _FEWEST_BOLE_TUBES]):
        return None
    bole["ground"] = trace["ground"][0]
    return bole


def _least_ridge(radius: Array) -> Array:
    return np.maximum(0.15, 0.35 * radius)


def may_be_buttressed(boles: list[Tubes], points: Ticks, threads: int) -> Mask:
    """A quick look: whether something stands upright beside each bole's foot, up to breast height."""
    levels, turns = np.linspace(_LOW_LEVEL, BREAST_HEIGHT, 5), np.exp(2j * np.pi * np.arange(_PROBES) / _PROBES)
    probes = np.zeros((len(boles), len(levels), _PROBES, 3))
    for own, bole in zip(probes, boles, strict=True):
        z, radius = bole["ground"][0] + levels, bole["radius"][0]
        ring = axis_at(bole, z)[:, None] + (radius + _least_ridge(radius)) * turns
        own[..., 0], own[..., 1], own[..., 2] = ring.real, ring.imag, z[:, None]
    found = _native.nearest_rows(points, ticks(probes.reshape(-1, 3)), _PROBE_RADIUS, threads) != _native.NO_ROW
    return found.reshape(probes.shape[:3]).all(axis=1).sum(axis=1) >= 2


def buttresses_of(bole: Tubes, trace: Tubes, points: Ticks, heights: Metres) -> Buttresses | None:
    """`points` are those round the trace's foot, and `heights` theirs above the ground."""
    ground, half = bole["ground"][0], round(WIDEST / _CELL)
    z = points[:, 2] / TICKS
    offsets = (points[:, 0] + 1j * points[:, 1]) / TICKS - axis_at(bole, z)
    top = min(bole["z"][-1], ground + TALLEST)
    rows = np.flatnonzero((abs(offsets) < WIDEST - _CELL) & (heights > _LOWEST) & (z < top) & (z > ground - WIDEST))
    if len(rows) == 0:
        return None
    z, offsets, radii = z[rows], offsets[rows], radius_at(bole, z[rows])
    cells = tuple(np.floor([(top - z) / _CELL, offsets.real / _CELL + half, offsets.imag / _CELL + half]).astype(int))
    excess = abs(offsets) - radii
    filled, bark, rooted = np.zeros((3, cells[0].max() + 1, 2 * half, 2 * half), bool)
    filled[cells] = True
    for grid, own in ((bark, excess < _CELL), (rooted, heights[rows] < _ROOTED_UNDER)):
        grid[tuple(axis[own] for axis in cells)] = True
    wood = _descending(bark, filled) & _descending((rooted | bark)[::-1], filled[::-1])[::-1]

    on_wood, sectors = wood[cells], (np.angle(offsets) / (2 * np.pi) % 1 * _SECTORS).astype(int) % _SECTORS
    at_breast, low = (
        _furthest(excess, sectors, on_wood & (abs(z - ground - level) < 2 * _CELL))
        for level in (BREAST_HEIGHT, _LOW_LEVEL)
    )
    ridges = (at_breast > _least_ridge(bole["radius"][0])) & (low > _LEAST_WIDENING * at_breast)
    if np.count_nonzero(ridges & ~np.roll(ridges, 1)) < 2 and ridges.mean() < _ALL_ROUND:
        return None
    standing_out = on_wood & ridges[sectors] & (excess > _least_ridge(radii) / 2)
    sample = tuple(axis[standing_out & (z - ground > BREAST_HEIGHT - 2 * _CELL)] for axis in cells)
    plumb = np.all([np.roll(filled, -levels, 0)[sample] for levels in (1, 2, 3)], axis=0).mean()
    if plumb < _LEAST_PLUMB or _widened(_widened(filled & ~wood))[sample].mean() > _MOST_CROWDED * plumb:
        return None
    clear = _unbroken_top(z[standing_out]) + _CLEARANCE
    above = trace[trace["z"] > clear - _CLEARANCE]
    if clear > top - 2 * _CLEARANCE:  # What never ends is a wall, or the bark of a far thicker stem.
        return None
    if len(above) < _FEWEST_BOLE_TUBES or not _is_clear(above[: 2 * _FEWEST_BOLE_TUBES]):
        return None
    above["ground"] = ground
    return Buttresses(above, round(max(clear - ground, BREAST_HEIGHT), 1), rows[on_wood & (z < clear)])


def _is_clear(tubes: Tubes) -> bool:
    sharp = median_of(tubes["noise"]) <= max(_MOST_NOISE, _NOISE_PER_RADIUS * median_of(tubes["radius"]))
    return bool(sharp and median_of(tubes["outer_points"] / np.maximum(tubes["wall_points"], 1)) <= _MOST_OUTSIDE)


def _widened(grid: Array) -> Array:
    """By one cell in plan."""
    for _ in range(2):
        wider = grid.copy()
        wider[..., 1:] |= grid[..., :-1]
        wider[..., :-1] |= grid[..., 1:]
        grid = wider.swapaxes(-1, -2)
    return grid


def _descending(sources: Array, filled: Array) -> Array:
    """The filled cells that a steep way reaches from the sources, level by level. It may skip one level."""
    reached = sources.copy()
    # The top level counts twice, so that the first step may be as wide as one that skips a level.
    from_above, skipping = _widened(sources[0]), np.zeros_like(sources[0])
    for own, is_filled in zip(reached, filled, strict=True):
        own |= is_filled & (from_above | skipping)
        from_above, skipping = _widened(own), _widened(from_above)
    return reached


def _furthest(excess: Array, sectors: Array, among: Mask) -> Array:
    found = np.zeros(_SECTORS)
    np.maximum.at(found, sectors[among], excess[among])
    return found


def _unbroken_top(levels: Array) -> float:
    levels = np.sort(levels)
    return float(levels[np.argmax(np.diff(levels, append=np.inf) > 3 * _CELL)])
