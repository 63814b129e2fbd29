"""The commands that the report shows, to correct the cloud and to take its inventory again."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from ...io.conversion import index_at
from ...io.gis.areas import AreaLike
from ...io.provenance import flags_for
from ...io.remote import Source
from ...io.stand_options import Counting
from ...io.text.headings import Choice
from ...labelled.survey import LabelledSurvey
from ...report.page import CORRECTIONS_FILE, Commands
from ...settings import resolve
from ...system.addresses import PathLike
from ...system.shells import command_line, flags, shortened


def next_commands(
    survey: LabelledSurvey,
    settings: Mapping[str, Any] | None,
    counting: Counting,
    within: AreaLike | None,
    top_diameter: float | None,
    species: str | None,
    tables: Mapping[str, PathLike | None],
    columns: Sequence[Choice] = (),
) -> Commands:
    """`within` is the user's own word. A tile run's area needs no flag, as its corrected copy keeps it."""
    suffix = ".laz" if survey.is_one_file else ""
    name = next_version(survey.source, suffix)
    asked = resolve("auto", settings)
    if asked.terrain.raster:
        asked = replace(asked, terrain=replace(asked.terrain, raster=shortened(asked.terrain.raster)))
    shared = flags({"id": None if survey.has_our_ids else survey.id}) + flags_for(asked, asked.given)

    boundary = None
    if within is not None and counting.within:
        boundary = ",".join(map(str, counting.within.numbers)) or shortened(within)
    options = {"within": boundary, "area": counting.area, "min-dbh": counting.min_dbh, "top-diameter": top_diameter}
    options["species"] = species
    options |= {option: shortened(path) for option, path in tables.items() if path}
    choices = [f"--columns={name}={text}" for name, text in columns]
    lines = (
        ["correct", shortened(survey.source), name + suffix, "--corrections", CORRECTIONS_FILE, *shared],
        ["inventory", name + suffix, f"{name}_inventory", *shared, *flags(options), *choices],
    )
    return Commands(name, "\n".join(command_line(["pdal-treex", *words]) for words in lines))


def next_version(source: Source, suffix: str) -> str:
    """trees_v2 after trees, then trees_v3. A name that is taken in the working folder is passed over."""
    index = index_at(source)
    stem = (index.parent if index else source).stem.removesuffix(".copc")
    numbered = re.fullmatch(r"(.+)_v(\d{1,6})", stem)
    base, version = numbered.groups() if numbered else (stem, 1)
    names = (f"{base or 'survey'}_v{number}" for number in count(int(version) + 1))
    return next(name for name in names if not Path(name + suffix).exists())
