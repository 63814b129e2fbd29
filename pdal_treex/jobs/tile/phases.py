"""The phases of a tile run, in the order of `METHODS`. A phase skips the tasks that are done."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...cloud.arrays import Array
from ...cloud.buffers import Buffer
from ...corrections.edits import Edits
from ...corrections.rows import REACH, Correction
from ...crowns import crown_buffer, uses_votes
from ...errors import TreexError
from ...inventory.checks import Tally
from ...inventory.field_sheet import FieldSheet
from ...inventory.known import known_stems
from ...inventory.matching.lists import TreeList, as_columns
from ...inventory.table import credit_user, merged, with_column
from ...io.remote import Source
from ...stems import stem_buffer
from ...survey.engine import Engine, Task
from ...survey.grid import RUN, RunIndex, Tile, Window, cells_of, tile_name, widened
from ...survey.sizing import bytes_for
from ...survey.sources import Piece
from ...survey.spooled import TiledSurvey
from ...survey.state import load
from ...terrain import terrain_reach
from . import tasks
from .crowns import grow_tile
from .edits import FinalIds, correct_trees
from .labelling import TileJob
from .outputs import write_file, write_ids_as_addon
from .stem_list import StemList, list_stems

_WIDENINGS = (1, 1.5, 2.5)
_CHEAP_POINTS = 500_000
_SHEET_REACH = 50  # Metres that a list may be off.
_EDGE_PROBES = 4.5  # Metres round a crown that tell whether the data ends there.


@dataclass
class Phases:
    engine: Engine
    job: TileJob
    index: RunIndex
    buffer: float
    failures: dict[str, str] = field(default_factory=dict)
    _owners: dict[Tile, set[Tile]] = field(default_factory=dict)  # Of the trees that reach each tile.
    _unlabelled: set[int] = field(default_factory=set)  # The pieces that have points in failed tiles.

    @property
    def survey(self) -> TiledSurvey:
        return self.job.survey

    def _run(self, phase: str, tiles: list[Tile], task_for: Callable[[Tile], Task]) -> None:
        """A tile that fails is left out of the later phases."""
        folder, wanted = self.survey.spool.folder, set(tiles)
        undone = [t for t in self.index.largest_first() if t in wanted and not folder.of_tile(phase, t).exists()]
        for tile, reason in self.engine.run(phase, "tiles", undone, task_for).items():
            self.failures[f"tile {tile_name(tile)}"] = reason
            self._unlabelled.update(self.index.by_tile.pop(tile)["piece"].tolist())

    def _buffer_of(self, tile: Tile, stated: Buffer) -> int:
        """In cells: as much of what a stage wants as the memory allows."""
        grid, least = self.index.grid, self.index.grid.cells_for(stated.least * self.buffer)
        for cells in range(grid.cells_for(stated.wanted * self.buffer), least, -1):
            if bytes_for(self.index.runs_in(widened(grid.core(tile), cells))) <= self.engine.budget.usual:
                return cells
        return least

    def _runs_for_terrain(self, tile: Tile, buffer: int) -> Array:
        """Sparse ground is bridged from afar, and there the further points cost little."""
        core, further = (
            self.index.grid.core(tile),
            max(buffer, self.index.grid.cells_for(terrain_reach(self.survey.settings.terrain))),
        )
        usual, wide = (self.index.runs_in(widened(core, cells)) for cells in (buffer, further))
        is_cheap = (
            wide["count"].sum() - usual["count"].sum() <= _CHEAP_POINTS and bytes_for(wide) <= self.engine.budget.usual
        )
        return wide if is_cheap else usual

    def _for_stems(self, tile: Tile) -> tuple[int, Window, Array, Array]:
        """The buffer, its window, the runs up to a cell beyond that, and those for the terrain."""
        buffer = self._buffer_of(tile, stem_buffer(self.survey.settings.stems))
        window = widened(self.index.grid.core(tile), buffer)
        return buffer, window, self.index.runs_in(widened(window, 1)), self._runs_for_terrain(tile, buffer)

    def place(self, sheet: FieldSheet) -> None:
        """Lays the list on all the trees near it at once, as no tile alone may hold enough of them."""
        grid, unit, settings = self.index.grid, self.survey.layout.units[0], self.survey.settings.stems
        xy = as_columns(sheet.centred(settings.sheet_centre).trees(unit).places) / unit
        tiles = [tile for tile in self.index.by_tile if grid.outside_by(xy, grid.core(tile)).min() < _SHEET_REACH]
        tiles = tiles or list(self.index.by_tile)
        self._run("detected", tiles, lambda t: partial(tasks.list_detected_trees, self.job, t, *self._for_stems(t)[1:]))
        saved = (self.survey.spool.folder.of_tile("detected", tile) for tile in tiles if tile in self.index.by_tile)
        trees = TreeList.joined([TreeList(*load(path, *TreeList.__annotations__)) for path in saved])
        self.job = replace(self.job, known=known_stems(sheet, trees, unit, settings))

    def stems(self) -> StemList:
        index, crowns = self.index, self.survey.settings.crowns

        def task_for(tile: Tile) -> Task:
            buffer, window, around, for_terrain = self._for_stems(tile)
            with_draft = uses_votes(crowns) and buffer == self._buffer_of(tile, crown_buffer(crowns))
            return partial(tasks.find_stems, self.job, tile, window, around, for_terrain, with_draft)

        self._run("stems", list(index.by_tile), task_for)
        return list_stems(self.survey.spool, list(index.by_tile))

    def crowns(self, stems: StemList) -> None:
        grid, index = self.index.grid, self.index

        def task_for(tile: Tile) -> Task:
            first = self._buffer_of(tile, crown_buffer(self.survey.settings.crowns))
            buffers = sorted({max(grid.cells_for(factor * self.buffer), first) for factor in _WIDENINGS})
            widest = widened(grid.core(tile), buffers[-1] + 1)
            ids = {
                near: stems.ids_by_tile[near] for near in index.tiles_in(widened(widest, grid.cells_for(self.buffer)))
            }
            return partial(grow_tile, self.job, tile, index.runs_in(widest), buffers, ids, self.engine.budget.usual)

        self._run("crowns", list(index.by_tile), task_for)

    def labels(self, stems: StemList, corrections: Sequence[Correction]) -> FinalIds:
        grid, index, path = self.index.grid, self.index, self.survey.spool.folder.edits

        def runs_round(place: Sequence[float]) -> Array:
            x, y = cells_of(np.array(place[:2]), grid.cell_in_units).tolist()
            return index.runs_in(widened((x, y, x + 1, y + 1), grid.cells_for(REACH) + 1))

        if not (path.exists() or corrections):
            FinalIds.of(self.job, Edits(len(stems.positions) + 1), stems.positions).save(path)
        elif not path.exists():
            near = {place: runs_round(place) for one in corrections for place in one.places}
            task = partial(correct_trees, self.job, corrections, near, stems.positions)
            if failure := self.engine.run("corrections", "tasks", [0], lambda _: task):
                raise TreexError(f"The corrections failed: {failure[0]} Mend it and run the same command again.")
        numbered = FinalIds.load(path)
        provenance = self.job.provenance.after(corrections, numbered.edits.left_out, numbered.new_trees)
        self.job = replace(self.job, provenance=provenance)
        self._run("labels", list(index.by_tile), lambda t: partial(tasks.label_tile, self.job, t, index.by_tile[t]))
        return numbered

    def points(self) -> int:
        """How many are written."""
        return sum(int(load(self.survey.spool.folder.of_tile("labels", t), "points")[0]) for t in self.index.by_tile)

    def ground_sources(self) -> Counter[str]:
        saved = (load(self.survey.spool.folder.of_tile("stems", tile), "sources")[0] for tile in self.index.by_tile)
        return sum((Counter(json.loads(str(text))) for text in saved), Counter())

    def tally(self) -> Tally:
        saved = (load(self.survey.spool.folder.of_tile("labels", tile), "tally")[0] for tile in self.index.by_tile)
        return sum((Tally(*counts.tolist()) for counts in saved), Tally())

    def trees(self, stems: StemList, numbered: FinalIds) -> Array:
        folder, index, numbering = self.survey.spool.folder, self.index, numbered.numbering
        tiles = list(stems.ids_by_tile)
        owners = np.full(numbering.max() + 1, -1)  # By id, the number of its tile.
        for place, ids in enumerate(stems.ids_by_tile.values()):
            owners[numbering[ids[ids != 0]]] = place
        corners: dict[Tile, list[Array]] = defaultdict(list)  # Of the cells that each tile's trees reach.
        owned: dict[Tile, list[Array]] = defaultdict(list)
        cut = [numbering[numbered.edits.joined(np.array(self._cut(stems), np.uint32))]]
        for place, tile in enumerate(tiles):
            if tile not in index.by_tile:  # It has failed.
                continue
            (cells,) = load(folder.of_tile("labels", tile), "cells")
            if limit := self.job.cut:
                cut.append(cells["id"][limit.distances(cells) > limit.reach - limit.cell])
            # A new tree goes to the first tile that it reaches.
            owners[cells["id"][owners[cells["id"]] < 0]] = place
            self._owners[tile] = set()
            for owner in np.unique(of_cells := owners[cells["id"]]).tolist():
                own = cells[of_cells == owner]
                xy = np.column_stack([own["x"], own["y"]])
                corners[tiles[owner]] += [xy.min(axis=0), xy.max(axis=0) + 1]
                owned[tiles[owner]].append(np.unique(own["id"]))
                self._owners[tile].add(tiles[owner])

        def task_for(tile: Tile) -> Task:
            (west, south), (east, north) = (
                np.min(corners[tile], axis=0).tolist(),
                np.max(corners[tile], axis=0).tolist(),
            )
            runs = index.runs_in(widened((west, south, east, north), index.grid.cells_for(_EDGE_PROBES)))
            return partial(tasks.measure_trees, self.job, tile, runs, np.unique(np.concatenate(owned[tile])))

        self._run("trees", [tile for tile in index.by_tile if tile in owned], task_for)
        table = merged(load(folder.of_tile("trees", tile), "table")[0] for tile in index.by_tile if tile in owned)
        credit_user(table, numbered.new_trees)
        return with_column(table, "cut_by_buffer", np.isin(table["tree_id"], np.concatenate(cut)))

    def wood(self) -> None:
        """A tile waits for the next run if one of its trees wasn't judged."""
        by_tile = self.index.by_tile
        owners = {tile: sorted(self._owners.get(tile, ())) for tile in by_tile}
        waiting = {tile for tile in by_tile if not all(owner in by_tile for owner in owners[tile])}
        self._unlabelled.update(piece for tile in waiting for piece in by_tile[tile]["piece"].tolist())
        ready = [tile for tile in by_tile if tile not in waiting]
        self._run("wood", ready, lambda tile: partial(tasks.collect_wood, self.job, tile, by_tile[tile], owners[tile]))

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

    def files(self, names: Mapping[Source, str], pieces: Sequence[Piece]) -> None:
        """Writes the inputs whose points are all labelled."""
        runs, folder = self.index.by_piece(), self.survey.spool.folder
        by_file: dict[Source, dict[int, Array]] = {} if self.job.cut else {path: {} for path in names}
        for piece in pieces:
            by_file.setdefault(piece.path, {})[piece.number] = runs.get(piece.number, np.zeros(0, RUN))
        ready = [
            path
            for path, own in by_file.items()
            if str(path) not in self.failures
            and self._unlabelled.isdisjoint(own)
            and not folder.of_file(names[path]).exists()
        ]
        failures = self.engine.run(
            "files", "files", ready, lambda path: partial(write_file, self.job, path, names[path], by_file[path])
        )
        self.failures |= {names[path]: reason for path, reason in failures.items()}

    def addon(self, pieces: Sequence[Piece]) -> None:
        runs = self.index.by_piece()
        write_ids_as_addon(self.survey.spool, {piece: runs[piece.number] for piece in pieces if piece.number in runs})
