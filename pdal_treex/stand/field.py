"""Compares our trees with a field sheet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Mask, Positions, Rows, Table
from ..cloud.arrays import Array, table_of
from ..inventory.field_sheet import FieldSheet
from ..inventory.matching import TreeList
from ..inventory.matching.lists import as_columns
from ..inventory.sheet_fits import PlotFit, SheetMatch, match_sheet
from ..inventory.table import column_names, with_column
from ..settings import StemSettings
from ..system.notes import listing
from .tallies import Tally, tallies_of

_MARGIN = 0.25  # Metres round the sheet's outermost trees.
_WIDEST_GAP = 30  # Metres. Trees further apart are of two plots, and the sheet says nothing of the ground between.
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


def compared_with(
    sheet: FieldSheet,
    table: Table,
    unit: float,
    settings: StemSettings,
    scanned: Any,
    boundaries: Mapping[str, Area | None],
    min_dbh: float | None,
) -> tuple[Table, FieldComparison]:
    """Returns the tree table with the sheet's columns, and the comparison. `scanned` is the scan's shapely area."""
    import shapely

    areas = {name: area for name, area in boundaries.items() if area}
    sheet = sheet.among(sheet.has_place).centred(settings.sheet_centre)
    for name, area in areas.items():
        sheet = sheet.centred(area.centre, plot=name if len(areas) > 1 else None)
    match = match_sheet(sheet, TreeList.of_table(table, unit), unit, settings, tolerance=0)
    sheet_xy, has_fit = _fitted_positions(match, unit)
    x, y = sheet_xy.T
    partners = np.where(has_fit, match.partners, -1)
    is_paired = partners >= 0

    is_scanned = is_paired | shapely.intersects_xy(scanned, x, y)
    if areas:
        plots_with_trees = [area.polygon for area in areas.values() if (area.holds(x, y) & has_fit).any()]
        covered = shapely.union_all(plots_with_trees)
        is_inside = is_scanned & shapely.intersects_xy(covered, x, y)
    else:
        covered = _area_of_sheet(sheet, match.fits, unit)
        is_inside = is_scanned

    least_dbh = min_dbh or 0
    # The first that holds decides.
    conditions = {
        "no fit": ~has_fit & is_scanned,
        "outside": ~is_inside,
        "too thin": sheet.dbh < least_dbh,
        "matched": is_paired,
    }
    results = np.select(list(conditions.values()), list(conditions), "missed")
    is_too_thin = np.round(table["dbh_m"], 3) < least_dbh
    is_extra = shapely.intersects_xy(covered, table["x"], table["y"]) & ~is_too_thin
    is_extra[partners[is_paired]] = False

    rows, scanned_xy = _comparison_rows(sheet, sheet_xy, results, table, partners, np.flatnonzero(is_extra), unit)
    notes = match.notes + _notes_on_trees_left_out(sheet, results, match.fits)
    tallies = tallies_of(sheet, sheet_xy, partners, boundaries, covered, scanned, unit, min_dbh)
    comparison = FieldComparison(rows, scanned_xy, match.fits, covered, unit, notes, tallies)
    return _with_sheet_columns(table, sheet, partners), comparison


def _fitted_positions(match: SheetMatch, unit: float) -> tuple[Positions, Mask]:
    """Returns where each tree of the sheet stands after its plot's move, however short, and if its plot has a fit."""
    places = match.places.copy()
    has_fit = np.ones(len(places), bool)
    for fit in match.fits:
        places[fit.rows] = fit.moved_places
        has_fit[fit.rows] = fit.has_fit
    return as_columns(places) / unit, has_fit


