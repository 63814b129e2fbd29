"""How many workers, and how large a tile, the memory allows."""

from __future__ import annotations

import heapq
import re
from collections.abc import Iterator
from dataclasses import dataclass

from ..cloud.array_types import Runs
from ..cloud.arrays import Array
from ..cloud.memory import available_bytes, working_bytes
from ..errors import SettingError, TreexError
from ..options import Option
from .grid import USUAL_CELL, Grid, RunIndex, widened

_WORKER_ITSELF = 0.25e9
# A large tile spends less of its time on the buffer, so a few threads rather share one than take a small one each.
_USUAL_SHARE, _GOOD_SHARE, _LEAST_SHARE = 8e9, 4e9, 1.5e9
_MOST_THREADS = 4
_LARGEST_TILE = 250.0
_FEW_TILES = 64
_RUNS_TO_TRY = 2_000_000  # Over all the sizes that are compared.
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
    tasks: int = 1  # That run at once.


def local_workers(memory: float | None, workers: int | None, cores: int) -> tuple[int, Budget]:
    total = memory or 0.8 * available_bytes()
    threads = next((own for own in range(1, _MOST_THREADS) if total * own / cores >= _GOOD_SHARE), _MOST_THREADS)
    count = workers or max(min(cores // threads, int(total // _LEAST_SHARE)), 1)
    return count, Budget(total / count if memory else min(total / count, _USUAL_SHARE), total / count, count)


def bytes_for(runs: Runs) -> float:
    return _WORKER_ITSELF + working_bytes(
        int(runs["count"].sum()), int(runs["voxels"].sum()), len(runs) * USUAL_CELL**2
    )


def _windows(index: RunIndex, buffer: float) -> Iterator[Array]:
    grid = index.grid
    return (index.runs_in(widened(grid.core(tile), grid.cells_for(buffer))) for tile in index.by_tile)


def _peak(index: RunIndex, buffer: float) -> float:
    return max(map(bytes_for, _windows(index, buffer)), default=0)


def _duration(index: RunIndex, buffer: float, tasks: int) -> float:
    """In bytes worked through by the task that ends last. A tile's time goes much as its memory."""
    loads = [0.0] * tasks
    for size in sorted(map(bytes_for, _windows(index, buffer)), reverse=True):
        heapq.heapreplace(loads, loads[0] + size)
    return max(loads)


def fitted_index(
    runs: Runs, cell: float, unit: float, tile_size: float | None, buffer: float, reach: float, budget: Budget
) -> RunIndex:
    """Tiles of the given size, or else the quickest that fit the budget: with all the `reach`, if that leaves room."""

    def index_for(across: int) -> RunIndex:
        return RunIndex(runs, Grid(cell, unit, across))

    def largest(memory: float, margin: float, low: int, metres: float) -> int:
        middle = high = round(metres / cell)
        while low < high:
            low, high = (middle, high) if _peak(index_for(middle), margin) <= memory else (low, middle - 1)
            middle = (low + high + 1) // 2
        return low

    if tile_size:
        index = index_for(round(tile_size / cell))
    else:
        # A tile under two buffers wide spends most of its time on the buffer.
        margin, across = reach, largest(budget.usual, reach, 2, _LARGEST_TILE)
        if across * cell < 2 * reach:
            margin, across = (
                buffer,
                largest(budget.most, buffer, largest(budget.usual, buffer, 2, 4 * buffer), 2 * buffer),
            )
        index = index_for(across)
        if len(index.by_tile) <= _FEW_TILES:
            # Another size may keep more workers busy, or have edges that miss the dense parts.
            memory, step = max(budget.usual, _peak(index, margin)), len(runs) * across // _RUNS_TO_TRY + 1
            sizes = range(across, min(2 * across // 3, round(2 * margin / cell)), -step)
            fitting = (other for other in map(index_for, sizes) if _peak(other, margin) <= memory)
            index = min(fitting, key=lambda other: _duration(other, reach, budget.tasks), default=index)
    if (needed := _peak(index, buffer)) > budget.most:
        raise TreexError(
            f"The densest tile of {index.grid.across * cell:g} m with its {buffer:g} m buffer would need about "
            f"{needed / 1e9:.1f} GB, and a worker has {budget.most / 1e9:.1f} GB. Raise --memory, or lower --workers, "
            "--tile-size or --buffer."
        )
    return index
