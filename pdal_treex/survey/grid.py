"""Cells and tiles, fixed to the survey's coordinates, and where each cell's points lie in the spool.

Each piece of the input is spooled once, sorted by cell. A tile is a square of whole cells, so its points and those of
its buffer are runs of the spool files, and no point is ever tested against an edge twice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.area import Area
from ..cloud.array_types import Labels, Mask, Metres, Positions, Rows, Runs
from ..cloud.arrays import Array, cell_keys, split, starts_of

Tile = tuple[int, int]
Window = tuple[int, int, int, int]  # In cells: west, south, east, north; the last two are left out.
# `start` is a run's first row in its piece, and `place` its first row among the points of its tile.
RUN = np.dtype([(name, np.int64) for name in ("x", "y", "piece", "start", "count", "voxels", "place")])
TREE_CELL = np.dtype([(name, np.int64) for name in ("id", "x", "y")])
USUAL_CELL = 2.5  # Metres.


def cell_size(tile_size: float | None) -> float:
    return USUAL_CELL if tile_size is None else tile_size / max(round(tile_size / USUAL_CELL), 1)


def cells_of(coordinates: Array, cell: float) -> Array:
    """Half-open: a point on an edge belongs to the cell east or north of it, whatever rounding did to it."""
    cells = np.asarray(coordinates) / cell
    cells += 1e-7
    return np.floor(cells, out=cells).astype(np.int64)


def tile_name(tile: Tile) -> str:
    return f"{tile[0]}_{tile[1]}"


def widened(window: Window, cells: int) -> Window:
    return window[0] - cells, window[1] - cells, window[2] + cells, window[3] + cells


def inside(runs: Runs, window: Window) -> Mask:
    return (runs["x"] >= window[0]) & (runs["y"] >= window[1]) & (runs["x"] < window[2]) & (runs["y"] < window[3])


def of_window(values: Array, runs: Runs, window: Window) -> Array:
    """Of a value for each point of the runs, those in the window. It is no copy if they all are."""
    wanted = inside(runs, window)
    if wanted.all():
        return values
    edges = starts_of(runs["count"])[np.flatnonzero(np.diff(wanted, prepend=False, append=False))]
    return np.concatenate([values[:0], *(values[begin:end] for begin, end in edges.reshape(-1, 2).tolist())])


def _first_numbers(runs: Runs) -> Array:
    return (runs["piece"] << 32) + runs["start"]


def point_numbers(runs: Runs, rows: Rows) -> Array:
    """A number for each of some loaded points that is the same in every tile."""
    starts = starts_of(runs["count"])
    run = np.searchsorted(starts, rows, "right") - 1
    return _first_numbers(runs)[run] + rows - starts[run]


def point_rows(runs: Runs, numbers: Array) -> Rows:
    """The inverse of `point_numbers`; -1 for points that aren't loaded."""
    firsts = _first_numbers(runs)
    run = np.maximum(np.searchsorted(firsts, numbers, "right") - 1, 0)
    within = numbers - firsts[run]
    return np.where((within >= 0) & (within < runs["count"][run]), starts_of(runs["count"])[run] + within, -1)


def ids_by_cell(runs: Runs, tree_ids: Labels) -> Array:
    """Which trees have points in which cells. A cell comes once for each piece."""
    changes = np.ones(len(tree_ids), bool)
    changes[1:] = tree_ids[1:] != tree_ids[:-1]
    starts = starts_of(runs["count"])
    changes[starts[:-1]] = True
    rows = np.flatnonzero(changes & (tree_ids != 0))
    pairs = np.unique((np.searchsorted(starts, rows, "right") - 1) << 32 | tree_ids[rows])
    return np.rec.fromarrays([pairs & 0xFFFFFFFF, runs["x"][pairs >> 32], runs["y"][pairs >> 32]], TREE_CELL)


