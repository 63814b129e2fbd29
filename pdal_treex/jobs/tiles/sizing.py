"""How many workers, and how large a tile, the memory allows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...cloud.arrays import Array
from ...cloud.memory import available_bytes, working_bytes
from ...errors import SettingError, TreexError
from ...options import Option
from .grid import USUAL_CELL, Grid, RunIndex, widened

_WORKER_ITSELF = 0.25e9
_USUAL_SHARE = 3e9
_LEAST_SHARE = 1.5e9
_LARGEST_TILE = 100.0
_FEW_TILES = 64
_SIZES = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}


def parse_tile_size(size: float | None) -> float | None:
    return Option("Metres along a tile's side.", 1, 10000).read("tile_size", "float | None", size)


def parse_memory(size: str | float | None) -> float | None:
    if size is None or (isinstance(size, int | float) and size >= 1e6):
        return size
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt])(i?b)?\s*", str(size).lower())
    if not match:
        raise SettingError(f"The memory can't be {size!r}: give a size with its unit, such as 8GB.")
    return float(match[1]) * _SIZES[match[2] + (match[3] or "b")]


@dataclass(frozen=True)
class Budget:
    """Bytes for one task: what it should keep to, and what it may take where tiles would otherwise be too small."""

    usual: float
    most: float


def local_workers(memory: float | None, workers: int | None, cores: int) -> tuple[int, Budget]:
    total = memory or 0.8 * available_bytes()
    count = workers or int(np.clip(total // _LEAST_SHARE, 1, cores))
    return count, Budget(total / count if memory else min(total / count, _USUAL_SHARE), total / count)


def bytes_for(runs: Array) -> float:
    return _WORKER_ITSELF + working_bytes(
        int(runs["count"].sum()), int(runs["voxels"].sum()), len(runs) * USUAL_CELL**2
    )


def _windows(index: RunIndex, buffer: float) -> Iterator[Array]:
    grid = index.grid
    return (index.runs_in(widened(grid.core(tile), grid.cells_for(buffer))) for tile in index.by_tile)


def _peak(index: RunIndex, buffer: float) -> float:
    return max(map(bytes_for, _windows(index, buffer)), default=0)


def _thriftiest(largest: RunIndex, smaller: Iterable[RunIndex], buffer: float, budget: Budget) -> RunIndex:
    """Where tiles are few, a size whose edges miss the dense parts spares much of the work on buffers."""
    if len(largest.by_tile) > _FEW_TILES:
        return largest
    memory = max(budget.usual, _peak(largest, buffer))
    fitting = [largest, *(index for index in smaller if _peak(index, buffer) <= memory)]
    return min(fitting, key=lambda index: sum(runs["count"].sum() for runs in _windows(index, 1.5 * buffer)))


def fitted_index(
    runs: Array, cell: float, unit: float, tile_size: float | None, buffer: float, budget: Budget
) -> RunIndex:
    """Tiles of the given size, or else about the largest whose densest fits the budget with its buffer."""

    def index_for(across: int) -> RunIndex:
        return RunIndex(runs, Grid(cell, unit, across))

    def largest(memory: float, low: int, metres: float) -> int:
        high = round(metres / cell)
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if _peak(index_for(middle), buffer) <= memory else (low, middle - 1)
        return low

    if tile_size:
        index = index_for(round(tile_size / cell))
    else:
        # A tile under two buffers wide spends most of its time on the buffer.
        across = largest(budget.most, largest(budget.usual, 2, _LARGEST_TILE), 2 * buffer)
        index = _thriftiest(index_for(across), map(index_for, range(across - 1, 2 * across // 3, -1)), buffer, budget)
    if (needed := _peak(index, buffer)) > budget.most:
        raise TreexError(
            f"The densest tile of {index.grid.across * cell:g} m with its {buffer:g} m buffer would need about "
            f"{needed / 1e9:.1f} GB, and a worker has {budget.most / 1e9:.1f} GB. Raise --memory, or lower --workers, "
            "--tile-size or --buffer."
        )
    return index
