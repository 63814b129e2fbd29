"""What the field plots of an inventory give: their own figures, and the calibration of all other plots and stands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Table
from ..cloud.arrays import Array, table_of
from ..system.names import natural_order
from ..system.notes import listing
from .boundaries import stocked_area
from .calibration import Calibration
from .calibration.counts import CountRatios
from .calibration.predictors import Canopy
from .counting import stems_show
from .field import FieldComparison
from .field_plots import FieldPlot
from .figures import WITH_LIMITS
from .full_tallies import is_same_ground, is_sample_of_trees, on_likely_ground, part_of
from .height_curve import HeightCurve
from .intervals import Figures
from .options import StandOptions
from .plots import Plot, PlotCounter
from .tallies import Tally
from .weighted_trees import WeightedTrees, as_calibrated, as_seen, listed_trees, with_smaller_copies

_LEAST_TO_CALIBRATE = 0.7  # The share of a field plot that has to be scanned.


@dataclass(frozen=True)
class FieldWork:
    """Without a full tally of any plot, it has no plots and changes nothing."""

    counter: PlotCounter
    plots: Sequence[FieldPlot]
    calibration: Calibration | None  # For where stems don't show.
    ratios: CountRatios  # For where they do.
    curve: HeightCurve  # That of the crews' trees.
    notes: list[str]

    @classmethod
    def of(
        cls,
        comparisons: Sequence[FieldComparison],
        counter: PlotCounter,
        options: StandOptions,
    ) -> FieldWork:
        tallies = _tallies(comparisons, counter, options.area)
        scan_only = counter.without_tape()
        seen = [scan_only.plot(tally.plot, scan, Area(tally.outline)) for scan, tally in tallies]
        notes = []
        tables = [counter.tables[scan] for scan, _ in tallies]
        if is_sample_of_trees([tally for _, tally in tallies], tables, [plot.rows for plot in seen]):
            notes.append(_note_on_sample(tallies, seen))
            tallies = []
            seen = []

        curve = _height_curve([tally for _, tally in tallies])
        plots = []
        for (scan, tally), seen_plot in zip(tallies, seen, strict=True):
            plots.append(FieldPlot.of(tally, seen_plot, counter.tables[scan], curve, counter.values))
        calibration, calibration_notes = _calibration(plots, counter)
        ratios = CountRatios.of([plot.figures for plot in plots], [plot.figures for plot in seen])
        return cls(counter, plots, calibration, ratios, curve, notes + calibration_notes)

    def applied_to(self, plot: Plot, canopy: Canopy | None = None) -> Plot:
        """The plot with its crew's figures if it has a tally, and else with calibrated ones if there are such."""
        if not plot.area > 0:
            return plot
        if plot.stems_show:
            plot = self._with_figures(plot, self.ratios.applied_to(plot.figures))
        elif self.calibration:
            canopy = canopy or Canopy.over(plot.boundary, self.counter.scans[plot.scan])
            plot = self._calibrated(plot, canopy, self.calibration)
        tallied = self._field_plot_on(plot)
        return self._tallied(plot, tallied) if tallied else plot

    @cached_property
    def totals_table(self) -> Table:
        """A row for each field plot, with the crew's totals beside those that the scan gives without them."""
        columns = {"plot": np.array([plot.seen.name for plot in self.plots], str)}
        columns["trees_seen"] = np.array([plot.seen.figures["trees_seen"].value for plot in self.plots])
        for name in WITH_LIMITS:
            columns[f"field_{name}"] = np.array([plot.figures[name].value for plot in self.plots])
            columns[name] = self._from_scan(name)
        return table_of(**columns)[natural_order(columns["plot"].tolist())]

    def _from_scan(self, name: str) -> Array:
        """Each field plot's total as counted in the scan, or else as calibrated on the other plots."""
        totals = np.array([plot.seen.figures[name].value for plot in self.plots])
        if name not in ("stems", "basal_area"):  # The tree table's volumes and biomass follow the tape.
            totals[:] = np.nan
        if self.calibration:
            left_out = dict(zip(map(id, self.calibration.plots), self.calibration.left_out(name), strict=True))
            for row, plot in enumerate(self.plots):
                if not plot.seen.stems_show:
                    totals[row] = left_out.get(id(plot), np.nan)
        return totals

    def _field_plot_on(self, plot: Plot) -> FieldPlot | None:
        """The field plot on the same ground as the plot, or else the plot's part of a larger stem map."""
        in_scan = [tallied for tallied in self.plots if tallied.seen.scan == plot.scan]
        for tallied in in_scan:
            if is_same_ground(tallied.outline, plot.outline):
                return tallied
        for tallied in in_scan:
            if tallied.outline.area > plot.outline.area and (part := part_of(tallied.tally, plot.outline)):
                return FieldPlot.of(part, plot, self.counter.tables[plot.scan], self.curve, self.counter.values)
        return None

    def _with_figures(self, plot: Plot, changed: Figures) -> Plot:
        if not changed:
            return plot
        figures = plot.figures | changed
        return replace(plot, figures=figures, weighted_trees=self._weighted_trees(plot, figures))

    def _calibrated(self, plot: Plot, canopy: Canopy, calibration: Calibration) -> Plot:
        import shapely

        if not canopy.area:
            return plot
        outlines = np.array([tallied.outline for tallied in calibration.plots], object)
        is_touched = shapely.intersects(plot.outline, outlines)
        is_touched &= np.array([tallied.seen.scan for tallied in calibration.plots]) == plot.scan
        overlaps = np.zeros(len(outlines))
        overlaps[is_touched] = shapely.area(shapely.intersection(plot.outline, outlines[is_touched]))
        figures = calibration.figures(canopy, overlaps / shapely.area(outlines))
        figures = {name: replace(figure, trees=len(plot.trees)) for name, figure in figures.items()}
        plot = self._with_figures(plot, figures)
        return replace(plot, extrapolated=float(calibration.are_unlike_plots(canopy.predictors[None])[0]))

    def _tallied(self, plot: Plot, tallied: FieldPlot) -> Plot:
        plot = replace(self._with_figures(plot, tallied.figures_for(plot.outline)), field_plot=tallied)
        if not len(tallied.trees):
            return plot
        weighted_trees = as_calibrated(tallied.trees, tallied.per_hectare, tallied.are_matched, plot.figures)
        return replace(plot, weighted_trees=weighted_trees)

    def _weighted_trees(self, plot: Plot, figures: Figures) -> WeightedTrees:
        """Where stems show, the plot's own trees make up its figures. Elsewhere the crews' do, if they listed any."""
        if plot.stems_show and len(plot.trees):
            return as_seen(listed_trees(plot.trees), plot.per_hectare, figures)
        trees, weights, are_matched = self._crews_trees
        if not len(trees):
            trees, are_matched = with_smaller_copies(listed_trees(plot.trees), self.counter.min_dbh)
            weights = np.ones(len(trees))
        return as_calibrated(trees, weights, are_matched, figures)

    @cached_property
    def _crews_trees(self) -> tuple[Table, Array, Array]:
        """The trees of all field plots, their weights, and which of them are matched."""
        trees = np.concatenate([plot.trees for plot in self.plots])
        trees["is_estimated"] = True  # They only stand for another plot's trees.
        weights = np.concatenate([plot.per_hectare for plot in self.plots])
        return trees, weights, np.concatenate([plot.are_matched for plot in self.plots])


