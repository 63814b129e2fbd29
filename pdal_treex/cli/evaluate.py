"""`pdal-treex evaluate`."""

from __future__ import annotations

import json
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from ..errors import SettingError
from ..io.las.writing import WOOD
from ..io.remote import source_of
from ..io.text.tables import write_rows
from ..jobs.evaluate import evaluate
from ..jobs.evaluate.wood import evaluate_wood
from ..system.atomic import atomic, check_outputs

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
        if arguments.boxes or arguments.reference_file or arguments.file_table or arguments.tree_table:
            raise SettingError("Wood is scored against a --reference in the same file, and gives no tables.")
        sources = list(map(source_of, arguments.inputs))
        scores = evaluate_wood(sources, WOOD if arguments.id == "TreeID" else arguments.id, arguments.reference)
        names, heading = _WOOD_NAMES, f"{scores['points']:,} points, {scores['accuracy']:.1%} labelled alike"
    else:
        scores = _scores_of_trees(arguments)
        names, heading = _NAMES, f"{scores['tp']} trees matched, {scores['fp']} false, {scores['fn']} missed"
    if arguments.json:
        print(json.dumps(scores, indent=2))
        return
    print(heading)
    for key, name in names.items():
        print(f"{name:<11}{scores[key]:.3f}")


def _scores_of_trees(arguments: Namespace) -> dict[str, Any]:
    paths = {"files": arguments.file_table, "trees": arguments.tree_table}
    clouds = map(source_of, filter(None, [*arguments.inputs, arguments.reference_file]))
    check_outputs(paths.values(), [*clouds, arguments.boxes])
    passed_on = {name: getattr(arguments, name) for name in ("reference_file", "boxes", "fully_labelled")}
    scores = evaluate(arguments.inputs, arguments.reference, arguments.id, **passed_on)
    with ExitStack() as outputs:
        for name, path in paths.items():
            if path:
                write_rows(scores[name], outputs.enter_context(atomic(path)))
    return {name: value for name, value in scores.items() if name not in paths}
