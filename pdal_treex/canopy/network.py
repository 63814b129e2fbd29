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

    weights: tuple[Array, ...]  # Each layer's have a row for each input and a column for each output.
    biases: tuple[Array, ...]

    @classmethod
    def of(cls, arrays: Iterable[Array]) -> Network:
        """Builds a network from its stored `arrays`."""
        floats = tuple(np.ascontiguousarray(array, np.float32) for array in arrays)
        layer_count = len(floats) // 2
        return cls(weights=floats[:layer_count], biases=floats[layer_count:])

    @property
    def arrays(self) -> list[Array]:
        """The stored form: all weights and then all biases, in half precision."""
        return [array.astype(np.float16) for array in self.weights + self.biases]

    @property
    def layers(self) -> list[tuple[Array, Array]]:
        return list(zip(self.weights, self.biases, strict=True))

    def can_replace(self, other: Network) -> bool:
        """Whether this network is sound, and has as many inputs and outputs as the other."""
        input_width = len(other.weights[0])
        output_width = len(other.biases[-1])
        widths = [input_width] + [biases.size for biases in self.biases]
        weight_shapes = list(pairwise(widths))
        bias_shapes = [(width,) for width in widths[1:]]

        arrays = self.weights + self.biases
        if [array.shape for array in arrays] != weight_shapes + bias_shapes or widths[-1] != output_width:
            return False
        largest_stored = np.finfo(np.float16).max
        return all((abs(array) <= largest_stored).all() for array in arrays)  # A NaN fails this too.

    def has_shape_of(self, other: Network) -> bool:
        """Whether this network can replace the other, and has hidden layers of the same widths too."""
        return self.can_replace(other) and list(map(len, self.biases)) == list(map(len, other.biases))

    def __call__(self, rows: Array, threads: int) -> Array:
        """Returns a row of outputs for each row of inputs."""
        rows = np.ascontiguousarray(rows, np.float32)
        for number, (weights, biases) in enumerate(self.layers, 1):
            is_hidden = number < len(self.weights)
            rows = _native.apply_layer(rows, weights, biases, is_hidden, threads)
        return rows
