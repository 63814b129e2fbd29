"""`pdal-treex inventory`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.inventory import take_inventory
from .arguments import CLUSTER_OPTIONS, RULE_OPTIONS
from .counts import counted


def run(arguments: Namespace) -> None:
    names = "stems", "per_tree", "wood_only", "coloured", "for_instance", "threads", *RULE_OPTIONS, *CLUSTER_OPTIONS
    passed_on = {name: getattr(arguments, name) for name in names}
    table = take_inventory(
        arguments.input, arguments.output, arguments.id, settings=dict(arguments.settings), **passed_on
    )
    print(f"{counted(len(table), 'tree')} measured: {arguments.output / 'report.html'}")
