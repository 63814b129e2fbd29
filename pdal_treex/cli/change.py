"""`pdal-treex change`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.change import change
from .counts import counted


def run(arguments: Namespace) -> None:
    passed_on = {name: getattr(arguments, name) for name in ("years", "id", "within", "min_dbh", "area", "threads")}
    done = change(arguments.before, arguments.after, arguments.output, settings=dict(arguments.settings), **passed_on)
    survivors, gone, new, unseen = map(done["trees"]["fate"].tolist().count, ("survivor", "gone", "new", "unseen"))
    print(
        f"{counted(survivors, 'survivor')}, {gone} gone, {new} new, {unseen} unseen: {arguments.output / 'change.html'}"
    )
