"""The small networks that scripts/train fits on generated plots and trees."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from .. import _native
from ..cloud.arrays import Array

FOLDER = Path(__file__).parent / "networks"


@dataclass(frozen=True)
class Network:
    """A multilayer perceptron with rectified hidden layers."""

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]

    @classmethod
    def load(cls, name: str, folder: Path) -> Network:
        with np.load(folder / f"{name}.npz") as saved:
            arrays = tuple(np.ascontiguousarray(array, np.float32) for array in saved.values())
        return cls(arrays[: len(arrays) // 2], arrays[len(arrays) // 2 :])

    @property
    def layers(self) -> list[tuple[Array, Array]]:
        return list(zip(self.weights, self.biases, strict=True))

    def __call__(self, rows: Array, threads: int) -> Array:
        """The logits for each row."""
        rows = np.ascontiguousarray(rows, np.float32)
        for number, (weights, biases) in enumerate(self.layers, 1):
            rows = _native.apply_layer(rows, weights, biases, number < len(self.weights), threads)
        return rows

    def save(self, name: str, folder: Path = FOLDER) -> None:
        np.savez_compressed(folder / f"{name}.npz", *(array.astype(np.float16) for array in self.weights + self.biases))
        network.cache_clear()


@cache
def network(name: str, folder: Path = FOLDER) -> Network:
    return Network.load(name, folder)
