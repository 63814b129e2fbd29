"""Cells and tiles, fixed to the survey's coordinates, and where each cell's points lie in the spool.

Each piece of the input is spooled once, sorted by cell. A run is the points of one piece in one cell. A tile is a
square of whole cells, so its points and those of its buffer are runs, and no point is tested against an edge twice.

A tile's core is its own square. A window is any rectangle of cells, such as a core with its buffer.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.area import Area
from ..cloud.array_types import Labels, Mask, Metres, Positions, Rows, Runs
from ..cloud.arrays import Array, cell_keys, split, starts_of

Tile = tuple[int, int]  # Its column and its row.
Window = tuple[int, int, int, int]  # In cells: west, south, east, north; the last two are left out.
RUN = np.dtype(
    [
        ("x", np.int64),  # The cell's column.
        ("y", np.int64),  # The cell's row.
        ("piece", np.int64),
        ("start", np.int64),  # The run's first row in its spooled piece.
        ("count", np.int64),
        (
            "voxels",
            np.int64,
        ),  # How many voxels its points fill, by a sample. Only sums over many runs are near the truth.
        ("place", np.int64),  # The run's first row among the points of its tile.
    ]
)
TREE_CELL = np.dtype([("id", np.int64), ("x", np.int64), ("y", np.int64)])  # A cell in which a tree has points.
USUAL_CELL = 2.5  # Metres.


def cell_size(tile_size: float | None) -> float:
    """Returns a cell's side in metres: about the usual one, but such that whole cells make a tile."""
    if tile_size is None:
        return USUAL_CELL
    return tile_size / max(round(tile_size / USUAL_CELL), 1)


def cells_of(coordinates: Array, cell: float) -> Array:
    """Returns each coordinate's cell. A point on an edge goes east or north, whatever rounding did to it."""
    cells = np.asarray(coordinates) / cell
    cells += 1e-7
    return np.floor(cells, out=cells).astype(np.int64)


def keys_of(runs: Runs) -> Array:
    """Returns one number for each run's cell, as `cell_keys` makes them."""
    return cell_keys(np.column_stack([runs["x"], runs["y"]]))


def tile_name(tile: Tile) -> str:
    return f"{tile[0]}_{tile[1]}"


def widened(window: Window, cells: int) -> Window:
    west, south, east, north = window
    return west - cells, south - cells, east + cells, north + cells


def inside(runs: Runs, window: Window) -> Mask:
    """Tells which runs lie in the window. Rows of `TREE_CELL` do as well as runs."""
    west, south, east, north = window
    return (runs["x"] >= west) & (runs["y"] >= south) & (runs["x"] < east) & (runs["y"] < north)


def values_in_window(values: Array, runs: Runs, window: Window) -> Array:
    """Takes a value for each point of the runs, and returns those in the window. It makes no copy if they all are."""
    return _values_of_runs(values, runs, inside(runs, window))


def values_in_runs(values: Array, runs: Runs, some: Runs) -> Array:
    """Takes a value for each point of the runs, and returns those of `some` of the runs."""
    return _values_of_runs(values, runs, np.isin(_first_point_numbers(runs), _first_point_numbers(some)))


def _values_of_runs(values: Array, runs: Runs, is_inside: Mask) -> Array:
    if is_inside.all():
        return values
    enters_or_leaves = np.flatnonzero(np.diff(is_inside, prepend=False, append=False))
    spans = starts_of(runs["count"])[enters_or_leaves].reshape(-1, 2)
    parts = [values[begin:end] for begin, end in spans.tolist()]
    return np.concatenate([values[:0], *parts])


def _first_point_numbers(runs: Runs) -> Array:
    return (runs["piece"] << 32) + runs["start"]


def joined_runs(parts: Iterable[Runs]) -> Runs:
    """Returns each run of the parts once, in the order of the spool."""
    runs = np.concatenate([np.zeros(0, RUN), *parts])
    return runs[np.unique(_first_point_numbers(runs), return_index=True)[1]]


def point_numbers(runs: Runs, rows: Rows) -> Array:
    """Turns rows among the points of the runs into numbers that name the same points in every tile."""
    starts = starts_of(runs["count"])
    run = np.searchsorted(starts, rows, "right") - 1
    return _first_point_numbers(runs)[run] + rows - starts[run]


def point_rows(runs: Runs, numbers: Array) -> Rows:
    """Turns `point_numbers` back into rows among the points of the runs. A point that isn't among them gets -1."""
    first_numbers = _first_point_numbers(runs)
    run = np.maximum(np.searchsorted(first_numbers, numbers, "right") - 1, 0)
    row_in_run = numbers - first_numbers[run]
    is_in_run = (row_in_run >= 0) & (row_in_run < runs["count"][run])
    return np.where(is_in_run, starts_of(runs["count"])[run] + row_in_run, -1)


