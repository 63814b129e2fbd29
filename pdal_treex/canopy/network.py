"""A small network, run by the native code so that every machine gets the same result."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .. import _native
from ..cloud.arrays import Array


@dataclass(frozen=True)
class Network:
    """A multilayer perceptron with rectified hidden layers."""

    weights: tuple[Array, ...]
    biases: tuple[Array, ...]

    @classmethod
    def of(cls, arrays: Iterable[Array]) -> Network:
        """The inverse of `arrays`."""
        own = tuple(np.ascontiguousarray(array, np.float32) for array in arrays)
        return cls(own[: len(own) // 2], own[len(own) // 2 :])

    @property
    def arrays(self) -> list[Array]:
        """As they are stored."""
        return [array.astype(np.float16) for array in self.weights + self.biases]

    @property
    def layers(self) -> list[tuple[Array, Array]]:
        return list(zip(self.weights, self.biases, strict=True))

    def can_replace(self, other: Network) -> bool:
        """Whether it is sound, and reads and gives as many values as the other."""
        widths = [len(other.weights[0]), *(own.size for own in self.biases)]
        shapes = [own.shape for own in self.weights + self.biases]
        return (
            shapes == [*pairwise(widths), *((width,) for width in widths[1:])]
            and widths[-1] == len(other.biases[-1])
            and all((abs(own) <= np.finfo(np.float16).max).all() for own in self.weights + self.biases)
        )

    def __call__(self, rows: Array, threads: int) -> Array:
        """The outputs for each row."""
        rows = np.ascontiguousarray(rows, np.float32)
        for number, (weights, biases) in enumerate(self.layers, 1):
            rows = _native.apply_layer(rows, weights, biases, number < len(self.weights), threads)
        return rows
