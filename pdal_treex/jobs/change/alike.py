"""Makes the measures of two surveys comparable, and says by how much they may still differ without any growth."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...cloud.array_types import Metres, Rows, Table
from ...inventory.missed_tops import TopLayers
from ...stand.change import SharedErrors
from ...stand.fates import dbh_error_of
from ...stand.grounds import GroundChange, ground_change
from .fates import values_nearby
from .occasions import Occasion
from .pairing import Pairing

# What all trees' measures may be off by together, as standard errors in metres.
_TWO_SCANS = SharedErrors(dbh=0.0005, height=0.05)
_TAPE_AND_SCAN = SharedErrors(dbh=0.005, height=0.5)

_LIKE_DENSITY = 1.3  # Scans whose points per square metre of crown are within this factor miss the tops alike.
# A wide footprint catches tops that a thinned scan would miss, so a correction is unsure by this share.
_UNSURE_SHARE = 0.5
_SHORTFALL_AT_ONE_POINT = 2.0  # Metres by which one point per square metre misses a conifer's top.
_WORTH_A_NOTE = 0.05  # Metres.
_USUAL_TAPER = 0.04  # The share of its diameter that a stem loses in a metre, above breast height.
_LEVELLING_PAIRS = 3  # So many pairs nearby give the depth of snow at a tree that has no partner.


@dataclass(frozen=True)
class LikeWithLike:
    before: Table  # The earlier trees, measured from the lower of the two grounds, with the corrections of their tops.
    after: Table
    errors: SharedErrors
    notes: list[str]


def made_alike(earlier: Occasion, later: Occasion, pairing: Pairing) -> LikeWithLike:
    table = earlier.table.copy()
    corrections, top_errors = table["height_correction_m"], table["top_error_m"]
    corrections[:] = top_errors[:] = 0
    if not (earlier.is_scanned and later.is_scanned):
        errors = _TAPE_AND_SCAN if earlier.is_scanned or later.is_scanned else SharedErrors()
        return LikeWithLike(table, later.table, errors, [])
    earlier_rows, later_rows = pairing.pairs
    before, after = earlier.table[earlier_rows], later.table[later_rows]

    density_error, notes = 0.0, []
    densities = _median(before["density"]), _median(after["density"])
    if max(densities) > _LIKE_DENSITY * min(densities):
        if earlier.clouds and later.clouds:
            rows = np.isfinite(before["height_m"] + after["height_m"] + before["z"] + after["z"])
            found = _top_corrections(earlier, later, earlier_rows[rows], later_rows[rows])
            corrections[earlier_rows[rows]], top_errors[earlier_rows[rows]] = found
            difference = float(found[0].sum() / max(rows.sum(), 1))
            remedy = "Each tree's growth is corrected for that."
        else:
            difference = _SHORTFALL_AT_ONE_POINT * (densities[1] ** -0.5 - densities[0] ** -0.5)
            remedy = "That is in the error of the growth. To have it corrected, give both labelled clouds."
        density_error = _UNSURE_SHARE * abs(difference)
        if abs(difference) > _WORTH_A_NOTE:
            notes.append(
                f"{(later if difference > 0 else earlier).name} is the sparser scan, and misses the treetops by about "
                f"{abs(difference):.2f} m more than the other. {remedy}"
            )

    growth = after["height_m"] - before["height_m"] + corrections[earlier_rows]
    ground = ground_change(before, after, growth, pairing.is_in_place)
    lift = _median(ground.lifts)
    taper = np.nan_to_num(_median((before if lift > 0 else after)["taper"]), nan=_USUAL_TAPER)
    # A blurred stem seems thicker, so scans whose diameters differ in quality may differ in their mean too.
    dbh_errors = [_median(dbh_error_of(trees["dbh_m"], trees["dbh_quality"])) for trees in (before, after)]
    by_quality = dbh_errors[0] - dbh_errors[1]
    by_ground = _median(after["dbh_m"]) * taper * np.hypot(ground.error, _UNSURE_SHARE * lift / 2)
    errors = SharedErrors(
        dbh=float(np.linalg.norm(np.nan_to_num([_TWO_SCANS.dbh, by_quality, by_ground]))),
        height=float(np.linalg.norm([_TWO_SCANS.height, density_error, ground.error])),
    )
    alike = LikeWithLike(table, later.table, errors, notes + _ground_notes(earlier, later, ground))
    if lift > 0:
        return replace(alike, after=_from_bare_ground(later.table, later_rows, ground.lifts, taper))
    if lift < 0:
        return replace(alike, before=_from_bare_ground(table, earlier_rows, -ground.lifts, taper))
    return alike


def _median(values: Metres) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _top_corrections(earlier: Occasion, later: Occasion, earlier_rows: Rows, later_rows: Rows) -> tuple[Metres, Metres]:
    """For each pair, what its growth gains if its denser crown is thinned to the other, and the scatter of that."""
    if len(earlier_rows) == 0:
        return np.zeros(0), np.zeros(0)
    before = _top_layers(earlier, earlier_rows)
    after = _top_layers(later, later_rows)
    sinks_before, scatter_before = before.shortfalls(after.totals)
    sinks_after, scatter_after = after.shortfalls(before.totals)
    return sinks_before - sinks_after, np.hypot(scatter_before, scatter_after)


def _top_layers(occasion: Occasion, rows: Rows) -> TopLayers:
    trees = occasion.table[rows]
    layers = TopLayers(trees["top"], trees["z"] + trees["height_m"], trees["height_m"])
    for points in occasion.points(first_returns=True):
        layers.add(points)
    return layers


def _from_bare_ground(table: Table, paired_rows: Rows, depths: Metres, taper: float) -> Table:
    """The trees as they would measure without the snow. `depths` are those at the paired ones."""
    all_depths = values_nearby(table["place"][paired_rows], depths, table["place"], _LEVELLING_PAIRS)
    all_depths[paired_rows] = depths
    table = table.copy()
    # A short stem loses the same share of its diameter in fewer metres.
    tapers = taper * np.nan_to_num(_median(table["height_m"]) / table["height_m"], nan=1).clip(0.5, 2)
    table["z"] -= all_depths
    table["height_m"] += all_depths
    table["dbh_m"] *= np.exp(tapers * all_depths)
    return table


def _ground_notes(earlier: Occasion, later: Occasion, ground: GroundChange) -> list[str]:
    notes = []
    lift = _median(ground.lifts)
    if abs(lift) > 0:
        higher, lower = (later, earlier) if lift > 0 else (earlier, later)
        notes.append(
            f"The grounds differ: that of {higher.name} lies {abs(lift):.2f} m further up the trees, as with snow. Its "
            f"heights and diameters are worked back to the ground of {lower.name}."
        )
    if ground.is_doubtful:
        taken = "snow" if lift else "another datum"
        notes.append(
            f"The ground's Z differs by {abs(ground.rise):.2f} m, and the trees don't show whether that is snow or "
            f"another datum. It is taken to be {taken}, and the errors of the growth allow for the other."
        )
    return notes
