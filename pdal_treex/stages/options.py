"""A stage's `pdalargs`: settings, and the names of files."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..canopy.model import model_file
from ..cloud import thread_count
from ..errors import SettingError, suggestion
from ..inventory.field_sheet import FieldSheet
from ..io.text.field_sheets import read_stems
from ..io.text.headings import read_choices
from ..io.text.reading import UserTables
from ..options import Option
from ..settings import FIELDS, GROUPS, Settings, resolve
from .numbering import COUNT, PLACE

Bounds = tuple[float, float, float, float]  # West, south, east and north, in the cloud's coordinates.
_FILE_OWNERS = {
    "table": "crown_grow",
    "corrections": "crown_grow",
    "stems": "stem_detect",
    "candidates": "stem_detect",
    "model": "stem_detect",
}
_GROUP_OWNERS = {"terrain": "terrain_height", "stems": "stem_detect", "crowns": "crown_grow"}


@dataclass(frozen=True)
class StageOptions:
    settings: Settings
    threads: int
    files: dict[str, Path]
    overrides: dict[str, Any]
    switches: frozenset[str]  # The switches that are on.
    ids: str | None = None  # How trees are numbered, if the user says.
    core: Bounds | None = None  # The table holds only the trees that stand within.
    columns: tuple[str, ...] = ()  # What the columns of the sheet of known stems hold.

    def known_stems(self) -> tuple[FieldSheet | None, list[str]]:
        """Returns the sheet of known stems, and the account of how it was read."""
        tables = UserTables.of(self.columns)
        sheet = read_stems(self.files.get("stems"), tables)
        tables.check_choices()
        return sheet, tables.understood


def read_options(
    preset: str, pdalargs: Any, groups: Sequence[str], files: Sequence[str], switches: Sequence[str] = ()
) -> StageOptions:
    """A setting of the stage's own group, which comes first in `groups`, may leave out the group's name."""
    if not isinstance(pdalargs, Mapping | None):
        raise SettingError(f'pdalargs must be a JSON object such as {{"threads": 2}}, not {pdalargs!r}.')
    given = dict(pdalargs or {})
    threads = thread_count(given.pop("threads", None))
    preset = given.pop("preset", preset)
    switch = Option("Whether to run that step too.")
    switched_on = frozenset(name for name in switches if switch.read(name, "bool", given.pop(name, False)))
    if "wood" in given:
        raise SettingError(
            "'wood' belongs to the one-call stage. Here, add the stage wood_leaf, as in treex_wood.json."
        )
    ids = given.pop("ids", None)
    core = given.pop("core", None)
    if (ids is not None or core is not None) and "table" not in files:
        name = "core" if ids is None else "ids"
        raise SettingError(f"'{name}' belongs to another stage. Give it in --stage.crown_grow.pdalargs.")
    columns = tuple("=".join(choice) for choice in read_choices(given.pop("columns", None)))
    if columns and "stems" not in given:
        raise SettingError("'columns' describes the sheet in 'stems'. Give both to the same stage.")
    paths: dict[str, Path] = {}
    overrides: dict[str, Any] = {}
    for name, value in given.items():
        if name in GROUPS and isinstance(value, Mapping):
            overrides |= {f"{name}.{inner}": setting for inner, setting in value.items()}
        elif name in files:
            if not isinstance(value, str) or not value:
                raise SettingError(f"'{name}' must be the name of a file, not {value!r}.")
            paths[name] = Path(value)
        elif name in _FILE_OWNERS:
            raise SettingError(f"'{name}' belongs to another stage. Give it in --stage.{_FILE_OWNERS[name]}.pdalargs.")
        else:
            overrides[_full_name(name, groups, [*files, *switches])] = value
    settings = resolve(preset, overrides, model_file(paths.get("model")))
    for name in overrides:
        group = name.split(".")[0]
        if group not in groups:
            raise SettingError(
                f"{name} has no effect on this stage. Give it in --stage.{_GROUP_OWNERS[group]}.pdalargs."
            )
    return StageOptions(settings, threads, paths, overrides, switched_on, read_ids(ids), _read_bounds(core), columns)


def read_ids(value: Any) -> str | None:
    if value not in (None, COUNT, PLACE):
        raise SettingError(f"ids can't be {value!r}. {suggestion(str(value), (COUNT, PLACE))}")
    return value


def _read_bounds(value: Any) -> Bounds | None:
    """Reads "([xmin, xmax], [ymin, ymax])", or the list [xmin, ymin, xmax, ymax]. A range of Z is passed over."""
    if value is None:
        return None
    with suppress(TypeError, ValueError):
        bounds = value
        if isinstance(value, str):
            bounds = json.loads(value.replace("(", "[").replace(")", "]"))
        if len(bounds) in (2, 3):
            (west, east), (south, north) = bounds[:2]
            bounds = west, south, east, north
        west, south, east, north = map(float, bounds)
        if west < east and south < north:
            return west, south, east, north
    raise SettingError(f'core can\'t be {value!r}. Give bounds as PDAL spells them: "([xmin, xmax], [ymin, ymax])".')


def _full_name(name: str, groups: Sequence[str], others: Sequence[str]) -> str:
    if "." in name:
        return name
    matches = [f"{group}.{name}" for group in GROUPS if f"{group}.{name}" in FIELDS]
    of_this_stage = [match for match in matches if match.split(".")[0] in groups]
    if len(of_this_stage) > 1 and len(groups) == len(GROUPS):
        raise SettingError(f"'{name}' could be {' or '.join(of_this_stage)}. Give the full name.")
    if matches:
        return min(of_this_stage or matches, key=lambda match: not match.startswith(groups[0]))
    known = [full.split(".")[1] for full in FIELDS if full.split(".")[0] in groups]
    raise SettingError(
        f"There is no setting '{name}'. {suggestion(name, [*known, *others, 'threads', 'preset', 'ids', 'core'])}"
    )
