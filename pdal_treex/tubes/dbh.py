"""Measures the DBH, its quality and the lean on a stem's trace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Offsets, StemMeasures, Tubes
from ..cloud.arrays import Array, rows_by_label
from ..cloud.patch import BREAST_HEIGHT, VOXEL, Patch
from .ramp import Ramp
from .traces import TUBE, as_rows, as_tubes, axis_at, bark_radius, heights_of, joined, median_of, radius_at

# Lengths, heights and noise are in metres.


@dataclass(frozen=True)
class _Taper:
    """How the few metres of stem above a section predict its radius."""

    per_metre: float = 0.02  # The share of its diameter that a stem typically loses.
    around_rise: float = 2.2  # The tubes nearest to this height above the section take part.
    fewest_tubes: int = 3
    most_tubes: int = 14
    tubes_left_out: int = 2  # A trace's ends are its least sure.
    trust_in_section: Ramp = Ramp({0.02: 1, 0.045: 0.3})  # By noise. One blurred section says less than the taper.


@dataclass(frozen=True)
class _Quality:
    """The factors of a DBH's quality, from 0 to 1. Each follows the measure that it is named for."""

    points: Ramp = Ramp({6: 0, 20: 0.7, 100: 1})
    arc: Ramp = Ramp({0.12: 0, 0.3: 0.7, 0.7: 1})
    arc_owed_to_noise: Ramp = Ramp({0.025: 0, 0.045: 0.25})  # By noise. It is taken off the arc first.
    bulge_over_noise: Ramp = Ramp({1.5: 0, 4: 0.5, 15: 1})  # An arc fixes a radius only if it bulges beyond the noise.
    share_inside: Ramp = Ramp({0.05: 1, 0.4: 0})
    share_off_taper: Ramp = Ramp({0.12: 1, 0.45: 0})
    thin_stem_allowance: float = 0.03  # Added to the radius that `share_off_taper` is a share of.


@dataclass(frozen=True)
class _Foliage:
    """A wall that is both blurred and dense is foliage. Bark is that blurred only in sparse scans."""

    noise: Ramp = Ramp({0.03: 0, 0.04: 1})
    points_per_square_metre: Ramp = Ramp({500: 0, 1000: 1})
    wall_heights: tuple[float, float] = (0.1, 2)  # The least and the most that count for the wall's area.


TAPER = _Taper()
QUALITY = _Quality()
FOLIAGE = _Foliage()
LEAST_QUALITY = 0.15  # Under this, the DBH is left empty.
_FINE_VOXEL = 0.01  # Sections are fitted again on voxels of this size.
_OVER_A_SECTION = 1.5  # No point further above a section takes part in its fit.
_LEAN_OVER = 5  # The lean is that of this much of the lowest stem.
_SHORTEST_LEAN = 0.1  # A single tube's lean is taken over this rise.


def measure_by_traces(
    patch: Patch, heights: Metres, labels: Labels, stems: StemMeasures, traces: list[Tubes], breast_height: float
) -> StemMeasures:
    """Fills in the rows of `stems`, and returns them.

    Each row comes with an `id`, a trace, and a `dbh_height` that clears any buttresses.
    """
    clear_heights = stems["dbh_height"].copy()
    are_raised = clear_heights > max(BREAST_HEIGHT, breast_height)
    stems["dbh_height"] = np.where(are_raised, clear_heights, breast_height)

    # Only the labelled points near the ground take part.
    highest = stems["dbh_height"].max() + _OVER_A_SECTION
    low_rows = _native.rows_between(heights, -np.inf, highest, labels, patch.threads)
    low = patch.part(low_rows)
    heights = patch.pick(heights, low_rows)
    labels = patch.pick(labels, low_rows)

    is_near_breast = heights < breast_height + _OVER_A_SECTION
    breast_levels = _breast_levels(low, heights, labels, is_near_breast, stems["id"], traces, breast_height)
    grounds = np.array([trace["ground"][0] for trace in traces])
    section_heights = np.where(are_raised, clear_heights, breast_levels - grounds)

    is_fitted = is_near_breast | np.isin(labels, stems["id"][are_raised])
    sections = _tubes_at(traces, section_heights)
    one_for_each_stem = np.arange(len(sections) + 1)
    fits = refit_tubes(low, heights, labels, is_fitted, stems["id"], sections, one_for_each_stem)

    taper_radii = _radii_by_taper(traces, section_heights)
    quality = fit_quality(fits, taper_radii)
    is_sound = quality >= LEAST_QUALITY
    trust = TAPER.trust_in_section(fits["noise"])
    radii = trust * bark_radius(fits) + (1 - trust) * taper_radii
    stems["dbh"] = np.where(is_sound, 2 * radii, np.nan)
    stems["quality"] = quality

    # The position doesn't move with the slope or the user's breast height, so that two surveys agree on it.
    # Nor does the likely diameter, as crowns grow by it.
    fixed_sections = _tubes_at(traces, clear_heights)
    for axis in ("x", "y"):
        shifts_by_refit = np.where(is_sound, fits[axis] - sections[axis], 0)
        stems[axis] = fixed_sections[axis] + shifts_by_refit
    stems["z"] = sections["ground"]
    stems["likely_diameter"] = 2 * _radii_by_taper(traces, clear_heights)
    stems["lean"] = [_lean(trace) for trace in traces]
    return stems


