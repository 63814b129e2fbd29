"""`pdal_treex.correct`: applies corrections to the labels in a file or a survey, whoever made them."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import Any

from ...corrections.editor import edits_for
from ...corrections.edits import Edits
from ...corrections.rows import Correction
from ...io.las.provenance import Provenance
from ...io.remote import source_of
from ...io.text.corrections import read_corrections
from ...system.addresses import PathLike, local_path
from ..labelled import TREE_IDS, Reading, finished_run, is_survey, labelled_files
from .changes import Changes
from .excerpts import Excerpts, cells_round
from .files import LabelledFiles
from .ids import FileIds, IdListing
from .outputs import Output, OutputFile, OutputFolder, OutputRun

log = logging.getLogger("pdal_treex")


def correct(
    cloud: PathLike,
    output: PathLike,
    corrections: PathLike,
    id: str = TREE_IDS,
    *,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Writes a copy of a labelled cloud or survey with corrections applied.

    No tree is found anew, and those that no correction touches keep their ids.

    Args:
        cloud: The labelled cloud or survey: a file, a tile run's folder, a folder of tiles or a .vpc.
        output: The copy to write: a .las or .laz file, or a folder for a survey.
        corrections: A CSV file of corrections to apply, as the inventory's report saves it.
        id: The dimension that holds the trees' ids.
        settings: Changes to the settings that the cloud was labelled with, as in {"cloud.horizontal_unit": 0.3048}.
        threads: How many cores to use. None takes all.

    Returns:
        The number of `rows` in the file, how many were `applied`, how many `points` changed, and the `notes`.
    """
    source, target, given = source_of(cloud), local_path(output), read_corrections(corrections)
    run = finished_run(source)
    is_many = bool(run) or is_survey(source)
    sources = labelled_files(source, run) if is_many else [source]
    written: Output = OutputFile(target)
    if is_many:
        written = OutputRun(target, sources, Path(str(source)), run) if run else OutputFolder(target, sources)
    written.check([source, *sources, local_path(corrections)])
    with ExitStack() as stack:
        files = LabelledFiles.open(sources, Reading.of(sources, id, settings), stack)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pdal-treex-")))
        provenance = Provenance.in_files(files.headers)
        rows = _not_yet_applied(given, provenance)
        ids, edits = _ids_and_edits(files, rows, scratch / "places", threads)
        changes = Changes.of(files, ids, edits, rows, written.has_table, scratch / "trees", threads)
        new_trees = ids.values_of(list(edits.new_trees)).tolist() if id == TREE_IDS else []
        written.write(changes, provenance.after(rows, edits.left_out, map(int, new_trees)))
    earlier = len(given) - len(rows)
    notes = [f"The first {earlier} of the rows are in the cloud's record already, and are passed over."] * bool(earlier)
    notes += edits.notes + written.notes
    for note in notes:
        log.warning(note)
    return {"rows": len(given), "applied": len(rows) - len(edits.left_out), "points": changes.points, "notes": notes}


def _ids_and_edits(
    files: LabelledFiles, rows: Sequence[Correction], scratch: Path, threads: int | None
) -> tuple[FileIds, Edits]:
    listing, excerpts = IdListing(), Excerpts(files, cells_round(files, rows), scratch, threads)
    for part in files.parts():
        listing.add(part)
        excerpts.add(part)
    ids = listing.finished()
    return ids, edits_for(rows, lambda place: excerpts.at(place, ids), ids.next_label)


def _not_yet_applied(rows: Sequence[Correction], provenance: Provenance) -> Sequence[Correction]:
    """A user may go on in the same file. Its earlier rows would not do the same a second time."""
    recorded = set(provenance.corrections)
    return rows[len(list(takewhile(lambda row: row.text() in recorded, rows))) :]
