"""The stands of a survey, and their table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from ..system.notes import listing
from .calibration.maps import Maps
from .calibration.predictors import Canopy
from .field_work import FieldWork
from .figures import HECTARE, TOTALS, WITH_LIMITS, figure_columns
from .plots import LEAST_SCANNED_SHARE, Plot, PlotCounter

_LEAST_FOR_FIGURES = 0.85  # The share of a stand that has to be scanned. The rest is taken to be like it.
_MOST_EXTRAPOLATED_PERCENT = 50
_MOST_OVERLAP = 0.02  # As a share of the smaller stand. Borders that were drawn twice overlap by less.
_GEOPACKAGE_NAMES = ("fid", "geom")


@dataclass(frozen=True)
class StandPolygons:
    """The user's stands, in the scan's coordinates."""

    boundaries: Mapping[str, Area]  # By name.
    attributes: Mapping[str, Array]  # The file's other columns, with a value for each stand.


@dataclass(frozen=True)
class Stands:
    stands: list[Plot]
    table: Table  # A row for each.
    notes: list[str]

    @classmethod
    def of(cls, polygons: StandPolygons, counter: PlotCounter, field_work: FieldWork, maps: Maps | None) -> Stands:
        """The stands lie in the first scan."""
        scan = counter.scans[0]
        stands = []
        scanned_shares = []
        for name, boundary in polygons.boundaries.items():
            canopy = Canopy.over(boundary, scan)
            area = boundary.polygon.area * scan.unit**2
            share = min(canopy.area / area, 1)
            counted_area = area if share >= LEAST_SCANNED_SHARE else canopy.area
            stand = counter.on_area(name, 0, boundary, counted_area if share >= _LEAST_FOR_FIGURES else np.nan)
            stand = field_work.applied_to(stand, canopy)
            if maps and np.isfinite(stand.extrapolated):
                stand = replace(stand, extrapolated=maps.extrapolated_share(canopy.cells))
            stands.append(stand)
            scanned_shares.append(share)
        table = _table(stands, polygons.attributes, np.array(scanned_shares))
        return cls(stands, table, _notes(table) + _notes_on_overlaps(polygons))

    @property
    def areas(self) -> Array:
        """Each stand's square metres, or 0 if it has no figures."""
        return self.table["area"] * np.isfinite(self.table["trees_seen"])


def _notes(table: Table) -> list[str]:
    notes = []
    unscanned = table["stand"][np.isnan(table["trees_seen"])]
    if len(unscanned):
        notes.append(
            f"The scan covers under {_LEAST_FOR_FIGURES:.0%} of these stands, so they have no figures and are left "
            f"out of the whole: {listing(unscanned)}. Cut them to the scan, or take any water out of them."
        )
    extrapolated = table["stand"][table["extrapolated_percent"] > _MOST_EXTRAPOLATED_PERCENT]
    if len(extrapolated):
        notes.append(
            f"Most of the canopy of these stands is unlike any field plot's: {listing(extrapolated)}. Add field plots "
            "where extrapolated.tif marks it."
        )
    return notes


def _notes_on_overlaps(polygons: StandPolygons) -> list[str]:
    import shapely

    outlines = np.array([boundary.polygon for boundary in polygons.boundaries.values()], object)
    firsts, seconds = shapely.STRtree(outlines).query(outlines, "intersects")
    pairs = np.column_stack([firsts, seconds])[firsts < seconds]
    common = shapely.area(shapely.intersection(*outlines[pairs.T]))
    pairs = pairs[common > _MOST_OVERLAP * shapely.area(outlines[pairs]).min(axis=1)]
    if not len(pairs):
        return []
    names = list(polygons.boundaries)
    listed = listing(f"{names[first]} and {names[second]}" for first, second in pairs)
    return [f"These stands overlap, so their common ground counts twice in the whole: {listed}."]


def _table(stands: Sequence[Plot], attributes: Mapping[str, Array], scanned_shares: Array) -> Table:
    """A row for each stand. An attribute whose name we use too gets own_ before it."""
    ours = figure_columns([stand.figures for stand in stands])
    ours["area"] = np.array([stand.outline.area * stand.unit**2 for stand in stands])
    hectares = ours["area"] / HECTARE
    for name in (*TOTALS, "carbon"):
        ours[f"{name}_total"] = ours[name] * hectares
        if name in WITH_LIMITS:
            ours[f"{name}_total_low"] = ours[f"{name}_low"] * hectares
            ours[f"{name}_total_high"] = ours[f"{name}_high"] * hectares
    ours["scanned_percent"] = 100 * scanned_shares
    ours["extrapolated_percent"] = 100 * np.array([stand.extrapolated for stand in stands])

    columns = {"stand": np.array([stand.name for stand in stands])}
    for name, values in attributes.items():
        # A GeoPackage doesn't tell upper from lower case.
        while name.casefold() in (*map(str.casefold, columns), *ours, *_GEOPACKAGE_NAMES):
            name = f"own_{name}"
        columns[name] = values
    return table_of(**columns, **ours)
