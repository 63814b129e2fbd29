"""Our trees against a field sheet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Mask, Positions, Rows, Table
from ..cloud.arrays import Array, table_of
from ..inventory.field_sheet import FieldSheet, PlotFit, listing, match_sheet
from ..inventory.matching import TreeList
from ..inventory.matching.lists import as_columns
from ..inventory.table import with_column
from ..settings import StemSettings

# Metres.
_MARGIN = 0.25  # Round the sheet's outermost trees.
_WIDEST_GAP = 30  # Trees further apart are of two plots, and the sheet says nothing of the ground between.
_TAKEN_NAMES = ("fid", "geom", "known_id", "cut_by_buffer")  # The first two are a GeoPackage's own.


@dataclass(frozen=True)
class FieldComparison:
    """Of one scan."""

    rows: Table  # For each tree of the sheet, and then each extra one of ours.
    scanned_xy: Positions  # For each row: where our tree stands.
    fits: list[PlotFit]
    covered: Any  # The area that counts, as a shapely geometry in the file's coordinates.
    unit: float
    notes: list[str]


def compared_with(
    sheet: FieldSheet,
    table: Table,
    unit: float,
    settings: StemSettings,
    scanned: Any,
    boundaries: Mapping[str, Area | None],
    min_dbh: float | None,
) -> tuple[Table, FieldComparison]:
    """The tree table with the sheet's columns, and the comparison. `scanned` is the scan's shapely area."""
    import shapely

    areas, sheet = {name: area for name, area in boundaries.items() if area}, sheet.centred(settings.sheet_centre)
    for name, area in areas.items():
        sheet = sheet.centred(area.centre, name if len(areas) > 1 else None)
    match = match_sheet(sheet, TreeList.of_table(table, unit), unit, settings, 0)
    places, is_placed = match.places.copy(), np.ones(len(sheet.ids), bool)
    for fit in match.fits:
        places[fit.rows], is_placed[fit.rows] = fit.match.moved(fit.given), fit.match.verdict != "none"
    (x, y), partners = as_columns(places).T / unit, np.where(is_placed, match.partners, -1)
    measured = [area.polygon for area in areas.values() if (area.holds(x, y) & is_placed).any()]
    covered = shapely.union_all(measured) if areas else _covered(sheet, match.fits, unit)

    is_scanned = (partners >= 0) | shapely.intersects_xy(scanned, x, y)
    is_inside = is_scanned & (shapely.intersects_xy(covered, x, y) | (not areas))
    results = np.select(
        [~is_placed & is_scanned, ~is_inside, sheet.dbh < (min_dbh or 0), partners >= 0],
        ["no fit", "outside", "too thin", "matched"],
        "missed",
    )
    is_extra = shapely.intersects_xy(covered, table["x"], table["y"]) & ~(np.round(table["dbh_m"], 3) < (min_dbh or 0))
    is_extra[partners[partners >= 0]] = False
    rows, scanned_xy = _rows(sheet, (x, y), results, table, partners, np.flatnonzero(is_extra), unit)
    notes = match.notes + _left_out(sheet, results, match.fits)
    return _with_sheet(table, sheet, partners), FieldComparison(rows, scanned_xy, match.fits, covered, unit, notes)


def _rows(
    sheet: FieldSheet, xy: tuple[Array, Array], results: Array, table: Table, partners: Rows, extra: Rows, unit: float
) -> tuple[Table, Positions]:
    def ours(values: Array, missing: object = np.nan) -> Array:
        return np.append(values, np.array([missing]))[np.append(partners, extra)]

    def theirs(values: Array, missing: object = np.nan) -> Array:
        return np.append(values, np.full(len(extra), missing))

    (x, y), listed = (ours(table[axis]) for axis in "xy"), list(map(theirs, xy))
    rows = table_of(
        field_id=theirs(sheet.ids, ""),
        tree_id=ours(table["tree_id"].astype(str), ""),
        result=theirs(results, "extra"),
        x=np.where(np.isnan(listed[0]), x, listed[0]),
        y=np.where(np.isnan(listed[1]), y, listed[1]),
        distance_m=np.hypot(x - listed[0], y - listed[1]) * unit,
        field_dbh_m=theirs(sheet.dbh),
        dbh_m=ours(table["dbh_m"]),
        field_height_m=theirs(sheet.heights),
        height_m=ours(table["height_m"]),
        plot=np.where(theirs(sheet.plots, "") != "", theirs(sheet.plots, ""), ours(_plots_of(table), "")),
    )
    return rows, np.column_stack([x, y])


def _plots_of(table: Table) -> Array:
    return table["plot"] if "plot" in (table.dtype.names or ()) else np.full(len(table), "")


def _covered(sheet: FieldSheet, fits: Sequence[PlotFit], unit: float) -> Any:
    """A plot that was measured from its centre is round. Of any other we know only where its trees stand."""
    import shapely

    parts = []
    for fit in (fit for fit in fits if fit.match.verdict != "none"):
        points, origins = (
            shapely.points(as_columns(fit.match.moved(fit.given))),
            np.unique(sheet.origins(unit)[fit.rows]),
        )
        if sheet.centres is not None and len(origins) == 1 and not fit.is_swapped:
            centre = shapely.points(as_columns(fit.match.moved(origins)))[0]
            parts.append(centre.buffer(shapely.distance(centre, points).max(), quad_segs=64))
            continue
        for group in shapely.get_parts(shapely.union_all(shapely.buffer(points, _WIDEST_GAP / 2, quad_segs=2))):
            parts.append(shapely.multipoints(points[shapely.intersects(group, points)]).convex_hull.buffer(_MARGIN))
    return shapely.transform(shapely.union_all(parts), lambda xy: xy / unit)


def _left_out(sheet: FieldSheet, results: Array, fits: Sequence[PlotFit]) -> list[str]:
    outside, notes = sheet.ids[results == "outside"], []
    if len(outside):
        notes.append(
            f"{len(outside)} of the {len(results)} trees of {sheet.name} lie outside the scan or the plot's boundary, "
            f"and don't count: {listing(outside)}."
        )
    if few := [fit.name for fit in fits if fit.match.verdict == "none" and not fit.doubts]:
        notes.append(
            f"There is no fit for so few trees in {listing(few)}. If the coordinates are right, give --no-shift."
        )
    return notes


def _with_sheet(table: Table, sheet: FieldSheet, partners: Array) -> Table:
    are_paired: Mask = partners >= 0
    own = [("field_id", sheet.ids), ("field_dbh_m", sheet.dbh), ("field_height_m", sheet.heights)]
    for name, values in own + sheet.columns:
        while name in (*(table.dtype.names or ()), *_TAKEN_NAMES):
            name = f"field_{name}"
        column = np.full(len(table), np.nan if values.dtype.kind == "f" else "", values.dtype)
        column[partners[are_paired]] = values[are_paired]
        table = with_column(table, name, column, before=None)
    return table
