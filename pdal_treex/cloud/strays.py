"""Noise in the air: dust, rain and insects, which are sparser than the vegetation, and birds, which hang apart.

The voxels are thinned to one point in each cell of 20 cm. Noise is sought only in the blocks of 8 m in which something
stands clear of the surface. What hangs above the canopy there goes. If that is much, the air is dusty, and dust goes
from under the canopy too.
"""

from __future__ import annotations

import numpy as np

from .. import _native
from .air import BLOCK, CANOPY_CELL, SKY, Air
from .array_types import Mask, Metres, Rows, Ticks
from .arrays import KEYS_AROUND, Array, cell_keys, group_medians, plan_cells, ranges, values_around
from .dust import are_dust

# A cell is lonely if too few others lie within its reach. Each block has a reach of its own.
_CELL = 0.2  # Metres.
_FULL_CELL = 3  # Voxels. Dust doesn't put so many in one cell.
_COMPANY = 3  # A cell needs this many others within its reach, which aren't lonely themselves.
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

# What makes a block dusty.
_MOST_IN_THE_SKY = 0.06  # Strays over a square metre. Clean scans from the air have up to 0.04.
_THICK_DUST = 1.0  # Points per cubic metre. A block with more is dusty whatever is in the sky.
_LONGEST_REACH_IN_THICK_DUST = 0.7  # Metres. A scan whose spacing asks for more looks like thick dust itself.
_SUSPECT_REACH = 0.35  # Metres. In a dusty block, a cell that is lonely at this reach may be dust.

# A swarm is a bird or a flock: a small body that touches nothing.
_SWARM_CELL = 0.5  # Metres. Swarms are sought among cells of this size.
_SWARM_GAP = 1.75  # Metres. A swarm is further than this from all else.


def stray_voxels(voxels: Ticks, threads: int) -> Rows:
    """The rows of the 5 cm voxels that are noise."""
    air = Air.of(voxels, threads)
    is_searched = air.reach_the_sky | (air.most_dust > _THICK_DUST)
    is_searched[air.blocks_of(_hanging_swarms(voxels, air, threads), threads)] = True
    if not is_searched.any():
        return np.zeros(0, np.uint32)

    # The blocks round the searched ones give their cells company.
    is_near = _native.lie_in_squares(voxels, air.keys[air.pooled(is_searched) > 0], BLOCK, threads)
    picked, members, starts = _thin(voxels, is_near, _CELL, threads)
    if len(picked) <= _COMPANY and is_near.all():
        return members[:0]
    cells = _native.take_points(voxels, picked, threads)
    is_thin = np.diff(starts) < _FULL_CELL
    strays = np.flatnonzero(_are_strays(cells, is_thin, air, is_searched, threads))
    stray_members, _ = ranges(starts[strays], starts[strays + 1])
    return members[stray_members]


def _hanging_swarms(voxels: Ticks, air: Air, threads: int) -> Ticks:
    """Points of the swarms that hang over the canopy. Most that hangs there is the top of a crown, and no swarm."""
    if len(air.hanging_squares) == 0:
        return voxels[:0]
    # A body that goes on beyond these squares may seem to be a swarm. The search of its block then tells.
    squares_around = np.unique(air.hanging_squares[:, None] + KEYS_AROUND)
    is_near = _native.lie_in_squares(voxels, squares_around, CANOPY_CELL, threads)
    picked, _, _ = _thin(voxels, is_near, _SWARM_CELL, threads)
    cells = _native.take_points(voxels, picked, threads)
    hangs = _native.lie_in_squares(cells, air.hanging_squares, CANOPY_CELL, threads)
    in_swarm = _native.swarms_on_top(cells, hangs, _SWARM_GAP, threads)
    swarms = cells[in_swarm]
    if len(swarms) == 0:
        return swarms
    return swarms[_rises_over_canopy(swarms, cells.compress(~in_swarm, axis=0), threads) > 0]


def _are_strays(cells: Ticks, is_thin: Mask, air: Air, is_searched: Mask, threads: int) -> Mask:
    """Judges the cells in and round the searched blocks. Only the thin ones can be lonely, or dust."""
    blocks = air.blocks_of(cells, threads)
    spacing_reaches = _REACH_PER_SPACING * (_spacings(cells, blocks, len(air.keys), threads) - _LEAST_SPACING)
    # A block may hold nothing but dust, so those round it have a say.
    least_reaches = values_around(air.keys, air.keys, spacing_reaches, missing=np.inf).min(axis=1)
    radii = np.cbrt(_DUST_IN_REACH / (4 / 3 * np.pi * (air.most_dust + 1e-9)))
    reaches = np.clip(least_reaches, np.clip(radii, _LEAST_REACH, _USUAL_REACH), BLOCK)

    # A thinly scanned tree is lonely too, so only what is above the canopy goes.
    is_lonely = _are_lonely(cells, is_thin, reaches[blocks], threads)
    rises = _rises_over_canopy(cells[is_lonely], cells.compress(~is_lonely, axis=0), threads)
    is_stray = is_lonely & is_searched[blocks]
    is_stray[is_lonely] &= rises > 0

    # In dusty air, the thin cells are judged anew wherever they lie.
    has_thick_dust = (air.most_dust > _THICK_DUST) & (spacing_reaches < _LONGEST_REACH_IN_THICK_DUST)
    sky_rises = np.where(is_stray[is_lonely], rises, 0)
    dust_densities = _dust_densities(air, blocks[is_lonely], sky_rises, has_thick_dust)[blocks]
    is_doubted = is_thin & (dust_densities > 0)
    if is_doubted.any():
        suspects = np.flatnonzero(_are_lonely(cells, is_doubted, np.full(len(cells), _SUSPECT_REACH), threads))
        is_stray[suspects] = is_lonely[suspects] = are_dust(cells, suspects, dust_densities[suspects], threads)

    shows_gaps = is_searched & (least_reaches < _SWARM_GAP / 2)  # In a sparser scan, all points hang apart.
    if shows_gaps.any():
        rest = np.flatnonzero(~is_lonely)
        others = cells.take(rest, axis=0)
        in_swarm = _in_swarms(others, shows_gaps[blocks[rest]], threads)
        if in_swarm.any():
            is_stray[rest[in_swarm]] = _rises_over_canopy(others[in_swarm], others[~in_swarm], threads) > 0
    return is_stray


