"""Whether a request may go on with the run that a folder holds."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from ...errors import InputError, TreexError
from ...io.las.reading import is_whole
from ...io.remote import Remote, Source, overlapped
from ...settings import PRESETS
from ...survey.state import METHODS, RunFolder

# By preset. A run that holds one of these was most likely started without naming the setting.
_FORMER_DEFAULTS = {"auto": {"stems.max_diameter": 3.0}}
_UNSPELLED = {"corrections": "the corrections differ", "model": "the model differs"}
log = logging.getLogger("pdal_treex")


def resumed(folder: RunFolder, request: dict[str, Any], unreadable: Mapping[Source, str]) -> dict[str, Any]:
    state = folder.read_state()
    if state and (lost := [why for path, why in unreadable.items() if _was_read(str(path), state, request)]):
        raise InputError(f"{' '.join(lost[:3])} The run in {folder.root} needs it, and is left as it is.")
    if state and state.get("corrected"):
        raise TreexError(f"{folder.root} holds a run that `correct` has written. Choose an empty OUTDIR.")
    # Until the tiles are laid out, a run holds nothing but a copy of its input, and another request may replace it.
    if state and (found := _differences(state, request)) and "tile_size" in state:
        raise TreexError(
            f"{folder.root} holds another run: {'; '.join(found[:8])}. Repeat that run's command to resume it, or "
            "choose an empty OUTDIR."
        )
    if state and "summary" in state:
        if not (lost := _lost_outputs(folder, state)):
            return state
        log.warning(f"The run is done again, as this is missing or cut short: {', '.join(lost[:3])}.")
        request["tile_size"] = state["tile_size"]  # The same tiles are made again.
    # Pieces are numbered without the files that can't be opened, so a spool holds only while those stay the same.
    elif state and not found and (state["inputs"], state["unopened"]) == (request["inputs"], request["unopened"]):
        folder.prepare()
        return state | {"options": request["options"]}
    elif state:
        folder.discard("spool")
    folder.write_state(request)
    folder.prepare()
    return request


def _lost_outputs(folder: RunFolder, state: dict[str, Any]) -> list[str]:
    lost = [name for own in state["tiles"] if not is_whole(folder.root / (name := f"tiles/{own}"))]
    try:
        table = (folder.root / "trees.csv").read_bytes()
    except OSError:
        table = b""
    # A table with fewer rows that ends in a whole line is the user's own work.
    return lost + ["trees.csv"] * (len(table.splitlines()) <= state["summary"]["trees"] and not table.endswith(b"\n"))


def _was_read(name: str, state: dict[str, Any], request: dict[str, Any]) -> bool:
    """Whether the run counts on an input that hasn't changed, as far as can be seen."""
    is_same = request["inputs"][name] in ([], state["inputs"].get(name))
    return is_same and name in state["inputs"] and name not in state["unreadable"]


def describe(files: Iterable[Source]) -> dict[str, list[Any]]:
    """Each input's size and time of change. A local Entwine index is described by all its files."""

    def stamp(path: Source) -> list[Any]:
        with suppress(InputError, OSError):  # Whoever reads it will say why it can't.
            if isinstance(path, Remote):
                return [path.facts.size, path.facts.version]
            members = [path, *path.parent.glob("ept-*/*")] if path.name == "ept.json" else [path]
            facts = [member.stat() for member in members]
            return [sum(fact.st_size for fact in facts), max(fact.st_mtime_ns for fact in facts)]
        return []

    described: dict[str, list[Any]] = {}
    for path, own in overlapped(lambda path: (path, stamp(path)), files):
        # Addresses may differ in their queries alone.
        described.setdefault(str(path), []).extend(own)
    return described


def tags_of(files: Iterable[Source]) -> dict[str, str]:
    """Of the remote files that `describe` could reach. A tag may change though the size and the time don't."""
    return {str(path): path.known_tag for path in files if isinstance(path, Remote) and path.known_tag}


def _differences(state: dict[str, Any], request: dict[str, Any]) -> list[str]:
    """How a request departs from the run in the folder."""
    preset = state["options"]["preset"]
    former, usual = _FORMER_DEFAULTS.get(preset, {}) if state["methods"] != METHODS else {}, PRESETS[preset].flat()
    renewed = {
        name for name in former if (state["options"][name], request["options"][name]) == (former[name], usual[name])
    }
    found = [
        _UNSPELLED.get(name) or f"{name} was {before!r} and is now {request['options'][name]!r}"
        for name, before in state["options"].items()
        if request["options"].get(name, before) != before and name not in renewed
    ]
    for name in sorted((state["inputs"].keys() | request["inputs"].keys()) - set(state["unreadable"])):
        tags = {own.get("tags", {}).get(name) for own in (state, request)} - {None}
        if state["inputs"].get(name) != request["inputs"].get(name) or len(tags) > 1:
            change = (
                "is new"
                if name not in state["inputs"]
                else "has changed"
                if name in request["inputs"]
                else "is missing"
            )
            found.append(f"{name} {change}")
    return found
