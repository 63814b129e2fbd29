"""Fits a perceptron with scikit-learn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from sklearn.neural_network import MLPClassifier

from pdal_treex.canopy.network import Network
from pdal_treex.cloud.arrays import Array

_ROUND = 200_000  # Rows between two changes of the learning rate.
_WARM_UP = 0.03


def fit(
    rows: Array, classes: Array, layers: Sequence[int], epochs: float, rate: float = 2e-3, decay: float = 1e-4
) -> Network:
    """The learning rate rises quickly, then falls to nothing."""
    random = np.random.default_rng(0)
    sample = rows[random.integers(len(rows), size=_ROUND)].astype(np.float32)
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 0.05
    model = MLPClassifier(layers, alpha=decay, batch_size=1000, shuffle=False, random_state=0, learning_rate_init=1e-5)
    order = np.concatenate([random.permutation(len(rows)).astype(np.uint32) for _ in range(int(np.ceil(epochs)))])
    rounds = np.array_split(order[: int(epochs * len(rows))], max(int(epochs * len(rows) / _ROUND), 30))
    for number, chosen in enumerate(rounds, 1):
        model.partial_fit((rows[chosen] - mean) / spread, classes[chosen], classes=np.arange(classes.max() + 1))
        # Unused weights dwindle into denormal numbers, which are many times slower to multiply.
        for values in (*model.coefs_, *model._optimizer.ms, *model._optimizer.vs):
            values[abs(values) < 1e-20] = 0
        done = number / len(rounds)
        model._optimizer.learning_rate_init = rate * min(done / _WARM_UP, 1.01 - done)
        if number % (len(rounds) // 10) == 0:
            print(f"{done:.0%}: loss {model.loss_:.4f}", flush=True)
    weights, biases = list(model.coefs_), list(model.intercepts_)
    weights[0] = weights[0] / spread[:, None]
    biases[0] = biases[0] - mean @ weights[0]
    return Network(tuple(weights), tuple(biases))
