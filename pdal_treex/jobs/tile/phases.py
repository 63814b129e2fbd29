"""The phases of a tile run, in the order of `METHODS`. A phase skips the tasks that are done."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...cloud.array_types import Runs, Table
from ...cloud.arrays import Array
from ...cloud.buffers import Buffer
from ...corrections.edits import Edits
from ...corrections.rows import REACH, Correction
from ...crowns import crown_buffer, uses_votes
from ...errors import TreexError
from ...inventory.checks import PointCounts
from ...inventory.field_sheet import FieldSheet
from ...inventory.known import known_stems
from ...inventory.matching.lists import TreeList, as_columns
from ...inventory.table import merged, with_column
from ...io.remote import Source
from ...stems import stem_buffer
from ...survey.engine import Engine, Task
from ...survey.grid import RUN, RunIndex, Tile, Window, cells_of, tile_name, widened
from ...survey.sizing import USUAL_WORKER_BYTES
from ...survey.sources import Piece
from ...survey.spooled import TiledSurvey
from ...survey.state import RunFolder, load
from . import tasks
from .blocks import Block, BlockLayout
from .buffers import TileBuffers
from .crowns import Neighbourhood, grow_block, has_early_crowns, keep_early_crowns
from .early_rows import kept_rows
from .edits import FinalIds, correct_trees
from .labelling import TileJob
from .outputs import write_file, write_ids_as_addon
from .ownership import Ownership, trees_cut_by_buffer
from .stem_list import StemList, list_stems

_SHEET_REACH = 50  # Metres that a list may be off.
_TREES_BUFFER = Buffer(least=1, wanted=1.5)  # About how far a tile's trees reach, with what is loaded round them.


@dataclass
class Phases:
    engine: Engine
    job: TileJob
    index: RunIndex
    buffer: float
    block_size: float
    failures: dict[str, str] = field(default_factory=dict)
    _owners: dict[Tile, set[Tile]] = field(default_factory=dict)  # The tiles that own the trees which reach each tile.
    _unlabelled: set[int] = field(default_factory=set)  # The pieces that have points in failed tiles.

    @property
    def survey(self) -> TiledSurvey:
        return self.job.survey

    @property
    def _folder(self) -> RunFolder:
        return self.survey.spool.folder

    @property
    def _buffers(self) -> TileBuffers:
        return TileBuffers(self.index, self.buffer, self.engine.budget.usual, self.survey.settings)

    def note(self, notes: Iterable[str]) -> None:
        """Adds notes to the record of the clouds that are still to be written."""
        self.job = replace(self.job, provenance=self.job.provenance.with_notes(notes))

    def _is_done(self, phase: str, tile: Tile) -> bool:
        return self._folder.of_tile(phase, tile).exists()

    def _run(self, phase: str, tiles: Iterable[Tile], task_for: Callable[[Tile], Task]) -> None:
        wanted = {tile for tile in tiles if not self._is_done(phase, tile)}
        undone = [tile for tile in self.index.largest_first() if tile in wanted]
        for tile, reason in self.engine.run(phase, "tiles", undone, task_for).items():
            self._fail(tile, reason)

    def _run_in_blocks(
        self, phase: str, tiles: Iterable[Tile], buffer: Buffer, task_for: Callable[[Block], Task]
    ) -> None:
        """The blocks are laid out with the tiles that are done, so that a resumed run has the same ones."""
        layout = BlockLayout(self.index, self.block_size, min(self.engine.budget.usual, USUAL_WORKER_BYTES))
        blocks = layout.blocks((tile for tile in tiles if tile in self.index.by_tile), self._buffers.wanted(buffer))
        undone = []
        for block in blocks:
            if undone_tiles := tuple(tile for tile in block.tiles if not self._is_done(phase, tile)):
                undone.append(replace(block, tiles=undone_tiles))
        unit = "blocks" if any(len(block.tiles) > 1 for block in undone) else "tiles"
        for block, reason in self.engine.run(phase, unit, undone, task_for).items():
            for tile in block.tiles:
                if not self._is_done(phase, tile):
                    self._fail(tile, reason)

    def _fail(self, tile: Tile, reason: str) -> None:
        """Leaves a tile out of the later phases."""
        self.failures[f"tile {tile_name(tile)}"] = reason
        self._unlabelled.update(self.index.by_tile.pop(tile)["piece"].tolist())

    def _saved(self, phase: str, name: str) -> Iterator[Array]:
        """One of a phase's results, for each tile."""
        return (load(self._folder.of_tile(phase, tile), name)[0] for tile in self.index.by_tile)

    def place(self, sheet: FieldSheet) -> None:
        """Lays the list on all the trees near it at once, as no tile alone may hold enough of them."""
        grid = self.index.grid
        unit = self.survey.layout.units[0]
        settings = self.survey.settings.stems
        sheet = sheet.in_system(self.survey.layout.system.wkt)
        xy = as_columns(sheet.centred(settings.sheet_centre).trees(unit).places) / unit
        near = [tile for tile in self.index.by_tile if grid.outside_by(xy, grid.core(tile)).min() < _SHEET_REACH]
        tiles = near or list(self.index.by_tile)

        def task_for(block: Block) -> Task:
            return partial(tasks.list_detected_trees, self.job, block, self._buffers.for_stems(block.core))

        self._run_in_blocks("detected", tiles, stem_buffer(settings), task_for)
        saved = (self._folder.of_tile("detected", tile) for tile in tiles if tile in self.index.by_tile)
        trees = TreeList.joined([TreeList(*load(path, "places", "dbh", "heights", "are_crowns")) for path in saved])
        known = known_stems(sheet, trees, unit, settings)
        self.job = replace(self.job, known=known)
        self.note(known.notes)

    def stems(self, are_corrected: bool) -> StemList:
        settings = self.survey.settings
        buffers = self._buffers
        # Corrections change the trees later on, and the wood needs them all loaded again anyway.
        measures_trees = not (are_corrected or self.job.provenance.wood)

        def task_for(block: Block) -> Task:
            for_stems = buffers.cells(block.core, stem_buffer(settings.stems))
            for_crowns = buffers.cells(block.core, crown_buffer(settings.crowns))
            grows_crowns = uses_votes(settings.crowns) and for_stems == for_crowns
            loaded = buffers.for_stems(block.core)
            return partial(tasks.find_stems, self.job, block, loaded, grows_crowns, measures_trees)

        self._run_in_blocks("stems", self.index.by_tile, stem_buffer(settings.stems), task_for)
        return list_stems(self.survey.spool, list(self.index.by_tile))

    def crowns(self, stems: StemList) -> None:
        index = self.index

        def near(core: Window) -> Neighbourhood:
            buffers = self._buffers.for_crowns(core)
            widest = widened(core, buffers[-1] + 1)
            neighbours = index.tiles_in(widened(widest, index.grid.cells_for(self.buffer)))
            ids = {neighbour: stems.ids_by_tile[neighbour] for neighbour in neighbours}
            return Neighbourhood(buffers, index.runs_in(widest), ids, self.engine.budget.usual)

        def needs_growing(tile: Tile) -> bool:
            """It stays True once the tile is grown, so that a resumed run has the same blocks."""
            path = self._folder.of_tile("crowns", tile)
            return not path.exists() or bool(load(path, "is_regrown")[0])

        early = [tile for tile in index.by_tile if has_early_crowns(self.survey.spool, tile)]
        self._run("crowns", early, lambda tile: partial(keep_early_crowns, self.job, tile, near(index.grid.core(tile))))
        self._run_in_blocks(
            "crowns",
            filter(needs_growing, index.by_tile),
            crown_buffer(self.survey.settings.crowns),
            lambda block: partial(grow_block, self.job, block, near(block.core)),
        )

    def labels(self, stems: StemList, corrections: Sequence[Correction]) -> FinalIds:
        if not self._folder.edits.exists():
            self._work_out_edits(stems, corrections)
        final_ids = FinalIds.load(self._folder.edits)
        record = self.job.provenance.after(corrections, final_ids.edits.left_out, final_ids.new_trees)
        self.job = replace(self.job, provenance=record)
        by_tile = self.index.by_tile
        self._run("labels", by_tile, lambda tile: partial(tasks.label_tile, self.job, tile, by_tile[tile]))
        return final_ids

    def _work_out_edits(self, stems: StemList, corrections: Sequence[Correction]) -> None:
        if not corrections:
            FinalIds.of(self.job, Edits(len(stems.positions) + 1), stems.positions).save(self._folder.edits)
            return
        near = {place: self._runs_round(place) for correction in corrections for place in correction.places}
        task = partial(correct_trees, self.job, corrections, near, stems.positions)
        if failure := self.engine.run("corrections", "tasks", [0], lambda _: task):
            raise TreexError(f"The corrections failed: {failure[0]} Mend it and run the same command again.")

    def _runs_round(self, place: Sequence[float]) -> Runs:
        grid = self.index.grid
        x, y = cells_of(np.array(place[:2]), grid.cell_in_units).tolist()
        return self.index.runs_in(widened((x, y, x + 1, y + 1), grid.cells_for(REACH) + 1))

    def points(self) -> int:
        """How many points are written."""
        return sum(map(int, self._saved("labels", "points")))

    def ground_sources(self) -> Counter[str]:
        return sum((Counter(json.loads(str(text))) for text in self._saved("stems", "sources")), Counter())

    def tally(self) -> PointCounts:
        return sum((PointCounts(*counts.tolist()) for counts in self._saved("labels", "tally")), PointCounts())

    def trees(self, stems: StemList, final_ids: FinalIds) -> Table:
        index = self.index
        early_rows = kept_rows(self._folder, index, stems, final_ids)
        ownership = Ownership.of(self.job, index, stems, final_ids, measured=early_rows["tree_id"])
        self._owners = ownership.owners_by_tile
        cut = np.union1d(trees_cut_by_buffer(self.job, index, stems, final_ids), ownership.at_the_limit)

        def task_for(block: Block) -> Task:
            owned = {tile: ownership.trees_of(tile) for tile in block.tiles}
            reached = {tile: ownership.runs_of(tile, index) for tile in block.tiles}
            return partial(tasks.measure_trees, self.job, owned, reached)

        self._run_in_blocks("trees", ownership.tiles, _TREES_BUFFER, task_for)
        owners = (tile for tile in index.by_tile if tile in ownership.tiles)
        table = merged([early_rows, *(load(self._folder.of_tile("trees", tile), "table")[0] for tile in owners)])
        return with_column(table, "cut_by_buffer", np.isin(table["tree_id"], cut))

    def wood(self) -> None:
        """A tile waits for the next run if one of its trees wasn't judged."""
        by_tile = self.index.by_tile
        owners = {tile: sorted(self._owners.get(tile, ())) for tile in by_tile}
        waiting = {tile for tile in by_tile if not all(owner in by_tile for owner in owners[tile])}
        self._unlabelled.update(piece for tile in waiting for piece in by_tile[tile]["piece"].tolist())
        ready = by_tile.keys() - waiting
        self._run("wood", ready, lambda tile: partial(tasks.collect_wood, self.job, tile, by_tile[tile], owners[tile]))

    def files(self, names: Mapping[Source, str], pieces: Sequence[Piece]) -> None:
        """Writes the inputs whose points are all labelled."""
        runs = self.index.by_piece()
        by_file: dict[Source, dict[int, Runs]] = {} if self.job.cut else {path: {} for path in names}
        for piece in pieces:
            by_file.setdefault(piece.path, {})[piece.number] = runs.get(piece.number, np.zeros(0, RUN))
        ready = [
            path
            for path, runs_by_piece in by_file.items()
            if str(path) not in self.failures
            and self._unlabelled.isdisjoint(runs_by_piece)
            and not self._folder.of_file(names[path]).exists()
        ]

        def task_for(path: Source) -> Task:
            return partial(write_file, self.job, path, names[path], by_file[path])

        for path, reason in self.engine.run("files", "files", ready, task_for).items():
            self.failures[names[path]] = reason

    def addon(self, pieces: Sequence[Piece]) -> None:
        runs = self.index.by_piece()
        write_ids_as_addon(self.survey.spool, {piece: runs[piece.number] for piece in pieces if piece.number in runs})
