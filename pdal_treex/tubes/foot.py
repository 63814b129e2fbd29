"""The foot of a stem on a grid of cubes, in which wood is followed from the bark down to the ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Offsets, Rows, Ticks, Tubes
from ..cloud.arrays import KEYS_AROUND, Array, cell_keys
from .traces import as_rows

CELL = 0.1  # Metres.
SECTORS = 32  # Round the axis.
_LOWEST = 0.1  # Metres above the ground. Lower points are the ground itself.
_ROOTED_UNDER = 0.45  # Metres above the ground. Wood that comes down this far stands on it.
_ALL_ROUND = 0.6  # The share of the sectors from which ridges or roots have merged into one cone.

Cells = tuple[Array, ...]  # Indices into the grid: the level from the top down, then x and y.


@dataclass(frozen=True)
class LowVoxels:
    """The voxels that are low enough to be on a foot, sorted into squares as wide as a foot can reach."""

    rows: Rows  # Square by square.
    keys: Array  # The `cell_keys` of the squares, in ascending order.
    starts: Offsets
    reach: float

    @classmethod
    def of(cls, voxels: Ticks, heights: Metres, threads: int, *, tallest: float, reach: float) -> LowVoxels:
        rows = _native.rows_between(heights, _LOWEST, tallest + reach, None, threads)
        keys, order, starts = _native.group_squares(_native.take_points(voxels, rows, threads), reach, threads)
        return cls(_native.take_words(rows, order, threads), keys, starts, reach)

    def around(self, place: complex) -> Rows:
        """Returns the voxels in the place's square, and in the eight round it."""
        square = (np.array([[place.real, place.imag]]) // self.reach).astype(int)
        nine_keys = cell_keys(square) + KEYS_AROUND
        begins = self.starts[np.searchsorted(self.keys, nine_keys)]
        ends = self.starts[np.searchsorted(self.keys, nine_keys, side="right")]
        return np.concatenate([self.rows[begin:end] for begin, end in zip(begins, ends, strict=True)])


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
    def of(cls, bole: Tubes, points: Ticks, heights: Metres, threads: int, *, top: float, reach: float) -> Foot | None:
        """Takes the points below the z `top`, and within `reach` metres of the axis. Returns None if there is none."""
        rows, z, radii, beyond_bark, sectors, cells = _native.foot_of(
            points, heights, as_rows(bole), top, reach, _LOWEST, CELL, SECTORS, threads
        )
        if len(rows) == 0:
            return None
        return cls(
            rows=rows,
            z=z,
            heights=heights.take(rows),
            radii=radii,
            beyond_bark=beyond_bark,
            sectors=sectors,
            cells=cells,
            width=2 * round(reach / CELL),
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


def reached_downwards(sources: Mask, filled: Mask, on_the_level: bool = False) -> Mask:
    """Marks the filled cells that a steep path reaches from the sources, level by level. It may skip one level.

    With `on_the_level`, the path may also run on within a level, as the top of an arch does.
    """
    return _native.reached_cells(sources, filled, sources.shape[-1], on_the_level).reshape(sources.shape)


def reached_upwards(sources: Mask, filled: Mask, on_the_level: bool = False) -> Mask:
    return reached_downwards(sources[::-1], filled[::-1], on_the_level)[::-1]
