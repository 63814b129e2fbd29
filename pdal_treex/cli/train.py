"""`pdal-treex train`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.train import train
from .counts import counted


def run(arguments: Namespace) -> None:
    passed_on = {name: getattr(arguments, name) for name in ("model", "within", "fully_labelled", "threads")}
    done = train(arguments.inputs, arguments.output, arguments.id, settings=dict(arguments.settings), **passed_on)
    print(f"Learned from {counted(done['trees'], 'tree')} in {counted(done['plots'], 'plot')}: {arguments.output}")
    if done["held_out"]:
        print(f"On {counted(done['held_out'], 'tree')} that a trial run didn't learn from:")
        for name, key in (("F1", "f1"), ("mIoU", "miou")):
            print(f"{name:<6}{done['before'][key]:.3f} before, {done['after'][key]:.3f} after")
