"""Lays a field sheet on its scans, and says for each scan which trees stand where, and on what ground that is all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...cloud.area import Area
from ...cloud.array_types import Mask, Metres, Table
from ...errors import InputError
from ...inventory.table import with_column
from ...stand.estimates import ESTIMATED
from ...stand.field import FieldComparison
from ...stand.field_survey import compare_with_sheet
from ...stand.full_tallies import is_sample_of_trees
from ...stand.height_curve import HeightCurve
from ...stand.options import StandOptions
from ...stand.tallies import Tally
from ...system.notes import listing
from ...training.stem_map import StemMap, Zone
from .scans import DetectedScan

_NEARLY_ALL = 0.9  # The share of a plot's trees that must have a sure place, or real trees would pass for false ones.
_A_LITTLE_OUTSIDE = 1.5  # Metres by which a crew may put a tree beyond its plot's boundary.
_USUAL_SHIFT = 5  # Metres. A plot's circles move with its map, and seldom further beyond its boundary.
_RIM = 0.5  # Metres. A tree so near to its plot's boundary may stand outside it.
_ROUND_A_DEAD_TREE = 1.5  # Metres. A dead tree may stand or lie, so nothing is known there.
_THINNEST_SHARE = 0.02  # So many of the sheet's trees may be thinner than its crew's limit.
_FEWEST_HEIGHTS = 20  # With fewer measured ones, the scan's heights help to fit the curve.
_DBH_STEPS = np.geomspace(0.02, 2, 100)  # Metres. The curve is read backwards at these.
_USUAL_DBH = 0.25  # Metres, if nothing at all tells.


def stem_maps(scans: Sequence[DetectedScan], options: StandOptions) -> tuple[list[StemMap], int, list[str]]:
    """Returns a map for each scan, how many plots those hold, and notes.

    A map's places are the scan's coordinates, turned into metres.
    """
    sheet = options.sheet
    assert sheet
    measured = [scan.measured for scan in scans]
    tables, comparisons = compare_with_sheet(
        sheet, [scan.table for scan in measured], measured, [scan.boundaries for scan in scans], options
    )
    notes = list(comparisons[0].sheet_notes)
    for scan, comparison in zip(measured, comparisons, strict=True):
        notes += [f"{scan.name}: {note}" if len(scans) > 1 else note for note in comparison.notes]
    has_good_coordinates = _has_good_coordinates(comparisons)
    trees = [comparison.rows[_are_placed(comparison, has_good_coordinates)] for comparison in comparisons]
    all_trees = np.concatenate(trees)
    if len(all_trees) == 0:
        raise InputError(
            " ".join([f"No tree of {sheet.name} has a sure place on the scans, so it can't teach.", *notes[:3]])
        )
    curve = _height_curve(all_trees)
    least_dbh = float(np.quantile(_diameters(all_trees, curve), _THINNEST_SHARE))
    _refuse_a_sample(scans, tables, comparisons, least_height=curve(np.array([least_dbh]))[0], name=sheet.name)

    maps = []
    plot_count = 0
    left_out = []
    for scan, comparison, own_trees in zip(measured, comparisons, trees, strict=True):
        places = (own_trees["x"] + 1j * own_trees["y"]) * scan.unit
        dbh = _diameters(own_trees, curve)
        has_height = own_trees["field_height_m"] > 0
        heights = np.where(has_height, own_trees["field_height_m"], curve(dbh))
        zones: list[Zone] = []
        stem_map = StemMap(places, dbh, heights, has_height, np.ones(len(places), bool), zones, curve)
        for tally in comparison.tallies:
            own_zones = _zones_of(tally, comparison, stem_map, least_dbh)
            zones += own_zones
            plot_count += bool(own_zones)
            if len(tally.trees) and not own_zones:
                left_out.append(tally.plot or scan.name)
        maps.append(stem_map)
    if left_out:
        notes.append(f"These plots teach nothing, as too few of their trees have a sure place: {listing(left_out)}.")
    return maps, plot_count, notes


def _has_good_coordinates(comparisons: Sequence[FieldComparison]) -> bool:
    """Whether most trees are in plots that fit clearly. Those vouch for the plots whose pattern is too faint."""
    fits = [fit for comparison in comparisons for fit in comparison.fits]
    clear_trees = sum(len(fit.rows) for fit in fits if fit.match.verdict == "clear")
    return 2 * clear_trees >= sum(len(fit.rows) for fit in fits)


def _are_placed(comparison: FieldComparison, has_good_coordinates: bool) -> Mask:
    """Marks the comparison's living trees whose place on the scan is sure."""
    is_placed = np.isin(comparison.rows["result"], ["matched", "missed", "outside"])
    sure_verdicts = ["clear", "as given", *(["unconfirmed"] if has_good_coordinates else [])]
    for fit in comparison.fits:
        is_placed[fit.rows] &= fit.match.verdict in sure_verdicts
    return is_placed


