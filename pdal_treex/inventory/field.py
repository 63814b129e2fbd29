"""Our trees against a field sheet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Mask, Positions, Table
from ..cloud.arrays import Array, table_of
from ..settings import StemSettings
from .figures import FIGURE, union_of
from .matching import TreeList
from .matching.lists import as_columns
from .sheets import PlotFit, Sheet, listing, match_sheet
from .table import with_column

# Metres.
_MARGIN = 0.25  # Round the sheet's outermost trees.
_WIDEST_GAP = 30  # Trees further apart are of two plots, and the sheet says nothing of the ground between.
_CLASSES = {"dbh": (0, 0.1, 0.2, 0.3, 0.5, 0.7, np.inf), "height": (0, 5, 10, 15, 20, 30, np.inf)}
_TAKEN_NAMES = ("fid", "geom", "known_id", "cut_by_buffer")  # The first two are a GeoPackage's own.


@dataclass(frozen=True)
class FieldComparison:
    name: str
    rows: Table  # For each tree of the sheet, and then each extra one of ours.
    figures: Table
    classes: Table
    covered: Any  # The area that counts, as a shapely geometry in the file's coordinates.
    scanned_xy: Positions  # For each row: where our tree stands.
    notes: list[str]


def compared_with(
    sheet: Sheet,
    table: Table,
    unit: float,
    settings: StemSettings,
    hulls: Sequence[Positions],
    boundary: Area | None,
    min_dbh: float | None,
) -> tuple[Table, FieldComparison]:
    """The tree table with the sheet's columns, and the comparison. `hulls` are those of the scan."""
    import shapely

    sheet = sheet.centred(settings.sheet_centre or (boundary.centre if boundary else None))
    match = match_sheet(sheet, TreeList.of_table(table, unit), unit, settings, 0)
    partners, places, is_placed = match.partners.copy(), match.places.copy(), np.ones(len(sheet.ids), bool)
    for fit in match.fits:
        places[fit.rows], is_placed[fit.rows] = fit.match.moved(fit.given), fit.match.verdict != "none"
    x, y = as_columns(places).T / unit
    partners[~is_placed] = -1
    covered = boundary.polygon if boundary else _covered(sheet, match.fits, unit)

    def of_partner(values: Array, missing: Any) -> Array:
        return np.append(values, missing)[partners]

    is_paired, ours = partners >= 0, {name: table[name] for name in ("x", "y", "dbh_m", "height_m")}
    is_scanned = is_paired | shapely.intersects_xy(union_of(hulls), x, y)
    is_outside = ~is_scanned | (~boundary.holds(x, y) if boundary else False)
    results = np.select(
        [~is_placed & is_scanned, is_outside, sheet.dbh < (min_dbh or 0), is_paired],
        ["no fit", "outside", "too thin", "matched"],
        "missed",
    )
    is_extra = shapely.intersects_xy(covered, ours["x"], ours["y"]) & ~(np.round(ours["dbh_m"], 3) < (min_dbh or 0))
    is_extra[partners[is_paired]] = False
    extra, nothing = np.flatnonzero(is_extra & is_placed.any()), np.full(is_extra.sum() * is_placed.any(), np.nan)
    names, both = (
        table["tree_id"].astype(str),
        {name: np.append(of_partner(own, np.nan), own[extra]) for name, own in ours.items()},
    )
    x, y, blank = np.append(x, ours["x"][extra]), np.append(y, ours["y"][extra]), np.full(len(extra), "")
    rows = table_of(
        field_id=np.append(sheet.ids, blank),
        tree_id=np.append(of_partner(names, ""), names[extra]),
        result=np.append(results, np.full(len(extra), "extra")),
        x=x,
        y=y,
        distance_m=np.append((np.hypot(both["x"] - x, both["y"] - y) * unit)[: len(partners)], nothing),
        field_dbh_m=np.append(sheet.dbh, nothing),
        dbh_m=both["dbh_m"],
        field_height_m=np.append(sheet.heights, nothing),
        height_m=both["height_m"],
        plot=np.append(sheet.plots, blank),
    )
    notes = sheet.notes + match.notes + _left_out(sheet, results, match.fits)
    figures, scanned_xy = _figures(rows, match.fits, covered.area * unit**2), np.column_stack([both["x"], both["y"]])
    comparison = FieldComparison(sheet.name, rows, figures, _by_size(rows), covered, scanned_xy, notes)
    return _with_sheet(table, sheet, partners), comparison


