"""`pdal-treex inventory`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.inventory import take_inventory
from .arguments import CLUSTER_OPTIONS, RULE_OPTIONS
from .counts import counted


def run(arguments: Namespace) -> None:
    clouds = "per_tree", "tree_format", "to_origin", "wood_only", "coloured", "for_instance"
    names = "stems", "threads", *clouds, *RULE_OPTIONS, *CLUSTER_OPTIONS
    passed_on = {name: getattr(arguments, name) for name in names}
    table = take_inventory(
        arguments.input, arguments.output, arguments.id, settings=dict(arguments.settings), **passed_on
    )
    print(f"{counted(len(table), 'tree')} measured: {arguments.output / 'report.html'}")
