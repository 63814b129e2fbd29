"""A plot or a stand in a scan, and the figures that the scan alone gives of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Rows, Table
from ..inventory.plot_designs import HECTARE
from ..inventory.table import column_names
from .boundaries import canopy_cover, scanned_share, stocked_area
from .counting import Counted, count_plot
from .estimates import Estimation, are_estimated, are_whole, best
from .figures import TOTALS, UNITS
from .intervals import MEASURED, Estimate, Figures
from .scans import MeasuredScan
from .tree_values import TreeValues, with_equations_errors
from .weighted_trees import WeightedTrees, as_seen, listed_trees

if TYPE_CHECKING:
    from .field_plots import FieldPlot

LEAST_SCANNED_SHARE = 0.95  # Of a plot of which less is scanned, only that part counts.
_COVER_ERROR = 3.0  # Percentage points. Crews draw a crown's outline less widely or more so than we do.
_BROKEN_ERROR = 0.5  # The standard error of a count of broken stems, over the root of one more than that count.


@dataclass(frozen=True)
class Plot:
    """A sample plot, a stand, or a scan as a whole."""

    name: str
    scan: int  # The number of its scan.
    boundary: Area
    unit: float  # Metres per unit of the boundary's coordinates.
    area: float  # Square metres. It is NaN if the scan doesn't cover enough of the plot to give figures.
    rows: Rows  # The rows of the trees that count, in the scan's table.
    survey_rows: Rows  # The same in the table of all scans.
    trees: Table  # Those trees.
    figures: Figures
    weighted_trees: WeightedTrees  # The trees that make up the figures, hidden ones too.
    extrapolated: float = np.nan  # Of a calibrated plot, the share whose canopy is unlike any field plot's.
    field_plot: FieldPlot | None = None  # What a crew found on it.

    @property
    def outline(self) -> Any:
        """The boundary as a shapely area."""
        return self.boundary.polygon

    @property
    def per_hectare(self) -> float:
        """The factor from a sum over the plot to a figure per hectare."""
        return HECTARE / (self.area or np.nan)

    @property
    def stems_show(self) -> bool:
        """Whether the scan shows enough of the stems here to count them. Only then does it tell the broken ones."""
        return bool(np.isfinite(self.figures["broken_stems"].value))

    def seen_trees(self) -> WeightedTrees:
        """The scan's trees, each standing for itself alone."""
        trees = listed_trees(self.trees)
        weights = np.full(len(trees), self.per_hectare)
        return WeightedTrees(trees, weights, weights)


@dataclass(frozen=True)
class PlotCounter:
    """Makes plots with the figures that the scans alone give."""

    scans: Sequence[MeasuredScan]
    tables: Sequence[Table]  # Each scan's trees, with their estimates.
    values: TreeValues
    min_dbh: float | None

    def plot(self, name: str, scan_number: int, boundary: Area | None, stated_area: float | None = None) -> Plot:
        """Without a boundary, it is the ground on which the scan's stems stand. One that the scan cuts is cut too."""
        scan = self.scans[scan_number]
        ground = boundary or Area(stocked_area(scan))
        if boundary and 0 < scanned_share(boundary, scan.scanned) < LEAST_SCANNED_SHARE:
            ground = Area(boundary.polygon.intersection(scan.scanned))
        area = stated_area or ground.polygon.area * scan.unit**2
        if not ground.polygon.intersects(scan.scanned):  # It would pass for a plot without trees.
            area = np.nan
        return self.on_area(name, scan_number, ground, area)

    def on_area(self, name: str, scan_number: int, boundary: Area, area: float) -> Plot:
        """The figures are per hectare of `area`, which is in square metres. If that is NaN they are empty."""
        scan = self.scans[scan_number]
        table = self.tables[scan_number]
        rows = np.zeros(0, np.int64) if boundary.polygon.is_empty else scan.rows_in(boundary)
        trees = table[rows]
        counts = np.ones(len(rows), bool)
        if self.min_dbh:
            counts &= np.round(best(trees, "dbh_m"), 3) >= self.min_dbh  # As the table shows them, to the millimetre.
        if "field_dead" in column_names(table):
            counts &= ~trees["field_dead"]
        trees = trees[counts]
        figures = _figures_from_scan(trees, table, scan, boundary, area, self.values.estimation, self.min_dbh)
        weighted_trees = as_seen(listed_trees(trees), HECTARE / (area or np.nan), figures)
        rows = rows[counts]
        survey_rows = rows + sum(map(len, self.tables[:scan_number]))
        figures["biomass"] = with_equations_errors(figures["biomass"], self.values.biomass, survey_rows)
        return Plot(name, scan_number, boundary, scan.unit, area, rows, survey_rows, trees, figures, weighted_trees)

    def without_tape(self) -> PlotCounter:
        """One that knows nothing of the field sheet's measures."""
        return replace(self, tables=[_without_tape(table) for table in self.tables])


def _figures_from_scan(
    trees: Table,
    table: Table,
    scan: MeasuredScan,
    boundary: Area,
    area: float,
    estimation: Estimation,
    min_dbh: float | None,
) -> Figures:
    """`trees` are those that count in the plot, of all in the scan's `table`."""
    figures = dict.fromkeys(UNITS, Estimate())
    if not area > 0:
        return figures
    per_hectare = HECTARE / area
    cover, crown_count = canopy_cover(scan.canopy_near(boundary), boundary)
    figures["area"] = Estimate(area, MEASURED, trees=len(trees))
    figures["trees_seen"] = Estimate(len(trees) * per_hectare, MEASURED, trees=len(trees))
    figures["canopy_cover"] = Estimate(100 * cover, MEASURED, 0, {"crowns": _COVER_ERROR}, trees=crown_count)

    counts = count_plot(trees, table, boundary.polygon, scan.unit, estimation, min_dbh, scan.in_view)
    factors = dict.fromkeys(TOTALS, per_hectare) | {"biomass": per_hectare / 1000}  # From kilograms to tonnes.
    for name, counted in counts.items():
        if np.isfinite(counted.value):
            figures[name] = _as_estimate(name, counted, trees).times(factors.get(name, 1))
    if np.isfinite(figures["stems"].value):
        count = int(trees["broken"].sum())
        broken = Estimate(count, MEASURED, _BROKEN_ERROR * (count + 1) ** 0.5, trees=count)
        figures["broken_stems"] = broken.times(per_hectare)
    return figures


def _as_estimate(name: str, counted: Counted, trees: Table) -> Estimate:
    is_height = name.endswith("height")
    tree_count = int(are_whole(trees).sum()) if is_height else len(trees)
    return Estimate(
        counted.value,
        counted.basis,
        counted.own_error,
        {f"counting of {name}": counted.shared_error},
        modelled=np.nan if is_height else _modelled_part(name, counted, trees),
        trees=counted.trees or tree_count,
    )


def _modelled_part(name: str, counted: Counted, trees: Table) -> float:
    """The part of a figure that stands for hidden trees or rests on estimates. All biomass does."""
    if name == "stems":
        return counted.unseen
    if name == "biomass":
        return counted.value
    is_volume = name.endswith("volume")
    values = np.nan_to_num(best(trees, f"{name}_m3") if is_volume else best(trees, "dbh_m") ** 2)
    estimated_share = values @ are_estimated(trees, "stem_volume_m3" if is_volume else "dbh_m") / (values.sum() or 1)
    return counted.unseen + (counted.value - counted.unseen) * estimated_share


def _without_tape(table: Table) -> Table:
    """A view of the table that lacks the field sheet's columns."""
    return table[[name for name in column_names(table) if not name.startswith("field_")]]
