"""`pdal-treex tile`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.tile.run import tile
from .arguments import CLUSTER_OPTIONS
from .counts import counted


def run(arguments: Namespace) -> None:
    passed_on = {
        name: getattr(arguments, name)
        for name in ("model", "stems", "corrections", "wood", "buffer", "within", "per_file", "copc", *CLUSTER_OPTIONS)
    }
    done = tile(arguments.inputs, arguments.output, arguments.preset, settings=dict(arguments.settings), **passed_on)
    parts = counted(done["tiles"], "file" if arguments.per_file else "tile")
    size = "" if arguments.per_file else f" of {done['tile_size']:g} m"
    ground = f" (ground: {done['ground']})" if "ground" in done else ""  # An earlier release's run doesn't say.
    print(
        f"{counted(done['trees'], 'tree')} in {done['points']:,} points, {parts}{size}{ground}: "
        f"{arguments.output / 'tiles'}, {arguments.output / 'trees.csv'}"
    )
