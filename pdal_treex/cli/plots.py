"""`pdal-treex plots`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.plots import plots
from .arguments import PLOT_OPTIONS
from .counts import counted
from .keywords import keywords


def run(arguments: Namespace) -> None:
    options = keywords(arguments, "preset", "id", "model", "threads", *PLOT_OPTIONS)
    result = plots(arguments.inputs, arguments.output, settings=dict(arguments.settings), **options)
    trees = counted(int(result["trees"]["counted"].sum()), "tree")
    plot_count = counted(len(result["plots"]), "plot")
    print(
        f"{trees} in {plot_count} ({counted(result['done'], 'scan')} measured anew): {arguments.output / 'report.html'}"
    )
