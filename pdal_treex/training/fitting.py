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
_WARM_UP_SHARE = 0.03  # Of the steps.
_MOMENTUM = 0.9  # The share of the gradients' running mean that each step keeps: Adam's beta 1.
_SQUARES_MOMENTUM = 0.99  # The share of their squares' running mean that each step keeps: Adam's beta 2.
_SCALING_BATCHES = 30  # So many give the features' means and spreads.
_REPORTS = 10  # In one fit.


class Examples(NamedTuple):
    rows: Array
    targets: Array

    @classmethod
    def joined(cls, parts: Iterable[Examples]) -> Examples:
        rows, targets = zip(*parts, strict=True)
        return cls(np.concatenate(rows), np.concatenate(targets))

    def batches(self, size: int) -> Batches:
        def draw(random: np.random.Generator) -> tuple[Array, Array]:
            chosen = random.integers(len(self.rows), size=size)
            rows = self.rows.take(chosen, axis=0).astype(np.float32, copy=False)
            return rows, self.targets.take(chosen, axis=0)

        return draw


def untrained(batches: Batches, widths: Sequence[int], seed: int = 0) -> Network:
    """Returns a random network that reads rows as they are, and answers about 0.

    `widths` are those of the hidden layers and the output.
    """
    random = np.random.default_rng(seed)
    means, spreads = _means_and_spreads(batches, random)
    shapes = list(pairwise([len(means), *widths]))
    weights = [random.normal(0, np.sqrt(2 / inputs), (inputs, outputs)) for inputs, outputs in shapes]
    biases = [np.zeros(outputs) for _, outputs in shapes]
    weights[-1] *= 0.1
    _read_raw_rows(weights[0], biases[0], means, spreads)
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
    """Returns the network after so many steps from `start`.

    The learning rate rises quickly to `rate`, then falls to nothing. `decay` is the weight decay. `report` is called
    ten times, with the share of the steps done and the mean loss since its last call.
    """
    random = np.random.default_rng(0)
    means, spreads = _means_and_spreads(batches, random)
    weights = [matrix.copy() for matrix in start.weights]
    biases = [bias.copy() for bias in start.biases]
    _read_standard_rows(weights[0], biases[0], means, spreads)
    optimisers: list[_Muon | _Adam] = [_Muon(matrix) for matrix in weights[:-1]]
    optimisers += [_Adam(values) for values in (weights[-1], *biases)]

    recent_losses = []
    for step in range(1, steps + 1):
        rows, targets = batches(random)
        rows -= means
        rows /= spreads
        mean_loss, gradients = _loss_and_gradients(weights, biases, rows, targets, loss)
        share_done = step / steps
        current_rate = rate * min(share_done / _WARM_UP_SHARE, 1.001 - share_done)
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.update(gradient, current_rate)
        for matrix in weights:
            matrix *= 1 - current_rate * decay
        recent_losses.append(mean_loss)
        if report and len(recent_losses) >= steps / _REPORTS:
            report(share_done, float(np.mean(recent_losses)))
            recent_losses.clear()

    _read_raw_rows(weights[0], biases[0], means, spreads)
    as_stored = Network.of(weights + biases).arrays  # Rounded, so that a saved model answers as this one does.
    return Network.of(as_stored)


def logistic_loss(logits: Array, targets: Array) -> tuple[Array, Array]:
    """Returns the cross-entropy and its gradient. Targets are probabilities, or NaN where an output has none."""
    is_known = ~np.isnan(targets)
    targets = np.nan_to_num(targets)
    losses = np.logaddexp(0, logits) - logits * targets
    probabilities = 0.5 + 0.5 * np.tanh(logits / 2)
    return (losses * is_known).sum(axis=1), (probabilities - targets) * is_known


def blurred(source: Batches, share: float) -> Batches:
    """Adds noise of that share of each feature's spread, so that no fine detail of generated stands decides."""
    _, spreads = _means_and_spreads(source, np.random.default_rng(0))
    noise_spreads = share * spreads

    def draw(random: np.random.Generator) -> tuple[Array, Array]:
        rows, targets = source(random)
        noise = random.random(rows.shape, np.float32) - 0.5  # Its variance is 1 / 12.
        return rows + noise_spreads * noise * 12**0.5, targets

    return draw


