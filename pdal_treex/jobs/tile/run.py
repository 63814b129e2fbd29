"""`pdal_treex.tile`: a whole survey, tile by tile."""

from __future__ import annotations

import json
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...canopy.model import model_file
from ...cloud.array_types import Table
from ...cloud.buffers import CANOPY_SHARE
from ...cloud.intensity import IntensityScale
from ...corrections.rows import Correction
from ...errors import InputError, TreexError
from ...inventory.broken import blank_if_cut_off
from ...inventory.checks import terrain_notes, unit_notes
from ...inventory.field_sheet import FieldSheet
from ...inventory.known import with_known_ids
from ...io.gis.areas import AreaLike, read_area
from ...io.indexes.vpc import write_vpc
from ...io.las.merging import Merger
from ...io.las.provenance import Provenance
from ...io.las.writing import labelled_header, stale_wood_notes
from ...io.output_clouds import check_fits_copc
from ...io.pdal.program import require_pdal
from ...io.remote import Source
from ...io.terrain_raster import raster_path
from ...io.text.corrections import read_corrections
from ...io.text.field_sheets import read_sheet
from ...io.text.tables import write_csv
from ...options import Option
from ...settings import DEFAULT_PRESET, Settings, ignored_settings, resolve
from ...steps import ground_used, tree_notes
from ...survey.clusters import Cluster
from ...survey.engine import Engine
from ...survey.grid import cell_size
from ...survey.overlaps import overlap_notes
from ...survey.selection import AreaSelection
from ...survey.sizing import parse_tile_size
from ...survey.sources import Piece, input_files, pieces_of
from ...survey.spool import SpoolPlan, spool_all, spooled
from ...survey.spooled import SpooledSurvey
from ...survey.state import METHODS, VPC, RunFolder
from ...system.addresses import PathLike, local_path
from ...system.atomic import remove
from ...system.locks import locked
from .labelling import TileJob
from .outputs import output_names
from .phases import Phases
from .resuming import describe, resumed, tags_of

if TYPE_CHECKING:
    from distributed import Client

_USUAL_BUFFER = 10.0
log = logging.getLogger("pdal_treex")


