"""Noise in the air: dust, rain and insects, which are sparser than the vegetation, and birds, which hang apart."""

from __future__ import annotations

import numpy as np

from .. import _native
from .arrays import Array, cell_keys, group_medians, group_numbers, ranges, starts_of, values_around

# Metres. The points here are twigs: one for each 20 cm cell.
_TWIG, _BLOCK = 0.2, 8
_FULL_TWIG = 3  # Voxels. Dust doesn't put so many in one.
_COMPANY = 3  # A twig needs this many others within its reach, which aren't strays themselves.
_ROUNDS = 4
_DUST_IN_REACH = 0.4  # The reach is as long as it can be with so few dust points to be expected in it,
_LEAST_REACH, _USUAL_REACH = 0.3, 1.5
_REACH_PER_SPACING, _LEAST_SPACING = 5, 0.17  # but in a sparse scan never shorter than its own spacing asks.
_REACH_IN_THICK_DUST = 0.7
_CANOPY_CELL = 3
_SAMPLED = 8
_FEWEST_SAMPLES = 16
_SWARM_CELL, _SWARM_GAP, _WIDEST_SWARM = 0.5, 1.75, 4


def stray_voxels(voxels: Array, threads: int) -> Array:
    """The rows of the 5 cm voxels that are noise."""
    picked, members, starts = _native.voxelise(voxels, None, _TWIG, False, True, threads)
    if len(picked) <= _COMPANY:
        return members[:0]
    twigs = _native.take_points(voxels, picked, threads)
    keys, blocks = np.unique(cell_keys(twigs[:, :2] // _ticks(_BLOCK)), return_inverse=True)
    least = _REACH_PER_SPACING * (_spacings(twigs, keys, blocks, threads) - _LEAST_SPACING)
    by_dust = np.cbrt(_DUST_IN_REACH / (4 / 3 * np.pi * (_dust_densities(twigs, keys, blocks) + 1e-9)))
    reaches = np.clip(least, np.clip(by_dust, _LEAST_REACH, _USUAL_REACH), _BLOCK)

    stray = np.diff(starts) < _FULL_TWIG
    doubted = np.flatnonzero(stray).astype(np.uint32)
    stray[doubted] = _native.peel_lonely(twigs, doubted, reaches[blocks[doubted]], _COMPANY, _ROUNDS, threads)
    stray[~stray] = _in_swarms(twigs[~stray], threads) & (least < _SWARM_GAP / 2)[blocks[~stray]]
    # A thinly scanned tree looks the same. So unless the air is thick with dust, only what is above the canopy goes.
    dusty = (by_dust < _REACH_IN_THICK_DUST) & (least < _REACH_IN_THICK_DUST)
    stray[stray] = dusty[blocks[stray]] | _overtop(twigs[stray], twigs[~stray])
    return members[ranges(starts[:-1][stray], starts[1:][stray])[0]]


def _ticks(metres: float) -> int:
    return round(metres * _native.TICKS_PER_METRE)


def _spacings(twigs: Array, keys: Array, blocks: Array, threads: int) -> Array:
    """How far a typical twig has to reach for its company, in the densest of each block and those around it."""
    sample = np.flatnonzero(twigs // _ticks(_TWIG) @ np.array([1, 3, 5], np.int32) % _SAMPLED == 0)
    present, groups, counts = np.unique(blocks[sample], return_inverse=True, return_counts=True)
    medians = group_medians(_native.kth_distances(twigs, twigs[sample], _COMPANY + 1, threads), groups)
    told = counts >= _FEWEST_SAMPLES
    return values_around(keys, keys[present[told]], medians[told], np.inf).min(axis=1)


def _overtop(points: Array, rest: Array) -> Array:
    keys, cells = np.unique(cell_keys(rest[:, :2] // _ticks(_CANOPY_CELL)), return_inverse=True)
    tops = np.full(len(keys), np.iinfo(np.int32).min, np.int32)
    np.maximum.at(tops, cells, rest[:, 2])
    return points[:, 2] > values_around(cell_keys(points[:, :2] // _ticks(_CANOPY_CELL)), keys, tops, -np.inf).max(axis=1)


def _dust_densities(twigs: Array, block_keys: Array, blocks: Array) -> Array:
    """Points per cubic metre in the open air round each block: by Poisson's law, cubes with one point over empty."""
    cubes = twigs // _ticks(1)
    keys = (blocks << 6 | cubes[:, 0] % _BLOCK << 3 | cubes[:, 1] % _BLOCK) << 20 | cubes[:, 2] + (1 << 19)
    keys, counts = np.unique(keys, return_counts=True)
    of_cube, levels = keys >> 26, keys & (1 << 20) - 1
    starts = starts_of(np.bincount(of_cube))
    tops = levels[np.lexsort((levels, of_cube))][starts[1:] - 1 - np.diff(starts) // 50]
    feet = np.flatnonzero(np.diff(keys >> 20, prepend=-1))
    volumes = np.bincount(of_cube[feet], np.maximum(tops[of_cube[feet]] - levels[feet] + 1, 0))
    inside = levels <= tops[of_cube]
    single, empty = (
        values_around(block_keys, block_keys, own, 0)
        for own in (np.bincount(of_cube, inside & (counts == 1)), volumes - np.bincount(of_cube, inside))
    )
    return np.maximum(single.sum(axis=1) / (empty.sum(axis=1) + _BLOCK), single[:, 4] / (empty[:, 4] + _BLOCK**2))


def _in_swarms(twigs: Array, threads: int) -> Array:
    """Whether each twig is in a small body that touches nothing."""
    picked, members, starts = _native.voxelise(twigs, None, _SWARM_CELL, False, True, threads)
    cells = twigs[picked]
    _, rows, body_starts = _native.group_labels(_native.dbscan(cells, None, False, _SWARM_GAP, 1, threads), threads)
    spans = np.maximum.reduceat(cells[rows], body_starts[:-1]) - np.minimum.reduceat(cells[rows], body_starts[:-1])
    small, found = np.zeros(len(cells), bool), np.zeros(len(twigs), bool)
    small[rows] = (spans.max(axis=1) < _ticks(_WIDEST_SWARM))[group_numbers(body_starts)]
    found[members] = small[group_numbers(starts)]
    return found