def _comparison_rows(
    sheet: FieldSheet, sheet_xy: Positions, results: Array, table: Table, partners: Rows, extra_rows: Rows, unit: float
) -> tuple[Table, Positions]:
    """Returns a row for each tree of the sheet and each extra one of ours, and where our tree of each row stands."""
    table_rows = np.append(partners, extra_rows)

    def from_table(values: Array, missing: object = np.nan) -> Array:
        return np.append(values, np.array([missing]))[table_rows]  # A row of -1 picks the missing value.

    def from_sheet(values: Array, missing: object = np.nan) -> Array:
        return np.append(values, np.full(len(extra_rows), missing))

    scanned_x = from_table(table["x"])
    scanned_y = from_table(table["y"])
    listed_x = from_sheet(sheet_xy[:, 0])
    listed_y = from_sheet(sheet_xy[:, 1])
    listed_plots = from_sheet(sheet.plots, missing="")
    table_plots = table["plot"] if "plot" in column_names(table) else np.full(len(table), "")
    rows = table_of(
        field_id=from_sheet(sheet.ids, missing=""),
        tree_id=from_table(table["tree_id"].astype(str), missing=""),
        result=from_sheet(results, missing="extra"),
        x=np.where(np.isnan(listed_x), scanned_x, listed_x),
        y=np.where(np.isnan(listed_y), scanned_y, listed_y),
        distance_m=np.hypot(scanned_x - listed_x, scanned_y - listed_y) * unit,
        field_dbh_m=from_sheet(sheet.dbh),
        dbh_m=from_table(table["dbh_m"]),
        field_height_m=from_sheet(sheet.heights),
        height_m=from_table(table["height_m"]),
        plot=np.where(listed_plots != "", listed_plots, from_table(table_plots, missing="")),
    )
    return rows, np.column_stack([scanned_x, scanned_y])


def _area_of_sheet(sheet: FieldSheet, fits: Sequence[PlotFit], unit: float) -> Any:
    """The ground that the crew has covered, as a shapely geometry in the file's coordinates.

    A plot that was measured from its centre is round. Of any other we know only where its trees stand.
    """
    import shapely

    parts = []
    for fit in fits:
        if not fit.has_fit:
            continue
        stems = shapely.points(as_columns(fit.moved_places))
        origins = np.unique(sheet.origins(unit)[fit.rows])
        if sheet.centres is not None and len(origins) == 1 and not fit.is_swapped:
            centre = shapely.points(as_columns(fit.match.moved(origins)))[0]
            radius = shapely.distance(centre, stems).max()
            parts.append(centre.buffer(radius, quad_segs=64))
        else:
            parts += _hulls_of_groups(stems)
    return shapely.transform(shapely.union_all(parts), lambda xy: xy / unit)


def _hulls_of_groups(stems: Array) -> list[Any]:
    """The convex hull, with a margin, of each group of shapely points that no wide gap divides."""
    import shapely

    discs = shapely.buffer(stems, _WIDEST_GAP / 2, quad_segs=2)
    hulls = []
    for group in shapely.get_parts(shapely.union_all(discs)):
        members = stems[shapely.intersects(group, stems)]
        hulls.append(shapely.multipoints(members).convex_hull.buffer(_MARGIN))
    return hulls


def _notes_on_trees_left_out(sheet: FieldSheet, results: Array, fits: Sequence[PlotFit]) -> list[str]:
    notes = []
    outside_ids = sheet.ids[results == "outside"]
    if len(outside_ids):
        notes.append(
            f"{len(outside_ids)} of the {len(results)} trees of {sheet.name} lie outside the scan or the plot's "
            f"boundary, and don't count: {listing(outside_ids)}."
        )
    # A larger plot without a fit has a note of its own, among its doubts.
    small_plots = [fit.name for fit in fits if not fit.has_fit and not fit.doubts]
    if small_plots:
        notes.append(
            f"There is no fit for so few trees in {listing(small_plots)}. If the coordinates are right, "
            "give --no-shift."
        )
    return notes


def _with_sheet_columns(table: Table, sheet: FieldSheet, partners: Rows) -> Table:
    """Adds the sheet's columns to the tree table. A name that is taken gets field_ as a prefix."""
    is_paired = partners >= 0
    columns = [("field_id", sheet.ids), ("field_dbh_m", sheet.dbh), ("field_height_m", sheet.heights), *sheet.columns]
    for name, values in columns:
        while name in column_names(table) or name in _RESERVED_NAMES:
            name = f"field_{name}"
        missing = np.nan if values.dtype.kind == "f" else ""
        column = np.full(len(table), missing, values.dtype)
        column[partners[is_paired]] = values[is_paired]
        table = with_column(table, name, column)
    return table
