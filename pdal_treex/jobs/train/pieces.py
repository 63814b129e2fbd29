"""Cuts a scan with its stem map into pieces that are small enough to learn from, and to be held out one by one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, pairwise, product
from typing import Any

import numpy as np

from ...cloud.array_types import Metres, Positions
from ...cloud.patch import TICKS, Patch
from ...inventory.matching.lists import as_columns
from ...training.plots import TrainingPlot
from ...training.stem_map import StemMap, Zone
from .scans import DetectedScan

_WIDEST_PIECE = 55  # Metres.
_SURROUNDINGS = 8  # Metres. A piece has so much of the scan round its ground, as crowns reach that far.
_FEWEST_VOXELS = 100


def pieces_of(scan: DetectedScan, stem_map: StemMap) -> Iterator[tuple[TrainingPlot, StemMap]]:
    """Yields each piece's unlabelled points, and its map in their frame."""
    import shapely

    unit = scan.measured.unit
    scanned = shapely.transform(scan.measured.scanned, lambda xy: xy * unit)
    boxes = [shapely.multipoints(_corners(patch) * unit).envelope for patch, _ in scan.patches]
    for ground in _grounds(stem_map.ground.intersection(scanned)):
        surroundings = ground.convex_hull.buffer(_SURROUNDINGS)
        own_map = stem_map.within(ground)
        own_map = own_map.among(shapely.intersects_xy(surroundings, *as_columns(own_map.places).T))
        if own_map.counts.any():
            near = compress(scan.patches, shapely.intersects(ground, boxes))
            cuts = [_cut(patch, heights, surroundings, own_map, unit) for patch, heights in near]
            if found := [cut for cut in cuts if cut]:
                yield max(found, key=lambda cut: len(cut[0].points))


def _corners(patch: Patch) -> Positions:
    plan = patch.points[:, :2]
    return patch.to_file(np.array([plan.min(axis=0), plan.max(axis=0)]) / TICKS)


def _grounds(ground: Any) -> Iterator[Any]:
    """Yields the parts of a shapely area, and the squares of the wide ones."""
    import shapely

    for part in shapely.get_parts(ground):
        if part.area == 0:
            continue
        west, south, east, north = part.bounds
        for (left, right), (bottom, top) in product(_spans(west, east), _spans(south, north)):
            piece = part.intersection(shapely.box(left, bottom, right, top))
            if piece.area > 0:
                yield piece


def _spans(low: float, high: float) -> list[tuple[float, float]]:
    return list(pairwise(np.linspace(low, high, int(np.ceil((high - low) / _WIDEST_PIECE)) + 1)))


def _cut(
    patch: Patch, heights: Metres, area: Any, stem_map: StemMap, unit: float
) -> tuple[TrainingPlot, StemMap] | None:
    """Returns the patch's points in the area, with the area's corner for their origin, and the map moved likewise."""
    import shapely

    corner = np.floor(patch.from_file(np.array(area.bounds[:2]) / unit))

    def moved(xy: Positions) -> Metres:
        return patch.from_file(xy / unit) - corner

    xyz = patch.points / TICKS - [*corner, 0]
    is_inside = shapely.intersects_xy(shapely.transform(area, moved), xyz[:, 0], xyz[:, 1])
    if is_inside.sum() < _FEWEST_VOXELS:
        return None
    plot = TrainingPlot.of(xyz[is_inside], heights[is_inside], np.zeros(is_inside.sum(), np.uint32), axes=[])
    zones = [Zone(shapely.transform(zone.ground, moved), zone.least_dbh) for zone in stem_map.zones if zone.ground.area]
    return plot, replace(stem_map, places=moved(as_columns(stem_map.places)) @ np.array([1, 1j]), zones=zones)
