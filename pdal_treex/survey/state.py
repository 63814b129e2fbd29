"""A run's folder. OUTDIR/run.json says what the run is, and OUTDIR/work holds each finished task's result."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..cloud.arrays import Array
from ..errors import TreexError
from ..io.output_clouds import COPC
from ..io.outputs import TILE, Outputs
from ..settings import PRESETS, ModelFile, Settings
from ..system.atomic import PARTIAL, atomic, cannot_write, make_folder, remove
from .grid import Tile, tile_name

FORMAT_VERSION = 10
# Raise a phase's number when it would give another result for the same input and settings. A run that was stopped under
# another number then does that phase and the later ones again, so that no result mixes two methods.
METHODS = {"spool": 6, "detected": 4, "stems": 15, "crowns": 9, "labels": 3, "trees": 8, "wood": 2, "files": 1}
_RAISES_FOR_CLUSTERS = {"detected": 1, "stems": 1}  # So many of a phase's raises changed only the paper's method.
_RAISES_FOR_TABLES = {"trees": 1}  # So many changed only the tree table, and no label.
STATE = "run.json"
TABLE = "trees.csv"
INCOMPLETE_TABLE = "trees.incomplete.csv"
VPC = "survey.vpc"
_PHASES = tuple(METHODS)
_FIRST_WITH_A_LIST = 10  # The first format version whose outputs are listed.
# The options that a run of an early format lacks, as it had them.
_LATER_OPTIONS: dict[str, Any] = {
    "within": None,
    "per_file": False,
    "corrections": [],
    "wood": False,
    "model": None,
    "copc": False,
    "block_size": None,
}


def methods_of(settings: Settings) -> dict[str, int]:
    """The phases' numbers, without the raises that can't have changed a label under these settings."""
    idle_raises = _RAISES_FOR_TABLES | ({} if settings.stems.method == "clusters" else _RAISES_FOR_CLUSTERS)
    return {phase: number - idle_raises.get(phase, 0) for phase, number in METHODS.items()}


@dataclass(frozen=True)
class RunFolder:
    root: Path

    def of_piece(self, phase: str, piece: int, suffix: str = ".npz") -> Path:
        return self.root / "work" / phase / f"{piece}{suffix}"

    def of_tile(self, phase: str, tile: Tile, suffix: str = ".npz") -> Path:
        return self.root / "work" / phase / f"{tile_name(tile)}{suffix}"

    @property
    def edits(self) -> Path:
        return self.root / "work" / "labels" / "corrections.npz"

    def of_file(self, name: str) -> Path:
        return self.root / "work" / "files" / f"{name}.npz"

    def output(self, tile: Tile, copc: bool) -> Path:
        suffix = COPC if copc else ".laz"
        return self.root / "tiles" / f"{tile_name(tile)}{suffix}"

    def with_copy_of(self, model: ModelFile) -> ModelFile:
        """A cluster's workers share this folder, but perhaps not the one in which the user keeps the model."""
        copy = self.root / "work" / "model.npz"
        with atomic(copy) as partial:
            partial.write_bytes(model.path.read_bytes())
        return ModelFile(copy, model.sha256)

    def read_state(self) -> dict[str, Any] | None:
        path = self.root / STATE
        if not path.is_file():
            return None
        try:
            state = json.loads(path.read_text(encoding="utf-8"))
            version = state["format_version"]
        except (ValueError, KeyError, TypeError):
            raise TreexError(f"{path} isn't the state of a tile run. Choose an empty OUTDIR.") from None
        if version not in range(1, FORMAT_VERSION + 1):
            raise TreexError(
                f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade pdal_treex."
            )
        return _migrated(state)

    def write_state(self, state: dict[str, Any]) -> None:
        with atomic(self.root / STATE) as partial:
            partial.write_text(json.dumps(state | {"format_version": FORMAT_VERSION}, indent=1), encoding="utf-8")

    def claim(self, outputs: Outputs, state: dict[str, Any] | None) -> None:
        """Stops unless a run may write its outputs here. `state` is that of the run that the folder holds."""
        is_unfinished = state is not None and "summary" not in state
        if state and not is_unfinished:
            outputs.presume_ours(self.unlisted_outputs(state))
        if not is_unfinished:  # Until a run has ended, these hold its work in progress.
            for name in ("tiles", "addons"):
                outputs.claim_folder(self.root / name)
        if state is None:
            outputs.claim_folder(self.root / "work")
        for name in (TABLE, INCOMPLETE_TABLE):
            if is_unfinished:
                outputs.claim_table(self.root / name)
            else:
                outputs.claim(self.root / name)
        outputs.claim(self.root / VPC, lambda _: is_unfinished)

    def unlisted_outputs(self, state: dict[str, Any]) -> set[Path]:
        """The files of a finished run from before outputs were listed, but for those changed after it had ended."""
        if state["format_version"] >= _FIRST_WITH_A_LIST:
            return set()
        files = [self.root / name for name in (STATE, TABLE, VPC)]
        files += [self.root / "tiles" / name for name in state["tiles"]]
        files += (self.root / "addons").rglob("*")
        ended = (self.root / STATE).stat().st_mtime_ns
        return {file for file in files if file.is_file() and file.stat().st_mtime_ns <= ended}

    def delete(self, inputs: Iterable[object]) -> list[str]:
        """Deletes the run, unless the user has changed its outputs. Returns notes."""
        outputs = Outputs(TILE, inputs, self.root)
        self.claim(outputs, self.read_state())
        for name in ("tiles", "addons", TABLE, INCOMPLETE_TABLE, VPC):
            outputs.clear(self.root / name)
        for name in ("work", STATE):
            remove(self.root / name)
        outputs.remove_folder_if_empty()
        return outputs.notes

    def prepare(self) -> None:
        for folder in (self.root / "tiles", *(self.root / "work" / phase for phase in _PHASES)):
            make_folder(folder)
            for half_written in folder.glob(f".*{PARTIAL}"):
                remove(half_written)

    def discard(self, first_phase: str) -> None:
        """Forgets a phase's results, and all that were made from them."""
        phases = _PHASES[_PHASES.index(first_phase) :]
        for phase in reversed(phases):
            remove(self.root / "work" / phase)
        if "labels" in phases:
            for tile in (self.root / "tiles").glob("*.[lL][aA][sSzZ]"):
                remove(tile)
        self.prepare()

    def renew(self, state: dict[str, Any]) -> list[str]:
        """Forgets the results of methods that have changed since, and returns the phases that had some."""
        changed = [phase for phase, method in METHODS.items() if state["methods"].get(phase) != method]
        if not changed:
            return []
        lost = [phase for phase in _PHASES[_PHASES.index(changed[0]) :] if _holds_anything(self.root / "work" / phase)]
        self.discard(changed[0])  # First, so that a stop in between leaves no old result under the new numbers.
        state["methods"] = METHODS
        self.write_state(state)
        return lost