def ids_with_low_points(patch: Patch, heights: Metres, labels: Labels, breast_height: float) -> Labels:
    """The labels with enough points near the ground for a DBH. From the air, most trees have too few."""
    highest = max(breast_height, BREAST_HEIGHT) + _OVER_A_SECTION
    rows = _native.rows_between(heights, -np.inf, highest, labels, patch.threads)
    ids, counts = _native.count_labels(patch.pick(labels, rows), patch.threads).T
    return ids[QUALITY.points(counts) >= LEAST_QUALITY].astype(np.uint32)


def _breast_levels(
    patch: Patch, heights: Metres, labels: Labels, among: Mask, ids: Labels, traces: list[Tubes], breast_height: float
) -> Metres:
    """The z at which a crew would measure each id's stem. The terrain under the points `among` gives its slope."""
    picked = patch.thin(VOXEL, among).picked
    order, starts = rows_by_label(patch.pick(labels, picked), ids, patch.threads)
    rows = patch.pick(picked, order)
    tubes, tube_starts = joined(traces)
    return _native.breast_levels(
        patch.at(rows), starts, patch.pick(heights, rows), tubes, tube_starts, breast_height, patch.threads
    )


def refit_tubes(
    patch: Patch, heights: Metres, labels: Labels, among: Mask, ids: Labels, tubes: Tubes, starts: Offsets
) -> Tubes:
    """Fits the tubes of each id again, at nearly full resolution, on those of its points that `among` marks.

    `starts` says where each id's tubes start.
    """
    fine_rows = patch.thin(_FINE_VOXEL, among).picked
    order, point_starts = rows_by_label(patch.pick(labels, fine_rows), ids, patch.threads)
    rows = patch.pick(fine_rows, order)
    del order
    fits = _native.refit_tubes(
        patch.at(rows), point_starts, patch.pick(heights, rows), as_rows(tubes), starts, patch.threads
    )
    return as_tubes(fits)


def _tubes_at(traces: list[Tubes], heights: Metres) -> Tubes:
    """Returns one tube for each trace, at that trace's height above the ground."""
    return np.array([_tube_at(trace, height) for trace, height in zip(traces, heights, strict=True)], TUBE)


def _tube_at(trace: Tubes, height: float) -> Array:
    """Moves a copy of the nearest tube along the axis, to a height above the ground."""
    level = trace["ground"][:1] + height
    tube = trace[np.argmin(abs(trace["z"] - level))].copy()
    place = axis_at(trace, level)[0]
    tube["x"] = place.real
    tube["y"] = place.imag
    tube["z"] = level[0]
    tube["ground"] = trace["ground"][0]
    tube["radius"] = radius_at(trace, level)[0]
    return tube


def _radii_by_taper(traces: list[Tubes], heights: Metres) -> Metres:
    return np.array([_radius_by_taper(trace, height) for trace, height in zip(traces, heights, strict=True)])


def _radius_by_taper(trace: Tubes, height: float) -> float:
    """The radius at a height above the ground, as the next few metres of the stem predict it."""
    rises = heights_of(trace) - height
    count = np.clip(len(trace) - TAPER.tubes_left_out, TAPER.fewest_tubes, TAPER.most_tubes)
    near = np.argsort(abs(rises - TAPER.around_rise), kind="stable")[:count]
    return median_of(bark_radius(trace)[near] * (1 + TAPER.per_metre * rises[near]))


def fit_quality(fits: Tubes, usual_radius: Array) -> Array:
    """Rates each fitted section from 0 to 1.

    A good one has enough points, far enough round. It is sharp and hollow, and near the `usual_radius` that the rest
    of the stem predicts.
    """
    wall_points = fits["wall_points"]
    noise = fits["noise"]
    wall_height = np.clip(fits["highest"] - fits["lowest"], *FOLIAGE.wall_heights)
    wall_area = 2 * np.pi * fits["radius"] * wall_height
    like_foliage = FOLIAGE.noise(noise) * FOLIAGE.points_per_square_metre(wall_points / wall_area)
    bulge = fits["radius"] * (1 - np.cos(np.pi * fits["arc"]))  # From the arc's chord to its middle.
    off_taper = abs(bark_radius(fits) - usual_radius) / (usual_radius + QUALITY.thin_stem_allowance)
    return (
        (1 - like_foliage)
        * QUALITY.points(wall_points)
        * QUALITY.arc(fits["arc"] - QUALITY.arc_owed_to_noise(noise))
        * QUALITY.bulge_over_noise(bulge / noise)
        * QUALITY.share_inside(fits["inner_points"] / np.maximum(wall_points, 1))
        * QUALITY.share_off_taper(off_taper)
    )


def _lean(trace: Tubes) -> float:
    """The angle of the stem's lowest metres from the vertical, in degrees."""
    low = trace[trace["z"] <= trace["z"][0] + _LEAN_OVER]
    bottom = low["z"][0]
    top = max(low["z"][-1], bottom + _SHORTEST_LEAN)
    bottom_place, top_place = axis_at(low, np.array([bottom, top]))
    return float(np.degrees(np.arctan2(abs(top_place - bottom_place), top - bottom)))
