"""Vectors, places in plan, and smooth random shifts."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..cloud.array_types import Places
from ..cloud.arrays import Array

ShiftField = Callable[[Array], Array]  # Gives each point a shift along x, y and z.


def unit(vectors: Array) -> Array:
    """Scales each row to a length of 1. A row of zeros stays so."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    return vectors / (lengths[:, None] + 1e-9)


def places_of(xyz: Array) -> Places:
    return xyz[:, 0] + 1j * xyz[:, 1]


def waves(wavelengths: tuple[float, ...], random: np.random.Generator) -> ShiftField:
    """Returns a smooth random field, a sum of plane waves. Its shifts are about as long as the waves."""
    count = len(wavelengths)
    wave_vectors = unit(random.normal(size=(count, 3))).T * 2 * np.pi / wavelengths
    phases = random.uniform(0, 7, count)
    amplitudes = random.normal(size=(count, 3)) * np.array(wavelengths)[:, None]

    def shifts_at(xyz: Array) -> Array:
        return np.sin(xyz @ wave_vectors + phases) @ amplitudes / np.sqrt(count)

    return shifts_at
