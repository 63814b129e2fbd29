"""Each crown's top, base, area, volume and outline, at any density of points."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Offsets, Table, Ticks
from ..cloud.arrays import Array, split


def crown_shapes(points: Ticks, starts: Offsets, diameters: Metres, threads: int) -> tuple[Table, list[Array]]:
    """Returns a row of `_native.CROWN` for each tree, and its outline's corners.

    `points` go tree by tree. `diameters` are the stems', and NaN where none shows.
    """
    rows, corners, corner_starts = _native.crown_shapes(points, starts, np.ascontiguousarray(diameters), threads)
    return rows.view(_native.CROWN)[:, 0], split(corners, corner_starts)
