"""Fits ellipses to the stems on which circles fail."""

from __future__ import annotations

import numpy as np

from ...cloud.array_types import Metres, Ticks
from ...cloud.arrays import Array
from ...cloud.patch import TICKS
from ...settings import StemSettings

_NO_FIT = (np.nan, np.nan, np.nan)
_FEWEST_POINTS = 6  # Any five points lie on a conic.


def fit_ellipse(points: Ticks, settings: StemSettings) -> tuple[float, float, float]:
    """Returns x, y and the mean radius of the points' ellipse, or NaNs if it is too flat or of no stem's size."""
    if len(points) < max(settings.min_circle_points, _FEWEST_POINTS):
        return _NO_FIT
    middle = points[:, :2].mean(axis=0)
    x, y = (points[:, :2] - middle).T / TICKS
    try:
        centre, minor, major = _centre_and_radii(_fit_conic(x, y))
    except np.linalg.LinAlgError:
        return _NO_FIT
    diameter = minor + major
    is_round_enough = minor >= settings.min_axis_ratio * major  # NaN radii fail this too.
    if not (is_round_enough and settings.min_diameter <= diameter <= settings.max_diameter):
        return _NO_FIT
    return centre[0] + middle[0] / TICKS, centre[1] + middle[1] / TICKS, diameter / 2


def _fit_conic(x: Metres, y: Metres) -> Array:
    """Returns a to f of ax² + bxy + cy² + dx + ey + f = 0, by direct least squares (Halir and Flusser 1998)."""
    quadratic = np.stack([x * x, x * y, y * y])
    linear = np.stack([x, y, np.ones_like(x)])
    # The best d, e and f follow from a, b and c, which leaves an eigenproblem in those three.
    to_linear = -np.linalg.solve(linear @ linear.T, linear @ quadratic.T)
    reduced = quadratic @ quadratic.T + quadratic @ linear.T @ to_linear
    constrained = np.stack([reduced[2] / 2, -reduced[1], reduced[0] / 2])
    solutions = np.linalg.eig(constrained)[1].real
    a, b, c = solutions
    ellipse = solutions[:, np.argmax(4 * a * c - b**2)]  # Only an ellipse has this above zero.
    return np.concatenate([ellipse, to_linear @ ellipse])


def _centre_and_radii(conic: Array) -> tuple[Metres, float, float]:
    """Returns the centre, the minor radius and the major radius. One or both are NaN if the conic is no ellipse."""
    a, b, c, d, e, f = conic
    form = np.array([[a, b / 2], [b / 2, c]])
    centre = np.linalg.solve(form, [-d / 2, -e / 2])
    with np.errstate(all="ignore"):
        minor, major = np.sort(np.sqrt((centre @ form @ centre - f) / np.linalg.eigvalsh(form)))
    return centre, minor, major
