"""`pdal-treex evaluate`."""

from __future__ import annotations

import json
from argparse import Namespace

from ..io.remote import source_of
from ..jobs.evaluate import evaluate

_NAMES = {
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "miou": "mIoU",
    "mprecision": "mPrecision",
    "mrecall": "mRecall",
}


def run(arguments: Namespace) -> None:
    scores = evaluate(
        list(map(source_of, arguments.inputs)), arguments.id, arguments.reference, arguments.fully_labelled
    )
    if arguments.json:
        print(json.dumps(scores, indent=2))
        return
    print(f"{scores['tp']} trees matched, {scores['fp']} false, {scores['fn']} missed")
    for key, name in _NAMES.items():
        print(f"{name:<11}{scores[key]:.3f}")
