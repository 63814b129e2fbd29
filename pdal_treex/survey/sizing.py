"""How many workers, and how large a tile, the memory allows."""

from __future__ import annotations

import heapq
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..cloud.array_types import Runs
from ..cloud.memory import available_bytes, working_bytes
from ..errors import SettingError, TreexError
from ..options import Option
from .grid import USUAL_CELL, Grid, RunIndex, widened

_SHARE_OF_FREE_MEMORY = 0.8  # What local workers take, unless the user gives --memory.
_IDLE_WORKER_BYTES = 0.25e9
USUAL_WORKER_BYTES = 8e9  # A worker keeps to this, unless the user gives --memory.
# A large tile spends less of its time on the buffer, so cores share a worker until it has this much.
_GOOD_WORKER_BYTES = 4e9
_LEAST_WORKER_BYTES = 1.5e9  # No second worker starts with less.
_MAX_THREADS = 4  # Cores that share a worker to give it more memory.
_SERIAL_SHARE = 0.15  # The share of a tile's time that the cores of other workers don't shorten.
# An inventory holds all the labels, the returns and any colours, and traces each tree through all its points.
_MORE_BYTES_TO_MEASURE = 32  # For each point.
_LARGEST_TILE = 250.0  # Metres.
_SMALLEST_TILE = 2  # Cells.
_FEW_TILES = 64  # With no more than these, smaller sizes are tried too.
_RUNS_TO_TRY = 2_000_000  # Runs that are indexed, summed over all those sizes.
_BYTES_IN = {"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 2**10, "mib": 2**20, "gib": 2**30, "tib": 2**40}


def parse_tile_size(size: float | None) -> float | None:
    return Option("Metres along a tile's side.", low=1, high=10000).read("tile_size", "float | None", size)


def parse_memory(size: str | float | None) -> float | None:
    """Returns the bytes of a size such as "8GB". A number counts as bytes only from a million up."""
    if size is None or (isinstance(size, int | float) and size >= 1e6):
        return size
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([kmgt])(i?b)?\s*", str(size).lower())
    if not match:
        raise SettingError(f"The memory can't be {size!r}: give a size with its unit, such as 8GB.")
    number, prefix, ending = match.groups(default="b")
    return float(number) * _BYTES_IN[prefix + ending]


@dataclass(frozen=True)
class Budget:
    """The memory of one task."""

    usual: float  # The bytes that it should keep to.
    most: float  # The bytes that it may take where tiles would otherwise be too small.
    tasks: int = 1  # How many run at once.
    lends_cores: bool = False  # Whether a task may use the cores of idle workers.


def local_workers(memory: float | None, workers: int | None, cores: int) -> tuple[int, Budget]:
    """Returns how many workers to start, and the budget of each. `memory` and `workers` are the user's, if given."""
    total = memory or _SHARE_OF_FREE_MEMORY * available_bytes()
    if not workers:
        threads = 1
        while threads < _MAX_THREADS and total * threads / cores < _GOOD_WORKER_BYTES:
            threads += 1
        workers = max(min(cores // threads, int(total // _LEAST_WORKER_BYTES)), 1)
    most = total / workers
    usual = most if memory else min(most, USUAL_WORKER_BYTES)
    return workers, Budget(usual, most, tasks=workers, lends_cores=True)


def bytes_for(runs: Runs) -> float:
    """Returns the memory that a worker needs to label the points of the runs."""
    points = int(runs["count"].sum())
    voxels = int(runs["voxels"].sum())
    area = len(runs) * USUAL_CELL**2
    return _IDLE_WORKER_BYTES + working_bytes(points, voxels, area)


def bytes_to_measure(runs: Runs) -> float:
    """Returns the memory that a worker needs to take the inventory of the runs."""
    return bytes_for(runs) + _MORE_BYTES_TO_MEASURE * int(runs["count"].sum())


def fitted_index(
    runs: Runs,
    cell: float,
    unit: float,
    tile_size: float | None,
    buffer: float,
    reach: float,
    budget: Budget,
    bytes_needed: Callable[[Runs], float] = bytes_for,
) -> RunIndex:
    """Indexes the runs in tiles of `tile_size`, or else in the quickest tiles that fit the budget.

    A tile must fit with its `buffer`. `reach` is the wider buffer that the stages would like, and they get it if that
    leaves room. Lengths are in metres, and `unit` is the metres in a unit of the survey's X and Y.
    """
    sizes = _TileSizes(runs, cell, unit, bytes_needed)
    index = sizes.index(round(tile_size / cell)) if tile_size else sizes.quickest(buffer, reach, budget)
    needed = sizes.peak_bytes(index, buffer)
    if needed > budget.most:
        raise TreexError(
            f"The densest tile of {index.grid.across * cell:g} m with its {buffer:g} m buffer would need about "
            f"{needed / 1e9:.1f} GB, and a worker has {budget.most / 1e9:.1f} GB. Raise --memory, or lower --workers, "
            "--tile-size or --buffer."
        )
    return index


@dataclass(frozen=True)
class _TileSizes:
    """Tries tile sizes on a survey. `across` is a tile's side in cells, and `margin` a buffer in metres."""

    runs: Runs
    cell: float
    unit: float
    bytes_needed: Callable[[Runs], float]

    def index(self, across: int) -> RunIndex:
        return RunIndex(self.runs, Grid(self.cell, self.unit, across))

    def quickest(self, buffer: float, reach: float, budget: Budget) -> RunIndex:
        margin = reach
        across = self._largest(budget.usual, margin, min_across=_SMALLEST_TILE, max_metres=_LARGEST_TILE)
        if across * self.cell < 2 * reach:
            # A tile under two buffers wide spends most of its time on the buffer. So the buffer shrinks to the least,
            # and if even that isn't enough, the tile takes more than the usual memory.
            margin = buffer
            across = self._largest(budget.usual, margin, min_across=_SMALLEST_TILE, max_metres=4 * buffer)
            across = self._largest(budget.most, margin, min_across=across, max_metres=2 * buffer)
        largest = self.index(across)
        if len(largest.by_tile) > _FEW_TILES:
            return largest
        # A smaller size may keep more workers busy, or have edges that miss the dense parts.
        memory = max(budget.usual, self.peak_bytes(largest, margin))
        too_small = min(2 * across // 3, round(2 * margin / self.cell))
        step = len(self.runs) * across // _RUNS_TO_TRY + 1
        candidates = map(self.index, range(across, too_small, -step))
        fitting = (index for index in candidates if self.peak_bytes(index, margin) <= memory)
        return min(fitting, key=lambda index: self._duration(index, reach, budget), default=largest)

    def _largest(self, memory: float, margin: float, min_across: int, max_metres: float) -> int:
        """Bisects for the largest side at which every tile fits the memory. Returns `min_across` if none does."""
        low = min_across
        high = round(max_metres / self.cell)
        trial = high  # The largest goes first, as it often fits.
        while low < high:
            if self.peak_bytes(self.index(trial), margin) <= memory:
                low = trial
            else:
                high = trial - 1
            trial = (low + high + 1) // 2
        return low

    def _bytes_by_tile(self, index: RunIndex, buffer: float) -> Iterator[float]:
        grid = index.grid
        for tile in index.by_tile:
            window = widened(grid.core(tile), grid.cells_for(buffer))
            yield self.bytes_needed(index.runs_in(window))

    def peak_bytes(self, index: RunIndex, buffer: float) -> float:
        return max(self._bytes_by_tile(index, buffer), default=0)

    def _duration(self, index: RunIndex, buffer: float, budget: Budget) -> float:
        """Estimates a run's time as the bytes that its busiest slot works through: a tile's time goes as its memory."""
        loads = [0.0] * budget.tasks
        for size in sorted(self._bytes_by_tile(index, buffer), reverse=True):
            heapq.heapreplace(loads, loads[0] + size)  # The slot that is free first takes the next tile.
        workers_per_tile = max(budget.tasks // max(len(index.by_tile), 1), 1) if budget.lends_cores else 1
        return max(loads) * (_SERIAL_SHARE + (1 - _SERIAL_SHARE) / workers_per_tile)
