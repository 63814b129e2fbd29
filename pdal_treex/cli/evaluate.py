"""`pdal-treex evaluate`."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

from ..errors import SettingError
from ..io.las.writing import WOOD
from ..io.outputs import Outputs
from ..io.remote import source_of
from ..io.text.tables import write_rows
from ..jobs.evaluate import evaluate
from ..jobs.evaluate.wood import evaluate_wood
from ..system.notes import tell
from .keywords import keywords

_NAMES = {
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "miou": "mIoU",
    "mprecision": "mPrecision",
    "mrecall": "mRecall",
}
_WOOD_NAMES = {
    "precision": "precision",
    "recall": "recall",
    "wood_iou": "wood IoU",
    "leaf_iou": "leaf IoU",
    "miou": "mIoU",
}


def run(arguments: Namespace) -> None:
    if arguments.wood or arguments.id == WOOD:
        scores = _scores_of_wood(arguments)
        heading = f"{scores['points']:,} points, {scores['accuracy']:.1%} labelled alike"
        names = _WOOD_NAMES
    else:
        scores = _scores_of_trees(arguments)
        heading = f"{scores['tp']} trees matched, {scores['fp']} false, {scores['fn']} missed"
        names = _NAMES
    if arguments.json:
        print(json.dumps(scores, indent=2))
        return
    print(heading)
    for key, name in names.items():
        print(f"{name:<11}{scores[key]:.3f}")


def _scores_of_wood(arguments: Namespace) -> dict[str, Any]:
    if arguments.boxes or arguments.reference_file or arguments.file_table or arguments.tree_table:
        raise SettingError("Wood is scored against a --reference in the same file, and gives no tables.")
    dimension = WOOD if arguments.id == "TreeID" else arguments.id
    return evaluate_wood(list(map(source_of, arguments.inputs)), dimension, arguments.reference)


def _scores_of_trees(arguments: Namespace) -> dict[str, Any]:
    """Writes the tables that are asked for, and returns the other scores."""
    paths = {"files": arguments.file_table, "trees": arguments.tree_table}
    clouds = map(source_of, filter(None, [*arguments.inputs, arguments.reference_file]))
    with Outputs("evaluate", [*clouds, arguments.boxes]) as outputs:
        for path in paths.values():
            outputs.claim_table(path)
        options = keywords(arguments, "reference", "id", "reference_file", "boxes", "fully_labelled")
        scores = evaluate(arguments.inputs, **options)
        for name, path in paths.items():
            table = scores.pop(name)
            if path:
                write_rows(table, outputs.new(path))
    tell(outputs.notes)
    return scores
