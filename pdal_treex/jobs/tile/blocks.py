"""Blocks: neighbouring tiles that one task labels together, so that the buffers between them aren't computed twice.

The blocks depend on the memory, but not on the number of workers.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...survey.grid import Grid, RunIndex, Tile, Window, widened
from ...survey.sizing import bytes_for

USUAL_BLOCK = 500.0  # Metres along a side. In a larger block the buffer is too small a share to be worth saving.


@dataclass(frozen=True)
class Block:
    tiles: tuple[Tile, ...]
    core: Window  # The rectangle round the tiles' cores.

    @classmethod
    def of(cls, tiles: Iterable[Tile], grid: Grid) -> Block:
        tiles = tuple(sorted(tiles))
        west, south, east, north = zip(*map(grid.core, tiles), strict=True)
        return cls(tiles, core=(min(west), min(south), max(east), max(north)))

    @property
    def sides(self) -> tuple[int, int]:
        """The core's width and height, in cells."""
        west, south, east, north = self.core
        return east - west, north - south


class _Load(NamedTuple):
    points: int  # In the block and its buffer.
    block: Block


@dataclass(frozen=True)
class BlockLayout:
    """Joins tiles into the blocks that load the fewest points."""

    index: RunIndex
    longest: float  # Metres along a block's side. A tile that is longer is a block by itself.
    memory: float  # The bytes that a block of several tiles may need.

    def blocks(self, tiles: Iterable[Tile], buffer: int) -> list[Block]:
        """Returns the largest block first, so that the last to finish is a small one. `buffer` is in cells."""
        tiles = list(tiles)
        loads = self._cheapest(Block.of(tiles, self.index.grid), buffer) if tiles else []
        return [load.block for load in sorted(loads, key=lambda load: -load.points)]

    def _cheapest(self, block: Block, buffer: int) -> list[_Load]:
        """Returns the block whole if it fits and loads fewer points than its parts would. Otherwise returns those."""
        window = widened(block.core, buffer)
        if len(block.tiles) == 1:
            return [_Load(int(self.index.runs_in(window)["count"].sum()), block)]
        parts = [load for half in self._halves(block) for load in self._cheapest(half, buffer)]
        if max(block.sides) > self.index.grid.cells_for(self.longest):
            return parts
        runs = self.index.runs_in(window)
        points = int(runs["count"].sum())
        saves_time = points < sum(part.points for part in parts)
        return [_Load(points, block)] if saves_time and bytes_for(runs) <= self.memory else parts

    def _halves(self, block: Block) -> tuple[Block, Block]:
        """Cuts across the longer side, where the two halves get most nearly the same number of points."""
        axis = int(np.argmax(block.sides))
        lines, line_of_tile = np.unique([tile[axis] for tile in block.tiles], return_inverse=True)
        points = [self.index.by_tile[tile]["count"].sum() for tile in block.tiles]
        points_up_to = np.cumsum(np.bincount(line_of_tile, points))
        last_line = lines[np.argmin(abs(2 * points_up_to[:-1] - points_up_to[-1]))]
        first = [tile for tile in block.tiles if tile[axis] <= last_line]
        second = [tile for tile in block.tiles if tile[axis] > last_line]
        return Block.of(first, self.index.grid), Block.of(second, self.index.grid)
