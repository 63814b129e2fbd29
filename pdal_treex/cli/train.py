"""`pdal-treex train`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.train import train
from .counts import counted
from .keywords import keywords


def run(arguments: Namespace) -> None:
    options = keywords(arguments, "id", "model", "within", "fully_labelled", "threads")
    result = train(arguments.inputs, arguments.output, settings=dict(arguments.settings), **options)
    print(f"Learned from {counted(result['trees'], 'tree')} in {counted(result['plots'], 'plot')}: {arguments.output}")
    if result["held_out"]:
        print(f"On {counted(result['held_out'], 'tree')} that a trial run didn't learn from:")
        for name, key in (("F1", "f1"), ("mIoU", "miou")):
            print(f"{name:<6}{result['before'][key]:.3f} before, {result['after'][key]:.3f} after")