def _tallies(
    comparisons: Sequence[FieldComparison], counter: PlotCounter, area: float | None
) -> list[tuple[int, Tally]]:
    """Each tally that lies on its scan, with that scan's number."""
    tallies = []
    for scan, comparison in enumerate(comparisons):
        scanned = counter.scans[scan].scanned
        for tally in comparison.tallies:
            if not tally.is_bounded or tally.outline is scanned:
                tally = on_likely_ground(tally, stocked_area(counter.scans[scan]), counter.scans[scan].unit, area)
            if tally.outline.area and tally.outline.intersects(scanned):
                tallies.append((scan, tally))
    return tallies


def _height_curve(tallies: Sequence[Tally]) -> HeightCurve:
    dbh = np.concatenate([[], *(tally.trees["dbh_m"] for tally in tallies)])
    return HeightCurve.fitted(dbh, np.concatenate([[], *(tally.trees["height_m"] for tally in tallies)]))


def _calibration(plots: Sequence[FieldPlot], counter: PlotCounter) -> tuple[Calibration | None, list[str]]:
    """Returns the calibration from above, and notes. A ground scan sees another canopy, so its plots are left out."""
    used = []
    canopies = []
    places = []
    cut_off = []
    are_from_above = [not stems_show(table) for table in counter.tables] if plots else []
    for plot in plots:
        if plot.seen.stems_show and not are_from_above[plot.seen.scan]:
            continue
        scan = counter.scans[plot.seen.scan]
        canopy = Canopy.over(Area(plot.outline), scan)
        if canopy.area < _LEAST_TO_CALIBRATE * plot.outline.area * scan.unit**2:
            cut_off.append(plot.seen.name)
            continue
        used.append(plot)
        canopies.append(canopy)
        places.append(complex(*plot.outline.centroid.coords[0]) * scan.unit)
    notes = []
    if cut_off:
        notes.append(f"The scan covers too little of these field plots, so they calibrate nothing: {listing(cut_off)}.")
    calibration = Calibration.of(used, canopies, np.array(places)) if used else None
    return calibration, notes


def _note_on_sample(tallies: Sequence[tuple[int, Tally]], seen: Sequence[Plot]) -> str:
    listed = sum(len(tally.trees) for _, tally in tallies)
    shown = sum(len(plot.rows) for plot in seen)
    return (
        f"The sheet lists {listed:,} trees where the scan shows {shown:,}, so it is taken for a sample of trees. It "
        "serves their estimates, but calibrates no total. If the crew did tape every tree from some DBH on, give that "
        "as --min-dbh, and the plots' boundaries as --plots."
    )
