"""Random draws that several parts of a stand need."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Places


def random_direction(random: np.random.Generator) -> complex:
    """Returns a direction in plan, as x + iy of length 1."""
    return complex(np.exp(2j * np.pi * random.random()))


def random_directions(count: int, random: np.random.Generator) -> Places:
    return np.exp(2j * np.pi * random.random(count))


def log_uniform(low: float, high: float, random: np.random.Generator) -> float:
    """Draws a value whose logarithm is uniform, so that each doubling is as likely as the next."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def or_zero(value: float, random: np.random.Generator, kept_share: float) -> float:
    """Returns the value with the probability `kept_share`, and else 0."""
    return value if random.random() < kept_share else 0.0
