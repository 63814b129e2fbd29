"""A first look at the air over and in a scan, on cubes of 1 m. `native/cloud/air.cpp` counts them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from .array_types import Mask, Ticks
from .arrays import Array, squares_of, values_around

BLOCK: int = _native.AIR_BLOCK  # Metres.
CANOPY_CELL: int = (
    _native.CANOPY_CELL
)  # Metres. The canopy's top at a place is the highest point in 3 by 3 such squares.
SKY: int = _native.SKY  # Metres. The sky begins this far over the canopy.


@dataclass(frozen=True)
class Air:
    """What is known of each block that holds points."""

    keys: Array  # The blocks' `cell_keys`, which ascend.
    areas: Array  # The square metres that hold points.
    volumes: Array  # The cubic metres from the lowest cube of each column up to the block's top.
    most_dust: Array  # Points per cubic metre. This counts thin vegetation too.
    reach_the_sky: Mask  # Whether anything lies in the sky.
    hanging_squares: Array  # The keys of the canopy's squares whose top hangs over empty air, as a bird does.

    @classmethod
    def of(cls, points: Ticks, threads: int) -> Air:
        keys, blocks, hanging_squares = _native.look_at_air(points, threads)
        areas, volumes, most_dust, reach_the_sky = blocks.T
        return cls(keys, areas, volumes, most_dust, reach_the_sky > 0, hanging_squares)

    def blocks_of(self, points: Ticks, threads: int) -> Array:
        """The number of each point's block."""
        keys, indices = squares_of(points, BLOCK, threads)
        return np.searchsorted(self.keys, keys).take(indices)

    def pooled(self, values: Array) -> Array:
        """Sums a value of each block over the block and the eight round it."""
        return values_around(self.keys, self.keys, values, missing=0).sum(axis=1)
