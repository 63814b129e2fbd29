"""The commands that the report shows, to correct the cloud and to take its inventory again."""

from __future__ import annotations

import re
from itertools import count
from pathlib import Path
from typing import Any

from ...io.conversion import index_at
from ...io.las.provenance import flags_for
from ...io.remote import Source
from ...report.page import CORRECTIONS_FILE, Commands
from ...settings import Settings
from ...system.shells import command_line
from ..labelled import TREE_IDS, finished_run, is_survey
from .request import Plot


def next_commands(source: Source, id: str, asked: Settings, plot: Plot, **options: Any) -> Commands:
    suffix = "" if finished_run(source) or is_survey(source) else ".laz"
    name = next_version(source, suffix)
    shared = _flags(id=id if id != TREE_IDS else None) + flags_for(asked, asked.given)
    within = (plot.named.numbers or plot.named.path) if plot.named else None
    plot_flags = _flags(within=within, area=plot.area, min_dbh=plot.min_dbh, **options)
    lines = (
        ["correct", str(source), name + suffix, "--corrections", CORRECTIONS_FILE, *shared],
        ["inventory", name + suffix, f"{name}_inventory", *shared, *plot_flags],
    )
    return Commands(name, "\n".join(command_line(["pdal-treex", *words]) for words in lines))


def next_version(source: Source, suffix: str) -> str:
    """trees_v2 after trees, then trees_v3. A name that is taken in the working folder is passed over."""
    named = index.parent if (index := index_at(source)) else source
    stem = named.stem.removesuffix(".copc")
    base, version = found.groups() if (found := re.fullmatch(r"(.+)_v(\d{1,6})", stem)) else (stem, 1)
    names = (f"{base or 'survey'}_v{number}" for number in count(int(version) + 1))
    return next(name for name in names if not Path(name + suffix).exists())


def _flags(**values: Any) -> list[str]:
    texts = {name: ",".join(map(str, own)) if isinstance(own, list | tuple) else own for name, own in values.items()}
    return [f"--{name.replace('_', '-')}={text}" for name, text in texts.items() if text is not None]
