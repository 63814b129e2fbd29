"""`pdal-treex plots`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.plots import plots
from .arguments import RULE_OPTIONS
from .counts import counted


def run(arguments: Namespace) -> None:
    passed_on = {name: getattr(arguments, name) for name in ("id", "model", "threads", *RULE_OPTIONS)}
    done = plots(arguments.inputs, arguments.output, arguments.preset, settings=dict(arguments.settings), **passed_on)
    found = f"{counted(int(done['trees']['counted'].sum()), 'tree')} in {counted(len(done['plots']), 'plot')}"
    print(f"{found} ({counted(done['done'], 'scan')} measured anew): {arguments.output / 'report.html'}")
