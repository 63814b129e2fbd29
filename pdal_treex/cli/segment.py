"""`pdal-treex segment`."""

from __future__ import annotations

from argparse import Namespace

from ..canopy.model import model_file
from ..io.remote import source_of
from ..jobs.segment.files import segment_file
from ..settings import resolve
from ..system.notes import tell
from .counts import counted
from .keywords import keywords


def run(arguments: Namespace) -> None:
    settings = resolve(arguments.preset, dict(arguments.settings), model_file(arguments.model))
    options = keywords(arguments, "threads", "table", "candidates", "stems", "corrections", "wood", "columns")
    summary = segment_file(source_of(arguments.input), arguments.output, settings, **options)
    tell(summary["notes"])
    used = f"ground: {summary['ground']}"
    if summary["intensity"] != "not used":
        used += f"; intensity: {summary['intensity']}"
    print(f"{counted(summary['trees'], 'tree')} in {summary['points']:,} points ({used}): {arguments.output}")
