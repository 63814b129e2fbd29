"""Takes a tile run through its phases, from the spool to the table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cloud.array_types import Table
from ...cloud.intensity import IntensityScale
from ...corrections.rows import Correction
from ...errors import InputError, TreexError
from ...inventory.field_sheet import FieldSheet
from ...inventory.finish import TableContext, finish
from ...io.indexes.vpc import write_vpc
from ...io.las.merging import Merger
from ...io.las.writing import labelled_header, stale_wood_notes
from ...io.output_clouds import check_fits_copc
from ...io.outputs import Outputs
from ...io.provenance import Provenance
from ...io.remote import Source
from ...io.text.tables import write_rows
from ...registration.offsets import check_in_line
from ...settings import Settings
from ...steps import ground_used
from ...survey.engine import Engine
from ...survey.grid import cell_size
from ...survey.overlaps import shared_ground
from ...survey.selection import AreaSelection
from ...survey.sources import Piece
from ...survey.spool import SpoolPlan, spool_all, spooled
from ...survey.spooled import SpooledSurvey
from ...survey.state import INCOMPLETE_TABLE, TABLE, VPC, RunFolder
from ...system.notes import distinct
from . import blocks
from .edits import FinalIds
from .labelling import TileJob
from .phases import Phases


@dataclass(frozen=True)
class SurveyInput:
    files: list[Source]  # With an area, only those that reach it.
    pieces: list[Piece]
    unreadable: dict[Source, str]  # What is wrong with each file that can't be opened.
    selection: AreaSelection | None


@dataclass
class Execution:
    folder: RunFolder
    state: dict[str, Any]
    outputs: Outputs
    engine: Engine
    settings: Settings
    known: FieldSheet | None
    names: dict[Source, str] | None  # The outputs' names, if each input gets one.
    corrections: list[Correction]
    record: Provenance

    def run(self, survey: SurveyInput) -> None:
        phases, pieces, writing_notes = self._spool(survey)
        if self.known:
            self._begin("detected", phases)
            phases.place(self.known)
        self._begin("stems", phases)
        stems = phases.stems(are_corrected=bool(self.corrections))
        if not phases.failures:  # Otherwise only a part of the survey has been seen.
            stems.diagnosis.require_stems(len(stems.positions), self.settings)
        # These go into each tile's record, which is written from now on.
        phases.note(stems.diagnosis.notes(len(stems.positions), phases.job.scale, self.settings))
        self._begin("crowns", phases)
        phases.crowns(stems)
        self._begin("labels", phases)
        final_ids = phases.labels(stems, self.corrections)
        self._begin("trees", phases)
        table, table_notes = finish(phases.trees(stems, final_ids), self._table_context(phases, final_ids))
        if self.record.wood:
            self._begin("wood", phases)
            phases.wood()
        if self.names:
            phases.files(self.names, pieces)
        elif _is_an_index(pieces) and not phases.failures:
            phases.addon(pieces)
        if phases.failures:
            self._fail(phases, table)
        self._conclude(phases, table, phases.job.provenance.notes + final_ids.edits.notes + table_notes + writing_notes)

    def _spool(self, survey: SurveyInput) -> tuple[Phases, list[Piece], list[str]]:
        """Reads the input, and lays out the tiles. Also returns the pieces that could be read, and notes on writing."""
        options = self.state["options"]
        selection = survey.selection
        cut = selection.cut if selection else None
        keeps_order = _is_an_index(survey.pieces) or bool(self.names)
        plan = SpoolPlan(self.folder, cell_size(options["tile_size"]), self.settings.cloud, cut, keeps_order)
        pieces, unread = spool_all(self.engine, plan, survey.pieces)
        failures = survey.unreadable | unread
        if failures and not pieces:
            raise InputError(" ".join(distinct(failures.values())))
        read = SpooledSurvey.of(plan, pieces)
        if options["copc"]:
            check_fits_copc(read.headers)
        if selection and not (selection.cut.distances(read.runs) == 0).any():
            raise selection.nothing_inside()

        layout = read.lay_out(selection.box if selection else None)
        tile_size = self.state.get("tile_size", options["tile_size"])
        tiled, index = read.in_tiles(layout, self.settings, tile_size, options["buffer"], self.engine.budget)
        # This may stop the run. Until the tile size is stored, the folder still takes a run on other inputs.
        overlap_notes = []
        if self.settings.cloud.checks:
            overlap_notes = check_in_line(shared_ground(tiled.spool, pieces, read.runs, layout.metres))
        self._remember(tile_size=index.grid.across * index.grid.cell, unreadable=list(map(str, failures)))
        scale = IntensityScale.of(np.concatenate([[], *spooled(self.folder, pieces, "intensity")]))
        merger = None if self.names else Merger.of([labelled_header(header, self.record) for header in read.headers])
        job = TileJob(tiled, scale, None, cut, merger, self.record, options["copc"])
        # Tiles of a size that we have chosen are as large as is good for the workers.
        block_size = options["block_size"] or (blocks.USUAL_BLOCK if options["tile_size"] else 0)
        failed_inputs = {str(path): reason for path, reason in failures.items()}
        phases = Phases(self.engine, job, index, options["buffer"], block_size, failed_inputs)
        phases.note([*layout.notes, *overlap_notes])
        return phases, pieces, stale_wood_notes(read.headers, self.record) + list(merger.notes if merger else ())

    def _table_context(self, phases: Phases, final_ids: FinalIds) -> TableContext:
        layout = phases.survey.layout
        return TableContext(
            self.settings,
            unit=layout.units[0],
            units_stated=layout.system.units is not None,
            wkt=layout.system.wkt,
            tally=phases.tally(),
            is_corrected=bool(self.corrections),
            new_trees=final_ids.new_trees,
            known=self.known,
            within=phases.job.cut.area if phases.job.cut else None,
        )

    def _fail(self, phases: Phases, table: Table) -> None:
        with self.outputs:
            write_rows(table, self.outputs.new(self.folder.root / INCOMPLETE_TABLE))
        listed = "".join(f"\n  {name}: {reason}" for name, reason in phases.failures.items())
        raise TreexError(f"The other tiles are done, but this failed:{listed}\nMend it and run the same command again.")

    def _conclude(self, phases: Phases, table: Table, notes: list[str]) -> None:
        root = self.folder.root
        if self.names:
            clouds = [root / "tiles" / name for name in self.names.values()]
        else:
            clouds = [self.folder.output(tile, phases.job.copc) for tile in phases.index.by_tile]
        clouds = [path for path in clouds if path.exists()]
        for path in (*clouds, root / "addons"):
            self.outputs.adopt(path)
        with self.outputs:
            write_vpc(self.outputs.new(root / VPC), clouds)
            write_rows(table, self.outputs.new(root / TABLE))
        self.outputs.clear(root / INCOMPLETE_TABLE)
        if too_wide := int(table["cut_by_buffer"].sum()):
            notes.append(f"{too_wide} crowns outreach the buffer. See the column cut_by_buffer, and raise --buffer.")
        summary = {
            "points": phases.points(),
            "trees": len(table),
            "tiles": len(clouds),
            "ground": ground_used(phases.ground_sources()),
            "tile_size": self.state["tile_size"],
            "notes": distinct(notes),
        }
        self._remember(tiles=[path.name for path in clouds], summary=summary)

    def _begin(self, phase: str, phases: Phases) -> None:
        """Results made while some points were missing are void once those are there: ids and neighbours change."""
        missing = sorted(phases.failures)
        if self.state.get(f"{phase}_without", missing) != missing:
            self.folder.discard(phase)
        self._remember(**{f"{phase}_without": missing})

    def _remember(self, **entries: Any) -> None:
        self.state.update(entries)
        self.folder.write_state(self.state)


def _is_an_index(pieces: list[Piece]) -> bool:
    return bool(pieces and pieces[0].nodes)
