"""`pdal-treex segment`."""

from __future__ import annotations

from argparse import Namespace

from ..canopy.model import model_file
from ..io.remote import source_of
from ..jobs.segment.files import segment_file
from ..settings import resolve
from .counts import counted


def run(arguments: Namespace) -> None:
    settings = resolve(arguments.preset, dict(arguments.settings), model_file(arguments.model))
    more = {name: getattr(arguments, name) for name in ("table", "candidates", "stems", "corrections", "wood")}
    summary = segment_file(source_of(arguments.input), arguments.output, settings, arguments.threads, **more).summary
    intensity = "" if summary["intensity"] == "not used" else f"; intensity: {summary['intensity']}"
    found = f"{counted(summary['trees'], 'tree')} in {summary['points']:,} points"
    print(f"{found} (ground: {summary['ground']}{intensity}): {arguments.output}")
