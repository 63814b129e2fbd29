"""`pdal-treex change`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.change import change
from .counts import counted
from .keywords import keywords


def run(arguments: Namespace) -> None:
    options = keywords(arguments, "years", "id", "within", "plots", "columns", "min_dbh", "area", "threads")
    result = change(arguments.before, arguments.after, arguments.output, settings=dict(arguments.settings), **options)
    trees = result["trees"]
    count = trees["fate"][trees["counted"]].tolist().count
    fates = (
        f"{counted(count('survivor'), 'survivor')}, {count('gone')} gone, {count('new')} new, {count('unseen')} unseen"
    )
    print(f"{fates}: {arguments.output / 'change.html'}")
