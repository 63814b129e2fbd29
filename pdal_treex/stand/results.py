"""From measured scans to an inventory's results: which trees count, the estimates, and the figures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Table
from ..cloud.arrays import Array, split, starts_of, table_of
from ..inventory.table import with_column
from ..system.names import natural_key, natural_order
from ..system.notes import distinct, listing, percent
from .boundaries import scanned_share
from .by_assortment import AssortmentTotals
from .by_species import SpeciesTotals
from .calibration.maps import Maps
from .classes import diameter_classes
from .estimates import COLUMNS, best
from .field import FieldComparison
from .field_survey import compare_with_sheet
from .field_work import FieldWork
from .figures import WITH_LIMITS, figure_columns, mean_figures, stand_table
from .intervals import MEASURED, Estimate
from .options import Boundaries, StandOptions
from .plots import LEAST_SCANNED_SHARE, Plot, PlotCounter
from .scans import MeasuredScan
from .splits import Parts
from .stands import StandPolygons, Stands
from .tree_values import TreeValues, with_values

WHAT_TO_MEASURE = (
    "To get them, tape every tree on ten or more plots of 300 to 700 m², in low and in tall forest. Give the plots' "
    "boundaries with --plots, and the trees or their totals with --field."
)


@dataclass(frozen=True)
class StandResults:
    scans: Sequence[MeasuredScan]
    table: Table  # The trees of all scans.
    plots: list[Plot]  # In the order of their names. With stands, only the plots that the user has named.
    stands: Stands | None
    values: TreeValues
    field: list[FieldComparison]  # One for each scan, if there is a sheet.
    field_work: FieldWork
    maps: Maps | None  # Only for a single scan that is calibrated.
    options: StandOptions
    notes: list[str]

    @cached_property
    def parts(self) -> Parts:
        """What the figures are the mean of: the stands by their areas if there are such, and else the plots alike."""
        plots = self.stands.stands if self.stands else self.plots
        weights = self.stands.areas if self.stands else np.ones(len(plots))
        figures = mean_figures([plot.figures for plot in plots], weights, are_sample=not self.stands)
        if self.stands:
            figures["area"] = Estimate(float(weights.sum()), MEASURED, trees=figures["area"].trees)
        return Parts(plots, weights / (weights.sum() or 1), bool(self.stands), figures)

    @cached_property
    def stand(self) -> Table:
        """A row for each figure."""
        return stand_table(self.parts.figures)

    @cached_property
    def by_plot(self) -> Table:
        """A row of figures for each plot."""
        return table_of(
            plot=np.array([plot.name for plot in self.plots], str),
            **figure_columns([plot.figures for plot in self.plots]),
            extrapolated_percent=100 * np.array([plot.extrapolated for plot in self.plots]),
            **({} if self.stands else self._composition),
        )

    @cached_property
    def by_stand(self) -> Table:
        """A row of figures for each stand."""
        assert self.stands
        return self.stands.table_with(self._composition)

    @cached_property
    def classes(self) -> Table:
        """A row for each diameter class."""
        return diameter_classes(self.parts)

    @cached_property
    def by_species(self) -> SpeciesTotals:
        return SpeciesTotals.of(self.values.species, self.table, self.parts, self.field_work.plots)

    @cached_property
    def by_assortment(self) -> AssortmentTotals | None:
        cutting = self.values.cutting
        return AssortmentTotals.of(cutting, self.table, self.parts, self.field_work.plots) if cutting else None

    @property
    def _composition(self) -> dict[str, Array]:
        """The columns that say what each of the parts is made of."""
        columns = dict(self.by_species.composition)
        if self.by_assortment:
            columns["value"] = self.by_assortment.values
        return columns

    @cached_property
    def sorted_table(self) -> Table:
        """The rows of `table`, with the scans in the order of their names."""
        if len(self.scans) == 1:
            return self.table
        tables = _by_scan(self.table, self.scans)
        return np.concatenate([tables[number] for number in natural_order([scan.name for scan in self.scans])])

    def trees_of(self, scan: int) -> Table:
        """The part of `table` that holds the trees of the scan of this number."""
        return _by_scan(self.table, self.scans)[scan]


def results_of(
    scans: Sequence[MeasuredScan],
    boundaries: Sequence[Boundaries],
    options: StandOptions,
    are_named: bool,
    stand_polygons: StandPolygons | None = None,
) -> StandResults:
    """Takes the inventory of the scans' plots, or of one scan's stands.

    If the plots `are_named`, each tree's row says which it is in.
    """
    tables = []
    for scan, scan_boundaries in zip(scans, boundaries, strict=True):
        tables.append(_with_stand_columns(scan, scan_boundaries if are_named else None, stand_polygons))
    comparisons: list[FieldComparison] = []
    notes = []
    if options.sheet:
        tables, comparisons = compare_with_sheet(options.sheet, tables, scans, boundaries, options)
        notes += options.sheet.notes
        notes += comparisons[0].sheet_notes
    notes += _notes_of_scans(scans, comparisons)

    table, values = with_values(np.concatenate(tables), scans, options)
    counter = PlotCounter(scans, _by_scan(table, scans), values, options.min_dbh)
    if comparisons:
        comparisons = list(map(FieldComparison.with_estimates, comparisons, counter.tables))
    field_work = FieldWork.of(comparisons, counter, options)
    maps = Maps.of(scans[0], field_work.calibration) if field_work.calibration and len(scans) == 1 else None

    plots = []
    if are_named or not stand_polygons:
        for number, scan_boundaries in enumerate(boundaries):
            for name, boundary in scan_boundaries.items():
                plots.append(field_work.applied_to(counter.plot(name, number, boundary, options.area)))
                notes += _notes_on_boundary(f"plot {name}" if are_named else "--within", boundary, scans[number])
    plots.sort(key=lambda plot: natural_key(plot.name))
    stands = Stands.of(stand_polygons, counter, field_work, maps) if stand_polygons else None

    parts = stands.stands if stands else plots
    for part in parts:
        counter.tables[part.scan]["counted"][part.rows] = True
    notes += values.notes + _notes_on_missing_dbh(table, options.min_dbh)
    notes += _notes_on_min_dbh(table, options.min_dbh)
    notes += field_work.notes
    notes += stands.notes if stands else []
    notes += _notes_on_empty_totals(parts, field_work)
    return StandResults(scans, table, plots, stands, values, comparisons, field_work, maps, options, distinct(notes))


def _by_scan(table: Table, scans: Sequence[MeasuredScan]) -> list[Table]:
    """A view of each scan's rows, so what is marked in it shows in the table."""
    return split(table, starts_of([len(scan.table) for scan in scans]))


