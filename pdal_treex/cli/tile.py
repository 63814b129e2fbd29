"""`pdal-treex tile`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.tiles.run import tile
from .arguments import CLUSTER_OPTIONS


def run(arguments: Namespace) -> None:
    passed_on = {
        name: getattr(arguments, name)
        for name in ("stems", "corrections", "wood", "buffer", "within", "per_file", *CLUSTER_OPTIONS)
    }
    done = tile(arguments.inputs, arguments.output, arguments.preset, settings=dict(arguments.settings), **passed_on)
    kind = "files" if arguments.per_file else f"tiles of {done['tile_size']:g} m"
    print(
        f"{done['trees']:,} trees in {done['points']:,} points, {done['tiles']:,} {kind}: "
        f"{arguments.output / 'tiles'}, {arguments.output / 'trees.csv'}"
    )
