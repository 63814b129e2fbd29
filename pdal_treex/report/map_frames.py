"""Where a map puts a place. Pixels are those of CSS, so a map that is printed at its own size has 96 to the inch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cloud.array_types import Metres
from ..cloud.arrays import Array
from . import svg
from .charts import round_step

FULL_WIDTH = 660  # Pixels. This fills a card on A4.
MARGIN = 24  # Pixels round the mapped ground, for the labels of the outermost trees.
FOOT = 24  # Pixels under that, for the scale bar and the north arrow.
_LEAST_WIDTH = 300  # Pixels.


@dataclass(frozen=True)
class MapFrame:
    middle: Metres
    scale: float  # Pixels per metre.
    width: int  # Pixels.
    height: int  # Pixels.

    @classmethod
    def at_scale(cls, low: Metres, high: Metres, scale: float) -> MapFrame:
        """Returns the frame round the box with these corners."""
        width, height = np.rint((high - low) * scale + 2 * MARGIN).astype(int).tolist()
        return cls((low + high) / 2, scale, max(width, _LEAST_WIDTH), height + FOOT)

    @classmethod
    def around(cls, xy: Metres, most_height: int = 520) -> MapFrame:
        """Returns the largest frame round the places that fits a card."""
        low, high = xy.min(axis=0), xy.max(axis=0)
        return cls.at_scale(low, high, scale_to_fit(high - low, FULL_WIDTH, most_height))

    def pixels(self, xy: Metres) -> Array:
        return (xy - self.middle) * [self.scale, -self.scale] + [self.width / 2, (self.height - FOOT) / 2]

    def steps_round(self, areas: Any) -> str:
        """Returns the steps of a path round one shapely area, or round several."""
        return "".join(svg.steps_through(self.pixels(ring)) + "z" for ring in rings_of(areas))

    @property
    def ground(self) -> Any:
        """The shapely box that the frame shows."""
        import shapely

        reach = np.array([self.width, self.height - FOOT]) / 2 / self.scale
        return shapely.box(*(self.middle - reach), *(self.middle + reach))

    def foot(self) -> list[str]:
        """Draws the scale bar and the north arrow."""
        metres = round_step(50 / self.scale)
        length = metres * self.scale
        baseline = self.height - 6
        return [
            f'<rect y="{self.height - FOOT}" width="{self.width}" height="{FOOT}" fill="#fff"/>',
            svg.path(f"M4 {baseline - 7}v6h{length:.1f}v-6", svg.INK, width=1.5),
            svg.text(length + 10, baseline, f"{metres:,g} m", anchor="start"),
            svg.text(self.width - 4, baseline, "N ↑", anchor="end"),
        ]


def room_within(width: int, height: int) -> Array:
    """Returns the pixels that a frame of this size has for the ground."""
    return np.array([width - 2 * MARGIN, height - 2 * MARGIN - FOOT])


def scale_to_fit(spans: Metres, width: int, height: int) -> float:
    return float((room_within(width, height) / (spans + 1)).min())


def rings_of(areas: Any) -> list[Array]:
    """Returns the corners of each outer and inner ring of one shapely area, or of several."""
    import shapely

    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(areas))]


def in_metres(areas: Any, metres_per_unit: float) -> Any:
    import shapely

    return shapely.transform(areas, lambda corners: corners * metres_per_unit)
