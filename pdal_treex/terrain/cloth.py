"""The cloth simulation filter (Zhang et al. 2016), in overlapping square pieces that cover only the occupied blocks."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Ticks
from ..cloud.patch import Patch
from ..settings import TerrainSettings
from .raster import BLOCK_CELLS, BLOCK_NODES, Raster, node_places, occupied_blocks

_PIECE_BLOCKS = 3  # A piece of cloth is this many of the raster's blocks wide.
_MARGIN = 10  # Nodes round a piece. They are cut off again, as the cloth's free edge may hang differently.
_PIECE_NODES = _PIECE_BLOCKS * BLOCK_CELLS + 1 + 2 * _MARGIN  # Nodes across a piece, with its margins.


def drape_cloth(patch: Patch, lows: Ticks, settings: TerrainSettings) -> Raster:
    """Lays the cloth on the low points, and returns it as a raster."""
    cell = settings.cloth_resolution
    blocks = occupied_blocks(patch, cell, "terrain.cloth_resolution")
    pieces, piece_of_block = np.unique(blocks // _PIECE_BLOCKS, axis=0, return_inverse=True)
    places = node_places(pieces * _PIECE_BLOCKS * BLOCK_CELLS - _MARGIN, _PIECE_NODES, cell)

    neighbours = power = 1  # Each node stops at the level of its nearest low.
    stops = _native.inverse_distance_heights(lows, places, neighbours, power, patch.threads)
    cloth = _native.drape_cloth(
        stops, _PIECE_NODES, settings.cloth_rigidness, settings.cloth_iterations, settings.steep_slopes, patch.threads
    )
    cloth = cloth.reshape(-1, _PIECE_NODES, _PIECE_NODES)

    # Cut each block's nodes out of its piece.
    first_nodes = blocks % _PIECE_BLOCKS * BLOCK_CELLS + _MARGIN
    x_nodes = first_nodes[:, 0, None] + np.arange(BLOCK_NODES)
    y_nodes = first_nodes[:, 1, None] + np.arange(BLOCK_NODES)
    nodes = cloth[piece_of_block.reshape(-1, 1, 1), x_nodes[:, :, None], y_nodes[:, None, :]]
    return Raster(blocks, np.ascontiguousarray(nodes), cell)
