"""Whether a request may go on with the run that a folder holds."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError, TreexError
from ...io.las.reading import is_whole
from ...io.outputs import Outputs
from ...io.remote import Source
from ...settings import PRESETS
from ...survey.state import METHODS, TABLE, RunFolder
from ...system.atomic import remove

State = dict[str, Any]
# By preset. A run that holds one of these was most likely started without naming the setting.
_FORMER_DEFAULTS = {"auto": {"stems.max_diameter": 3.0}}
# These options' values are too long to print.
_UNSPELLED = {"corrections": "the corrections differ", "model": "the model differs"}


def resumed(
    folder: RunFolder, request: State, unreadable: Mapping[Source, str], outputs: Outputs
) -> tuple[State, list[str]]:
    """Returns the state to go on from, and notes. Unless it has a summary, the folder is ready for work."""
    outputs.check_holds_no_input(folder.root / "tiles")
    state = folder.read_state()
    if state is None:
        folder.claim(outputs, None)
        return _started(folder, request, outputs), []
    differences = _differences(state, request)
    _check_is_the_same_run(folder, state, request, unreadable, differences)
    if "summary" in state:
        return _mended(folder, state, request, outputs)

    folder.claim(outputs, state)
    # Pieces are numbered without the files that can't be opened, so a spool holds only while those stay the same.
    if differences or (state["inputs"], state["unopened"]) != (request["inputs"], request["unopened"]):
        return _started(folder, request, outputs), []
    folder.prepare()
    state["options"] = request["options"]
    if phases := ", ".join(folder.renew(state)):
        return state, [f"The method has changed since this run was stopped, so these phases are done again: {phases}."]
    return state, []


def _started(folder: RunFolder, request: State, outputs: Outputs) -> State:
    """Empties the claimed folder of an earlier run's clouds and work."""
    for name in ("tiles", "addons"):
        outputs.clear(folder.root / name)
    remove(folder.root / "work")
    folder.write_state(request)
    folder.prepare()
    return request


def _check_is_the_same_run(
    folder: RunFolder, state: State, request: State, unreadable: Mapping[Source, str], differences: list[str]
) -> None:
    reasons = [reason for path, reason in unreadable.items() if _was_read(str(path), state, request)]
    if reasons:
        raise InputError(f"{' '.join(reasons[:3])} The run in {folder.root} needs it, and is left as it is.")
    if state.get("corrected"):
        raise TreexError(f"{folder.root} holds a run that `correct` has written. Choose an empty OUTDIR.")
    # Until the tiles are laid out, a run holds nothing but a copy of its input, and another request may replace it.
    if differences and "tile_size" in state:
        raise TreexError(
            f"{folder.root} holds another run: {'; '.join(differences[:8])}. Repeat that run's command to resume it, "
            "or choose an empty OUTDIR."
        )


def _mended(folder: RunFolder, state: State, request: State, outputs: Outputs) -> tuple[State, list[str]]:
    """A finished run stays as it is. If it has lost a file it is done again, unless the user has changed another."""
    lost = _lost_outputs(folder, state)
    if not lost:
        return state, []
    names = ", ".join(path.relative_to(folder.root).as_posix() for path in lost[:3])
    outputs.presume_ours(path for path in lost if path.exists())
    try:
        folder.claim(outputs, state)
    except TreexError as error:
        raise TreexError(
            f"The run has to be done again, as this is missing or cut short: {names}. But {error}"
        ) from None
    request["tile_size"] = state["tile_size"]  # The same tiles are made again.
    return _started(folder, request, outputs), [f"The run is done again, as this is missing or cut short: {names}."]


def _lost_outputs(folder: RunFolder, state: State) -> list[Path]:
    tiles = (folder.root / "tiles" / name for name in state["tiles"])
    lost = [path for path in tiles if not is_whole(path)]
    try:
        table = (folder.root / TABLE).read_bytes()
    except OSError:
        table = b""
    # A table with fewer rows that ends in a whole line is the user's own work.
    if len(table.splitlines()) <= state["summary"]["trees"] and not table.endswith(b"\n"):
        lost.append(folder.root / TABLE)
    return lost


def _was_read(name: str, state: State, request: State) -> bool:
    """Whether the run counts on an input that hasn't changed, as far as can be seen."""
    is_same = request["inputs"][name] in ([], state["inputs"].get(name))
    return is_same and name in state["inputs"] and name not in state["unreadable"]


def _differences(state: State, request: State) -> list[str]:
    """How a request departs from the run in the folder."""
    differences = []
    renewed = _renewed_defaults(state, request)
    for name, before in state["options"].items():
        now = request["options"].get(name, before)
        if now != before and name not in renewed:
            differences.append(_UNSPELLED.get(name) or f"{name} was {before!r} and is now {now!r}")
    for name in sorted((state["inputs"].keys() | request["inputs"].keys()) - set(state["unreadable"])):
        tags = {state.get("tags", {}).get(name), request["tags"].get(name)} - {None}
        if name not in state["inputs"]:
            differences.append(f"{name} is new")
        elif name not in request["inputs"]:
            differences.append(f"{name} is missing")
        elif state["inputs"][name] != request["inputs"][name] or len(tags) > 1:
            differences.append(f"{name} has changed")
    return differences


def _renewed_defaults(state: State, request: State) -> set[str]:
    """The settings in which an earlier release's run has its default, and the request has today's."""
    if state["methods"] == METHODS:
        return set()
    preset = state["options"]["preset"]
    defaults = PRESETS[preset].flat()
    return {
        name
        for name, former in _FORMER_DEFAULTS.get(preset, {}).items()
        if state["options"][name] == former and request["options"][name] == defaults[name]
    }
