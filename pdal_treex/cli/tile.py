"""`pdal-treex tile`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.tiles.run import tile


def run(arguments: Namespace) -> None:
    passed_on = {
        name: getattr(arguments, name) for name in ("stems", "tile_size", "buffer", "memory", "workers", "scheduler")
    }
    done = tile(arguments.inputs, arguments.output, arguments.preset, settings=dict(arguments.settings), **passed_on)
    print(
        f"{done['trees']:,} trees in {done['points']:,} points, {done['tiles']:,} tiles of {done['tile_size']:g} m: "
        f"{arguments.output / 'tiles'}, {arguments.output / 'trees.csv'}"
    )
