"""`pdal-treex correct`."""

from __future__ import annotations

from argparse import Namespace

from ..jobs.correct import correct
from .counts import counted
from .keywords import keywords


def run(arguments: Namespace) -> None:
    options = keywords(arguments, "corrections", "id", "threads")
    result = correct(arguments.input, arguments.output, settings=dict(arguments.settings), **options)
    print(
        f"{result['applied']:,} of {counted(result['rows'], 'correction')} applied, "
        f"{counted(result['points'], 'point')} changed: {arguments.output}"
    )
