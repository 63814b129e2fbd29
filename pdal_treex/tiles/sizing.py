"""How many workers, and how large a tile, the memory allows."""

from __future__ import annotations

import re

import numpy as np

from ..arrays import Array
from ..cloud import thread_count
from ..errors import SettingError, TreexError
from ..memory import available_bytes, working_bytes
from .grid import Grid, RunIndex, widened

_WORKER_ITSELF = 0.25e9
_USUAL_SHARE = 3e9
_LEAST_SHARE = 1.5e9
_LARGEST_TILE = 100.0
_SIZES = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}


def parse_memory(size: str | float | None) -> float | None:
    if size is None or (isinstance(size, int | float) and size >= 1e6):
        return size
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt])(i?b)?\s*", str(size).lower())
    if not match:
        raise SettingError(f"The memory can't be {size!r}: give a size with its unit, such as 8GB.")
    return float(match[1]) * _SIZES[match[2] + (match[3] or "b")]


def local_workers(memory: float | None, workers: int | None) -> tuple[int, float]:
    """The number of workers on this machine, and the bytes for each."""
    cores = thread_count(None)
    total = memory or min(0.8 * available_bytes(), _USUAL_SHARE * (workers or cores))
    count = workers or int(np.clip(total // _LEAST_SHARE, 1, cores))
    return count, total / count


def bytes_for(runs: Array) -> float:
    return _WORKER_ITSELF + working_bytes(int(runs["count"].sum()), int(runs["voxels"].sum()))


def _peak(index: RunIndex, buffer: float) -> float:
    grid = index.grid
    return max(
        (bytes_for(index.runs_in(widened(grid.core(tile), grid.cells_for(buffer)))) for tile in index.by_tile),
        default=0,
    )


def fitted_index(
    runs: Array, cell: float, unit: float, tile_size: float | None, buffer: float, memory: float
) -> RunIndex:
    """Tiles of the given size, or else the largest whose densest fits into `memory` with its buffer."""

    def index_for(across: int) -> RunIndex:
        return RunIndex(runs, Grid(cell, unit, across))

    if tile_size is not None:
        index = index_for(round(tile_size / cell))
    else:
        low, high = 2, round(_LARGEST_TILE / cell)
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if _peak(index_for(middle), buffer) <= memory else (low, middle - 1)
        index = index_for(low)
    if (needed := _peak(index, buffer)) > memory:
        raise TreexError(
            f"The densest tile of {index.grid.across * cell:g} m with its {buffer:g} m buffer would need about "
            f"{needed / 1e9:.1f} GB, and a worker has {memory / 1e9:.1f} GB. Raise --memory, or lower --workers, "
            "--tile-size or --buffer."
        )
    return index
