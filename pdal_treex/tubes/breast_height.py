"""Finds where a field crew measures a stem: along it, and up from the ground on its uphill side."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..cloud.array_types import Metres, Tubes
from .traces import axis_at, radius_at

_BESIDE_THE_BARK = 0.5  # Metres. The terrain this near the stem gives the slope at its foot.
_LEAST_SPREAD = 0.01  # Metres. In a direction in which the points spread less, the fitted plane tends to be level.
_STEEPEST = 1.5  # Rise over run. A steeper fit is capped.


def level_of_breast(trace: Tubes, terrain: Metres, breast_height: float) -> float:
    """The z at which to measure the DBH. `terrain` has x, y and the ground's z under each of the tree's low points."""
    ground = _uphill_ground(trace, terrain)
    foot, breast = axis_at(trace, ground + np.array([0, breast_height]))
    lean = abs(breast - foot) / breast_height
    # The tape runs along the stem, so on a leaning one it ends lower.
    return float(ground[0] + breast_height / np.hypot(1, lean))


def _uphill_ground(trace: Tubes, terrain: Metres) -> Metres:
    """The ground's z at the bark on the uphill side, as an array of one value."""
    ground = trace["ground"][:1]
    radius = radius_at(trace, ground)[0]
    foot = axis_at(trace, ground)  # A leaning stem doesn't stand under its lowest tube.
    near = terrain[abs(terrain[:, :2] @ [1, 1j] - foot) < radius + _BESIDE_THE_BARK]
    if len(near) == 0:
        return ground
    middle = near.mean(axis=0)
    gradient = _gradient(near - middle)
    from_middle = foot - middle[:2] @ [1, 1j]
    under_the_axis = middle[2] + (gradient.conjugate() * from_middle).real  # This is their dot product.
    return under_the_axis + abs(gradient) * radius


def _gradient(centred: Metres) -> complex:
    """The gradient of the plane through points whose mean is zero. As x + iy, it points uphill."""
    xy = centred[:, :2]
    z = np.ascontiguousarray(centred[:, 2])
    damping = len(xy) * _LEAST_SPREAD**2 * np.eye(2)
    gradient: Any = np.linalg.solve(xy.T @ xy + damping, xy.T @ z) @ [1, 1j]
    return gradient / max(abs(gradient) / _STEEPEST, 1)
