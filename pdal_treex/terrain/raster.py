"""A height raster that exists only in the blocks that hold points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.arrays import Array
from ..cloud.memory import require_memory
from ..cloud.patch import TICKS, Patch

BLOCK_CELLS: int = _native.BLOCK_CELLS
_BYTES_PER_NODE = 60


def node_places(corners: Array, side: int, cell: float) -> Array:
    """The nodes of square grids, `side` nodes across, whose first nodes are `corners` (in cells)."""
    step = round(cell * TICKS)
    places = np.zeros((len(corners), side, side, 3), np.int32)
    offsets = np.arange(side)
    for axis, shape in ((0, (-1, side, 1)), (1, (-1, 1, side))):
        along = (corners[:, axis, None].astype(np.int64) + offsets) * step
        places[..., axis] = np.clip(along, -_native.MAX_TICKS, _native.MAX_TICKS).reshape(shape)
    return places.reshape(-1, 3)


def occupied_blocks(patch: Patch, cell: float, setting: str) -> Array:
    coarse = patch.blocks(max(cell, 0.05))
    nodes = len(coarse) * (BLOCK_CELLS * max(0.05 / cell, 1) + 1) ** 2
    require_memory(nodes * _BYTES_PER_NODE, f"A grid of {nodes:,.0f} nodes, {cell:g} m apart,", f"Raise {setting}.")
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
