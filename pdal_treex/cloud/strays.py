"""Noise in the air: dust, rain and insects, which are sparser than the vegetation, and birds, which hang apart."""

from __future__ import annotations

import numpy as np

from .. import _native
from .array_types import Rows, Ticks
from .arrays import (
    Array,
    cell_keys,
    group_medians,
    group_numbers,
    plan_cells,
    ranges,
    squares_of,
    starts_of,
    values_around,
)

# Metres. The points here stand for fine cells, one for each.
_FINE, _BLOCK = 0.2, 8
_FULL_CELL = 3  # Voxels. Dust doesn't put so many in one.
_COMPANY = 3  # A cell needs this many others within its reach, which aren't strays themselves.
_ROUNDS = 4
_DUST_IN_REACH = 0.4  # The reach is as long as it can be with so few dust points to be expected in it,
_LEAST_REACH, _USUAL_REACH = 0.3, 1.5
_REACH_PER_SPACING, _LEAST_SPACING = 5, 0.17  # but in a sparse scan never shorter than its own spacing asks.
_USUAL_REACH_IN_DUST, _LONGEST_REACH_IN_DUST, _THICK_DUST = 0.45, 0.7, 1.0
_CANOPY_CELL, _SKY = 3, 3
# Strays over a square metre, by the reach that the spacing asks: a thin scan has lone points at its own treetops.
_MOST_IN_THE_SKY = (0.25, 0.4), (0.08, 0.6)
_SAMPLED = 8  # A power of two.
_FEWEST_SAMPLES = 16
_SWARM_CELL, _SWARM_GAP, _WIDEST_SWARM = 0.5, 1.75, 4


def stray_voxels(voxels: Ticks, threads: int) -> Array:
    """The rows of the 5 cm voxels that are noise."""
    picked, members, starts = _native.voxelise(voxels, None, _FINE, False, True, threads)
    if len(picked) <= _COMPANY:
        return members[:0]
    fine = _native.take_points(voxels, picked, threads)
    keys, blocks = squares_of(fine, _BLOCK, threads)
    own_least = _REACH_PER_SPACING * (_spacings(fine, blocks, threads) - _LEAST_SPACING)
    least = values_around(keys, keys, own_least, np.inf).min(axis=1)  # A block may hold nothing but dust.
    densities, areas = _dust_densities(fine, keys, blocks.astype(np.int64))
    by_dust = np.cbrt(_DUST_IN_REACH / (4 / 3 * np.pi * (densities + 1e-9)))
    reaches = np.clip(least, np.clip(by_dust, _LEAST_REACH, _USUAL_REACH), _BLOCK)

    doubted = np.flatnonzero(np.diff(starts) < _FULL_CELL).astype(np.uint32)

    def lonely(rows: Rows, reach_by_block: Array) -> Array:
        return _native.peel_lonely(fine, rows, reach_by_block[blocks[rows]], _COMPANY, _ROUNDS, threads)

    stray = np.zeros(len(fine), bool)
    stray[doubted] = lonely(doubted, reaches)
    if (shows_gaps := least < _SWARM_GAP / 2).any():
        stray[~stray] = _in_swarms(fine.compress(~stray, axis=0), threads) & shows_gaps[blocks[~stray]]
    # A thinly scanned tree looks the same. So unless the air is full of dust, only what is above the canopy goes.
    rises = _rises_over(fine[stray], fine.compress(~stray, axis=0), threads)
    in_the_sky = np.bincount(blocks[stray], np.isfinite(rises) & (rises > _SKY), len(keys))
    in_the_sky, area = (values_around(keys, keys, own, 0).sum(axis=1) for own in (in_the_sky, areas))
    dusty = (in_the_sky > np.interp(own_least, *_MOST_IN_THE_SKY) * area) | (densities > _THICK_DUST)
    dusty &= own_least < _LONGEST_REACH_IN_DUST
    stray[stray] = rises > 0
    if len(doubted := doubted[dusty[blocks[doubted]]]):
        stray[doubted] |= lonely(doubted, np.minimum(reaches, np.clip(own_least, _USUAL_REACH_IN_DUST, _BLOCK)))
    return members[ranges(starts[:-1][stray], starts[1:][stray])[0]]


