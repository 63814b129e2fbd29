"""The foot of a stem on a grid of cubes, in which wood is followed from the bark down to the ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Places, Rows, Ticks, Tubes
from ..cloud.arrays import KEYS_AROUND, Array, cell_keys, linked_groups, ranges
from ..cloud.patch import TICKS, ticks
from .traces import axis_at, radius_at

CELL = 0.1  # Metres.
SECTORS = 32  # Round the axis.
_LOWEST = 0.1  # Metres above the ground. Lower points are the ground itself.
_ROOTED_UNDER = 0.45  # Metres above the ground. Wood that comes down this far stands on it.
_ALL_ROUND = 0.6  # The share of the sectors from which ridges or roots have merged into one cone.

Cells = tuple[Array, ...]  # Indices into the grid: the level from the top down, then x and y.


@dataclass(frozen=True)
class LowVoxels:
    """The voxels that are low enough to be on a foot, sorted into squares as wide as a foot can reach."""

    rows: Rows
    keys: Array  # The `cell_keys` of each voxel's square, in ascending order.
    reach: float

    @classmethod
    def of(cls, voxels: Ticks, heights: Metres, threads: int, *, tallest: float, reach: float) -> LowVoxels:
        rows = np.flatnonzero(_native.between(heights, _LOWEST, tallest + reach, threads))
        keys = cell_keys(voxels[rows, :2] // round(reach * TICKS))
        order = np.argsort(keys, kind="stable")
        return cls(rows[order], keys[order], reach)

    def around(self, place: complex) -> Rows:
        """Returns the voxels in the place's square, and in the eight round it."""
        square = (np.array([[place.real, place.imag]]) // self.reach).astype(int)
        nine_keys = cell_keys(square) + KEYS_AROUND
        begins = np.searchsorted(self.keys, nine_keys)
        ends = np.searchsorted(self.keys, nine_keys, side="right")
        return self.rows[ranges(begins, ends)[0]]


@dataclass(frozen=True)
class Foot:
    """The points that are near enough to a bole to hold it up. Each array has a value for each of them."""

    rows: Rows  # Among the points that were passed in.
    z: Metres
    heights: Metres  # Above the ground under the point itself.
    radii: Metres  # The bole's radius at the point's level.
    beyond_bark: Metres  # How far the point lies outside that radius.
    sectors: Array
    cells: Cells  # The grid follows the bole's axis.
    width: int  # Of the grid, in cells.
    top: float  # The z at which the grid ends.

    @classmethod
    def of(cls, bole: Tubes, points: Ticks, heights: Metres, *, top: float, reach: float) -> Foot | None:
        """Takes the points below the z `top`, and within `reach` metres of the axis. Returns None if there is none."""
        z = points[:, 2] / TICKS
        from_axis: Places = (points[:, 0] + 1j * points[:, 1]) / TICKS - axis_at(bole, z)
        bottom = bole["ground"][0] - reach  # On a slope, a buttress runs down below the stem's own ground.
        rows = np.flatnonzero((abs(from_axis) < reach - CELL) & (heights > _LOWEST) & (z < top) & (z > bottom))
        if len(rows) == 0:
            return None
        z = z[rows]
        from_axis = from_axis[rows]
        radii = radius_at(bole, z)
        turns = np.angle(from_axis) / (2 * np.pi) % 1
        half_width = round(reach / CELL)
        in_cells = [(top - z) / CELL, from_axis.real / CELL + half_width, from_axis.imag / CELL + half_width]
        return cls(
            rows=rows,
            z=z,
            heights=heights[rows],
            radii=radii,
            beyond_bark=abs(from_axis) - radii,
            sectors=(turns * SECTORS).astype(int) % SECTORS,
            cells=tuple(np.floor(in_cells).astype(int)),
            width=2 * half_width,
            top=top,
        )

    def cells_of(self, among: Mask) -> Cells:
        return tuple(indices[among] for indices in self.cells)

    def grid_of(self, among: Mask) -> Mask:
        """A grid that is True in the cells that hold any of the points `among`."""
        level_count = self.cells[0].max() + 1
        grid = np.zeros((level_count, self.width, self.width), bool)
        grid[self.cells_of(among)] = True
        return grid

    def rooted_cells(self) -> Mask:
        return self.grid_of(self.heights < _ROOTED_UNDER)


def are_several(has_wood: Mask, fewest: int) -> bool:
    """Whether the marked sectors make so many separate runs, or else go nearly all round the stem."""
    runs = np.count_nonzero(has_wood & ~np.roll(has_wood, 1))
    return bool(runs >= fewest or has_wood.mean() >= _ALL_ROUND)


def widened(grid: Mask) -> Mask:
    """Widens the marked cells by one cell in plan: along one axis, and then along the other."""
    for _ in range(2):
        wider = grid.copy()
        wider[..., 1:] |= grid[..., :-1]
        wider[..., :-1] |= grid[..., 1:]
        grid = wider.swapaxes(-1, -2)
    return grid


def reached_downwards(sources: Mask, filled: Mask, pieces: Array | None = None) -> Mask:
    """Marks the filled cells that a steep path reaches from the sources, level by level. It may skip one level.

    With `pieces` from `level_pieces`, the path may also run on the level, as the top of an arch does.
    """
    reached = sources.copy()
    # The top level counts twice, so that the first step may be as wide as one that skips a level.
    from_one_up = widened(sources[0])
    from_two_up = np.zeros_like(sources[0])
    for level in range(len(reached)):
        reached[level] |= filled[level] & (from_one_up | from_two_up)
        if pieces is not None:
            is_piece_reached = np.bincount(pieces[level].ravel(), reached[level].ravel()) > 0
            reached[level] |= filled[level] & is_piece_reached[pieces[level]]
        from_two_up = widened(from_one_up)
        from_one_up = widened(reached[level])
    return reached


def reached_upwards(sources: Mask, filled: Mask, pieces: Array | None = None) -> Mask:
    return reached_downwards(sources[::-1], filled[::-1], None if pieces is None else pieces[::-1])[::-1]


def level_pieces(filled: Mask) -> Array:
    """Numbers the groups of filled cells that touch within their level. Empty cells get 0."""
    cubes = np.argwhere(filled) * [2 * CELL, CELL, CELL]  # The levels are moved apart, so that none touches the next.
    pieces = np.zeros(filled.shape, np.uint32)
    pieces[filled] = linked_groups(ticks(cubes), 1.5 * CELL, threads=1)
    return pieces
