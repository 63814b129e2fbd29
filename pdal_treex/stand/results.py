"""From measured scans to an inventory's results: which trees count, the estimates, and the figures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Mask, Table
from ..inventory.table import with_column
from .boundaries import boundary_notes, canopy_cover, scanned_share
from .estimates import COLUMNS, Estimation, best, fill_in
from .field import FieldComparison
from .field_survey import compare_with_sheet
from .figures import SamplePlot, diameter_classes, plot_figures, plot_rows, stand_figures
from .options import Boundaries, StandOptions
from .scans import MeasuredScan


@dataclass(frozen=True)
class StandResults:
    scans: Sequence[MeasuredScan]
    table: Table  # The trees of all scans.
    plots: list[SamplePlot]
    scan_of_plot: list[int]
    by_plot: Table  # A row of figures for each plot.
    stand: Table  # A row for each figure, as the plots' mean.
    classes: Table  # A row for each diameter class.
    estimation: Estimation
    field: list[FieldComparison]  # One for each scan, if there is a sheet.
    options: StandOptions
    notes: list[str]

    def rows_of(self, scan: int) -> slice:
        """The rows of `table` that hold the trees of the scan of this number."""
        return _rows_of_scan(self.scans, scan)


def results_of(
    scans: Sequence[MeasuredScan], boundaries: Sequence[Boundaries], options: StandOptions, are_named: bool
) -> StandResults:
    """Takes the inventory of the scans' plots. If the plots `are_named`, each tree's row says which it is in."""
    tables = []
    for scan, scan_boundaries in zip(scans, boundaries, strict=True):
        tables.append(_with_stand_columns(scan.table, scan_boundaries if are_named else None))

    comparisons: list[FieldComparison] = []
    notes = []
    if options.sheet:
        tables, comparisons = compare_with_sheet(options.sheet, tables, scans, boundaries, options)
        notes += options.sheet.notes
    notes += _notes_of_scans(scans, comparisons)

    table = np.concatenate(tables)
    estimation = fill_in(
        table,
        curves=[curve for scan in scans for curve in scan.curves],
        units=np.repeat([scan.unit for scan in scans], [len(scan.table) for scan in scans]),
        densities=options.densities,
        top_diameter=options.top_diameter,
        breast_height=options.settings.breast_height,
    )

    plots = []
    scan_of_plot = []
    for number, scan in enumerate(scans):
        scan_trees = table[_rows_of_scan(scans, number)]  # A view, so what is marked in it shows in the table.
        for name, boundary in boundaries[number].items():
            plots.append(_count_plot(name, scan_trees, scan, boundary, options))
            scan_of_plot.append(number)
            if boundary:
                label = f"plot {name}" if are_named else "--within"
                notes += boundary_notes(label, scanned_share(boundary, scan.scanned))
    notes += estimation.notes
    notes += _notes_on_missing_dbh(table, options.min_dbh)

    figures_by_plot = [plot_figures(plot) for plot in plots]
    return StandResults(
        scans=scans,
        table=table,
        plots=plots,
        scan_of_plot=scan_of_plot,
        by_plot=plot_rows(plots, figures_by_plot),
        stand=stand_figures(figures_by_plot),
        classes=diameter_classes(plots),
        estimation=estimation,
        field=comparisons,
        options=options,
        notes=list(dict.fromkeys(notes)),
    )


def _rows_of_scan(scans: Sequence[MeasuredScan], number: int) -> slice:
    start = sum(len(scan.table) for scan in scans[:number])
    return slice(start, start + len(scans[number].table))


def _with_stand_columns(table: Table, boundaries: Boundaries | None) -> Table:
    """Adds the columns that the inventory will fill. With `boundaries`, each tree gets the first plot that holds it."""
    table = with_column(table, "counted", np.zeros(len(table), bool))
    for name in COLUMNS:
        table = with_column(table, name, np.full(len(table), np.nan))
    if boundaries is None:
        return table
    are_in_plots = [_are_inside(table, boundary) for boundary in boundaries.values()]
    return with_column(table, "plot", np.select(are_in_plots, list(boundaries), ""))


def _are_inside(table: Table, boundary: Area | None) -> Mask:
    return boundary.holds(table["x"], table["y"]) if boundary else np.ones(len(table), bool)


def _count_plot(
    name: str, table: Table, scan: MeasuredScan, boundary: Area | None, options: StandOptions
) -> SamplePlot:
    """Finds the trees that count in a plot, and marks them in the scan's `table`."""
    is_counted = _are_inside(table, boundary)
    if options.min_dbh:
        # Diameters count as the table shows them, to the millimetre.
        is_counted &= np.round(best(table, "dbh_m"), 3) >= options.min_dbh
    table["counted"] |= is_counted

    area = options.area or (boundary.polygon.area * scan.unit**2 if boundary else scan.area)
    cover, crown_count = canopy_cover(scan.canopy, boundary, scanned_area=scan.area / scan.unit**2)
    if boundary and not scanned_share(boundary, scan.scanned):  # It would pass for a plot without trees.
        area = cover = np.nan
    return SamplePlot(
        name=name,
        trees=table[is_counted],
        outline=boundary.polygon if boundary else scan.scanned,
        unit=scan.unit,
        area=area,
        canopy_cover=cover,
        crown_count=crown_count,
    )


def _notes_of_scans(scans: Sequence[MeasuredScan], comparisons: Sequence[FieldComparison]) -> list[str]:
    """The notes of each scan and of its comparison, if any. Among several scans, a note starts with its scan's name."""
    notes = []
    for number, scan in enumerate(scans):
        prefix = f"{scan.name}: " if len(scans) > 1 else ""
        field_notes = comparisons[number].notes if comparisons else []
        notes += [prefix + note for note in scan.notes + field_notes]
    return notes


def _notes_on_missing_dbh(table: Table, min_dbh: float | None) -> list[str]:
    count = np.isnan(best(table, "dbh_m")).sum()
    if count == 0:
        return []
    effect = "--min-dbh leaves them out" if min_dbh else "they add nothing to the basal area and the volume"
    return [f"{count:,} trees have neither a DBH nor a height to estimate it from, so {effect}."]
