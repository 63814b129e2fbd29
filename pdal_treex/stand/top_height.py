"""Top height: the mean height of the largest tree on each 100 m²."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..cloud.array_types import Metres, Rows
from ..cloud.arrays import Array, least_in_cells

CELL_AREA = 100  # Square metres.

# An area is divided by way of a grid of sample places within it.
_SAMPLES = 40_000  # It gets about so many, if the limits on their spacing allow.
_LEAST_SPACING = 0.25  # Metres.
_MOST_SPACING = 3.3  # Metres.


def top_trees(xy: Metres, sizes: Array, outline: Any) -> Rows:
    """The row of the largest tree in each cell of the `outline`, a shapely area in metres."""
    import shapely

    polygons = shapely.get_parts(outline)
    polygon_of_tree = np.zeros(len(xy), np.int64)
    cell_of_tree = np.zeros(len(xy), np.int64)
    if len(xy) and len(polygons):
        polygon_of_tree[:] = shapely.STRtree(polygons).nearest(shapely.points(xy))
        for number in np.unique(polygon_of_tree):
            is_in_polygon = polygon_of_tree == number
            cell_of_tree[is_in_polygon] = _cells_of(xy[is_in_polygon], polygons[number])
    return least_in_cells(np.column_stack([polygon_of_tree, cell_of_tree]), -sizes)


def _cells_of(xy: Metres, polygon: Any) -> Array:
    """The number of each tree's cell.

    The polygon is cut into strips from west to east, and those into cells of equal area. A grid would leave slivers at
    the edge.
    """
    cells = np.zeros(len(xy), np.int64)
    cell_count = round(polygon.area / CELL_AREA)
    if cell_count < 2:
        return cells
    sample_x, sample_y = _sample_places(polygon, fewest=cell_count)

    # With so many strips, the cells are about square.
    west, south, east, north = polygon.bounds
    strip_count = int(np.clip(round((cell_count * (east - west) / (north - south)) ** 0.5), 1, cell_count))
    first_cells = np.arange(strip_count + 1) * cell_count // strip_count
    first_samples = first_cells * len(sample_x) // cell_count
    strip_of_tree = np.searchsorted(sample_x[first_samples[1:-1]], xy[:, 0])

    for strip in np.unique(strip_of_tree):
        cells_in_strip = first_cells[strip + 1] - first_cells[strip]
        shares = np.linspace(0, 1, cells_in_strip + 1)[1:-1]
        y_limits = np.quantile(sample_y[first_samples[strip] : first_samples[strip + 1]], shares)
        is_in_strip = strip_of_tree == strip
        cells[is_in_strip] = first_cells[strip] + np.searchsorted(y_limits, xy[is_in_strip, 1])
    return cells


def _sample_places(polygon: Any, fewest: int) -> tuple[Metres, Metres]:
    """Returns the x and y of a grid within the polygon, sorted by x. If too few fall within, it fills the bounds."""
    import shapely

    west, south, east, north = polygon.bounds
    spacing = np.clip((polygon.area / _SAMPLES) ** 0.5, _LEAST_SPACING, _MOST_SPACING)
    grid = np.mgrid[west + spacing / 2 : east : spacing, south + spacing / 2 : north : spacing]
    x = grid[0].ravel()
    y = grid[1].ravel()
    is_inside = shapely.intersects_xy(polygon, x, y)
    if is_inside.sum() < fewest:
        return x, y
    return x[is_inside], y[is_inside]
