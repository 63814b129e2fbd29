"""A threshold or a weight that follows another measure."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class Ramp:
    """A piecewise linear function through points given as {measure: value}. It is level beyond the first and last."""

    def __init__(self, points: Mapping[float, float]) -> None:
        self._measures = list(points.keys())
        self._values = list(points.values())

    def __call__(self, measure: ArrayLike) -> Any:
        return np.interp(np.asarray(measure), self._measures, self._values)