def _ticks(metres: float) -> int:
    return round(metres * _native.TICKS_PER_METRE)


def _spacings(fine: Array, blocks: Array, threads: int) -> Array:
    """How far a typical cell of each block has to reach for its company. Infinite if it has too few to tell."""
    x, y, z = (axis // _ticks(_FINE) for axis in fine.T)
    sample = np.flatnonzero((x + 3 * y + 5 * z) & (_SAMPLED - 1) == 0)
    present, groups, counts = np.unique(blocks[sample], return_inverse=True, return_counts=True)
    medians = group_medians(_native.kth_distances(fine, fine[sample], _COMPANY + 1, threads), groups)
    spacings = np.full(blocks.max() + 1, np.inf)
    spacings[present] = np.where(counts >= _FEWEST_SAMPLES, medians, np.inf)
    return spacings


def _rises_over(points: Ticks, rest: Array, threads: int) -> Array:
    """Metres over the highest of the rest near by; infinite if there is none."""
    keys, rows, starts = _native.group_squares(rest, _CANOPY_CELL, threads)
    tops = np.maximum.reduceat(rest[:, 2].take(rows), starts[:-1])
    around = values_around(cell_keys(plan_cells(points, _ticks(_CANOPY_CELL))), keys, tops, -np.inf)
    return (points[:, 2] - around.max(axis=1)) / _ticks(1)


def _dust_densities(fine: Array, block_keys: Array, blocks: Array) -> tuple[Array, Array]:
    """Points per cubic metre in the open air round each block, and the block's area.

    By Poisson's law that is the number of cubes with one point over the number of empty ones.
    """
    x, y, z = (axis // _ticks(1) for axis in fine.T)
    keys, counts = np.unique((blocks << 6 | x % _BLOCK << 3 | y % _BLOCK) << 20 | z + (1 << 19), return_counts=True)
    of_cube, levels = keys >> 26, keys & (1 << 20) - 1
    starts = starts_of(np.bincount(of_cube))
    tops = np.sort(of_cube << 20 | levels)[starts[1:] - 1 - np.diff(starts) // 50] & (1 << 20) - 1
    feet = np.flatnonzero(np.diff(keys >> 20, prepend=-1))
    volumes = np.bincount(of_cube[feet], np.maximum(tops[of_cube[feet]] - levels[feet] + 1, 0))
    inside = levels <= tops[of_cube]
    single, empty = (
        values_around(block_keys, block_keys, cubes, 0)
        for cubes in (np.bincount(of_cube, inside & (counts == 1)), volumes - np.bincount(of_cube, inside))
    )
    pooled, own = single.sum(axis=1) / (empty.sum(axis=1) + _BLOCK), single[:, 4] / (empty[:, 4] + _BLOCK**2)
    return np.maximum(pooled, own), np.bincount(of_cube[feet])


def _in_swarms(fine: Array, threads: int) -> Array:
    """Whether each cell is in a small body that touches nothing."""
    picked, members, starts = _native.voxelise(fine, None, _SWARM_CELL, False, True, threads)
    cells = fine[picked]
    _, rows, body_starts = _native.group_labels(_native.dbscan(cells, None, False, _SWARM_GAP, 1, threads), threads)
    spans = np.maximum.reduceat(cells[rows], body_starts[:-1]) - np.minimum.reduceat(cells[rows], body_starts[:-1])
    small, found = np.zeros(len(cells), bool), np.zeros(len(fine), bool)
    small[rows] = (spans.max(axis=1) < _ticks(_WIDEST_SWARM))[group_numbers(body_starts)]
    found[members] = small[group_numbers(starts)]
    return found
