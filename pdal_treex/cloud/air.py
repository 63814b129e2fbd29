"""A first look at the air over and in a scan, on cubes of 1 m. It needs no search for neighbours, so it is quick."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from .array_types import Mask, Ticks
from .arrays import Array, cell_keys, group_numbers, plan_cells, squares_of, starts_of, values_around

BLOCK = 8  # Metres.
CANOPY_CELL = 3  # Metres. The canopy's top at a place is the highest point in 3 by 3 such squares.
SKY = 3  # Metres. The sky begins this far over the canopy.
WIDEST_SWARM = 4  # Metres.

_CUBE = round(_native.TICKS_PER_METRE)
_TOP_SHARE = 0.02  # A block's air ends at the level that this share of its cubes exceed.
_LEAST_AIR = BLOCK**2  # Cubic metres that are added to a block's air, so that one with little doesn't seem dusty.
_MOST_TOP_CUBES = 2 * WIDEST_SWARM**2  # What a swarm can fill of its two highest levels.

# A cube is surely vegetation or ground if it holds more cells than these two add up to.
_MOST_BY_CHANCE = 2
_MOST_PER_DUST = 4  # For each point in a cubic metre of open air.


@dataclass(frozen=True)
class Air:
    """What is known of each block that holds cells."""

    keys: Array  # The blocks' `cell_keys`, which ascend.
    areas: Array  # The square metres that hold cells.
    volumes: Array  # The cubic metres from the lowest cell of each column up to the block's top.
    most_dust: Array  # Points per cubic metre. This counts thin vegetation too.
    has_clear_cells: Mask  # Whether anything stands clear of the scan's surface.

    @classmethod
    def of(cls, cells: Ticks, threads: int) -> Air:
        picked, _, starts = _native.voxelise(cells, None, 1, False, True, threads)
        cubes = _native.take_points(cells, picked, threads)
        counts = np.diff(starts)
        keys, block_of_cube = squares_of(cubes, BLOCK, threads)
        areas, volumes, singles, empties = _count_cubes(cubes, counts, block_of_cube, threads)

        # By Poisson's law, the density of dust is the number of cubes with one point over the number of empty ones.
        pooled_densities = _pooled(keys, singles) / (_pooled(keys, empties) + BLOCK)
        most_dust = np.maximum(pooled_densities, singles / (empties + _LEAST_AIR))
        is_solid = counts > _MOST_BY_CHANCE + _MOST_PER_DUST * most_dust[block_of_cube]
        is_clear = _stand_clear(cubes, is_solid, threads)
        has_clear_cells = np.bincount(block_of_cube, is_clear) > 0
        return cls(keys, areas, volumes, most_dust=most_dust, has_clear_cells=has_clear_cells)

    def blocks_of(self, cells: Ticks) -> Array:
        return np.searchsorted(self.keys, cell_keys(plan_cells(cells, BLOCK * _CUBE)))

    def pooled(self, values: Array) -> Array:
        """Sums a value of each block over the block and the eight round it."""
        return _pooled(self.keys, values)


def _pooled(keys: Array, values: Array) -> Array:
    return values_around(keys, keys, values, missing=0).sum(axis=1)


def _count_cubes(cubes: Ticks, counts: Array, block_of_cube: Array, threads: int) -> tuple[Array, ...]:
    """Returns each block's numbers of columns, of cubes in its air, of those with one cell, and of empty ones."""
    levels = cubes[:, 2] // _CUBE
    starts = starts_of(np.bincount(block_of_cube))
    _, upwards, _ = _native.order_rows(block_of_cube.astype(np.int64), levels.astype(float), threads)
    tops = levels[upwards[starts[1:] - 1 - (_TOP_SHARE * np.diff(starts)).astype(int)]]

    _, rows, column_starts = _native.group_squares(cubes, 1, threads)
    bottoms = np.minimum.reduceat(levels[rows], column_starts[:-1])
    block_of_column = block_of_cube[rows[column_starts[:-1]]]
    volumes = np.bincount(block_of_column, np.maximum(tops[block_of_column] - bottoms + 1, 0))

    is_under_top = levels <= tops[block_of_cube]
    singles = np.bincount(block_of_cube, is_under_top & (counts == 1))
    return np.bincount(block_of_column), volumes, singles, volumes - np.bincount(block_of_cube, is_under_top)


def _stand_clear(cubes: Ticks, is_solid: Mask, threads: int) -> Mask:
    """Marks the cubes of each square whose top lies in the sky, or hangs over empty air and above the canopy."""
    keys, rows, starts = _native.group_squares(cubes, CANOPY_CELL, threads)
    square_of_row = group_numbers(starts)
    levels = cubes[rows, 2] // _CUBE
    tops = np.maximum.reduceat(levels, starts[:-1])

    def highest_around(square_levels: Array) -> Array:
        return values_around(keys, keys, square_levels, missing=-np.inf).max(axis=1)

    solid_tops = np.maximum.reduceat(np.where(is_solid[rows], levels, -np.inf), starts[:-1])
    is_in_the_sky = tops > highest_around(solid_tops) + SKY

    # A bird hangs over an empty level. The last depth stands for all that are deeper.
    depths = np.minimum(tops[square_of_row] - levels, WIDEST_SWARM + 2)
    is_empty = np.ones((len(keys), WIDEST_SWARM + 3), bool)
    is_empty[square_of_row, depths] = False
    gap_depths = is_empty[:, :-1].argmax(axis=1)
    is_under_gap = depths > gap_depths[square_of_row]
    tops_under_gaps = np.maximum.reduceat(np.where(is_under_gap, levels, -np.inf), starts[:-1])
    hangs = (gap_depths > 0) & np.isfinite(tops_under_gaps)
    hangs &= tops > highest_around(np.where(hangs, tops_under_gaps, tops))

    # A closed canopy hangs over empty air too, but it is wide.
    is_as_high = values_around(keys, keys, tops, missing=-np.inf) >= tops[:, None] - 1
    top_cubes = values_around(keys, keys, np.bincount(square_of_row, depths <= 1), missing=0)
    hangs &= (is_as_high * top_cubes).sum(axis=1) <= _MOST_TOP_CUBES

    is_clear = np.zeros(len(cubes), bool)
    is_clear[rows] = (is_in_the_sky | hangs)[square_of_row]
    return is_clear
