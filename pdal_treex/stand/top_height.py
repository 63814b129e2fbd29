"""Top height: the mean height of the largest tree on each 100 m²."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..cloud.array_types import Metres, Rows
from ..cloud.arrays import Array, least_in_cells

_CELL = 100  # Square metres.
_SAMPLES, _STEPS = 40_000, (0.25, 3.3)  # The area is sampled at about so many places, so many metres apart.


def top_trees(xy: Metres, sizes: Array, outline: Any) -> Rows:
    """The largest in each cell of the `outline`, a shapely area in metres."""
    import shapely

    parts, cells = shapely.get_parts(outline), np.zeros((len(xy), 2), np.int64)
    if len(xy) and len(parts):
        cells[:, 0] = shapely.STRtree(parts).nearest(shapely.points(xy))
    for number in np.unique(cells[:, 0]) if len(parts) else ():
        cells[cells[:, 0] == number, 1] = _cells_of(xy[cells[:, 0] == number], parts[number])
    return least_in_cells(cells, -sizes)


def _cells_of(xy: Metres, polygon: Any) -> Array:
    """Strips from west to east, cut into cells of one area. A grid would leave slivers at the edge."""
    import shapely

    if (count := round(polygon.area / _CELL)) < 2:
        return np.zeros(len(xy), np.int64)
    (west, south, east, north), step = polygon.bounds, np.clip((polygon.area / _SAMPLES) ** 0.5, *_STEPS)
    x, y = (axis.ravel() for axis in np.mgrid[west + step / 2 : east : step, south + step / 2 : north : step])
    inside = shapely.intersects_xy(polygon, x, y)
    x, y = (x[inside], y[inside]) if inside.sum() >= count else (x, y)
    strips = int(np.clip(round((count * (east - west) / (north - south)) ** 0.5), 1, count))
    firsts = np.arange(strips + 1) * count // strips
    starts = firsts * len(x) // count
    own, cells = np.searchsorted(x[starts[1:-1]], xy[:, 0]), np.zeros(len(xy), np.int64)
    for strip in np.unique(own):
        shares = np.linspace(0, 1, firsts[strip + 1] - firsts[strip] + 1)[1:-1]
        limits = np.quantile(y[starts[strip] : starts[strip + 1]], shares)
        cells[own == strip] = firsts[strip] + np.searchsorted(limits, xy[own == strip, 1])
    return cells
