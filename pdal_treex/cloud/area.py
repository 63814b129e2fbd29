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
    """A shapely polygon, or a circle. A circle is kept as a point with a radius, so that it is exactly round."""

    shape: Any
    radius: float = 0

    @property
    def box(self) -> Box:
        margins = self.radius * np.array([-1, -1, 1, 1])
        return tuple(np.add(self.shape.bounds, margins).tolist())

    @property
    def centre(self) -> tuple[float, float] | None:
        """The centre of a circle. A polygon has None."""
        return (self.shape.x, self.shape.y) if self.radius else None

    @cached_property
    def polygon(self) -> Any:
        """The area as a shapely polygon. A circle gets 1,024 corners."""
        return self.shape.buffer(self.radius, quad_segs=256) if self.radius else self.shape

    def holds(self, x: Array, y: Array) -> Mask:
        """Whether each place lies in the area or on its edge."""
        import shapely

        if self.radius:
            return np.hypot(x - self.shape.x, y - self.shape.y) <= self.radius
        shapely.prepare(self.shape)
        return shapely.intersects_xy(self.shape, x, y)

    def distances(self, boxes: Array) -> Array:
        """The distance from the area to each box, which is 0 if they touch. `boxes` has a `Box` in each row."""
        import shapely

        rectangles = shapely.box(*np.transpose(boxes))
        return np.maximum(shapely.distance(self.shape, rectangles) - self.radius, 0)
