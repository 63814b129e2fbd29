"""`pdal-treex inventory`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.inventory import take_inventory
from .arguments import CLUSTER_OPTIONS, PLOT_OPTIONS
from .counts import counted
from .keywords import keywords


def run(arguments: Namespace) -> None:
    clouds = "per_tree", "tree_format", "to_origin", "wood_only", "coloured", "for_instance"
    options = keywords(arguments, "id", "stems", "stands", "threads", *clouds, *PLOT_OPTIONS, *CLUSTER_OPTIONS)
    table = take_inventory(arguments.input, arguments.output, settings=dict(arguments.settings), **options)
    print(f"{counted(len(table), 'tree')} measured: {arguments.output / 'report.html'}")