def _migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The state in this release's terms, under its own version. A setting newer than the run had its default."""
    version = state["format_version"]
    state["methods"] = dict.fromkeys(METHODS, 1) | state.get("methods", {})
    if version < FORMAT_VERSION:  # Its work files have another layout, so a stopped run starts again from its input.
        state["methods"]["spool"] = 0
    if version < 3:
        state["unopened"] = state.setdefault("unreadable", [])
        if "tiles" in state:
            state["tiles"] = [f"{name}.laz" for name in state["tiles"]]
    defaults = json.loads(json.dumps(PRESETS[state["options"]["preset"]].flat()))
    return state | {"options": defaults | _LATER_OPTIONS | state["options"]}


def _holds_anything(path: Path) -> bool:
    return any(path.iterdir()) if path.is_dir() else path.exists()


def save(path: Path, **arrays: Any) -> None:
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


@dataclass(frozen=True)
class Summary:
    """The file that marks a task as done. It is saved once the task's other files would outlast a power cut."""

    path: Path
    arrays: Mapping[str, Any]
    after: Sequence[Path]  # The other files, which were written without waiting for the disk.

    def save(self) -> None:
        for path in self.after:
            try:
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
            except OSError as error:
                raise cannot_write(path, error) from None
        save(self.path, **self.arrays)


def save_raw(path: Path, values: Array, durable: bool = True) -> None:
    with atomic(path, durable) as partial, partial.open("wb") as file:
        file.write(np.ascontiguousarray(values).view(np.uint8).data)


def load(path: Path, *names: str) -> list[Array]:
    with np.load(path) as saved:
        return [saved[name] for name in names]


def holds(path: Path, name: str) -> bool:
    with np.load(path) as saved:
        return name in saved.files
