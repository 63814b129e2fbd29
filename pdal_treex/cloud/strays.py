"""Noise in the air: dust, rain and insects, which are sparser than the vegetation, and birds, which hang apart.

The voxels are thinned to one point in each cell of 20 cm. A cell is lonely if too few others lie within its reach. Each
block of 8 m has a reach of its own, which follows the spacing of the scan and the amount of dust there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from .array_types import Mask, Metres, Rows, Ticks
from .arrays import (
    Array,
    cell_keys,
    group_medians,
    group_numbers,
    linked_groups,
    plan_cells,
    ranges,
    squares_of,
    starts_of,
    values_around,
)

_CELL = 0.2  # Metres.
_BLOCK = 8  # Metres. `_dust_densities` packs a place in a block into three bits for each axis.
_FULL_CELL = 3  # Voxels. Dust doesn't put so many in one cell.
_COMPANY = 3  # A cell needs this many others within its reach, which aren't strays themselves.
_ROUNDS = 4  # Lonely cells are peeled off this many times, as each round leaves others lonely.

# The reach that the dust allows.
_DUST_IN_REACH = 0.4  # The reach is as long as it can be with only this many dust points to be expected in it.
_LEAST_REACH = 0.3  # Metres. This is the reach in the thickest dust.
_USUAL_REACH = 1.5  # Metres. This is the reach in clean air.

# The reach that the spacing asks for. In a sparse scan it overrules that of the dust.
_LEAST_SPACING = 0.17  # Metres. The cells of a dense scan are this far apart, and ask for no reach.
_REACH_PER_SPACING = 5  # Metres of reach for each further metre of spacing.
_SAMPLED = 8  # The spacing is measured at one cell in so many. It must be a power of two.
_FEWEST_SAMPLES = 16  # A block with fewer has no known spacing.

# What makes a block dusty. There, lonely cells go from under the canopy too.
_CANOPY_CELL = 3  # Metres. The canopy's top at a place is the highest point in 3 by 3 such cells.
_SKY = 3  # Metres. The sky begins this far over the canopy.
# A block with more strays in the sky is dusty. A thin scan may have more, as it has lone points at its own treetops.
_SKY_REACHES = (0.25, 0.4)  # Metres. The reaches that the spacing asks for in a dense scan and in a thin one.
_MOST_IN_THE_SKY = (0.08, 0.6)  # Strays over a square metre, at those two reaches.
_THICK_DUST = 1.0  # Points per cubic metre. A block with more is dusty whatever is in the sky.
_LONGEST_REACH_IN_DUST = 0.7  # Metres. A scan whose spacing asks for more is too thin to tell dust from trees.
_USUAL_REACH_IN_DUST = 0.45  # Metres. A dusty block's reach shrinks to this, if its spacing allows.

# A swarm is a bird or a flock: a small body that touches nothing.
_SWARM_CELL = 0.5  # Metres. Swarms are sought among cells of this size.
_SWARM_GAP = 1.75  # Metres. A swarm is further than this from all else.
_WIDEST_SWARM = 4  # Metres.

# `_dust_densities` keeps the level of a cube in the lowest bits of its key.
_LEVEL_BITS = 20
_LEVEL_MASK = (1 << _LEVEL_BITS) - 1
_LEVEL_OF_ZERO = 1 << (_LEVEL_BITS - 1)


@dataclass(frozen=True)
class _Blocks:
    """The blocks that hold cells, and what is known of each."""

    keys: Array  # These ascend.
    of_cell: Array  # The index of each cell's block.
    areas: Array  # The square metres that hold cells.
    dust_densities: Array  # Points per cubic metre of open air.
    spacing_reaches: Metres  # The reach that the block's spacing asks for.
    least_reaches: Metres  # The least such reach in and around the block, which itself may hold nothing but dust.

    @classmethod
    def of(cls, cells: Ticks, threads: int) -> _Blocks:
        keys, block_of_cell = squares_of(cells, _BLOCK, threads)
        spacing_reaches = _REACH_PER_SPACING * (_spacings(cells, block_of_cell, threads) - _LEAST_SPACING)
        dust_densities, areas = _dust_densities(cells, keys, block_of_cell.astype(np.int64))
        return cls(
            keys=keys,
            of_cell=block_of_cell,
            areas=areas,
            dust_densities=dust_densities,
            spacing_reaches=spacing_reaches,
            least_reaches=values_around(keys, keys, spacing_reaches, missing=np.inf).min(axis=1),
        )

    def reaches(self) -> Metres:
        """How far a cell of each block may reach for its company."""
        radii = np.cbrt(_DUST_IN_REACH / (4 / 3 * np.pi * (self.dust_densities + 1e-9)))
        dust_reaches = np.clip(radii, _LEAST_REACH, _USUAL_REACH)
        return np.clip(self.least_reaches, dust_reaches, _BLOCK)

    def reaches_in_dust(self) -> Metres:
        """The shorter reach that holds in each block if it is dusty."""
        return np.minimum(self.reaches(), np.clip(self.spacing_reaches, _USUAL_REACH_IN_DUST, _BLOCK))

    def are_dusty(self, sky_counts: Array) -> Mask:
        """Whether each block's air is full of dust. `sky_counts` has the number of strays in each block's sky."""
        counts_around = values_around(self.keys, self.keys, sky_counts, missing=0).sum(axis=1)
        areas_around = values_around(self.keys, self.keys, self.areas, missing=0).sum(axis=1)
        most_per_area = np.interp(self.spacing_reaches, _SKY_REACHES, _MOST_IN_THE_SKY)
        shows_dust = (counts_around > most_per_area * areas_around) | (self.dust_densities > _THICK_DUST)
        return shows_dust & (self.spacing_reaches < _LONGEST_REACH_IN_DUST)


def stray_voxels(voxels: Ticks, threads: int) -> Rows:
    """The rows of the 5 cm voxels that are noise."""
    picked, members, starts = _thin(voxels, _CELL, threads)
    if len(picked) <= _COMPANY:
        return members[:0]
    cells = _native.take_points(voxels, picked, threads)
    blocks = _Blocks.of(cells, threads)
    doubted = np.flatnonzero(np.diff(starts) < _FULL_CELL).astype(np.uint32)

    def are_lonely(rows: Rows, reach_of_block: Metres) -> Array:
        return _native.peel_lonely(cells, rows, reach_of_block[blocks.of_cell[rows]], _COMPANY, _ROUNDS, threads)

    is_stray = np.zeros(len(cells), bool)
    is_stray[doubted] = are_lonely(doubted, blocks.reaches())
    shows_gaps = blocks.least_reaches < _SWARM_GAP / 2  # In a sparser scan, all points hang apart.
    if shows_gaps.any():
        in_swarms = _in_swarms(cells.compress(~is_stray, axis=0), threads)
        is_stray[~is_stray] = in_swarms & shows_gaps[blocks.of_cell[~is_stray]]

    # A thinly scanned tree looks the same. So unless the air is full of dust, only what is above the canopy goes.
    rises = _rises_over_canopy(cells[is_stray], cells.compress(~is_stray, axis=0), threads)
    is_in_the_sky = np.isfinite(rises) & (rises > _SKY)
    sky_counts = np.bincount(blocks.of_cell[is_stray], weights=is_in_the_sky, minlength=len(blocks.keys))
    is_stray[is_stray] = rises > 0
    is_dusty = blocks.are_dusty(sky_counts)
    doubted = doubted[is_dusty[blocks.of_cell[doubted]]]
    if len(doubted):
        is_stray[doubted] |= are_lonely(doubted, blocks.reaches_in_dust())

    stray_members, _ = ranges(starts[:-1][is_stray], starts[1:][is_stray])
    return members[stray_members]


def _ticks(metres: float) -> int:
    return round(metres * _native.TICKS_PER_METRE)


def _thin(points: Ticks, size: float, threads: int) -> tuple[Rows, Rows, Array]:
    """Returns the row nearest to the centre of each cube, all rows cube by cube, and where each cube's rows start."""
    return _native.voxelise(points, None, size, False, True, threads)


