"""`pdal-treex train`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.train import train
from .counts import counted
from .keywords import keywords


def run(arguments: Namespace) -> None:
    options = keywords(arguments, "id", "field", "plots", "model", "within", "fully_labelled", "threads", "columns")
    result = train(arguments.inputs, arguments.output, settings=dict(arguments.settings), **options)
    teachers = f"{counted(result['trees'], 'tree')} in {counted(result['plots'], 'plot')}"
    if not result["share"]:
        print(f"Learned nothing that is sure from {teachers}: {arguments.output} is the model that it started from")
        return
    print(f"Learned from {teachers}, and took {result['share']:.0%} of the lesson: {arguments.output}")
    print(f"On {counted(result['held_out'], 'tree')}, each scored by a trial run that didn't learn from it:")
    for name, key in (("F1", "f1"), ("mIoU", "miou")):
        if key in result["before"]:
            print(f"{name:<6}{result['before'][key]:.3f} before, {result['after'][key]:.3f} after")
