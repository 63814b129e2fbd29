"""An area in plan, in a cloud's coordinates."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .array_types import Mask
from .arrays import Array

Box = tuple[float, ...]  # West, south, east and north.


@dataclass(frozen=True)
class Area:
    """All within `radius` of a shapely geometry. So a circle is a point with a radius, and is exactly round."""

    shape: Any
    radius: float = 0

    @property
    def box(self) -> Box:
        return tuple(np.add(self.shape.bounds, self.radius * np.array([-1, -1, 1, 1])).tolist())

    @property
    def centre(self) -> tuple[float, float] | None:
        """Of a circle."""
        return (self.shape.x, self.shape.y) if self.radius else None

    @cached_property
    def polygon(self) -> Any:
        return self.shape.buffer(self.radius, quad_segs=256) if self.radius else self.shape

    def holds(self, x: Array, y: Array) -> Mask:
        import shapely

        if self.radius:
            return np.hypot(x - self.shape.x, y - self.shape.y) <= self.radius
        shapely.prepare(self.shape)
        return shapely.intersects_xy(self.shape, x, y)

    def distances(self, boxes: Array) -> Array:
        """To each box; 0 if they touch."""
        import shapely

        return np.maximum(shapely.distance(self.shape, shapely.box(*np.transpose(boxes))) - self.radius, 0)
