"""Where a field crew measures a stem: up from the ground on its uphill side, and along it."""

from __future__ import annotations

import numpy as np

from ..cloud.array_types import Metres, Tubes
from .traces import axis_at, radius_at

_BESIDE_THE_BARK = 0.5  # Metres. The terrain under these points gives the slope at the foot.
_LEAST_SPREAD, _STEEPEST = 0.01, 1.5  # Metres, and rise over run.


def level_of_breast(trace: Tubes, terrain: Metres, breast_height: float) -> float:
    """Its z. `terrain` has x, y and the ground's z under the tree's low points."""
    level = trace["ground"][:1]
    radius, offsets = radius_at(trace, level)[0], terrain[:, :2] @ [1, 1j] - axis_at(trace, level)
    if len(near := terrain[abs(offsets) < radius + _BESIDE_THE_BARK]):
        middle = near.mean(axis=0)
        xy, z = (near - middle)[:, :2], near[:, 2] - middle[2]
        slope = np.linalg.solve(xy.T @ xy + len(xy) * _LEAST_SPREAD**2 * np.eye(2), xy.T @ z) @ [1, 1j]
        slope /= max(abs(slope) / _STEEPEST, 1)
        # A leaning stem doesn't stand under its lowest tube.
        level = middle[2] + (slope.conjugate() * (axis_at(trace, level) - middle[:2] @ [1, 1j])).real
        level += abs(slope) * radius
    foot, breast = axis_at(trace, level + np.array([0, breast_height]))
    return float(level[0] + breast_height / np.hypot(1, abs(breast - foot) / breast_height))
