"""`pdal_treex.tile`: a whole survey, tile by tile."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...canopy.model import model_file
from ...cloud.buffers import CANOPY_BUFFER_FACTOR
from ...io.gis.areas import AreaLike, NamedArea, read_area
from ...io.given import path_only, takes
from ...io.given.areas import area_or_file
from ...io.given.clouds import survey_files
from ...io.given.tables import TableLike, sheet_file, table_file
from ...io.output_clouds import output_names
from ...io.outputs import TILE, Outputs
from ...io.pdal.program import require_pdal
from ...io.provenance import Provenance
from ...io.remote import Source
from ...io.terrain_raster import raster_path
from ...io.text.corrections import read_corrections
from ...io.text.field_sheets import read_stems
from ...io.text.headings import ColumnsLike
from ...io.text.reading import UserTables
from ...options import Option
from ...settings import DEFAULT_PRESET, Settings, ignored_settings, resolve
from ...survey.clusters import Cluster
from ...survey.grid import cell_size
from ...survey.selection import AreaSelection
from ...survey.sizing import parse_tile_size
from ...survey.sources import Files, input_files, pieces_of
from ...survey.state import METHODS, STATE, RunFolder
from ...survey.versions import describe, tags_of
from ...system.addresses import PathLike, local_path
from ...system.atomic import remove
from ...system.locks import locked
from ...system.notes import tell
from .execution import Execution, SurveyInput
from .resuming import resumed

if TYPE_CHECKING:
    from distributed import Client

_USUAL_BUFFER = 10.0  # Metres.


@takes(
    kept=("stems", "within"),
    inputs=survey_files,
    output=path_only,
    stems=sheet_file,
    within=area_or_file,
    corrections=table_file,
    model=path_only,
)
def tile(
    inputs: PathLike | Sequence[PathLike | Source],
    output: PathLike,
    preset: str = DEFAULT_PRESET,
    *,
    settings: Mapping[str, Any] | None = None,
    stems: TableLike | None = None,
    tile_size: float | None = None,
    buffer: float | None = None,
    memory: str | float | None = None,
    workers: int | None = None,
    scheduler: str | Client | None = None,
    within: AreaLike | None = None,
    per_file: bool = False,
    corrections: TableLike | None = None,
    wood: bool = False,
    model: PathLike | None = None,
    copc: bool = False,
    columns: ColumnsLike | None = None,
    block_size: float | None = None,
) -> dict[str, Any]:
    """Labels a survey of any size, tile by tile. Calling it again resumes.

    If tiles fail, the others are finished and a TreexError names them. Local workers are new processes, so a script
    must call this under `if __name__ == "__main__":`.

    Args:
        inputs: The survey: files, folders, a .vpc, or a COPC or Entwine index. They may be remote.
        output: The folder for the labelled tiles and the tree table.
        preset: The method: "auto" suits any scan, and "tls", "uls" and "original" are the paper's.
        settings: Changes to the preset, as in {"stems.max_diameter": 1.5}.
        stems: A table of known trees. Only those are labelled, and the table gets their ids.
        tile_size: A tile's side in metres. None picks the fastest size that fits the memory.
        buffer: The margin round a tile in metres. It grows where a crown needs more. None takes 10.
        memory: The memory to use, as "8GB" or in bytes. Local workers share it, and each remote worker has so much.
            None takes 80 % of what is free.
        workers: How many local processes to start. None takes as many as cores and memory allow.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`. Its workers must see the same folders.
        within: Only this area is read and labelled: (x, y, radius), (xmin, ymin, xmax, ymax) or polygons.
        per_file: Whether to write one output for each input, under its name, in place of tiles.
        corrections: A table of corrections to apply, as the inventory's report saves it.
        wood: Whether to tell wood from leaves as well.
        model: A file that `train` has written. None takes the shipped model.
        copc: Whether to write COPC files, which QGIS draws. That needs PDAL.
        columns: What a table's columns hold if their headings don't say, as in ["dbh=d:cm"].
        block_size: Tiles are labelled together in blocks of up to so many metres, as far as the memory allows. None
            takes 500 if `tile_size` is given.

    Returns:
        A dictionary with the numbers of `points`, `trees` and `tiles`, the `tile_size`, the `ground` that was used, and
        the `notes`.
    """
    chosen = resolve(preset, settings, model_file(model))
    tables = UserTables.of(columns)
    known = read_stems(stems, tables)
    area = read_area(within, tables)
    tables.finish()
    raster = raster_path(chosen)
    cluster = Cluster.of(scheduler, memory, workers)
    tile_size = parse_tile_size(tile_size)
    block_size = Option("Metres along a block's side.", low=1, high=10000).read(
        "block_size", "float | None", block_size
    )
    buffer = Option("Metres round a tile.", 1, 200).read("buffer", "float", _USUAL_BUFFER if buffer is None else buffer)
    record = Provenance.of(chosen, stems, wood)
    correction_rows = read_corrections(corrections)
    folder = RunFolder(local_path(output).absolute())
    files = input_files([inputs] if isinstance(inputs, str | os.PathLike) else inputs)
    if copc:
        require_pdal("Writing COPC")
    survey = _survey_input(files, area, chosen, buffer, tile_size)
    names = output_names(survey.files, copc) if per_file else None
    options = {
        "preset": preset,
        "buffer": buffer,
        "tile_size": tile_size,
        "block_size": block_size,
        **chosen.flat(),
        "within": area and (area.numbers or str(area.path)),
        "per_file": bool(per_file),
        "corrections": [row.text() for row in correction_rows],
        "wood": record.wood,
        "model": record.model_sha256,
        "copc": bool(copc),
        "columns": tables.choices,
    }
    other_inputs = list(
        filter(None, [local_path(stems).resolve() if stems else None, area.path if area else None, raster])
    )
    request = _request(options, survey, other_inputs)

    with locked(folder.root):
        outputs = Outputs(TILE, [*files, *other_inputs, corrections and local_path(corrections)], folder.root)
        state, resuming_notes = resumed(folder, request, survey.unreadable, outputs)
        first_notes = ignored_settings(chosen) + resuming_notes
        tell(first_notes)
        if "summary" not in state:
            chosen = replace(chosen, model=chosen.model and folder.with_copy_of(chosen.model))
            with cluster.engine(folder.root / STATE) as engine:
                Execution(folder, state, outputs, engine, chosen, known, names, correction_rows, record).run(survey)
        remove(folder.root / "work")
    last_notes = state["summary"]["notes"] + outputs.notes
    tell(last_notes)
    return state["summary"] | {"notes": first_notes + last_notes}


def _survey_input(
    files: Files, area: NamedArea | None, settings: Settings, buffer: float, tile_size: float | None
) -> SurveyInput:
    if area is None:
        return SurveyInput(list(files), *pieces_of(list(files)), selection=None)
    selection = AreaSelection.of(files, area, CANOPY_BUFFER_FACTOR * buffer, cell_size(tile_size), settings.cloud)
    pieces, unreadable = pieces_of(list(files), selection.pieces_in)
    if not (pieces or unreadable):
        raise selection.nothing_inside()
    used = [*dict.fromkeys(piece.path for piece in pieces), *unreadable]
    return SurveyInput(used, pieces, unreadable, selection)


def _request(options: dict[str, Any], survey: SurveyInput, other_inputs: Sequence[Path]) -> dict[str, Any]:
    """The state of a run that hasn't begun, as JSON gives it back."""
    unreadable = list(map(str, survey.unreadable))
    request = {
        "options": options,
        "inputs": describe([*survey.files, *other_inputs]),
        "methods": METHODS,
        "tags": tags_of(survey.files),
        "unopened": unreadable,
        "unreadable": unreadable,
    }
    return json.loads(json.dumps(request))
