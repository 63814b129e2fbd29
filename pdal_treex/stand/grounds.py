"""Whether two scans measured their trees from the same ground, or one from snow or a mat of plants.

If the ground's Z differs, either the scans have different datums, or the ground itself has changed. Only what stays
put can tell which: the stems, and the tops if nothing has grown.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Metres, Places, Table
from ..cloud.arrays import Array
from .growth import robust_deviation

_FEWEST_PAIRS = 5
_LEAST_RISE = 0.15  # Metres. The terrain of two scans of bare ground may differ by so much.
_DEEPEST_SNOW = 5.0  # Metres. A larger difference is one of the datums.

# Snow drifts, and so the depth varies by more than both of these. A change of datum leaves a plane.
_LEAST_DRIFT = 0.03  # Metres.
_LEAST_DRIFT_SHARE = 0.03  # As a share of the depth.

# Heights are unchanged if their median is within both of these.
_UNCHANGED = 0.3  # Metres.
_UNCHANGED_SHARE = 0.3  # As a share of the ground's rise.

# What the stems' lean has to show before it is believed.
_FEWEST_STEMS = 8
_LEAST_AGREEMENT = 0.7  # The correlation of the two scans' leans. Upright stems have only noise.
_MOST_LEAN_ERROR = 0.08  # Metres, as the lift's standard error. Blurred stems give more, and their outliers mislead.
_LEAST_LIFT_BY_LEAN = 0.25  # Metres. Leaning stems sag and thicken on one side, which mimics a smaller lift.
_SURE = 3  # Standard errors.


@dataclass(frozen=True)
class GroundChange:
    lifts: Metres  # For each pair, how much further up the tree the later scan's ground lies. 0 if it is the same.
    error: float = 0  # Metres by which all the lifts may be off together.
    rise: float = 0  # Metres by which the ground's Z is higher in the later scan.
    is_doubtful: bool = False  # It may be the datum or the ground.


def ground_change(before: Table, after: Table, growth: Metres, is_in_place: bool) -> GroundChange:
    """Compares the grounds under paired trees. `growth` is that of their heights, each from its own scan's ground.

    Scans that agree in plan (`is_in_place`) are likely to share a datum too.
    """
    rises = after["z"] - before["z"]
    is_known = np.isfinite(rises)
    same_ground = np.zeros(len(rises))
    if is_known.sum() < _FEWEST_PAIRS:
        return GroundChange(same_ground)
    rise = float(np.median(rises[is_known]))
    rises = np.where(is_known, rises, rise)
    drifts = _off_the_plane(after["place"], rises)

    lift, lift_error = _lift_by_lean(before, after)
    if abs(lift) > max(_LEAST_LIFT_BY_LEAN, _SURE * lift_error):
        shares_datum = abs(rise - lift) < _SURE * lift_error + _LEAST_RISE
        return GroundChange(rises, rise=rise) if shares_datum else GroundChange(lift + drifts, lift_error, rise)
    if abs(rise) < _LEAST_RISE:
        return GroundChange(same_ground, error=abs(rise) / 2, rise=rise)
    if abs(rise) > _DEEPEST_SNOW or abs(rise - lift) > _SURE * lift_error + _LEAST_RISE:
        return GroundChange(same_ground, rise=rise)

    # The stems don't tell. Trees don't shrink, and hardly grow by just as much as the datum has changed.
    margin = min(_UNCHANGED, _UNCHANGED_SHARE * abs(rise))
    growth_if_datum = _median(growth)
    growth_if_snow = _median(growth + rises)
    if abs(growth_if_datum) < margin or growth_if_snow < -max(margin, _UNCHANGED):
        return GroundChange(same_ground, rise=rise)
    is_drifted = robust_deviation(drifts) > max(_LEAST_DRIFT, _LEAST_DRIFT_SHARE * abs(rise))
    tops_stayed = abs(growth_if_snow) < margin
    if (tops_stayed and is_drifted) or (growth_if_datum < -_UNCHANGED and is_in_place):
        return GroundChange(rises, rise=rise)
    if not is_in_place:
        return GroundChange(same_ground, rise=rise)
    # The likelier is taken, and two standard errors reach to the other.
    lifts = rises if is_drifted or tops_stayed else same_ground
    return GroundChange(lifts, error=abs(rise) / 2, rise=rise, is_doubtful=True)


def _median(values: Array) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _off_the_plane(places: Places, values: Metres) -> Metres:
    """What is left of the values without the plane that fits them best."""
    centred = places - places.mean()
    terms = np.column_stack([np.ones(len(places)), centred.real, centred.imag])
    return values - terms @ np.linalg.lstsq(terms, values, rcond=None)[0]


def _lift_by_lean(before: Table, after: Table) -> tuple[float, float]:
    """Returns how much further up the stems the later ground lies, and the standard error. Both may be NaN.

    A leaning stem that is measured from a higher ground seems to have moved the way it leans. Stems lean in all
    directions, so no shift of a scan can mimic that.
    """
    is_used = np.isfinite(before["lean"] + after["lean"])
    for _ in range(3):  # Each round leaves out the stems that fit badly.
        if is_used.sum() < _FEWEST_STEMS:
            return np.nan, np.nan
        axes_before, axes_after, leans_before, leans_after = (
            table[name][is_used] - table[name][is_used].mean() for name in ("axis", "lean") for table in (before, after)
        )
        turn = np.exp(1j * np.angle(np.vdot(axes_before, axes_after)))
        leans = (turn * leans_before + leans_after) / 2
        moves = axes_after - turn * axes_before
        # The scan's turn is fitted anew with the lift, as the two may have taken a little of each other.
        terms = np.column_stack([leans, 1j * axes_after])
        normal_inverse = np.linalg.pinv((terms.conj().T @ terms).real)
        fitted = normal_inverse @ (terms.conj().T @ moves).real
        misfits = abs(moves - terms @ fitted)
        is_used[is_used] = misfits <= _SURE * np.median(misfits)

    error = float(np.sqrt(np.mean(misfits**2) / 2 * normal_inverse[0, 0]))
    spreads = np.linalg.norm(leans_before) * np.linalg.norm(leans_after)
    leans_agree = np.vdot(turn * leans_before, leans_after).real > _LEAST_AGREEMENT * spreads
    return (float(fitted[0]), error) if leans_agree and error < _MOST_LEAN_ERROR else (np.nan, np.nan)
