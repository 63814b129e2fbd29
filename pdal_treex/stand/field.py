"""Compares our trees with a field sheet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Mask, Metres, Positions, Rows, Table
from ..cloud.arrays import Array, table_of
from ..inventory.field_sheet import FieldSheet
from ..inventory.sheet_fits import PlotFit
from ..inventory.table import are_sound, column_names, with_column
from ..system.notes import listing
from .crew_plots import CrewPlot, Sample
from .laid_sheets import LaidSheet
from .options import StandOptions
from .tallies import Tally, tally_of, weights_in

# A tree on the limit of a design may fall on either side of it. Ours is extra only if it is within by these margins.
_DBH_MARGIN = 0.05  # A share of the DBH.
_STEM_MARGIN = 0.2  # Metres.
_CROWN_MARGIN = 1.0  # Metres, for a tree that is placed by its crown.
# A GeoPackage has its own fid and geom, and other jobs write the last two.
_RESERVED_NAMES = ("fid", "geom", "known_id", "cut_by_buffer")


@dataclass(frozen=True)
class FieldComparison:
    """How the trees of one scan agree with a field sheet."""

    rows: Table  # A row for each tree of the sheet, and then for each extra one of ours.
    scanned_xy: Positions  # For each row, where our tree stands.
    fits: list[PlotFit]
    covered: Any  # The area that counts, as a shapely geometry in the file's coordinates.
    unit: float
    notes: list[str]
    tallies: list[Tally]  # What the crew found on each of the scan's plots that the sheet has.
    sheet_notes: Sequence[str] = ()  # On the sheet as a whole. Only the first scan's comparison has them.

    def with_estimates(self, table: Table) -> FieldComparison:
        """Adds the estimated DBH of each of our trees that has no measured one. `table` has the scan's trees."""
        estimates = np.where(np.isnan(table["dbh_m"]), table["dbh_estimated_m"], np.nan)
        by_id = dict(zip(table["tree_id"].astype(str).tolist(), estimates.tolist(), strict=True))
        column = np.array([by_id.get(tree_id, np.nan) for tree_id in self.rows["tree_id"].tolist()], float)
        return replace(self, rows=with_column(self.rows, "dbh_estimated_m", column))


def comparison_of(
    laid: LaidSheet, plots: Sequence[CrewPlot], table: Table, least_dbh: Metres, options: StandOptions
) -> FieldComparison:
    """`table` has the scan's trees, and `least_dbh` the DBH that each of them has at least."""
    import shapely

    sheet = laid.sheet
    covered, is_extra = _searched(laid, plots, table, least_dbh)
    is_extra &= ~(np.round(least_dbh, 3) < (options.min_dbh or 0))
    is_paired = laid.partners >= 0
    is_extra[laid.partners[is_paired]] = False

    weights = np.full(len(sheet.ids), np.nan)
    is_in_a_plot = np.zeros(len(sheet.ids), bool)
    for plot in plots:
        weights[plot.rows] = weights_in(plot, laid, options.area)
        is_in_a_plot[plot.rows] |= plot.is_bounded
    is_scanned = is_paired | shapely.intersects_xy(laid.scan.scanned, *laid.xy.T)
    is_unbounded = not any(laid.boundaries.values())
    is_inside = is_scanned & (is_unbounded | is_in_a_plot | shapely.intersects_xy(covered, *laid.xy.T))
    # The first that holds decides.
    conditions = {
        "dead": sheet.is_dead,
        "no place": ~sheet.has_place,
        "no fit": ~laid.has_fit & (is_scanned | is_in_a_plot),
        "outside": ~is_inside,
        "too thin": np.round(sheet.dbh, 4) < (options.min_dbh or 0),
        "matched": is_paired,
    }
    results = np.select(list(conditions.values()), list(conditions), "missed")
    rows, scanned_xy = _comparison_rows(laid, results, weights, table, np.flatnonzero(is_extra))
    fits = list(laid.fits.values())
    notes = laid.notes + _notes_on_trees_left_out(sheet, results, fits)
    tallies = [tally_of(plot, laid, options) for plot in plots]
    return FieldComparison(rows, scanned_xy, fits, covered, laid.scan.unit, notes, tallies)


def _searched(laid: LaidSheet, plots: Sequence[CrewPlot], table: Table, least_dbh: Metres) -> tuple[Any, Mask]:
    """Returns the ground on which the crew mapped trees, and which of ours it would have listed there."""
    import shapely

    bounded = [area for area in laid.boundaries.values() if area]
    full_areas = []  # On these, every tree is listed.
    circles = []
    is_sought = np.zeros(len(table), bool)
    is_in_a_plot = np.zeros(len(laid.xy), bool)
    for plot in plots:
        is_mapped = laid.has_fit[plot.rows].any() or (len(plot.rows) == 0 and not plot.stated)
        for sample in plot.samples if is_mapped else ():
            if sample.design and sample.centre:
                circle = _circle_of(sample, laid, plot)
                rows = laid.scan.rows_in(circle)
                is_sought[rows] |= _are_listed(sample, table[rows], least_dbh[rows], laid.scan.unit)
                circles.append(circle.polygon)
            elif not (sample.design and sample.design.is_sampled) and (plot.is_bounded or not bounded):
                full_areas.append(plot.outline)
            is_in_a_plot[sample.rows] |= plot.is_bounded
    # A boundary counts as a whole, even if the sheet's trees fill only a part of it.
    others = laid.xy[laid.has_fit & ~is_in_a_plot]
    full_areas += [area.polygon for area in bounded if len(others) and area.holds(*others.T).any()]
    is_sought |= shapely.intersects_xy(shapely.union_all(full_areas), table["x"], table["y"])
    return shapely.union_all(full_areas + circles), is_sought


