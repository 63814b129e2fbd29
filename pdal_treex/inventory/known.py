"""A list of known stems: which of the detected trees it names, and the user's ids in the tree table."""

from __future__ import annotations

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Mask, Metres, Table
from ..settings import StemSettings
from ..stems.known import KnownStems
from ..system.notes import listing
from .field_sheet import FieldSheet
from .matching import TreeList
from .matching.lists import as_columns
from .sheet_fits import doubts_on, match_sheet
from .table import SOUND_QUALITY, with_column

_OFF_CENTRE = 0.45  # Metres. A stem that grew from a listed place may have its centre so much further off.

# A stem may be another tree if its DBH differs from the listed one by more than both of these.
_MOST_DBH_GAP = 0.05  # Metres.
_MOST_DBH_GAP_SHARE = 0.3  # As a share of the listed DBH.


def known_stems(sheet: FieldSheet, detected: TreeList, unit: float, settings: StemSettings) -> KnownStems:
    """The sheet's stems, each at the place of its detected tree if it has one."""
    match = match_sheet(sheet, detected, unit, settings, settings.known_tolerance)
    are_detected = match.partners >= 0
    places = match.places.copy()
    places[are_detected] = detected.places[match.partners[are_detected]]
    return KnownStems(as_columns(places) / unit, sheet.dbh, are_detected, doubts_on(match.fits))


def with_known_ids(
    table: Table, sheet: FieldSheet | None, unit: float, settings: StemSettings, within: Area | None = None
) -> tuple[Table, list[str]]:
    """Returns the table with the sheet's ids in known_id, and notes. Listed trees outside `within` aren't missed."""
    if sheet is None:
        return table, []
    tolerance = settings.known_tolerance + _OFF_CENTRE
    match = match_sheet(sheet, TreeList.of_table(table, unit), unit, settings, tolerance)
    x, y = as_columns(match.places).T / unit
    is_paired = match.partners >= 0
    sheet_rows = np.flatnonzero(is_paired)
    table_rows = match.partners[sheet_rows]
    made_by_corrections = table["tree_id"][table["found_by"] == "user"]

    table = with_column(table, "known_id", np.zeros(len(table), sheet.ids.dtype))
    table["known_id"][table_rows] = sheet.ids[sheet_rows]

    # Where no stem shows, the list knows the tree's place better than its crown does.
    is_hidden = table["found_by"][table_rows] == "crown"
    hidden_in_sheet = sheet_rows[is_hidden]
    hidden_in_table = table_rows[is_hidden]
    table["x"][hidden_in_table] = x[hidden_in_sheet]
    table["y"][hidden_in_table] = y[hidden_in_sheet]
    table["found_by"][hidden_in_table] = "user"

    is_sought = within.holds(x, y) | is_paired if within else np.ones(len(x), bool)
    missed_ids = sheet.ids[is_sought & ~is_paired]
    unlike_ids = sheet.ids[sheet_rows[_differ_in_dbh(table[table_rows], sheet.dbh[sheet_rows])]]
    hidden_ids = sheet.ids[hidden_in_sheet]
    remarks = (
        (missed_ids, f"{len(missed_ids)} of {is_sought.sum()} known stems were not found, and have no points"),
        (unlike_ids, "These known stems are far from their listed DBH, and may be other trees"),
        (hidden_ids, "These known stems don't show, so they stand where the list says, with found_by user"),
        (made_by_corrections, "These trees have found_by user because a correction made them"),
    )
    notes = sheet.notes + match.notes
    for ids, remark in remarks:
        if len(ids):
            notes.append(f"{remark}: {listing(ids)}.")
    return table, notes


def _differ_in_dbh(trees: Table, listed_dbh: Metres) -> Mask:
    gaps = abs(trees["dbh_m"] - listed_dbh)
    is_far = gaps > np.maximum(_MOST_DBH_GAP, _MOST_DBH_GAP_SHARE * listed_dbh)
    return is_far & (trees["dbh_quality"] >= SOUND_QUALITY)
