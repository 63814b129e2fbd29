"""`pdal-treex tile`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.tile.run import tile
from .arguments import CLUSTER_OPTIONS
from .counts import counted
from .keywords import keywords


def run(arguments: Namespace) -> None:
    options = keywords(arguments, "preset", "model", "stems", "corrections", "wood", "buffer", "within")
    options |= keywords(arguments, "per_file", "copc", "columns", "block_size", *CLUSTER_OPTIONS)
    summary = tile(arguments.inputs, arguments.output, settings=dict(arguments.settings), **options)
    if arguments.per_file:
        written = counted(summary["tiles"], "file")
    else:
        written = f"{counted(summary['tiles'], 'tile')} of {summary['tile_size']:g} m"
    if "ground" in summary:  # An earlier release's run doesn't say.
        written += f" (ground: {summary['ground']})"
    print(
        f"{counted(summary['trees'], 'tree')} in {summary['points']:,} points, {written}: "
        f"{arguments.output / 'tiles'}, {arguments.output / 'trees.csv'}"
    )