def _height_curve(trees: Table) -> HeightCurve:
    heights = trees["field_height_m"]
    if np.count_nonzero(heights * trees["field_dbh_m"] > 0) < _FEWEST_HEIGHTS:
        heights = np.where(heights > 0, heights, trees["height_m"])
    return HeightCurve.fitted(trees["field_dbh_m"], heights)


def _diameters(trees: Table, curve: HeightCurve) -> Metres:
    """Each tree's taped DBH, or else the scan's, or else the one that goes with its height, or else the usual one."""
    heights = np.where(trees["field_height_m"] > 0, trees["field_height_m"], trees["height_m"])
    dbh = np.interp(heights, curve(_DBH_STEPS), _DBH_STEPS)
    for better in (trees["dbh_m"], trees["field_dbh_m"]):
        dbh = np.where(better > 0, better, dbh)
    return np.nan_to_num(dbh, nan=float(np.nanmedian(dbh)) if np.isfinite(dbh).any() else _USUAL_DBH)


def _refuse_a_sample(
    scans: Sequence[DetectedScan],
    tables: Sequence[Table],
    comparisons: Sequence[FieldComparison],
    least_height: float,
    name: str,
) -> None:
    """A sheet that lists only some trees would teach that the others are false."""
    tallies, tally_tables, seen_rows = [], [], []
    for scan, table, comparison in zip(scans, tables, comparisons, strict=True):
        table = with_column(table, ESTIMATED["height_m"], np.full(len(table), np.nan))
        for tally in comparison.tallies:
            rows = scan.measured.rows_in(Area(tally.outline))
            tallies.append(tally)
            tally_tables.append(table)
            seen_rows.append(rows[table["height_m"][rows] >= least_height])
    if is_sample_of_trees(tallies, tally_tables, seen_rows):
        raise InputError(
            f"{name} lacks many of the large trees that the scan shows, so it is taken for a sample of trees. Only a "
            "map of every tree from some DBH on can teach. If it is one, give its plots' boundaries with --plots."
        )


def _zones_of(tally: Tally, comparison: FieldComparison, stem_map: StemMap, least_dbh: float) -> list[Zone]:
    """Returns the ground on which a plot's map is whole, in metres. There is none if too many trees lack a place."""
    import shapely

    unit = comparison.unit
    outline, covered = shapely.transform([tally.outline, comparison.covered], lambda xy: xy * unit)
    stems = shapely.points(stem_map.places.real, stem_map.places.imag)
    is_own = shapely.dwithin(outline, stems, _A_LITTLE_OUTSIDE)
    if not is_own.any() or is_own.sum() < _NEARLY_ALL * len(tally.trees):
        return []

    # A boundary may be metres off its map, so the ground ends half the trees' spacing beyond the outermost.
    hull = shapely.multipoints(stems[is_own]).convex_hull
    ground = shapely.intersection_all([outline, covered, hull.buffer((outline.area / is_own.sum()) ** 0.5 / 2)])
    dead = comparison.rows[(comparison.rows["result"] == "dead") & np.isfinite(comparison.rows["x"])]
    round_the_dead = shapely.buffer(shapely.points(dead["x"] * unit, dead["y"] * unit), _ROUND_A_DEAD_TREE)
    ground = ground.buffer(-_RIM if tally.is_bounded else 0).difference(shapely.union_all(round_the_dead))
    if not tally.is_sampled:
        return [Zone(ground, least_dbh)]
    circles = shapely.get_parts(covered.intersection(outline.buffer(_USUAL_SHIFT)))
    return [zone for circle in circles for zone in _rings(circle, ground, stems[is_own], stem_map.dbh[is_own])]


def _rings(circle: Any, ground: Any, stems: Any, dbh: Metres) -> list[Zone]:
    """Splits a sampled plot into rings, each with the least DBH from which its trees are all listed.

    In nested circles and angle counts, a crew that lists a tree also lists each one that is as thick and as near.
    """
    import shapely

    is_own = shapely.dwithin(circle, stems, _A_LITTLE_OUTSIDE)
    if not is_own.any():
        return []
    distances = shapely.distance(circle.centroid, stems[is_own])
    zones: list[Zone] = []
    for distance, diameter in sorted(zip(distances.tolist(), dbh[is_own].tolist(), strict=True), reverse=True):
        if not zones or diameter < zones[-1].least_dbh:
            zones.append(Zone(ground.intersection(circle.centroid.buffer(distance + _RIM)), diameter))
    return zones
