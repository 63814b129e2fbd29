"""Fits a perceptron to any loss, in NumPy: the hidden layers by Muon (Jordan et al. 2024), and the rest by Adam."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..canopy.network import Network
from ..cloud.arrays import Array

Batches = Callable[[np.random.Generator], tuple[Array, Array]]  # Draws rows and their targets.
Loss = Callable[[Array, Array], tuple[Array, Array]]  # From outputs and targets to each row's loss, and its gradient.
_WARM_UP = 0.03  # Of the steps.
_MOMENTUM, _MEMORY = 0.9, 0.99


class Examples(NamedTuple):
    rows: Array
    targets: Array

    @classmethod
    def joined(cls, parts: Iterable[Examples]) -> Examples:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def batches(self, size: int) -> Batches:
        def draw(random: np.random.Generator) -> tuple[Array, Array]:
            chosen = random.integers(len(self.rows), size=size)
            return self.rows.take(chosen, axis=0).astype(np.float32, copy=False), self.targets.take(chosen, axis=0)

        return draw


def untrained(batches: Batches, widths: Sequence[int], seed: int = 0) -> Network:
    """`widths` are those of the hidden layers and the output. It reads rows as they are, and answers about 0."""
    random = np.random.default_rng(seed)
    mean, spread = _scaling(batches, random)
    sizes = list(pairwise([len(mean), *widths]))
    weights = [random.normal(0, np.sqrt(2 / inputs), (inputs, outputs)) for inputs, outputs in sizes]
    biases = [np.zeros(outputs) for _, outputs in sizes]
    weights[-1] *= 0.1
    weights[0] /= spread[:, None]
    biases[0] -= mean @ weights[0]
    return Network.of(weights + biases)


def fit(
    start: Network,
    batches: Batches,
    loss: Loss,
    steps: int,
    rate: float,
    decay: float = 0.0,
    report: Callable[[float, float], None] | None = None,
) -> Network:
    """The learning rate rises quickly, then falls to nothing. `report` hears the share done and the loss, ten times."""
    random = np.random.default_rng(0)
    mean, spread = _scaling(batches, random)
    weights, biases = [own.copy() for own in start.weights], [own.copy() for own in start.biases]
    biases[0] += mean @ weights[0]
    weights[0] *= spread[:, None]
    moments = [(np.zeros_like(own), np.zeros_like(own)) for own in weights + biases]
    losses = []
    for step in range(1, steps + 1):
        rows, targets = batches(random)
        rows -= mean
        rows /= spread
        value, gradients = _gradients(weights, biases, rows, targets, loss)
        pace = rate * min(step / steps / _WARM_UP, 1.001 - step / steps)
        unbiased = pace * (1 - _MEMORY**step) ** 0.5 / (1 - _MOMENTUM**step)
        for own, gradient, (first, second) in zip(weights + biases, gradients, moments, strict=True):
            # The tiny terms keep the moments of unused weights from dwindling into denormal numbers, which are slow.
            first += (1 - _MOMENTUM) * (gradient - first) + 1e-20
            if own.ndim == 2 and own is not weights[-1]:
                own -= pace * _orthogonal(first + (1 - _MOMENTUM) * (gradient - first))
            else:
                second += (1 - _MEMORY) * (gradient * gradient - second) + 1e-18
                own -= unbiased * first / np.sqrt(second)
        for own in weights:
            own *= 1 - pace * decay
        losses.append(value)
        if report and len(losses) >= steps / 10:
            report(step / steps, float(np.mean(losses)))
            losses.clear()
    weights[0] /= spread[:, None]
    biases[0] -= mean @ weights[0]
    return Network.of(Network.of(weights + biases).arrays)


def logistic_loss(logits: Array, targets: Array) -> tuple[Array, Array]:
    """Targets are probabilities, or NaN where an output has none."""
    known, wanted = ~np.isnan(targets), np.nan_to_num(targets)
    losses = np.logaddexp(0, logits) - logits * wanted
    return (losses * known).sum(axis=1), (0.5 + 0.5 * np.tanh(logits / 2) - wanted) * known


def blurred(source: Batches, share: float) -> Batches:
    """With noise of that share of each feature's spread, so that no fine detail of generated stands decides."""
    spread = share * _scaling(source, np.random.default_rng(0))[1]

    def draw(random: np.random.Generator) -> tuple[Array, Array]:
        rows, targets = source(random)
        return rows + spread * (random.random(rows.shape, np.float32) - 0.5) * 12**0.5, targets

    return draw


def mixed(*sources: Batches) -> Batches:
    def draw(random: np.random.Generator) -> tuple[Array, Array]:
        return Examples.joined(Examples(*source(random)) for source in sources)

    return draw


def _orthogonal(matrix: Array) -> Array:
    """With its singular values made about equal by Newton and Schulz's iteration, and about as long as Adam's steps."""
    matrix = matrix / (np.linalg.norm(matrix) + np.float32(1e-12))
    for _ in range(4):
        square = matrix.T @ matrix
        matrix = 3.44 * matrix + matrix @ (2.03 * square @ square - 4.78 * square)
    return matrix * (0.2 * max(matrix.shape) ** 0.5)


def _scaling(batches: Batches, random: np.random.Generator) -> tuple[Array, Array]:
    sample = np.concatenate([batches(random)[0] for _ in range(30)])
    return sample.mean(axis=0), sample.std(axis=0) + np.float32(0.1)


def _gradients(
    weights: list[Array], biases: list[Array], rows: Array, targets: Array, loss: Loss
) -> tuple[float, list[Array]]:
    values = [rows]
    for matrix, bias in zip(weights, biases, strict=True):
        values.append(result := values[-1] @ matrix)
        result += bias
        if len(values) <= len(weights):
            np.maximum(result, 0, out=result)
    losses, slopes = loss(values.pop(), targets)
    slopes = slopes.astype(np.float32) / len(rows)
    slopes[abs(slopes) < 1e-12] = 0
    of_weights: list[Array] = []
    of_biases: list[Array] = []
    for matrix in reversed(weights):
        inputs = values.pop()
        of_weights.insert(0, inputs.T @ slopes)
        of_biases.insert(0, slopes.sum(axis=0))
        if values:
            slopes = slopes @ matrix.T
            slopes *= inputs > 0
    return float(losses.mean()), of_weights + of_biases