def mixed(*sources: Batches) -> Batches:
    """Joins a batch from each source, in their order."""

    def draw(random: np.random.Generator) -> tuple[Array, Array]:
        return Examples.joined(Examples(*source(random)) for source in sources)

    return draw


class _Muon:
    """Updates a matrix of weights in place, by Nesterov's momentum made orthogonal."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.mean_gradient = np.zeros_like(matrix)

    def update(self, gradient: Array, rate: float) -> None:
        _update_mean(self.mean_gradient, gradient, _MOMENTUM, floor=1e-20)
        looking_ahead = self.mean_gradient + (1 - _MOMENTUM) * (gradient - self.mean_gradient)
        self.matrix -= rate * _orthogonal(looking_ahead)


class _Adam:
    """Updates weights or biases in place."""

    def __init__(self, values: Array) -> None:
        self.values = values
        self.mean_gradient = np.zeros_like(values)
        self.mean_square = np.zeros_like(values)
        self.steps = 0

    def update(self, gradient: Array, rate: float) -> None:
        self.steps += 1
        _update_mean(self.mean_gradient, gradient, _MOMENTUM, floor=1e-20)
        _update_mean(self.mean_square, gradient * gradient, _SQUARES_MOMENTUM, floor=1e-18)
        unbiased_rate = rate * (1 - _SQUARES_MOMENTUM**self.steps) ** 0.5 / (1 - _MOMENTUM**self.steps)
        self.values -= unbiased_rate * self.mean_gradient / np.sqrt(self.mean_square)


def _update_mean(mean: Array, values: Array, momentum: float, floor: float) -> None:
    """Moves a running mean in place. `floor` keeps that of an unused weight from turning denormal, which is slow."""
    mean += (1 - momentum) * (values - mean) + floor


def _orthogonal(matrix: Array) -> Array:
    """Makes the singular values about equal by Newton and Schulz's iteration, and the step about as long as Adam's."""
    matrix = matrix / (np.linalg.norm(matrix) + np.float32(1e-12))
    for _ in range(4):
        square = matrix.T @ matrix
        matrix = 3.44 * matrix + matrix @ (2.03 * square @ square - 4.78 * square)
    return matrix * (0.2 * max(matrix.shape) ** 0.5)


def _means_and_spreads(batches: Batches, random: np.random.Generator) -> tuple[Array, Array]:
    """Estimates each feature's mean and spread. A constant feature gets a small spread, so that it can divide."""
    sample = np.concatenate([batches(random)[0] for _ in range(_SCALING_BATCHES)])
    return sample.mean(axis=0), sample.std(axis=0) + np.float32(0.1)


def _read_standard_rows(weights: Array, biases: Array, means: Array, spreads: Array) -> None:
    """Changes a first layer in place, so that it gives for standardised rows what it gave for raw ones."""
    biases += means @ weights
    weights *= spreads[:, None]


def _read_raw_rows(weights: Array, biases: Array, means: Array, spreads: Array) -> None:
    """Changes a first layer in place, so that it gives for raw rows what it gave for standardised ones."""
    weights /= spreads[:, None]
    biases -= means @ weights


def _loss_and_gradients(
    weights: list[Array], biases: list[Array], rows: Array, targets: Array, loss: Loss
) -> tuple[float, list[Array]]:
    """Returns the mean loss, and by backpropagation its gradients: those of all the weights, then of the biases."""
    activations = [rows]
    for layer, (matrix, bias) in enumerate(zip(weights, biases, strict=True), 1):
        outputs = activations[-1] @ matrix
        outputs += bias
        if layer < len(weights):
            np.maximum(outputs, 0, out=outputs)
        activations.append(outputs)

    losses, slopes = loss(activations.pop(), targets)
    slopes = slopes.astype(np.float32) / len(rows)
    slopes[abs(slopes) < 1e-12] = 0
    weight_gradients: list[Array] = []
    bias_gradients: list[Array] = []
    for matrix in reversed(weights):
        inputs = activations.pop()
        weight_gradients.insert(0, inputs.T @ slopes)
        bias_gradients.insert(0, slopes.sum(axis=0))
        if activations:
            slopes = slopes @ matrix.T
            slopes *= inputs > 0
    return float(losses.mean()), weight_gradients + bias_gradients
