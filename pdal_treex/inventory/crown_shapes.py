"""Each crown's top, base, area, volume and outline, at any density of points."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Offsets, Table, Ticks
from ..cloud.arrays import Array, group_numbers, ranges
from ..cloud.patch import TICKS

# The native code outlines a crown in thin slices, and drops points that touch no others. That takes so many points on
# each square metre in plan. A sparser tree is shrunk until it has them, and its measures are enlarged again.
_DENSE_FROM = 40
_LEAST_SCALE = 0.2  # It serves down to about one point on each square metre.
_MOST_GROWTH = 3  # The factor by which a crown's area may exceed that of its points' outline.


def crown_shapes(points: Ticks, starts: Offsets, diameters: Metres, threads: int) -> tuple[Table, list[Array]]:
    """Returns a row of `_native.CROWN` for each tree, and its outline's corners.

    `points` go tree by tree. `diameters` are the stems', and NaN where none shows. A tree whose stem shows is scanned
    densely enough, and its stray points are a neighbour's.
    """
    scales = np.ones(len(diameters))
    stemless = np.flatnonzero(np.isnan(diameters) & (np.diff(starts) > 0))
    if len(stemless):
        rows, stemless_starts = ranges(starts[stemless], starts[stemless + 1])
        scales[stemless] = _scales(points[rows, :2], stemless_starts)
    sparse = np.flatnonzero(scales < 1)
    if len(sparse) == 0:
        return _native_shapes(points, starts, diameters, threads)

    rows, sparse_starts = ranges(starts[sparse], starts[sparse + 1])
    tree_of_row = sparse[group_numbers(sparse_starts)]
    shrunken = points.copy()
    shrunken[rows] = np.rint(points[rows] * scales[tree_of_row, None])
    crowns, outlines = _native_shapes(shrunken, starts, diameters, threads)

    levels = shrunken[rows, 2] / TICKS
    is_below_top = levels <= crowns["top"][tree_of_row]
    is_in_crown = is_below_top & (levels >= crowns["base"][tree_of_row])
    growth = _growth_beyond_outline(
        point_counts=np.add.reduceat(is_in_crown, sparse_starts[:-1], dtype=int),
        corners=np.array([len(outlines[tree]) for tree in sparse.tolist()]),
    )
    # The top is taken from its point, as enlarging it would leave a rounding error.
    true_levels = np.where(is_below_top, points[rows, 2] / TICKS, -np.inf)
    crowns["top"][sparse] = np.maximum.reduceat(true_levels, sparse_starts[:-1])
    crowns["base"] = np.minimum(crowns["base"] / scales, crowns["top"])
    crowns["area"][sparse] *= growth / scales[sparse] ** 2
    crowns["volume"][sparse] *= growth / scales[sparse] ** 3
    return crowns, [outline / scale for outline, scale in zip(outlines, scales.tolist(), strict=True)]


def _native_shapes(points: Ticks, starts: Offsets, diameters: Metres, threads: int) -> tuple[Table, list[Array]]:
    rows, outlines = _native.crown_shapes(points, starts, np.ascontiguousarray(diameters), threads)
    return rows.view(_native.CROWN)[:, 0], outlines


def _scales(xy: Ticks, starts: Offsets) -> Array:
    """The factor by which each tree's lengths have to shrink for it to be dense. Each tree has a point at least."""
    widths = (np.maximum.reduceat(xy, starts[:-1]) - np.minimum.reduceat(xy, starts[:-1])) / TICKS
    ellipse_areas = np.pi / 4 * np.maximum(widths, 1).prod(axis=1)
    return np.sqrt(np.diff(starts) / ellipse_areas / _DENSE_FROM).clip(_LEAST_SCALE, 1)


def _growth_beyond_outline(point_counts: Array, corners: Array) -> Array:
    """A crown's area over that of its points' convex hull, which stops short of the edge.

    The share of the crown that lies outside the hull is about the share of the points that are its corners.
    """
    inner_points = np.maximum(point_counts - corners, 0)
    return np.minimum((point_counts + 1) / (inner_points + 1), _MOST_GROWTH)