def tile(
    inputs: PathLike | Sequence[PathLike | Source],
    output: PathLike,
    preset: str = DEFAULT_PRESET,
    *,
    settings: Mapping[str, Any] | None = None,
    stems: PathLike | None = None,
    tile_size: float | None = None,
    buffer: float | None = None,
    memory: str | float | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    within: AreaLike | None = None,
    per_file: bool = False,
    corrections: PathLike | None = None,
    wood: bool = False,
    model: PathLike | None = None,
    copc: bool = False,
) -> dict[str, Any]:
    """Labels a survey of any size, tile by tile. Calling it again resumes.

    If tiles fail, the others are finished and a TreexError names them. Local workers are new processes, so a script
    must call this under `if __name__ == "__main__":`.

    Args:
        inputs: The survey: files, folders, a .vpc, or a COPC or Entwine index. They may be remote.
        output: The folder for the labelled tiles and the tree table.
        preset: The method: "auto" suits any scan, and "tls", "uls" and "original" are the paper's.
        settings: Changes to the preset, as in {"stems.max_diameter": 1.5}.
        stems: A CSV or XLSX file of known trees. Only those are labelled, and the table gets their ids.
        tile_size: A tile's side in metres. None takes the quickest that fits the memory.
        buffer: The margin round a tile in metres, which a wide crown widens. None takes 10.
        memory: For all local workers or for each remote one, as "8GB" or in bytes. None takes 80 % of what is free.
        workers: How many local processes to start. None takes as many as cores and memory allow.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`. Its workers must see the same folders.
        within: Only this area is read and labelled: (x, y, radius), (xmin, ymin, xmax, ymax) or a file of polygons.
        per_file: Whether to write one output for each input, under its name, in place of tiles.
        corrections: A CSV file of corrections to apply, as the inventory's report saves it.
        wood: Whether to tell wood from leaves as well.
        model: A file that `train` has written. None takes the shipped model.
        copc: Whether to write COPC files, which QGIS draws. That needs PDAL.

    Returns:
        The numbers of `points`, `trees` and `tiles`, the `tile_size`, the `ground` that was used, and the `notes`.
    """
    chosen, known, area = resolve(preset, settings, model_file(model)), read_sheet(stems), read_area(within)
    raster = raster_path(chosen)
    cluster, tile_size = Cluster.of(scheduler, memory, workers), parse_tile_size(tile_size)
    buffer = Option("Metres round a tile.", 1, 200).read("buffer", "float", _USUAL_BUFFER if buffer is None else buffer)
    provenance, rows = Provenance.of(chosen, stems, wood), read_corrections(corrections)
    folder = RunFolder(local_path(output).absolute())
    files = input_files([inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    folder.check_spares(files)
    if copc:
        require_pdal("Writing COPC")
    reach, cell = CANOPY_SHARE * buffer, cell_size(tile_size)
    selection = AreaSelection.of(files, area, reach, cell, chosen.cloud) if area else None
    pieces, unreadable = pieces_of(list(files), selection.pieces_in) if selection else pieces_of(list(files))
    if selection and not (pieces or unreadable):
        raise selection.nothing_inside()
    used = [*dict.fromkeys(piece.path for piece in pieces), *unreadable] if selection else list(files)
    names = output_names(used, copc) if per_file else None
    options = {"preset": preset, "buffer": buffer, "tile_size": tile_size, **chosen.flat()}
    options |= {
        "within": area and (area.numbers or str(area.path)),
        "per_file": bool(per_file),
        "corrections": [row.text() for row in rows],
        "wood": provenance.wood,
        "model": provenance.model_sha256,
        "copc": bool(copc),
    }
    aids = [local_path(stems).resolve() if stems else None, area.path if area else None, raster]
    described = describe([*used, *filter(None, aids)])
    request = json.loads(json.dumps({"options": options, "inputs": described, "methods": METHODS}))
    request["tags"] = tags_of(used)
    request["unopened"] = request["unreadable"] = list(map(str, unreadable))
    notes = ignored_settings(chosen)
    with locked(folder.root):
        state = resumed(folder, request, unreadable)
        if "summary" not in state and (phases := folder.renew(state)):
            again = ", ".join(phases)
            notes.append(f"The method has changed since this run was stopped, so these phases are done again: {again}.")
        for note in notes:
            log.warning(note)
        if "summary" not in state:
            chosen = replace(chosen, model=chosen.model and folder.with_copy_of(chosen.model))
            with cluster.engine(folder.root / "run.json") as engine:
                _Run(folder, state, engine, chosen, known, selection, names, rows, provenance).finish(
                    pieces, unreadable
                )
        remove(folder.root / "work")
    for note in state["summary"]["notes"]:
        log.warning(note)
    return state["summary"] | {"notes": notes + state["summary"]["notes"]}


@dataclass
class _Run:
    folder: RunFolder
    state: dict[str, Any]
    engine: Engine
    settings: Settings
    known: FieldSheet | None
    selection: AreaSelection | None
    names: dict[Source, str] | None  # Of the outputs, if each input gets one.
    corrections: list[Correction]
    provenance: Provenance

    def _record(self, **facts: Any) -> None:
        self.state.update(facts)
        self.folder.write_state(self.state)

    def finish(self, pieces: list[Piece], unreadable: dict[Source, str]) -> None:
        options, cut = self.state["options"], self.selection.cut if self.selection else None
        is_index = bool(pieces and pieces[0].nodes)
        spooling = SpoolPlan(
            self.folder, cell_size(options["tile_size"]), self.settings.cloud, cut, is_index or bool(self.names)
        )
        pieces, unread = spool_all(self.engine, spooling, pieces)
        if (failures := unreadable | unread) and not pieces:
            raise InputError(" ".join(dict.fromkeys(failures.values())))
        read = SpooledSurvey.of(spooling, pieces)
        check_fits_copc(read.headers * options["copc"])
        size = self.state.get("tile_size", options["tile_size"])
        if self.selection and not (self.selection.cut.distances(read.runs) == 0).any():
            raise self.selection.nothing_inside()
        layout = read.lay_out(self.selection.box if self.selection else None)
        survey, index = read.in_tiles(layout, self.settings, size, options["buffer"], self.engine.budget)
        scale = IntensityScale.of(np.concatenate([[], *spooled(self.folder, pieces, "intensity")]))
        merger = None if self.names else Merger.of([labelled_header(own, self.provenance) for own in read.headers])
        overlaps = overlap_notes(survey.spool, pieces, read.runs, layout.metres) if self.settings.cloud.checks else []
        stale_wood = stale_wood_notes(read.headers, self.provenance)
        del read  # The index has its runs, which are most of this process's memory.
        self._record(tile_size=index.grid.across * index.grid.cell, unreadable=list(map(str, failures)))

        job = TileJob(survey, scale, None, cut, merger, self.provenance, options["copc"])
        phases = Phases(self.engine, job, index, options["buffer"], {str(path): why for path, why in failures.items()})
        if self.known:
            self._discard_if_changed("detected", phases)
            phases.place(self.known)
        self._discard_if_changed("stems", phases)
        stems = phases.stems()
        self._discard_if_changed("crowns", phases)
        phases.crowns(stems)
        self._discard_if_changed("labels", phases)
        numbered = phases.labels(stems, self.corrections)
        self._discard_if_changed("trees", phases)
        table, notes = with_known_ids(
            phases.trees(stems, numbered), self.known, layout.units[0], self.settings.stems, cut.area if cut else None
        )
        notes = list(dict.fromkeys((phases.job.known.notes if phases.job.known else []) + notes))
        if self.provenance.wood:
            self._discard_if_changed("wood", phases)
            phases.wood()
        if self.names:
            phases.files(self.names, pieces)
        elif is_index and not phases.failures:
            phases.addon(pieces)
        if phases.failures:
            write_csv(table, self.folder.root / "trees.incomplete.csv")
            listed = "".join(f"\n  {name}: {reason}" for name, reason in phases.failures.items())
            raise TreexError(
                f"The other tiles are done, but this failed:{listed}\nMend it and run the same command again."
            )
        notes[:0] = stems.diagnosis.notes(len(stems.positions), scale, self.settings) + numbered.edits.notes
        notes += overlaps + blank_if_cut_off(table, self.settings.cloud.checks)
        self._conclude(phases, table, notes + stale_wood)

    def _conclude(self, phases: Phases, table: Table, notes: list[str]) -> None:
        root, layout, tally = self.folder.root, phases.survey.layout, phases.tally()
        paths = (
            [root / "tiles" / name for name in self.names.values()]
            if self.names
            else [self.folder.output(tile, phases.job.copc) for tile in phases.index.by_tile]
        )
        written = [path for path in paths if path.exists()]
        write_vpc(root / VPC, written)
        write_csv(table, root / "trees.csv")
        remove(root / "trees.incomplete.csv")
        if widest := int(table["cut_by_buffer"].sum()):
            notes.append(f"{widest} crowns outreach the buffer. See the column cut_by_buffer, and raise --buffer.")
        notes += terrain_notes(tally) + tree_notes(tally, table, self.settings, self.known, bool(self.corrections))
        notes += [*layout.notes, *([] if layout.system.units else unit_notes(table))]
        notes += phases.job.merger.notes if phases.job.merger else ()
        counts = {"points": phases.points(), "trees": len(table), "tiles": len(written)}
        summary = counts | {
            "ground": ground_used(phases.ground_sources()),
            "tile_size": self.state["tile_size"],
            "notes": notes,
        }
        self._record(tiles=[path.name for path in written], summary=summary)

    def _discard_if_changed(self, phase: str, phases: Phases) -> None:
        """Results made while some points were missing are void once those are there: ids and neighbours change."""
        missing = sorted(phases.failures)
        if self.state.get(f"{phase}_without", missing) != missing:
            self.folder.discard(phase)
        self._record(**{f"{phase}_without": missing})
