"""How much of a plot the scan and the crowns cover."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.arrays import Array

_LEAST_SCANNED = 0.95


def scanned_share(boundary: Area, scanned: Any) -> float:
    return float(scanned.intersection(boundary.polygon).area / boundary.polygon.area)


def boundary_notes(name: str, share: float) -> list[str]:
    cure = "The figures per hectare are too low by the rest." if share else "Give it in the cloud's coordinates."
    return [f"The scan covers only {share:.0%} of the area of {name}. {cure}"] * (share < _LEAST_SCANNED)


def canopy_cover(crowns: Array, boundary: Area | None, scanned: float) -> tuple[float, int]:
    """The share under a crown of any tree, counted or not, and how many crowns. `scanned` is an area in file units."""
    import shapely

    if boundary:
        crowns = crowns[shapely.intersects(crowns, boundary.polygon)]
        return shapely.union_all(crowns).intersection(boundary.polygon).area / boundary.polygon.area, len(crowns)
    return (min(shapely.union_all(crowns).area / scanned, 1) if scanned else np.nan), len(crowns)


def polygons_of(rings: Sequence[Array]) -> Array:
    """The convex hull of each, which is empty if it has no area."""
    import shapely

    found, rows = np.full(len(rings), shapely.Polygon()), [row for row, ring in enumerate(rings) if len(ring) >= 3]
    if rows:
        numbers = np.repeat(np.arange(len(rows)), [len(rings[row]) for row in rows])
        hulls = shapely.convex_hull(shapely.linestrings(np.concatenate([rings[row] for row in rows]), indices=numbers))
        found[rows] = np.where(shapely.area(hulls) > 0, hulls, shapely.Polygon())
    return found


def union_of(rings: Sequence[Array]) -> Any:
    import shapely

    return shapely.union_all(polygons_of(rings))
