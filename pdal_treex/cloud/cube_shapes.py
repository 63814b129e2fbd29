"""The shape of a sample's points in cubes of one size: a line, a surface or a scatter."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .array_types import Metres
from .arrays import Array

_FEWEST_POINTS = 8  # A cube with fewer shows no shape.


def cube_keys(metres: Metres, side: float) -> Array:
    """A number for each point's cube, which the points of one cube share. `metres` has a row for each axis."""
    return [1, 2**17, 2**34] @ (metres // side)


class CubeShapes(NamedTuple):
    """The principal components of the points in each cube that holds enough of them."""

    middles: Metres  # The means of the points, with a row for each axis.
    counts: Array  # The number of points in each cube.
    variances: Array  # Each cube's variances along its principal axes, the least first.
    long_axes: Array  # The directions of the greatest variance, with a row for each axis.

    @classmethod
    def of(cls, metres: Metres, side: float) -> CubeShapes:
        _, cube_of_point, counts = np.unique(cube_keys(metres, side), return_inverse=True, return_counts=True)
        is_filled = counts >= _FEWEST_POINTS
        means = np.array([np.bincount(cube_of_point, coordinate) for coordinate in metres]) / counts
        offsets = metres - means[:, cube_of_point]

        covariances = np.empty((3, 3, np.count_nonzero(is_filled)))
        for row in range(3):
            for column in range(3):
                sums = np.bincount(cube_of_point, offsets[row] * offsets[column])
                covariances[row, column] = sums[is_filled] / counts[is_filled]
        variances, axes = np.linalg.eigh(covariances.T)
        return cls(
            middles=means[:, is_filled], counts=counts[is_filled], variances=variances, long_axes=axes[:, :, 2].T
        )