def _covered(sheet: Sheet, fits: Sequence[PlotFit], unit: float) -> Any:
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


def _left_out(sheet: Sheet, results: Array, fits: Sequence[PlotFit]) -> list[str]:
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


def _figures(rows: Table, fits: Sequence[PlotFit], area: float) -> Table:
    matched, missed, extra = (int((rows["result"] == name).sum()) for name in ("matched", "missed", "extra"))
    pairs, listed, found = rows[rows["result"] == "matched"], matched + missed, matched + extra
    figures = [
        ("area", area, "m2", listed),
        *((name, count, "", count) for name, count in (("matched", matched), ("missed", missed), ("extra", extra))),
        ("detection_rate", 100 * matched / listed if listed else np.nan, "%", listed),
        ("extra_rate", 100 * extra / found if found else np.nan, "%", found),
    ]
    for name in ("dbh", "height"):
        bias, rmse, count = _errors(pairs[f"{name}_m"] - pairs[f"field_{name}_m"])
        figures += [(f"{name}_bias", bias, "m", count), (f"{name}_rmse", rmse, "m", count)]
    placed = [fit for fit in fits if fit.match.verdict != "none"]
    shift, turn = (placed[0].shift, placed[0].turn) if len(placed) == 1 else (complex(np.nan, np.nan), np.nan)
    figures += [("shift_x", shift.real, "m", matched), ("shift_y", shift.imag, "m", matched)]
    figures += [("turn", turn, "deg", matched), ("residual", _errors(pairs["distance_m"])[1], "m", matched)]
    return np.array(figures, FIGURE)


def _errors(differences: Array) -> tuple[float, float, int]:
    known = differences[np.isfinite(differences)]
    return (float(known.mean()), float(np.sqrt(np.mean(known**2))), len(known)) if len(known) else (np.nan, np.nan, 0)


def _by_size(rows: Table) -> Table:
    """By the sheet's DBH, or by its height if it has more of those. An extra tree goes by ours."""
    by = max(_CLASSES, key=lambda name: (2 if name == "dbh" else 1) * np.isfinite(rows[f"field_{name}_m"]).sum())
    sizes, limits = np.where(rows["result"] == "extra", rows[f"{by}_m"], rows[f"field_{by}_m"]), _CLASSES[by]
    classes = np.searchsorted(limits, np.round(sizes, 3), "right") - 1  # Those without a size come last.
    matched, missed, extra = (
        np.bincount(classes[rows["result"] == name], minlength=len(limits)) for name in ("matched", "missed", "extra")
    )
    table = table_of(
        by=np.full(len(limits), by),
        from_m=np.append(limits[:-1], np.nan),
        to_m=np.append(limits[1:], np.nan),
        matched=matched,
        missed=missed,
        extra=extra,
        detection_rate=100 * matched / np.where(matched + missed, matched + missed, np.nan),
    )
    return table[matched + missed + extra > 0]


def _with_sheet(table: Table, sheet: Sheet, partners: Array) -> Table:
    are_paired: Mask = partners >= 0
    own = [("field_id", sheet.ids), ("field_dbh_m", sheet.dbh), ("field_height_m", sheet.heights)]
    for name, values in own + sheet.columns:
        while name in (*(table.dtype.names or ()), *_TAKEN_NAMES):
            name = f"field_{name}"
        column = np.full(len(table), np.nan if values.dtype.kind == "f" else "", values.dtype)
        column[partners[are_paired]] = values[are_paired]
        table = with_column(table, name, column, before=None)
    return table