def _spacings(cells: Ticks, block_of_cell: Array, threads: int) -> Metres:
    """How far a typical cell of each block has to reach for its company. It is infinite if too few are sampled."""
    # The sample goes by place, so it doesn't depend on the order of the points or on the cloud's extent.
    x, y, z = (axis // _ticks(_CELL) for axis in cells.T)
    sample = np.flatnonzero(((x + 3 * y + 5 * z) & (_SAMPLED - 1)) == 0)
    distances = _native.kth_distances(cells, cells[sample], _COMPANY + 1, threads)  # The nearest is the cell itself.
    sampled_blocks, groups, sample_counts = np.unique(block_of_cell[sample], return_inverse=True, return_counts=True)
    spacings = np.full(block_of_cell.max() + 1, np.inf)
    spacings[sampled_blocks] = np.where(sample_counts >= _FEWEST_SAMPLES, group_medians(distances, groups), np.inf)
    return spacings


def _rises_over_canopy(points: Ticks, canopy: Ticks, threads: int) -> Metres:
    """How far each point lies over the highest of the `canopy` points near by. It is infinite if there is none."""
    keys, rows, starts = _native.group_squares(canopy, _CANOPY_CELL, threads)
    tops = np.maximum.reduceat(canopy[:, 2].take(rows), starts[:-1])
    point_keys = cell_keys(plan_cells(points, _ticks(_CANOPY_CELL)))
    highest_tops = values_around(point_keys, keys, tops, missing=-np.inf).max(axis=1)
    return (points[:, 2] - highest_tops) / _ticks(1)


def _dust_densities(cells: Ticks, block_keys: Array, block_of_cell: Array) -> tuple[Array, Array]:
    """Returns the points per cubic metre in the open air round each block, and the square metres that the block covers.

    By Poisson's law, that density is the number of 1 m cubes with one point over the number of empty ones.
    """
    cube_keys, cell_counts = _occupied_cubes(cells, block_of_cell)
    levels = cube_keys & _LEVEL_MASK
    column_of_cube = cube_keys >> _LEVEL_BITS
    block_of_cube = column_of_cube >> 6

    # A block's air reaches from the lowest cube of each column up to the block's top, which 2 % of its cubes exceed.
    starts = starts_of(np.bincount(block_of_cube))
    top_rows = starts[1:] - 1 - np.diff(starts) // 50
    tops = np.sort((block_of_cube << _LEVEL_BITS) | levels)[top_rows] & _LEVEL_MASK
    lowest_cubes = np.flatnonzero(np.diff(column_of_cube, prepend=-1))
    block_of_column = block_of_cube[lowest_cubes]
    column_heights = np.maximum(tops[block_of_column] - levels[lowest_cubes] + 1, 0)
    volumes = np.bincount(block_of_column, column_heights)

    is_under_top = levels <= tops[block_of_cube]
    single_counts = np.bincount(block_of_cube, is_under_top & (cell_counts == 1))
    empty_counts = volumes - np.bincount(block_of_cube, is_under_top)
    singles_around = values_around(block_keys, block_keys, single_counts, missing=0).sum(axis=1)
    empties_around = values_around(block_keys, block_keys, empty_counts, missing=0).sum(axis=1)
    # The added empty cubes keep a block with little air from seeming dusty.
    pooled_densities = singles_around / (empties_around + _BLOCK)
    block_densities = single_counts / (empty_counts + _BLOCK**2)
    return np.maximum(pooled_densities, block_densities), np.bincount(block_of_column)


def _occupied_cubes(cells: Ticks, block_of_cell: Array) -> tuple[Array, Array]:
    """Returns the ascending keys of the 1 m cubes that hold cells, and the number of cells in each.

    From its highest bits down, a key holds the block, three bits each for x and y within it, and the level.
    """
    x, y, z = (axis // _ticks(1) for axis in cells.T)
    keys = (block_of_cell << 6) | ((x % _BLOCK) << 3) | (y % _BLOCK)
    keys <<= _LEVEL_BITS
    keys |= z + _LEVEL_OF_ZERO
    return np.unique(keys, return_counts=True)


def _in_swarms(cells: Ticks, threads: int) -> Mask:
    """Whether each cell is in a small body that touches nothing."""
    picked, members, starts = _thin(cells, _SWARM_CELL, threads)
    coarse = cells[picked]
    bodies = linked_groups(coarse, _SWARM_GAP, threads)
    _, rows, body_starts = _native.group_labels(bodies, threads)
    highs = np.maximum.reduceat(coarse[rows], body_starts[:-1])
    lows = np.minimum.reduceat(coarse[rows], body_starts[:-1])
    is_small = (highs - lows).max(axis=1) < _ticks(_WIDEST_SWARM)

    coarse_in_swarm = np.zeros(len(coarse), bool)
    coarse_in_swarm[rows] = is_small[group_numbers(body_starts)]
    in_swarm = np.zeros(len(cells), bool)
    in_swarm[members] = coarse_in_swarm[group_numbers(starts)]
    return in_swarm
