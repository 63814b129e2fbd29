"""Where a survey's trees lie, as rows of a label and a cell: which tile owns each, and what it must load."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..cloud.array_types import Runs
from ..cloud.arrays import Array, least_in_cells, split, starts_of
from ..survey import grid
from ..survey.grid import RunIndex, Tile, inside, joined_runs, widened

_MARGIN = 5  # Metres that are loaded round a tile's trees.
_FARTHEST = 30  # Metres from its tile that a tree may reach. Points beyond are strays.


def distinct_cells(cells: Array) -> Array:
    """Each row once, sorted by label."""
    cells = cells[np.lexsort((cells["y"], cells["x"], cells["id"]))]
    return cells[np.append(True, cells[1:] != cells[:-1])[: len(cells)]]


def cells_by_owner(cells: Array, index: RunIndex) -> dict[Tile, Array]:
    """A tree goes to the tile of that cell of its own which is nearest to their middle."""
    _, trees, counts = np.unique(cells["id"], return_inverse=True, return_counts=True)
    offsets = [cells[axis] - (np.bincount(trees, cells[axis]) / counts)[trees] for axis in "xy"]
    middles = cells[least_in_cells(np.outer(trees, [0, 1]), np.hypot(*offsets))]
    parts = defaultdict(list)
    for tile, of_tree in zip(index.grid.tiles_of(middles), split(cells, starts_of(counts)), strict=True):
        parts[tile].append(of_tree)
    return {tile: np.concatenate(of_trees) for tile, of_trees in parts.items()}


def runs_to_load(tile: Tile, cells: Array, index: RunIndex) -> Runs:
    """The core, its trees' cells and what is round them. A far-off point with a tree's id brings only its own place."""
    core = index.grid.core(tile)
    are_near = inside(cells, widened(core, index.grid.cells_for(_FARTHEST)))
    boxes = [_box_round(cells[are_near], core)]
    strays = cells[~are_near]
    stray_tiles = np.reshape(index.grid.tiles_of(strays), (-1, 2))
    for other in np.unique(stray_tiles, axis=0):
        boxes.append(_box_round(strays[(stray_tiles == other).all(axis=1)]))
    return joined_runs(index.runs_in(widened(box, index.grid.cells_for(_MARGIN))) for box in boxes)


def _box_round(cells: Array, *more: grid.Window) -> grid.Window:
    xy = np.column_stack([cells["x"], cells["y"]])
    boxes = np.vstack([np.hstack([xy, xy + 1]), *more])
    west, south = boxes[:, :2].min(axis=0).tolist()
    east, north = boxes[:, 2:].max(axis=0).tolist()
    return west, south, east, north