def _with_stand_columns(scan: MeasuredScan, plots: Boundaries | None, stands: StandPolygons | None) -> Table:
    """The scan's table with the columns that the inventory will fill, and with each tree's plot and stand."""
    table = with_column(scan.table, "counted", np.zeros(len(scan.table), bool))
    for name in COLUMNS:
        table = with_column(table, name, np.full(len(table), np.nan))
    if plots is not None:
        table = with_column(table, "plot", _first_holding(plots, scan))
    if stands:
        table = with_column(table, "stand", _first_holding(stands.boundaries, scan))
    return table


def _first_holding(areas: Mapping[str, Area | None], scan: MeasuredScan) -> Array:
    """For each tree, the name of the first area that it stands in. An area of None holds all."""
    names = np.zeros(len(scan.table), np.array(list(areas), str).dtype)
    for name, area in reversed(list(areas.items())):
        names[scan.rows_in(area) if area else slice(None)] = name
    return names


def _notes_of_scans(scans: Sequence[MeasuredScan], comparisons: Sequence[FieldComparison]) -> list[str]:
    """The notes of each scan and of its comparison. Among several scans, a note starts with those that have it."""
    names_by_note = defaultdict(list)
    for number, scan in enumerate(scans):
        for note in distinct(scan.notes + (comparisons[number].notes if comparisons else [])):
            names_by_note[note].append(scan.name)
    return [f"{listing(names)}: {note}" if len(scans) > 1 else note for note, names in names_by_note.items()]


def _notes_on_boundary(name: str, boundary: Area | None, scan: MeasuredScan) -> list[str]:
    share = scanned_share(boundary, scan.scanned) if boundary else 1
    if share >= LEAST_SCANNED_SHARE:
        return []
    effect = "The figures are those of that part." if share else "Give it in the cloud's coordinates."
    return [f"The scan covers only {percent(share)} of the area of {name}. {effect}"]


def _notes_on_missing_dbh(table: Table, min_dbh: float | None) -> list[str]:
    count = np.isnan(best(table, "dbh_m")).sum()
    if count == 0:
        return []
    effect = "--min-dbh leaves them out" if min_dbh else "they add nothing to the basal area and the volume"
    return [f"{count:,} trees have neither a DBH nor a height to estimate it from, so {effect}."]


def _notes_on_min_dbh(table: Table, min_dbh: float | None) -> list[str]:
    thickest = np.nanmax(best(table, "dbh_m"), initial=0)
    if not min_dbh or not 0 < thickest < min_dbh:
        return []
    return [f"No tree of the scan reaches --min-dbh, which is {min_dbh:g} m. The thickest has {thickest:.2f} m."]


def _notes_on_empty_totals(parts: Sequence[Plot], field_work: FieldWork) -> list[str]:
    scanned = [part for part in parts if part.area > 0]
    names = [name for name in WITH_LIMITS if any(np.isnan(part.figures[name].value) for part in scanned)]
    empty = [part.name for part in scanned if any(np.isnan(part.figures[name].value) for name in names)]
    if not empty:
        return []
    where = "" if len(empty) == len(scanned) else f" in {listing(empty)}"
    cause = f"The scan shows too few stems{where} to tell what stands under the canopy"
    if not field_work.calibration:
        return [f"{cause}. So stems, basal area, volume, biomass and carbon are left empty. {WHAT_TO_MEASURE}"]
    return [
        f"{cause}, and no field plot with trees gives these figures, so they are left empty: "
        f"{listing(name.replace('_', ' ') for name in names)}. Give the plots' trees with --field, or those totals."
    ]
