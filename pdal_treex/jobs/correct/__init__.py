"""`pdal_treex.correct`: applies corrections to the labels in a file or a survey, whoever made them."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import Any

from ...corrections.editor import edits_for
from ...corrections.rows import Correction, round_of
from ...errors import InputError
from ...io.given import dimension_name, path_only, takes
from ...io.given.clouds import CloudLike, cloud_file
from ...io.given.tables import TableLike, table_file
from ...io.outputs import CORRECT, Outputs
from ...io.provenance import Provenance
from ...io.remote import source_of
from ...io.text.corrections import read_corrections
from ...labelled.dimensions import TREE_IDS
from ...labelled.excerpts import Excerpts, TreeWhereabouts, cells_round
from ...labelled.stream import SurveyStream
from ...labelled.survey import LabelledSurvey
from ...system.addresses import PathLike, local_path
from ...system.notes import tell
from .changes import Changes
from .copies import copy_for


@takes(cloud=cloud_file, output=path_only, corrections=table_file, id=dimension_name)
def correct(
    cloud: CloudLike,
    output: PathLike,
    corrections: TableLike,
    id: str = TREE_IDS,
    *,
    settings: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Writes a copy of a labelled cloud or survey with corrections applied.

    It doesn't look for trees again. A tree that no correction touches keeps its id.

    Args:
        cloud: The labelled cloud or survey: a `Segmentation`, a laspy object, a file, a tile run's folder, a folder of
            tiles or a .vpc.
        output: The copy to write: a .las or .laz file, or a folder for a survey.
        corrections: A table of corrections to apply, as the inventory's report saves it.
        id: The dimension that holds the trees' ids.
        settings: Changes to the settings that the cloud was labelled with, as in {"cloud.horizontal_unit": 0.3048}.
        threads: How many cores to use. None takes all.

    Returns:
        A dictionary with the number of `rows` in the table, how many of those were `applied`, how many `points`
        changed, and the `notes`.
    """
    all_rows = read_corrections(corrections)
    survey = LabelledSurvey.open(source_of(cloud), id, settings)
    outputs = Outputs(CORRECT, [survey.source, *survey.inputs, local_path(corrections)])
    copy = copy_for(survey, local_path(output), outputs)
    with outputs, ExitStack() as stack:
        stream = SurveyStream.open(survey, stack)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="pdal-treex-")))
        record = survey.record_in(stream.headers)
        rows = _not_yet_applied(all_rows, record)
        _check_rounds_are_new(rows, record, corrections)

        excerpts = Excerpts(stream, cells_round(stream, rows), scratch / "places", threads)
        whereabouts = TreeWhereabouts.of(stream, meanwhile=excerpts.add)
        use = whereabouts.use
        edits = edits_for(rows, lambda place: excerpts.at(place, use), len(use.ids) + 1)

        changes = Changes.of(stream, whereabouts, edits, rows, copy.has_table, scratch / "trees", threads)
        new_trees = use.ids.ids_of(list(edits.new_trees)).tolist() if survey.has_our_ids else []
        parties = {line: use.ids.ids_of(trees).tolist() for line, trees in edits.parties.items()}
        copy.write(changes, record.after(rows, edits.left_out, new_trees, parties), outputs)

    notes = []
    if passed_over := len(all_rows) - len(rows):
        notes.append(f"The first {passed_over} of the rows are in the cloud's record already, and are passed over.")
    notes += edits.notes + copy.notes + outputs.notes
    tell(notes)
    applied = len(rows) - len(edits.left_out)
    return {"rows": len(all_rows), "applied": applied, "points": changes.points, "notes": notes}


def _not_yet_applied(rows: Sequence[Correction], record: Provenance) -> Sequence[Correction]:
    """A user may go on in the same file. Its earlier rows would not do the same a second time."""
    recorded = set(record.corrections)
    applied = list(takewhile(lambda row: row.text() in recorded, rows))
    return rows[len(applied) :]


def _check_rounds_are_new(rows: Sequence[Correction], record: Provenance, file: PathLike) -> None:
    """A round names the trees as they were before it, and a cloud that has had a part of it no longer shows those."""
    recorded_rounds = {round_of(text) for text in record.corrections}
    for row in rows:
        if row.round and row.round in recorded_rounds:
            raise InputError(
                f"{file}, line {row.line}: this cloud has had other marks from the same report, so its trees are no "
                "longer those that the row names. Load all the marks into that report, save them, and run its commands."
            )