def ids_by_cell(runs: Runs, tree_ids: Labels) -> Array:
    """Lists which trees have points in which cells, as rows of `TREE_CELL`. A cell comes once for each piece."""
    starts = starts_of(runs["count"])
    # Neighbouring points mostly share their id, so only those at which the id or the run changes are sorted.
    is_change = np.ones(len(tree_ids), bool)
    is_change[1:] = tree_ids[1:] != tree_ids[:-1]
    is_change[starts[:-1]] = True
    rows = np.flatnonzero(is_change & (tree_ids != 0))
    run_of_row = np.searchsorted(starts, rows, "right") - 1
    pairs = np.unique(run_of_row << 32 | tree_ids[rows])
    run_of_pair = pairs >> 32
    id_of_pair = pairs & 0xFFFFFFFF
    return np.rec.fromarrays([id_of_pair, runs["x"][run_of_pair], runs["y"][run_of_pair]], TREE_CELL)


@dataclass(frozen=True)
class Grid:
    cell: float  # Metres.
    unit: float  # Metres per unit of the survey's X and Y.
    across: int  # Cells along a tile's side.

    @property
    def cell_in_units(self) -> float:
        return self.cell / self.unit

    def core(self, tile: Tile) -> Window:
        west = tile[0] * self.across
        south = tile[1] * self.across
        return west, south, west + self.across, south + self.across

    def overlaps(self, tile: Tile, window: Window) -> bool:
        west, south, east, north = self.core(tile)
        return west < window[2] and south < window[3] and east > window[0] and north > window[1]

    def in_core(self, tile: Tile, runs: Runs) -> Mask:
        """Tells for each point of the runs whether it lies in the tile's core."""
        return np.repeat(inside(runs, self.core(tile)), runs["count"])

    def cells_for(self, metres: float) -> int:
        """Returns the fewest cells that cover a length."""
        return int(np.ceil(metres / self.cell - 1e-9))

    def tiles_at(self, xy: Positions) -> Array:
        return cells_of(xy, self.cell_in_units) // self.across

    def tiles_of(self, runs: Runs) -> list[Tile]:
        columns = runs["x"] // self.across
        rows = runs["y"] // self.across
        return list(zip(columns.tolist(), rows.tolist(), strict=True))

    def rows_by_tile(self, runs: Runs) -> dict[Tile, Array]:
        """Returns which rows of `runs` lie in each tile. The tiles and the rows both ascend."""
        keys = cell_keys(np.column_stack([runs["x"] // self.across, runs["y"] // self.across]))
        _, rows, starts = _native.order_rows(keys, None, 1)
        tiles = self.tiles_of(runs[rows[starts[:-1]]])
        return dict(zip(tiles, split(rows, starts), strict=True))

    def outside_by(self, xy: Positions, window: Window) -> Metres:
        """Returns how many metres each position lies beyond the window. Inside it, that is negative."""
        low = np.array(window[:2]) * self.cell
        high = np.array(window[2:]) * self.cell
        return np.maximum(low - xy * self.unit, xy * self.unit - high).max(axis=1)


@dataclass(frozen=True)
class AreaCells:
    """An area, and the whole cells within `reach` of it. Lengths are in the survey's units."""

    area: Area
    reach: float
    cell: float

    @property
    def outer_reach(self) -> float:
        """No point of those cells lies further than this from the area."""
        return self.reach + 1.5 * self.cell  # A cell's diagonal, rounded up.

    def distances(self, cells: Array) -> Array:
        """Returns each cell's distance from the area, which is 0 if they touch."""
        corners = np.column_stack([cells["x"], cells["y"]]) * self.cell
        return self.area.distances(np.hstack([corners, corners + self.cell]))


class RunIndex:
    """All the runs of a survey, by tile. They must be given in the order of the spool."""

    def __init__(self, runs: Runs, grid: Grid) -> None:
        self.grid = grid
        self.by_tile = {tile: runs.take(rows) for tile, rows in grid.rows_by_tile(runs).items()}
        for tile_runs in self.by_tile.values():
            tile_runs["place"] = np.cumsum(tile_runs["count"]) - tile_runs["count"]

    def tiles_in(self, window: Window) -> list[Tile]:
        """Returns the tiles that overlap the window and have points."""
        west, south, east, north = window
        across = self.grid.across
        columns = range(west // across, (east - 1) // across + 1)
        rows = range(south // across, (north - 1) // across + 1)
        if len(columns) * len(rows) > len(self.by_tile):
            return [(x, y) for x, y in self.by_tile if x in columns and y in rows]
        return [(x, y) for x in columns for y in rows if (x, y) in self.by_tile]

    def runs_in(self, window: Window) -> Runs:
        """Returns the window's runs in the order of the spool."""
        by_tile = (self.by_tile[tile] for tile in self.tiles_in(window))
        parts = (tile_runs.compress(inside(tile_runs, window)) for tile_runs in by_tile)
        runs = np.concatenate([np.zeros(0, RUN), *parts])
        return runs.take(np.argsort(_first_point_numbers(runs), kind="stable"))

    def by_piece(self) -> dict[int, Runs]:
        """Returns the runs of each piece that has some, in the order of the spool."""
        runs = np.concatenate([np.zeros(0, RUN), *self.by_tile.values()])
        runs = runs[np.lexsort((runs["start"], runs["piece"]))]
        pieces, starts = np.unique(runs["piece"], return_index=True)
        return dict(zip(pieces.tolist(), split(runs, np.append(starts, len(runs))), strict=True))

    def largest_first(self) -> list[Tile]:
        """Returns the tiles by falling number of points, so that the last to finish is a small one."""
        return sorted(self.by_tile, key=lambda tile: -self.by_tile[tile]["count"].sum())
