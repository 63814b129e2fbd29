"""Which trees count, and the stand's figures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Mask, Positions, Table
from ..cloud.arrays import Array

FIGURE = np.dtype([("figure", "U24"), ("value", float), ("unit", "U8"), ("trees", np.int64)])
HECTARE = 1e4
_TOP_TREES = 100  # To the hectare.
_ENOUGH_DIAMETERS = 0.8  # With fewer of the trees measured, the tallest stand in for the thickest.
_LEAST_SCANNED = 0.95


def are_counted(table: Table, boundary: Area | None, min_dbh: float | None) -> tuple[Mask, list[str]]:
    """And a note. Diameters count as the table shows them, to the millimetre."""
    inside = boundary.holds(table["x"], table["y"]) if boundary else np.ones(len(table), bool)
    if not min_dbh:
        return inside, []
    unknown = int((inside & np.isnan(table["dbh_m"])).sum())
    note = (
        f"{unknown} of the plot's {inside.sum()} trees have no DBH, so --min-dbh leaves them out, whatever their size. "
        "The figures per hectare may be too low."
    )
    return inside & (np.round(table["dbh_m"], 3) >= min_dbh), [note] * (unknown > 0)


def boundary_notes(boundary: Area | None, hulls: Sequence[Positions]) -> list[str]:
    if boundary is None:
        return []
    if (share := union_of(hulls).intersection(boundary.polygon).area / boundary.polygon.area) >= _LEAST_SCANNED:
        return []
    cure = "The figures per hectare are too low by the rest." if share else "Give it in the cloud's coordinates."
    return [f"The scan covers only {share:.0%} of the area of --within. {cure}"]


def canopy_cover(outlines: Sequence[Array], boundary: Area | None, scanned: float) -> tuple[float, int]:
    """The share under a crown of any tree, counted or not, and how many crowns. `scanned` is an area in file units."""
    import shapely

    crowns = _polygons(outlines)
    if boundary:
        crowns = crowns[shapely.intersects(crowns, boundary.polygon)]
        return shapely.union_all(crowns).intersection(boundary.polygon).area / boundary.polygon.area, len(crowns)
    return (min(shapely.union_all(crowns).area / scanned, 1) if scanned else np.nan), len(crowns)


def stand_figures(table: Table, area: float, cover: tuple[float, int]) -> Table:
    """Each with the number of trees that it rests on. `area` is in square metres."""
    trees, hectares = table[table["counted"]], area / HECTARE if area else np.nan
    diameters, heights, volumes = (
        trees[name][np.isfinite(trees[name])] for name in ("dbh_m", "height_m", "stem_volume_m3")
    )
    ranks = np.nan_to_num(trees["dbh_m" if len(diameters) >= _ENOUGH_DIAMETERS * len(trees) else "height_m"])
    top = trees["height_m"][np.argsort(-ranks, kind="stable")[: max(round(_TOP_TREES * area / HECTARE), 1)]]
    top = top[np.isfinite(top)]

    def mean(values: Array) -> float:
        return float(values.mean()) if len(values) else np.nan

    def per_hectare(values: Array) -> float:
        """Trees without a single value among them don't make a stand of 0."""
        return float(values.sum() / hectares) if len(values) or len(trees) == 0 else np.nan

    rows = [
        ("area", area, "m2", len(trees)),
        ("stems", len(trees) / hectares, "1/ha", len(trees)),
        ("basal_area", per_hectare(np.pi / 4 * diameters**2), "m2/ha", len(diameters)),
        ("quadratic_mean_dbh", np.sqrt(mean(diameters**2)), "m", len(diameters)),
        ("mean_height", mean(heights), "m", len(heights)),
        ("top_height", mean(top), "m", len(top)),
        ("stem_volume", per_hectare(volumes), "m3/ha", len(volumes)),
        ("canopy_cover", 100 * cover[0], "%", cover[1]),
    ]
    return np.array(rows, FIGURE)


def _polygons(rings: Sequence[Array]) -> Array:
    import shapely

    rings = [ring for ring in rings if len(ring) >= 3]
    numbers = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    return (
        shapely.convex_hull(shapely.linestrings(np.concatenate(rings), indices=numbers))
        if rings
        else np.zeros(0, object)
    )


def union_of(rings: Sequence[Array]) -> Any:
    import shapely

    return shapely.union_all(_polygons(rings))
