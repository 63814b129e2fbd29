"""Holds a user's terrain raster against the scan, as one in another datum would shift every height."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..cloud.array_types import Classes, Metres, Positions
from ..cloud.arrays import Array
from ..cloud.classes import GROUND_CLASS
from ..errors import InputError

_MOST_OFFSET = 1.0  # Metres. Grass and a coarse raster account for less.
_FEWEST_GROUND_POINTS = 50

# Unclassified ground shows as a thin, dense layer at the bottom of the heights.
_BOTTOM = 0.005  # This share of the points may be noise under the ground.
_LAYER = 0.5  # Metres thick.
_SEARCHED = 2.0  # Metres over the bottom.
_UNDERGROWTH = 2.0  # Metres over the layer.
_LEAST_CONTRAST = 3.0  # The layer is this many times as dense as the undergrowth.
_OVERRULE = "If the raster is right as it is, set cloud.checks=false."


class Levels(NamedTuple):
    z: Array  # In the cloud's unit of Z. NaN where the raster has no value.
    datums: list[str]  # The raster's vertical datum and the cloud's, if both are stated and they differ.


Surface = Callable[[Positions], Levels]  # It takes places in plan, in the cloud's coordinates.


def check_raster_fits(name: str, surface: Surface, sample: Positions, classes: Classes | None, unit: float) -> None:
    """Stops if the raster misses a sample of the scan, or lies at another level. `unit` is the metres in one of Z.

    The ground that the scan shows decides. Where it shows none, the two files' stated datums do.
    """
    if len(sample) == 0:
        return
    levels = surface(sample[:, :2])
    heights = (sample[:, 2] - levels.z) * unit
    is_covered = np.isfinite(heights)
    if not is_covered.any():
        raise InputError(
            f"{name} has no value under the points. Check that it covers them, and that it and the cloud state their "
            "coordinate systems."
        )
    offset = _height_of_ground(heights[is_covered], None if classes is None else classes[is_covered])
    if offset is None and levels.datums:
        raise InputError(
            f"{name} states its heights in {levels.datums[0]}, and the cloud in {levels.datums[1]}. Bring the raster "
            f"to the cloud's vertical system, with gdalwarp for instance. {_OVERRULE}"
        )
    if offset is not None and abs(offset) > _MOST_OFFSET:
        side = "under" if offset > 0 else "over"
        raise InputError(
            f"{name} lies {abs(offset):,.1f} m {side} the ground that the scan shows, so it is probably in another "
            "vertical datum or unit. Leave the raster out, and the scan's own ground is used. Or bring it to the "
            f"cloud's vertical system, with gdalwarp for instance. {_OVERRULE}"
        )


def _height_of_ground(heights: Metres, classes: Classes | None) -> float | None:
    """How high the scan's ground lies over the raster, or None if it shows no ground."""
    if classes is not None and np.count_nonzero(classes == GROUND_CLASS) >= _FEWEST_GROUND_POINTS:
        return float(np.median(heights[classes == GROUND_CLASS]))
    heights = np.sort(heights)
    bottom = heights[int(_BOTTOM * len(heights))]
    floors = bottom + np.arange(-_LAYER, _SEARCHED, _LAYER / 5)
    starts = np.searchsorted(heights, floors)
    ends = np.searchsorted(heights, floors + _LAYER)
    densest = np.argmax(ends - starts)
    layer = heights[starts[densest] : ends[densest]]
    in_undergrowth = np.searchsorted(heights, floors[densest] + _LAYER + _UNDERGROWTH) - ends[densest]
    if len(layer) < _FEWEST_GROUND_POINTS or len(layer) / _LAYER < _LEAST_CONTRAST * in_undergrowth / _UNDERGROWTH:
        return None
    return float(np.median(layer))
