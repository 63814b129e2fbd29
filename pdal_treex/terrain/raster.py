"""A height raster that exists only in the blocks that hold points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Ticks
from ..cloud.arrays import Array, cell_keys, squares_of
from ..cloud.memory import require_memory
from ..cloud.patch import TICKS, Patch

BLOCK_CELLS: int = _native.BLOCK_CELLS
_BYTES_PER_NODE = 60
_USUAL, _KRIGED_FROM, _COARSEST = 0.25, 1.0, 2.0  # Metres between nodes.
_FEWEST_SAMPLES = 80  # In a block, or it is left to a coarser raster.


def node_places(corners: Array, side: int, cell: float) -> Array:
    """The nodes of square grids, `side` nodes across, whose first nodes are `corners` (in cells)."""
    step = round(cell * TICKS)
    places = np.zeros((len(corners), side, side, 3), np.int32)
    offsets = np.arange(side)
    for axis, shape in ((0, (-1, side, 1)), (1, (-1, 1, side))):
        along = (corners[:, axis, None].astype(np.int64) + offsets) * step
        places[..., axis] = np.clip(along, -_native.MAX_TICKS, _native.MAX_TICKS).reshape(shape)
    return places.reshape(-1, 3)


def _require_room(nodes: float, cell: float, setting: str) -> None:
    require_memory(nodes * _BYTES_PER_NODE, f"A grid of {nodes:,.0f} nodes, {cell:g} m apart,", f"Raise {setting}.")


def occupied_blocks(patch: Patch, cell: float, setting: str) -> Array:
    coarse = patch.blocks(max(cell, 0.05))
    _require_room(len(coarse) * (BLOCK_CELLS * max(0.05 / cell, 1) + 1) ** 2, cell, setting)
    return coarse if cell >= 0.05 else patch.blocks(cell)


@dataclass(frozen=True)
class Raster:
    blocks: Array
    nodes: Array  # Metres, by block, x and y.
    cell: float

    @classmethod
    def under(cls, patch: Patch, cell: float, surface: Callable[[Array], Array]) -> Raster:
        """The raster under a patch's points, with `surface` giving the height at each node."""
        blocks = occupied_blocks(patch, cell, "terrain.resolution")
        return cls(blocks, surface(node_places(blocks * BLOCK_CELLS, BLOCK_CELLS + 1, cell)), cell)

    def heights(self, patch: Patch) -> Array:
        return _native.heights_above(patch.points, self.blocks, self.nodes, self.cell, patch.threads)


def heights_over_samples(patch: Patch, samples: Ticks, finest: float, neighbours: int) -> Metres:
    """Each block is as fine as its ground samples bear. Dense ones are smoothed by planes, and sparse ones kriged."""

    def heights_of(points: Ticks, cell: float) -> Metres:
        blocks = _native.occupied_blocks(points, cell, patch.threads)
        if 2 * cell <= _COARSEST:
            keys, numbers = squares_of(samples, round(cell * TICKS) * BLOCK_CELLS / TICKS, patch.threads)
            enough = keys[np.bincount(numbers) >= _FEWEST_SAMPLES * min(cell / _USUAL, 1) ** 2]
            blocks = blocks[np.isin(cell_keys(blocks), enough)]
        _require_room(len(blocks) * (BLOCK_CELLS + 1) ** 2, cell, "terrain.resolution")
        places = node_places(blocks * BLOCK_CELLS, BLOCK_CELLS + 1, cell)
        if cell < _KRIGED_FROM:
            nodes = _native.plane_heights(samples, places, neighbours, patch.threads)
        else:
            nodes = _native.kriged_heights(samples, places, False, patch.threads)[:, 0].copy()
        heights = _native.heights_above(points, blocks, nodes, cell, patch.threads)
        if 2 * cell <= _COARSEST and len(rest := np.flatnonzero(np.isnan(heights)).astype(np.uint32)):
            heights[rest] = heights_of(_native.take_points(points, rest, patch.threads), 2 * cell)
        return heights

    return heights_of(patch.points, finest)
