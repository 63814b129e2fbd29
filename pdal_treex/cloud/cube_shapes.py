"""The shape of a sample's points in cubes of one size: a line, a sheet or a scatter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .array_types import Metres
from .arrays import Array

_FEWEST = 8  # Points.


class CubeShapes(NamedTuple):
    """Of the cubes that hold enough."""

    middles: Metres  # A row for each axis.
    counts: Array
    variances: Array  # Along the principal axes, the least first.
    longest: Array  # The direction of the last of those, with a row for each axis.

    @classmethod
    def of(cls, metres: Metres, side: float) -> CubeShapes:
        _, cubes, counts = np.unique([1, 2**17, 2**34] @ (metres // side), return_inverse=True, return_counts=True)
        means, filled = np.array([np.bincount(cubes, own) for own in metres]) / counts, counts >= _FEWEST
        offsets = metres - means[:, cubes]
        moments = np.array([[np.bincount(cubes, a * b)[filled] for a in offsets] for b in offsets]) / counts[filled]
        variances, axes = np.linalg.eigh(moments.T)
        return cls(means[:, filled], counts[filled], variances, axes[:, :, 2].T)
