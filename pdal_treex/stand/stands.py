"""The stands of a survey, and their table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from ..inventory.plot_designs import HECTARE
from ..system.names import natural_order
from ..system.notes import listing, percent
from .calibration.maps import Maps
from .calibration.predictors import Canopy
from .field_work import FieldWork
from .figures import TOTALS, WITH_LIMITS, figure_columns
from .intervals import margin_factor
from .plots import LEAST_SCANNED_SHARE, Plot, PlotCounter

_LEAST_FOR_FIGURES = 0.85  # The share of a stand that has to be scanned. The rest is taken to be like it.
_NARROWEST = 6.0  # Metres. The canopy's cells are too coarse to tell how much of a narrower strip is scanned.
_MOST_EXTRAPOLATED = 0.5  # A stand with a larger share gets a note.
_SUMMED = (*TOTALS, "carbon", "value")  # These are also given for each stand as a whole.
_MOST_OVERLAP = 0.02  # As a share of the smaller stand. Borders that were drawn twice overlap by less.
_GEOPACKAGE_NAMES = ("fid", "geom")


@dataclass(frozen=True)
class StandPolygons:
    """The user's stands, in the scan's coordinates."""

    boundaries: Mapping[str, Area]  # By name.
    attributes: Mapping[str, Array]  # The file's other columns, with a value for each stand.

    def sorted_by_name(self) -> StandPolygons:
        names = list(self.boundaries)
        order = natural_order(names)
        boundaries = {names[row]: self.boundaries[names[row]] for row in order}
        return StandPolygons(boundaries, {name: values[order] for name, values in self.attributes.items()})


@dataclass(frozen=True)
class Stands:
    stands: list[Plot]
    polygons: StandPolygons
    scanned_shares: Array

    @classmethod
    def of(cls, polygons: StandPolygons, counter: PlotCounter, field_work: FieldWork, maps: Maps | None) -> Stands:
        """The stands lie in the first scan."""
        scan = counter.scans[0]
        polygons = polygons.sorted_by_name()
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
            stands.append(_with_unscanned_part(stand, 1 - share))
            scanned_shares.append(share)
        return cls(stands, polygons, np.array(scanned_shares))

    @property
    def areas(self) -> Array:
        """Each stand's square metres, or 0 if it has no figures."""
        return self._whole_areas * (self.scanned_shares >= _LEAST_FOR_FIGURES)

    @property
    def notes(self) -> list[str]:
        notes = []
        without_figures = [stand for stand in self.stands if not stand.area > 0]
        if narrow := [stand.name for stand in without_figures if _is_narrow(stand)]:
            notes.append(f"These stands are too narrow to have figures, and are left out: {listing(narrow)}.")
        if unscanned := [stand.name for stand in without_figures if not _is_narrow(stand)]:
            notes.append(
                f"The scan covers under {percent(_LEAST_FOR_FIGURES)} of these stands, so they have no figures and are "
                f"left out of the whole: {listing(unscanned)}. Cut them to the scan, or take any water out of them."
            )
        if extrapolated := [stand.name for stand in self.stands if stand.extrapolated > _MOST_EXTRAPOLATED]:
            notes.append(
                f"Most of the canopy of these stands is unlike any field plot's: {listing(extrapolated)}. Add field "
                "plots where extrapolated.tif marks it."
            )
        return notes + _notes_on_overlaps(self.polygons)

    def table_with(self, more_columns: Mapping[str, Array]) -> Table:
        """A row for each stand. An attribute whose name we use too gets own_ before it."""
        ours = figure_columns([stand.figures for stand in self.stands]) | dict(more_columns)
        ours["area"] = self._whole_areas
        hectares = ours["area"] / HECTARE
        for name in (name for name in _SUMMED if name in ours):
            ours[f"{name}_total"] = ours[name] * hectares
            if name in WITH_LIMITS:
                ours[f"{name}_total_low"] = ours[f"{name}_low"] * hectares
                ours[f"{name}_total_high"] = ours[f"{name}_high"] * hectares
        ours["scanned_percent"] = 100 * self.scanned_shares
        ours["extrapolated_percent"] = 100 * np.array([stand.extrapolated for stand in self.stands])

        columns = {"stand": np.array([stand.name for stand in self.stands])}
        for name, values in self.polygons.attributes.items():
            # A GeoPackage doesn't tell upper from lower case.
            while name.casefold() in (*map(str.casefold, columns), *ours, *_GEOPACKAGE_NAMES):
                name = f"own_{name}"
            columns[name] = values
        return table_of(**columns, **ours)

    @property
    def _whole_areas(self) -> Array:
        return np.array([stand.outline.area * stand.unit**2 for stand in self.stands])


def _is_narrow(stand: Plot) -> bool:
    return bool(stand.outline.buffer(-_NARROWEST / 2 / stand.unit).is_empty)


def _with_unscanned_part(stand: Plot, share: float) -> Plot:
    """A part without returns may be water and have no trees, so the totals' intervals reach that far."""
    figures = dict(stand.figures)
    for name in TOTALS:
        total = figures[name]
        error = total.value * share / margin_factor(np.inf)
        figures[name] = replace(total, own_error=float(np.hypot(total.own_error, np.nan_to_num(error))))
    return replace(stand, figures=figures)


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
