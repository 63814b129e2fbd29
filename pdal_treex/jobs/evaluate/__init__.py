"""`pdal_treex.evaluate`: scores the trees in some clouds against a reference."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...cloud.array_types import Table
from ...cloud.arrays import table_of
from ...errors import InputError, SettingError
from ...inventory.scores import pooled
from ...io.given import Copy, dimension_name, takes
from ...io.given.clouds import CloudLike, cloud_file, cloud_files
from ...io.given.tables import TableLike, table_file
from ...io.remote import source_of
from ...io.text.boxes import read_boxes
from ...survey.sources import clouds_at
from ...system.addresses import local_path
from .references import Scored, against_boxes, against_dimension, against_file, reference_of


@takes(clouds=cloud_files, reference=dimension_name, id=dimension_name, reference_file=cloud_file, boxes=table_file)
def evaluate(
    clouds: CloudLike | Sequence[CloudLike],
    reference: str | None = None,
    id: str = "TreeID",
    *,
    reference_file: CloudLike | None = None,
    boxes: TableLike | None = None,
    fully_labelled: bool = False,
) -> dict[str, Any]:
    """Scores labelled trees against true ones, by the paper's protocol.

    Args:
        clouds: The labelled clouds to score, or folders of them.
        reference: The dimension that holds the true ids. Give this or `boxes`.
        id: The dimension that holds the ids to score.
        reference_file: Another cloud that has `reference`, or a folder with one of the same name for each of the
            `clouds`.
        boxes: A table of true crowns, with the columns xmin, ymin, xmax and ymax.
        fully_labelled: Whether the reference has every tree. A tree without a match then counts as false.

    Returns:
        A dictionary with the scores of all clouds together, such as `f1` and `miou`, and the tables `files` and
        `trees`.
    """
    if (reference is None) == (boxes is None) or (boxes is not None and (reference_file or fully_labelled)):
        raise SettingError(
            "Give either --reference, the dimension with the true ids, or --boxes. --reference-file and "
            "--fully-labelled go with the first."
        )
    named = [clouds] if isinstance(clouds, str | os.PathLike) else clouds
    paths = [path for name in named for path in sorted(clouds_at(source_of(name)), key=str)]
    shown = {path: str(path) for path in paths} | {
        source_of(name): str(name) for name in named if isinstance(name, Copy)
    }
    if reference is None:
        drawn = read_boxes(local_path(boxes or ""))
        scored = {path: against_boxes(path, id, drawn) for path in paths}
    elif reference_file is None:
        scored = {path: against_dimension(path, id, reference, fully_labelled) for path in paths}
    else:
        references = {path: reference_of(path, source_of(reference_file), len(paths)) for path in paths}
        scored = {path: against_file(path, id, references[path], reference, fully_labelled) for path in paths}
    scores = pooled(scored[path].matching for path in paths)
    true_trees = scores["tp"] + scores["fn"]
    if true_trees == 0 and reference is None:
        raise InputError(
            f"No box of {boxes} lies on these clouds. Check its coordinates, and that its column plot, if it has one, "
            "holds the clouds' names without the extension."
        )
    if true_trees == 0:
        raise InputError(f"{reference} labels no tree, so there is nothing to score against. Check --reference.")
    files = [{"file": shown[path], **pooled([scored[path].matching])} for path in paths]
    trees = [{"file": shown[path], **row} for path in paths for row in _tree_rows(scored[path])]
    return scores | {"files": _table(files), "trees": _table(trees)}


def _tree_rows(scored: Scored) -> list[dict[str, Any]]:
    """A row for each reference tree, and then one for each false tree."""
    matching = scored.matching
    rows = list(
        zip(
            scored.reference_names[matching.reference_ids].tolist(),
            scored.tree_names[matching.predicted_ids].tolist(),
            np.where(matching.are_matched, "matched", "missed").tolist(),
            matching.iou,
            matching.precision,
            matching.recall,
            strict=True,
        )
    )
    rows += [("", name, "false", np.nan, np.nan, np.nan) for name in scored.tree_names[matching.false_ids].tolist()]
    columns = ("reference_id", "tree_id", "result", "iou", "precision", "recall")
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _table(rows: list[dict[str, Any]]) -> Table:
    return table_of(**{name: np.array([row[name] for row in rows]) for name in rows[0]})
