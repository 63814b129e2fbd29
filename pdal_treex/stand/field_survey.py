"""Shares a field sheet out among several scans, and compares each with its part."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..cloud.array_types import Table
from ..cloud.arrays import Array
from ..inventory.field_sheet import FieldSheet
from ..inventory.matching.lists import as_columns
from ..inventory.sheet_fits import are_in_place
from .field import FieldComparison, compared_with
from .options import Boundaries, StandOptions
from .scans import MeasuredScan


def compare_with_sheet(
    sheet: FieldSheet,
    tables: list[Table],
    scans: Sequence[MeasuredScan],
    boundaries: Sequence[Boundaries],
    options: StandOptions,
) -> tuple[list[Table], list[FieldComparison]]:
    """Returns each scan's table with the sheet's columns, and each scan's comparison."""
    sheet_by_scan = _split_sheet(sheet, scans, boundaries)
    wider_tables = []
    comparisons = []
    for number, scan in enumerate(scans):
        wider_table, comparison = compared_with(
            sheet_by_scan[number],
            tables[number],
            unit=scan.unit,
            settings=options.settings,
            scanned=scan.scanned,
            boundaries=boundaries[number],
            min_dbh=options.min_dbh,
        )
        wider_tables.append(wider_table)
        comparisons.append(comparison)

    # If the plots that fit vouch for the sheet's coordinates, the others can be paired as they lie.
    fits = [fit for comparison in comparisons for fit in comparison.fits]
    if not sheet.is_in_place and are_in_place(fits):
        return compare_with_sheet(replace(sheet, is_in_place=True), tables, scans, boundaries, options)
    return wider_tables, comparisons


def _split_sheet(
    sheet: FieldSheet, scans: Sequence[MeasuredScan], boundaries: Sequence[Boundaries]
) -> list[FieldSheet]:
    """Gives each scan its rows of the sheet: by the names of their plots, or if none is known, by where they lie."""
    rows_by_scan = []
    for scan, scan_boundaries in zip(scans, boundaries, strict=True):
        rows_by_scan.append(np.isin(sheet.plots, [scan.name, *scan_boundaries]))
    if not np.any(rows_by_scan):
        nearest_scans = np.argmin([_distances_to_scan(sheet, scan) for scan in scans], axis=0)
        rows_by_scan = [nearest_scans == number for number in range(len(scans))]
    return [sheet.among(rows) for rows in rows_by_scan]


def _distances_to_scan(sheet: FieldSheet, scan: MeasuredScan) -> Array:
    import shapely

    stems = shapely.points(as_columns(sheet.trees(scan.unit).places) / scan.unit)
    return np.nan_to_num(shapely.distance(stems, scan.scanned), nan=np.inf)