@dataclass(frozen=True)
class Grid:
    cell: float  # Metres.
    unit: float  # Metres per unit of the survey's X and Y.
    across: int  # Cells along a tile's side.

    @property
    def cell_in_units(self) -> float:
        return self.cell / self.unit

    def core(self, tile: Tile) -> Window:
        return tile[0] * self.across, tile[1] * self.across, (tile[0] + 1) * self.across, (tile[1] + 1) * self.across

    def overlaps(self, tile: Tile, window: Window) -> bool:
        west, south, east, north = self.core(tile)
        return west < window[2] and south < window[3] and east > window[0] and north > window[1]

    def in_core(self, tile: Tile, runs: Runs) -> Mask:
        """For each point of the runs."""
        return np.repeat(inside(runs, self.core(tile)), runs["count"])

    def cells_for(self, metres: float) -> int:
        return int(np.ceil(metres / self.cell - 1e-9))

    def tiles_at(self, xy: Positions) -> Array:
        return cells_of(xy, self.cell_in_units) // self.across

    def tiles_of(self, runs: Runs) -> list[Tile]:
        return list(zip((runs["x"] // self.across).tolist(), (runs["y"] // self.across).tolist(), strict=True))

    def rows_by_tile(self, runs: Runs) -> dict[Tile, Array]:
        """Both in ascending order."""
        keys = cell_keys(np.column_stack([runs["x"] // self.across, runs["y"] // self.across]))
        _, rows, starts = _native.order_rows(keys, None, 1)
        return dict(zip(self.tiles_of(runs[rows[starts[:-1]]]), split(rows, starts), strict=True))

    def outside_by(self, xy: Positions, window: Window) -> Metres:
        """Metres beyond the window; negative inside it."""
        low, high = np.array(window[:2]) * self.cell, np.array(window[2:]) * self.cell
        return np.maximum(low - xy * self.unit, xy * self.unit - high).max(axis=1)


@dataclass(frozen=True)
class Cut:
    """An area, and the whole cells within `reach` of it. Lengths are in the survey's units."""

    area: Area
    reach: float
    cell: float

    @property
    def outer_reach(self) -> float:
        """Of any point in those cells."""
        return self.reach + 1.5 * self.cell

    def distances(self, cells: Array) -> Array:
        corners = np.column_stack([cells["x"], cells["y"]]) * self.cell
        return self.area.distances(np.hstack([corners, corners + self.cell]))


class RunIndex:
    def __init__(self, runs: Runs, grid: Grid) -> None:
        """`runs` come in the order of the spool."""
        self.grid = grid
        self.by_tile = {tile: runs.take(own) for tile, own in grid.rows_by_tile(runs).items()}
        for own in self.by_tile.values():
            own["place"] = np.cumsum(own["count"]) - own["count"]

    def tiles_in(self, window: Window) -> list[Tile]:
        across = self.grid.across
        columns, rows = (
            range(window[0] // across, (window[2] - 1) // across + 1),
            range(window[1] // across, (window[3] - 1) // across + 1),
        )
        if len(columns) * len(rows) > len(self.by_tile):
            return [tile for tile in self.by_tile if tile[0] in columns and tile[1] in rows]
        return [(x, y) for x in columns for y in rows if (x, y) in self.by_tile]

    def runs_in(self, window: Window) -> Runs:
        parts = (own.compress(inside(own, window)) for own in map(self.by_tile.__getitem__, self.tiles_in(window)))
        runs = np.concatenate([np.zeros(0, RUN), *parts])
        return runs.take(np.argsort(_first_numbers(runs), kind="stable"))

    def by_piece(self) -> dict[int, Runs]:
        """The runs of each piece that has some, in the order of the spool."""
        runs = np.concatenate([np.zeros(0, RUN), *self.by_tile.values()])
        runs = runs[np.lexsort((runs["start"], runs["piece"]))]
        pieces, starts = np.unique(runs["piece"], return_index=True)
        return dict(zip(pieces.tolist(), split(runs, np.append(starts, len(runs))), strict=True))

    def largest_first(self) -> list[Tile]:
        """So that the last to finish is a small one."""
        return sorted(self.by_tile, key=lambda tile: -self.by_tile[tile]["count"].sum())