def _are_lonely(cells: Ticks, is_doubted: Mask, reaches: Metres, threads: int) -> Mask:
    doubted = np.flatnonzero(is_doubted).astype(np.uint32)
    is_lonely = np.zeros(len(cells), bool)
    is_lonely[doubted] = _native.peel_lonely(cells, doubted, reaches[doubted], _COMPANY, _ROUNDS, threads)
    return is_lonely


def _dust_densities(air: Air, blocks: Array, rises: Metres, has_thick_dust: Mask) -> Array:
    """Returns the points per cubic metre in each dusty block, from the lonely cells' blocks and rises over the canopy.

    Thin vegetation inflates each way of counting, so the least holds.
    """

    def around(values: Array) -> Array:
        return air.pooled(np.bincount(blocks, values, len(air.keys)))

    in_all_air = np.minimum(around(np.ones(len(blocks))) / air.pooled(air.volumes + 1), air.most_dust)

    depths_in_sky = np.where(np.isfinite(rises), rises - SKY, 0).clip(0)
    sky_counts = around(depths_in_sky > 0)
    per_square_metre = sky_counts / air.pooled(air.areas)
    sky_depths = 2 * around(depths_in_sky) / np.maximum(sky_counts, 1)  # Even dust lies halfway up, on average.
    in_the_sky = np.divide(per_square_metre, sky_depths, out=np.zeros(len(air.keys)), where=sky_counts > 0)

    by_sky = np.where(per_square_metre > _MOST_IN_THE_SKY, np.minimum(in_the_sky, in_all_air), 0)
    return np.where(has_thick_dust, in_all_air, by_sky)


def _ticks(metres: float) -> int:
    return round(metres * _native.TICKS_PER_METRE)


def _thin(points: Ticks, wanted: Mask | None, size: float, threads: int) -> tuple[Rows, Rows, Array]:
    """Returns the row nearest to the centre of each cube, all rows cube by cube, and where each cube's rows start."""
    return _native.voxelise(points, wanted, size, False, True, threads)


def _spacings(cells: Ticks, block_of_cell: Array, block_count: int, threads: int) -> Metres:
    """How far a typical cell of each block has to reach for its company. It is infinite if too few are sampled."""
    # The sample goes by place, so it doesn't depend on the order of the points or on the cloud's extent.
    x, y, z = (axis // _ticks(_CELL) for axis in cells.T)
    sample = np.flatnonzero(((x + 3 * y + 5 * z) & (_SAMPLED - 1)) == 0)
    distances = _native.kth_distances(cells, cells[sample], _COMPANY + 1, threads)  # The nearest is the cell itself.
    sampled_blocks, groups, sample_counts = np.unique(block_of_cell[sample], return_inverse=True, return_counts=True)
    spacings = np.full(block_count, np.inf)
    spacings[sampled_blocks] = np.where(sample_counts >= _FEWEST_SAMPLES, group_medians(distances, groups), np.inf)
    return spacings


def _rises_over_canopy(points: Ticks, canopy: Ticks, threads: int) -> Metres:
    """How far each point lies over the highest of the `canopy` points near by. It is infinite if there is none."""
    keys, rows, starts = _native.group_squares(canopy, CANOPY_CELL, threads)
    tops = np.maximum.reduceat(canopy[:, 2].take(rows), starts[:-1])
    point_keys = cell_keys(plan_cells(points, _ticks(CANOPY_CELL)))
    highest_tops = values_around(point_keys, keys, tops, missing=-np.inf).max(axis=1)
    return (points[:, 2] - highest_tops) / _ticks(1)


def _in_swarms(cells: Ticks, is_wanted: Mask, threads: int) -> Mask:
    """Whether each wanted cell is in a swarm. Those that lie lower than the canopy in their square may be missed."""
    picked, members, starts = _thin(cells, None, _SWARM_CELL, threads)
    coarse = _native.take_points(cells, picked, threads)
    in_swarm = _native.swarms_on_top(coarse, is_wanted[picked], _SWARM_GAP, threads)
    return is_wanted & (_native.spread_labels(members, starts, in_swarm.astype(np.uint32), len(cells), threads) > 0)
