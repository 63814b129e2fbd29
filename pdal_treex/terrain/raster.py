"""A height raster that exists only in the blocks that hold points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Ticks
from ..cloud.arrays import Array, cell_keys, cells_with_keys
from ..cloud.memory import require_memory
from ..cloud.patch import TICKS, Patch
from .kriging import kriged_levels

BLOCK_CELLS: int = _native.BLOCK_CELLS  # A block is a square that is this many cells wide.
BLOCK_NODES = BLOCK_CELLS + 1  # A block has its own copy of the nodes on its far edges.
_BYTES_PER_NODE = 60
_FINEST_COUNTED = 0.05  # Metres. The memory for finer cells is estimated from the blocks of cells of this size.

_KRIGED_FROM = 1.0  # Metres. Cells of this size or more are kriged, and finer ones are smoothed by planes.
_COARSEST_CELL = 2.0  # Metres. Cells are doubled in size up to this.
_FEWEST_SAMPLES = 80  # A block with fewer ground samples is left to a coarser raster.
_USUAL_CELL = 0.25  # Metres. A block of finer cells needs fewer samples, in proportion to its area.


@dataclass(frozen=True)
class Raster:
    blocks: Array  # The x and y of each block, in ascending order.
    nodes: Array  # The Z of each node in metres, by block, x and y.
    cell: float  # The metres between nodes.

    @classmethod
    def under(cls, patch: Patch, cell: float, surface: Callable[[Ticks], Metres]) -> Raster:
        """Makes the raster under a patch's points. `surface` gives the Z at the nodes' places."""
        blocks = occupied_blocks(patch, cell, "terrain.resolution")
        places = node_places(blocks * BLOCK_CELLS, BLOCK_NODES, cell)
        return cls(blocks, surface(places), cell)

    def heights(self, patch: Patch) -> Metres:
        """The height of each of the patch's points over the raster."""
        return _native.heights_above(patch.points, [(self.blocks, self.nodes)], self.cell, patch.threads)


def node_places(corners: Array, side: int, cell: float) -> Ticks:
    """The nodes of square grids that are `side` nodes across. `corners` has their first nodes, in cells."""
    cell_ticks = round(cell * TICKS)

    def along(axis: int) -> Array:
        nodes = corners[:, axis, None].astype(np.int64) + np.arange(side)
        return np.clip(nodes * cell_ticks, -_native.MAX_TICKS, _native.MAX_TICKS)

    places = np.zeros((len(corners), side, side, 3), np.int32)
    places[..., 0] = along(0)[:, :, None]
    places[..., 1] = along(1)[:, None, :]
    return places.reshape(-1, 3)


def occupied_blocks(patch: Patch, cell: float, setting: str) -> Array:
    """The blocks that hold the patch's points. If their nodes won't fit the memory, the error names the `setting`."""
    blocks = patch.blocks(max(cell, _FINEST_COUNTED))
    nodes_across = BLOCK_CELLS * max(_FINEST_COUNTED / cell, 1) + 1
    _require_memory_for_nodes(len(blocks) * nodes_across**2, cell, setting)
    return blocks if cell >= _FINEST_COUNTED else patch.blocks(cell)


def blocks_under(points: Ticks, cell: float, threads: int) -> Array:
    """The x and y of the blocks that hold points, in ascending order."""
    keys, _ = _native.count_in_squares(points, None, _block_side(cell), threads)
    return cells_with_keys(keys)


def heights_over_samples(
    points: Ticks,
    blocks: Array,
    samples: Ticks,
    cell: float,
    neighbours: int,
    threads: int,
    fewest: int = _FEWEST_SAMPLES,
) -> Metres:
    """The height of each point over the terrain through the ground `samples`. `blocks` are those under the points.

    Each block is as fine as its samples bear: with fewer than the `fewest`, cells twice as wide take over.
    """
    finest_cell = cell = round(cell * TICKS) / TICKS
    rasters = []
    while True:
        is_fine = np.ones(len(blocks), bool)
        if 2 * cell <= _COARSEST_CELL:
            is_fine = _have_enough_samples(blocks, samples, cell, fewest, threads)
        rasters.append((blocks[is_fine], _levels_of_nodes(blocks[is_fine], samples, cell, neighbours, threads)))
        if is_fine.all():
            return _native.heights_above(points, rasters, finest_cell, threads)
        blocks = cells_with_keys(np.unique(cell_keys(blocks[~is_fine] // 2)))
        cell *= 2


def _levels_of_nodes(blocks: Array, samples: Ticks, cell: float, neighbours: int, threads: int) -> Metres:
    if len(blocks) == 0:
        return np.zeros(0)
    _require_memory_for_nodes(len(blocks) * BLOCK_NODES**2, cell, "terrain.resolution")
    places = node_places(blocks * BLOCK_CELLS, BLOCK_NODES, cell)
    if cell < _KRIGED_FROM:
        return _native.plane_heights(samples, places, neighbours, threads)
    levels, _ = kriged_levels(samples, places, threads)
    return levels.copy()


def _have_enough_samples(blocks: Array, samples: Ticks, cell: float, fewest: int, threads: int) -> Mask:
    keys, counts = _native.count_in_squares(samples, None, _block_side(cell), threads)
    needed = fewest * min(cell / _USUAL_CELL, 1) ** 2
    return np.isin(cell_keys(blocks), keys[counts >= needed])


def _block_side(cell: float) -> float:
    return round(cell * TICKS) * BLOCK_CELLS / TICKS


def _require_memory_for_nodes(count: float, cell: float, setting: str) -> None:
    require_memory(count * _BYTES_PER_NODE, f"A grid of {count:,.0f} nodes, {cell:g} m apart,", f"Raise {setting}.")
