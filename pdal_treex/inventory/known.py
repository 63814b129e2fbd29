"""A list of known stems: which of the detected trees it names, and the user's ids in the tree table."""

from __future__ import annotations

import numpy as np

from ..cloud.area import Area
from ..cloud.array_types import Table
from ..settings import StemSettings
from ..stems.known import KnownStems
from .field_sheet import FieldSheet, listing, match_sheet
from .matching import TreeList
from .matching.lists import as_columns
from .table import SOUND_QUALITY, with_column

_OFF_CENTRE = 0.45  # Metres. A stem that grew from a listed place may have its centre so much further off.
_OTHER_DBH, _OTHER_DBH_SHARE = 0.05, 0.3  # Metres, and of the listed one. Beyond both, it may be another tree.


def known_stems(sheet: FieldSheet, detected: TreeList, unit: float, settings: StemSettings) -> KnownStems:
    match = match_sheet(sheet, detected, unit, settings, settings.known_tolerance)
    places, are_detected = match.places.copy(), match.partners >= 0
    places[are_detected] = detected.places[match.partners[are_detected]]
    doubts = [note for fit in match.fits for note in fit.doubts]
    return KnownStems(as_columns(places) / unit, sheet.dbh, are_detected, doubts)


def with_known_ids(
    table: Table, sheet: FieldSheet | None, unit: float, settings: StemSettings, within: Area | None = None
) -> tuple[Table, list[str]]:
    """The table with the user's ids, if there are any, and notes. Listed trees outside `within` aren't missed."""
    if sheet is None:
        return table, []
    match = match_sheet(sheet, TreeList.of_table(table, unit), unit, settings, settings.known_tolerance + _OFF_CENTRE)
    paired, (x, y) = np.flatnonzero(match.partners >= 0), as_columns(match.places).T / unit
    rows, clicked = match.partners[paired], table["tree_id"][table["found_by"] == "user"]
    table = with_column(table, "known_id", np.zeros(len(table), sheet.ids.dtype))
    table["known_id"][rows] = sheet.ids[paired]
    stemless = paired[table["found_by"][rows] == "crown"]
    for name, values in (("x", x[stemless]), ("y", y[stemless]), ("found_by", "user")):
        table[name][match.partners[stemless]] = values

    sought = within.holds(x, y) | (match.partners >= 0) if within else np.ones(len(x), bool)
    absent, gaps = sheet.ids[sought & (match.partners < 0)], abs(table["dbh_m"][rows] - sheet.dbh[paired])
    unlike = (gaps > np.maximum(_OTHER_DBH, _OTHER_DBH_SHARE * sheet.dbh[paired])) & (
        table["dbh_quality"][rows] >= SOUND_QUALITY
    )
    notes = (
        (absent, f"{len(absent)} of {sought.sum()} known stems were not found, and have no points"),
        (sheet.ids[paired[unlike]], "These known stems are far from their listed DBH, and may be other trees"),
        (sheet.ids[stemless], "These known stems don't show, so they stand where the list says, with found_by user"),
        (clicked, "These trees have found_by user because a correction made them"),
    )
    return table, sheet.notes + match.notes + [f"{said}: {listing(names)}." for names, said in notes if len(names)]
