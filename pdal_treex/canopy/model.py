"""The model that `auto` detects trees with: three small networks in one file."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numpy as np

from ..system.atomic import atomic
from .network import Network

SHIPPED = Path(__file__).parent / "model.npz"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Model:
    votes: Network  # From a cell's surroundings to its vote.
    score: Network  # From a candidate's features to its rank, and to whether its trace is a stem.
    selection: Network  # From those, and what better candidates leave it, to whether it is a tree.

    @classmethod
    def load(cls, path: Path) -> Model:
        with np.load(path) as saved:
            return cls(
                *(Network.of([saved[name] for name in saved if name.startswith(part.name)]) for part in fields(cls))
            )

    def save(self, path: Path) -> None:
        arrays = {f"{part}_{i}": array for part, own in vars(self).items() for i, array in enumerate(own.arrays)}
        with atomic(path) as unfinished, unfinished.open("wb") as file:
            np.savez_compressed(file, allow_pickle=False, format_version=FORMAT_VERSION, **arrays)


@cache
def shipped_model() -> Model:
    return Model.load(SHIPPED)
