"""A run's folder. OUTDIR/run.json says what the run is, and OUTDIR/work holds each finished task's result."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..cloud.arrays import Array
from ..errors import InputError, TreexError
from ..io.output_clouds import COPC
from ..io.remote import Source
from ..settings import PRESETS, ModelFile
from ..system.atomic import PARTIAL, atomic, make_folder, remove
from .grid import Tile, tile_name

FORMAT_VERSION = 9
# Raise a phase's number when it would give another result for the same input and settings. A run that was stopped under
# another number then does that phase and the later ones again, so that no result mixes two methods.
METHODS = {"spool": 5, "detected": 2, "stems": 12, "crowns": 7, "labels": 3, "trees": 7, "wood": 2, "files": 1}
_PHASES = tuple(METHODS)
_LATER_OPTIONS: dict[str, Any] = {
    "within": None,
    "per_file": False,
    "corrections": [],
    "wood": False,
    "model": None,
    "copc": False,
}
VPC = "survey.vpc"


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
        return self.root / "tiles" / f"{tile_name(tile)}{COPC if copc else '.laz'}"

    def with_copy_of(self, model: ModelFile) -> ModelFile:
        """A cluster's workers share this folder, but perhaps not the one in which the user keeps the model."""
        with atomic(copy := self.root / "work" / "model.npz") as partial:
            partial.write_bytes(model.path.read_bytes())
        return ModelFile(copy, model.sha256)

    def check_spares(self, inputs: Iterable[Source]) -> None:
        root = self.root.resolve()
        for file in inputs:
            if isinstance(file, Path) and (root / "tiles" in file.parents or file == root / "trees.csv"):
                raise InputError(f"The run would overwrite its own input, {file}. Choose another OUTDIR.")

    def read_state(self) -> dict[str, Any] | None:
        path = self.root / "run.json"
        if not path.exists():
            if taken := [
                name for name in ("tiles", "work", "addons", "trees.csv", VPC) if _holds_anything(self.root / name)
            ]:
                raise TreexError(f"{self.root / taken[0]} exists and belongs to no tile run. Choose an empty OUTDIR.")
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
        with atomic(self.root / "run.json") as partial:
            partial.write_text(json.dumps({"format_version": FORMAT_VERSION, **state}, indent=1), encoding="utf-8")

    def prepare(self) -> None:
        for folder in (self.root / "tiles", *(self.root / "work" / phase for phase in _PHASES)):
            make_folder(folder)
            for left in folder.glob(f".*{PARTIAL}"):
                remove(left)

    def discard(self, first_phase: str) -> None:
        """Forgets a phase's results, and all that were made from them."""
        for phase in reversed(_PHASES[_PHASES.index(first_phase) :]):
            remove(self.root / "work" / phase)
        if _PHASES.index(first_phase) <= _PHASES.index("labels"):
            remove(self.root / "tiles")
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


def check_holds_no_run(folder: Path) -> None:
    if (folder / "run.json").exists() and ((folder / "tiles").is_dir() or (folder / "work").is_dir()):
        raise TreexError(
            f"Writing into {folder} would overwrite the trees.csv of the tile run there. Choose another OUTDIR."
        )


def _migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The state as this release would have written it. A setting newer than the run had its default."""
    state["methods"] = dict.fromkeys(METHODS, 1) | state.get("methods", {})
    options = json.loads(json.dumps(PRESETS[state["options"]["preset"]].flat())) | _LATER_OPTIONS | state["options"]
    if state["format_version"] < 3:
        state["unopened"] = state.setdefault("unreadable", [])
        if "tiles" in state:
            state["tiles"] = [f"{name}.laz" for name in state["tiles"]]
    return state | {"format_version": FORMAT_VERSION, "options": options}


def _holds_anything(path: Path) -> bool:
    return any(path.iterdir()) if path.is_dir() else path.exists()


def save(path: Path, **arrays: Any) -> None:
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)


def save_raw(path: Path, values: Array) -> None:
    with atomic(path) as partial, partial.open("wb") as file:
        file.write(np.ascontiguousarray(values).view(np.uint8).data)


def load(path: Path, *names: str) -> list[Array]:
    with np.load(path) as saved:
        return [saved[name] for name in names]


def holds(path: Path, name: str) -> bool:
    with np.load(path) as saved:
        return name in saved.files
