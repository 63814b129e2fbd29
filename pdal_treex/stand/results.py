"""From measured scans to an inventory's results: which trees count, the estimates, and the figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Table
from ..cloud.arrays import Array
from ..inventory.field_sheet import FieldSheet, are_in_place
from ..inventory.matching.lists import as_columns
from ..inventory.table import with_column
from ..settings import StemSettings
from .biomass import Densities
from .boundaries import boundary_notes, canopy_cover, scanned_share
from .estimates import COLUMNS, Estimation, best, fill_in
from .field import FieldComparison, compared_with
from .figures import SamplePlot, diameter_classes, plot_figures, plot_rows, stand_figures


@dataclass(frozen=True)
class MeasuredScan:
    """Places are in its own coordinates. The next three arrays go by the table's rows."""

    name: str
    table: Table
    curves: Sequence[Array]
    crowns: Array  # Shapely areas, as are the next two.
    crowns_from_above: Array
    scanned: Any
    area: float  # Square metres that have points.
    unit: float
    wkt: str
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class StandOptions:
    """How trees are counted and estimated."""

    area: float | None  # Of each plot, in square metres.
    min_dbh: float | None
    top_diameter: float
    densities: Densities
    sheet: FieldSheet | None
    settings: StemSettings


@dataclass(frozen=True)
class StandResults:
    scans: Sequence[MeasuredScan]
    table: Table  # The trees of all scans.
    plots: list[SamplePlot]
    scan_of_plot: list[int]
    by_plot: Table
    stand: Table
    classes: Table
    estimation: Estimation
    field: list[FieldComparison]  # One for each scan, if there is a sheet.
    rules: StandOptions
    notes: list[str]

    def rows_of(self, scan: int) -> slice:
        first = sum(len(own.table) for own in self.scans[:scan])
        return slice(first, first + len(self.scans[scan].table))


Boundaries = Mapping[str, Area | None]  # A scan's plots by name. None is all of it.


def results_of(
    scans: Sequence[MeasuredScan], boundaries: Sequence[Boundaries], rules: StandOptions, are_named: bool
) -> StandResults:
    """If the plots `are_named`, each tree's row says which it is in."""
    tables = [_widened(scan.table, own if are_named else None) for scan, own in zip(scans, boundaries, strict=True)]
    tables, fields = _with_the_sheet(rules.sheet, tables, scans, boundaries, rules) if rules.sheet else (tables, [])
    notes = [
        f"{scan.name}: " * (len(scans) > 1) + note
        for number, scan in enumerate(scans)
        for note in scan.notes + (fields[number].notes if fields else [])
    ]
    table, curves = np.concatenate(tables), [curve for scan in scans for curve in scan.curves]
    units = np.repeat([scan.unit for scan in scans], list(map(len, tables)))
    estimation = fill_in(table, curves, units, rules.densities, rules.top_diameter, rules.settings.breast_height)

    plots, scan_of_plot, first = [], [], 0
    for number, (scan, own) in enumerate(zip(scans, boundaries, strict=True)):
        rows = table[first : (first := first + len(scan.table))]
        for name, boundary in own.items():
            plots.append(_counted(name, rows, scan, boundary, rules))
            scan_of_plot.append(number)
            if boundary:
                notes += boundary_notes(
                    f"plot {name}" if are_named else "--within", scanned_share(boundary, scan.scanned)
                )
    of_plots = list(map(plot_figures, plots))
    figures = plot_rows(plots, of_plots), stand_figures(of_plots), diameter_classes(plots)
    notes = [*(rules.sheet.notes if rules.sheet else ()), *notes, *estimation.notes, *_unknown(table, rules.min_dbh)]
    return StandResults(
        scans, table, plots, scan_of_plot, *figures, estimation, fields, rules, list(dict.fromkeys(notes))
    )


def _with_the_sheet(
    sheet: FieldSheet,
    tables: list[Table],
    scans: Sequence[MeasuredScan],
    boundaries: Sequence[Boundaries],
    rules: StandOptions,
) -> tuple[list[Table], list[FieldComparison]]:
    parts = zip(_shared_out(sheet, scans, boundaries), tables, scans, boundaries, strict=True)
    pairs = [
        compared_with(own, table, scan.unit, rules.settings, scan.scanned, plots, rules.min_dbh)
        for own, table, scan, plots in parts
    ]
    if not sheet.is_in_place and are_in_place([fit for _, own in pairs for fit in own.fits]):
        return _with_the_sheet(replace(sheet, is_in_place=True), tables, scans, boundaries, rules)
    return [table for table, _ in pairs], [own for _, own in pairs]


def _shared_out(sheet: FieldSheet, scans: Sequence[MeasuredScan], boundaries: Sequence[Boundaries]) -> list[FieldSheet]:
    """Each scan's rows: by the names of their plots, or else by where they lie."""
    import shapely

    owned = [np.isin(sheet.plots, [scan.name, *own]) for scan, own in zip(scans, boundaries, strict=True)]
    if not np.any(owned):
        points = [shapely.points(as_columns(sheet.trees(scan.unit).places) / scan.unit) for scan in scans]
        nearest = np.argmin(
            [
                np.nan_to_num(shapely.distance(own, scan.scanned), nan=np.inf)
                for own, scan in zip(points, scans, strict=True)
            ],
            axis=0,
        )
        owned = [nearest == number for number in range(len(scans))]
    return list(map(sheet.among, owned))


def _widened(table: Table, boundaries: Boundaries | None) -> Table:
    table = with_column(table, "counted", np.zeros(len(table), bool), before="confidence")
    for name in COLUMNS:
        table = with_column(table, name, np.full(len(table), np.nan), before=None)
    if boundaries is None:
        return table
    inside = [own.holds(table["x"], table["y"]) if own else np.ones(len(table), bool) for own in boundaries.values()]
    return with_column(table, "plot", np.select(inside, list(boundaries), ""), before=None)


def _counted(name: str, table: Table, scan: MeasuredScan, boundary: Area | None, rules: StandOptions) -> SamplePlot:
    """Marks its trees in the table. Diameters count as the table shows them, to the millimetre."""
    counts = boundary.holds(table["x"], table["y"]) if boundary else np.ones(len(table), bool)
    if rules.min_dbh:
        counts &= np.round(best(table, "dbh_m"), 3) >= rules.min_dbh
    table["counted"] |= counts
    area = rules.area or (boundary.polygon.area * scan.unit**2 if boundary else scan.area)
    cover = canopy_cover(scan.crowns, boundary, scan.area / scan.unit**2)
    return SamplePlot(name, table[counts], boundary.polygon if boundary else scan.scanned, scan.unit, area, cover)


def _unknown(table: Table, min_dbh: float | None) -> list[str]:
    count = np.isnan(best(table, "dbh_m")).sum()
    effect = "--min-dbh leaves them out" if min_dbh else "they add nothing to the basal area and the volume"
    return [f"{count:,} trees have neither a DBH nor a height to estimate it from, so {effect}."] * int(count > 0)
