"""`pdal-treex evaluate`."""

from __future__ import annotations

import json
from argparse import Namespace

from ..errors import InputError
from ..evaluation import match_cloud, pooled
from ..io.conversion import as_las
from ..io.las import read_scan
from ..settings import CloudSettings

_NAMES = {
    "precision": "precision",
    "recall": "recall",
    "f1": "F1",
    "miou": "mIoU",
    "mprecision": "mPrecision",
    "mrecall": "mRecall",
}


def run(arguments: Namespace) -> None:
    matchings = []
    for path in arguments.inputs:
        with as_las(path, checks=False) as las:
            scan = read_scan(las, CloudSettings(checks=False), None, [arguments.id, arguments.reference])
        predicted, reference = scan.dimensions[arguments.id], scan.dimensions[arguments.reference]
        matchings.append(match_cloud(scan.cloud, predicted, reference, not arguments.fully_labelled))
    scores = pooled(matchings)
    if scores["tp"] + scores["fn"] == 0:
        raise InputError(
            f"{arguments.reference} labels no tree, so there is nothing to score against. Check --reference."
        )
    if arguments.json:
        print(json.dumps(scores, indent=2))
        return
    print(f"{scores['tp']} trees matched, {scores['fp']} false, {scores['fn']} missed")
    for key, name in _NAMES.items():
        print(f"{name:<11}{scores[key]:.3f}")
