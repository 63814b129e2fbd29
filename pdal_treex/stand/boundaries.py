"""How much of a plot the scan and the crowns cover."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..cloud.area import Area
from ..cloud.arrays import Array, cells_with_keys
from .scanned_ground import area_of_cells, ground_under_stems, without_fringe

if TYPE_CHECKING:
    from .scans import MeasuredScan

_LEAST_FILLED_SHARE = 0.99  # A scan whose points fill less of their convex hull has bays or voids, which aren't area.
_SPARSE_BELOW = 30  # Points for each square metre of a crown.


def stocked_area(scan: MeasuredScan) -> Any:
    """The plot of a scan that has no boundary, as a shapely area: the ground on which its counted stems stand."""
    area = ground_under_stems(scan.ground, scan.table, scan.scanned, scan.unit)
    if scan.area < _LEAST_FILLED_SHARE * scan.scanned.area * scan.unit**2:
        area = area.intersection(area_of_cells(cells_with_keys(scan.cells["key"]), scan.unit))
    return without_fringe(area, scan.in_view)


def scanned_share(boundary: Area, scanned: Any) -> float:
    """The share of the boundary's area that lies in `scanned`, a shapely area."""
    return float(scanned.intersection(boundary.polygon).area / boundary.polygon.area)


def shading_crowns(outlines: Array, from_above: Array, point_counts: Array, unit: float) -> Array:
    """The ground that each crown covers, as a shapely area. `unit` is the metres in one of x and y.

    That is the outline of its points. But few points stop well short of a crown's edge, so a sparsely scanned one
    covers the pixels in which it shows `from_above`.
    """
    import shapely

    is_sparse = point_counts < _SPARSE_BELOW * shapely.area(from_above) * unit**2
    return np.where(is_sparse, from_above, outlines)


def canopy_cover(crowns: Array, boundary: Area) -> tuple[float, int]:
    """Returns the share of the plot under the crown of any tree, counted or not, and the number of those crowns."""
    import shapely

    crowns = crowns[shapely.intersects(crowns, boundary.polygon)]
    return shapely.union_all(crowns).intersection(boundary.polygon).area / boundary.polygon.area, len(crowns)


def polygons_of(rings: Sequence[Array]) -> Array:
    """The convex hull of each ring of corners, as a shapely polygon. One without area is empty."""
    import shapely

    polygons = np.full(len(rings), shapely.Polygon())
    rows = [row for row, ring in enumerate(rings) if len(ring) >= 3]
    if rows:
        corners = np.concatenate([rings[row] for row in rows])
        ring_of_corner = np.repeat(np.arange(len(rows)), [len(rings[row]) for row in rows])
        hulls = shapely.convex_hull(shapely.linestrings(corners, indices=ring_of_corner))
        polygons[rows] = np.where(shapely.area(hulls) > 0, hulls, shapely.Polygon())
    return polygons


def union_of(rings: Sequence[Array]) -> Any:
    """The union of the rings' convex hulls, as a shapely geometry."""
    import shapely

    return shapely.union_all(polygons_of(rings))
