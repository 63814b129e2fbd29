"""The order of a tile run: spool, stems, crowns, trees, addon. Each phase skips the tasks whose results exist."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...cloud.arrays import Array
from ...inventory.checks import Tally
from ...inventory.table import merged, with_column
from ...io.atomic import make_folder
from ...io.ept import EptIndex
from ...io.ept_addon import write_addon
from . import tasks
from .engine import Engine, Task
from .grid import RunIndex, Tile, tile_name, widened
from .sizing import bytes_for
from .sources import Piece
from .state import load
from .stem_list import StemList, list_stems
from .survey import Survey

_STEM_SHARE = 0.75  # Of the buffer: terrain and stems reach less far than crowns.
# Of the buffer. `auto` judges a tree at a tile's edge by its whole crown, its rivals, and what surrounds those.
_CANOPY_SHARE = 2
_WIDENINGS = (1, 1.5, 2.5)
_EDGE_PROBES = 4.5  # Metres round a crown that tell whether the data ends there.


@dataclass
class Phases:
    engine: Engine
    survey: Survey
    index: RunIndex
    buffer: float
    failures: dict[str, str] = field(default_factory=dict)

    def _run(self, phase: str, tiles: list[Tile], task_for: Callable[[Tile], Task]) -> None:
        """A tile that fails is left out of the later phases."""
        undone = [tile for tile in tiles if not self.survey.spool.folder.of_tile(phase, tile).exists()]
        # Largest first, so that the last to finish is a small one.
        undone.sort(key=lambda tile: -self.index.by_tile[tile]["count"].sum())
        for tile, reason in self.engine.run(phase, "tiles", undone, task_for).items():
            self.failures[f"tile {tile_name(tile)}"] = reason
            del self.index.by_tile[tile]

    def _buffer_of(self, tile: Tile, share: float, by_canopy: bool) -> int:
        """In cells: this share of the buffer, and for the canopy's sake as much more as the memory allows."""
        grid, least = self.index.grid, self.index.grid.cells_for(share * self.buffer)
        for cells in range(grid.cells_for(_CANOPY_SHARE * self.buffer), least, -1) if by_canopy else ():
            if bytes_for(self.index.runs_in(widened(grid.core(tile), cells))) <= self.engine.budget.usual:
                return cells
        return least

    def stems(self) -> StemList:
        grid, index = self.index.grid, self.index

        def task_for(tile: Tile) -> Task:
            buffer = self._buffer_of(tile, _STEM_SHARE, self.survey.settings.stems.method == "traces")
            return partial(tasks.find_stems, self.survey, tile, index.runs_in(widened(grid.core(tile), buffer)))

        self._run("stems", list(index.by_tile), task_for)
        return list_stems(self.survey.spool, list(index.by_tile))

    def crowns(self, stems: StemList) -> None:
        grid, index = self.index.grid, self.index

        def task_for(tile: Tile) -> Task:
            first = self._buffer_of(tile, 1, self.survey.settings.crowns.method == "paths")
            buffers = sorted({max(grid.cells_for(factor * self.buffer), first) for factor in _WIDENINGS})
            widest = widened(grid.core(tile), buffers[-1] + 1)
            ids = {
                near: stems.ids_by_tile[near] for near in index.tiles_in(widened(widest, grid.cells_for(self.buffer)))
            }
            return partial(
                tasks.grow_tile, self.survey, tile, index.runs_in(widest), buffers, ids, self.engine.budget.usual
            )

        self._run("crowns", list(index.by_tile), task_for)

    def tally(self) -> Tally:
        saved = (load(self.survey.spool.folder.of_tile("crowns", tile), "tally")[0] for tile in self.index.by_tile)
        return sum((Tally(*counts.tolist()) for counts in saved), Tally())

    def trees(self, stems: StemList) -> Array:
        folder, index = self.survey.spool.folder, self.index
        owner = {number: tile for tile, own in stems.stems_by_tile.items() for number in own["id"].tolist()}
        reach: dict[Tile, set[tuple[int, int]]] = defaultdict(set)
        for tile in index.by_tile:
            (cells,) = load(folder.of_tile("crowns", tile), "cells")
            for number, x, y in cells.tolist():
                reach[owner[number]].add((x, y))

        def task_for(tile: Tile) -> Task:
            cells = np.array(list(reach[tile]))
            (west, south), (east, north) = cells.min(axis=0).tolist(), (cells.max(axis=0) + 1).tolist()
            runs = index.runs_in(widened((west, south, east, north), index.grid.cells_for(_EDGE_PROBES)))
            return partial(tasks.measure_trees, self.survey, tile, runs, stems.stems_by_tile[tile])

        self._run("trees", [tile for tile in index.by_tile if tile in reach], task_for)
        table = merged([load(folder.of_tile("trees", tile), "table")[0] for tile in index.by_tile if tile in reach])
        return with_column(table, "cut_by_buffer", np.isin(table["tree_id"], self._cut(stems)))

    def _cut(self, stems: StemList) -> list[int]:
        """The trees that reach the edge of a buffer, or into a tile whose buffer doesn't hold their stem."""
        folder, grid = self.survey.spool.folder, self.index.grid
        windows = {tile: tuple(load(folder.of_tile("crowns", tile), "window")[0]) for tile in self.index.by_tile}
        cut = []
        for tile in windows:
            flagged, overhang = load(folder.of_tile("crowns", tile), "cut", "overhang")
            cut += flagged.tolist()
            for number, other in set(zip(overhang["id"].tolist(), grid.tiles_of(overhang), strict=True)):
                if other in windows and grid.outside_by(stems.positions[number - 1 : number], windows[other])[0] > 0:
                    cut.append(number)
        return cut

    def addon(self, pieces: list[Piece]) -> None:
        spool, runs = self.survey.spool, np.concatenate(list(self.index.by_tile.values()))
        runs = runs[np.lexsort((runs["start"], runs["piece"]))]

        def ids_of(piece: Piece) -> Array:
            own = runs[slice(*np.searchsorted(runs["piece"], [piece.number, piece.number + 1]))]
            order = np.fromfile(spool.folder.of_piece("spool", piece.number, ".order"), np.uint32)
            ids = np.empty(len(order), np.uint32)
            ids[order] = spool.results(own, "crowns", ".ids", np.uint32)
            return ids

        make_folder(spool.folder.root / "addons")
        parts = ((piece.nodes, ids_of(piece)) for piece in pieces)
        write_addon(EptIndex.open(pieces[0].path), parts, spool.folder.root / "addons/TreeID")