def _circle_of(sample: Sample, laid: LaidSheet, plot: CrewPlot) -> Area:
    """The widest circle of a sample's design. An angle count has none, and gets one as large as its plot."""
    import shapely

    radii = sample.design.radii if sample.design else ()
    radius = radii[-1] / laid.scan.unit if radii else (plot.outline.area / np.pi / len(plot.samples)) ** 0.5
    return Area(shapely.Point(sample.centre), radius)


def _are_listed(sample: Sample, trees: Table, least_dbh: Metres, unit: float) -> Mask:
    """Which of our trees in a sample's widest circle its design takes in."""
    design = sample.design
    assert design and sample.centre
    is_thick_enough = ~(least_dbh < design.least_dbh[0]) if design.least_dbh else np.ones(len(trees), bool)
    if not design.is_sampled:
        return is_thick_enough
    distances = np.hypot(trees["x"] - sample.centre[0], trees["y"] - sample.centre[1]) * unit
    margins = np.where(are_sound(trees), _STEM_MARGIN, _CROWN_MARGIN)
    return is_thick_enough & (distances + margins < design.reach((1 - _DBH_MARGIN) * least_dbh))


def _comparison_rows(
    laid: LaidSheet, results: Array, weights: Array, table: Table, extra_rows: Rows
) -> tuple[Table, Positions]:
    """Returns a row for each tree of the sheet and each extra one of ours, and where our tree of each row stands."""
    sheet = laid.sheet
    table_rows = np.append(laid.partners, extra_rows)

    def from_table(values: Array, missing: object = np.nan) -> Array:
        return np.append(values, np.array([missing]))[table_rows]  # A row of -1 picks the missing value.

    def from_sheet(values: Array, missing: object = np.nan) -> Array:
        return np.append(values, np.full(len(extra_rows), missing))

    scanned_x = from_table(table["x"])
    scanned_y = from_table(table["y"])
    listed_x = from_sheet(laid.xy[:, 0])
    listed_y = from_sheet(laid.xy[:, 1])
    listed_plots = from_sheet(sheet.plots, missing="")
    table_plots = table["plot"] if "plot" in column_names(table) else np.full(len(table), "")
    rows = table_of(
        field_id=from_sheet(sheet.ids, missing=""),
        tree_id=from_table(table["tree_id"].astype(str), missing=""),
        result=from_sheet(results, missing="extra"),
        x=np.where(np.isnan(listed_x), scanned_x, listed_x),
        y=np.where(np.isnan(listed_y), scanned_y, listed_y),
        distance_m=np.hypot(scanned_x - listed_x, scanned_y - listed_y) * laid.scan.unit,
        field_dbh_m=from_sheet(sheet.dbh),
        dbh_m=from_table(table["dbh_m"]),
        field_height_m=from_sheet(sheet.heights),
        height_m=from_table(table["height_m"]),
        plot=np.where(listed_plots != "", listed_plots, from_table(table_plots, missing="")),
        per_hectare=from_sheet(weights),
    )
    return rows, np.column_stack([scanned_x, scanned_y])


def _notes_on_trees_left_out(sheet: FieldSheet, results: Array, fits: Sequence[PlotFit]) -> list[str]:
    notes = []
    outside_ids = sheet.ids[results == "outside"]
    if len(outside_ids):
        notes.append(
            f"{len(outside_ids)} of the {len(results)} trees of {sheet.name} lie outside the scan or the plot's "
            f"boundary, and aren't compared: {listing(outside_ids)}."
        )
    # `doubts_on` names the larger plots without a fit.
    small_plots = [fit.name for fit in fits if not fit.has_fit and not fit.is_large_enough]
    if small_plots:
        notes.append(
            f"There is no fit for so few trees in {listing(small_plots)}. If the coordinates are right, "
            "give --no-shift."
        )
    return notes


def with_sheet_columns(table: Table, sheet: FieldSheet, partners: Rows) -> Table:
    """Adds the sheet's columns to the tree table. A name that is taken gets field_ as a prefix."""
    is_paired = partners >= 0
    columns = [("field_id", sheet.ids), ("field_dbh_m", sheet.dbh), ("field_height_m", sheet.heights), *sheet.columns]
    if sheet.has_status:
        columns.insert(3, ("field_dead", sheet.is_dead))
    for name, values in columns:
        while name in column_names(table) or name in _RESERVED_NAMES:
            name = f"field_{name}"
        missing = {"f": np.nan, "b": False}.get(values.dtype.kind, "")
        column = np.full(len(table), missing, values.dtype)
        column[partners[is_paired]] = values[is_paired]
        table = with_column(table, name, column)
    return table
