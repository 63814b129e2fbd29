"""A coordinate as a LAS file stores it, in half the memory of doubles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .array_types import Rows
from .arrays import Array


@dataclass(frozen=True)
class Scaled:
    """One coordinate of all points, as whole steps with a scale and an offset. Indexing it gives doubles."""

    steps: Array  # int32, with any stride.
    scale: float
    offset: float

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, rows: slice | Rows) -> Array:
        return self.steps[rows] * self.scale + self.offset

    def ends(self) -> Array:
        """The least and the greatest coordinate. With a negative scale, the greatest comes first."""
        return np.array([self.steps.min(), self.steps.max()]) * self.scale + self.offset


Column = Array | Scaled  # X, Y or Z of all points.
