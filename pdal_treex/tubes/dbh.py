"""DBH, its quality and the lean, from a stem's trace."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Offsets, StemMeasures, Tubes
from ..cloud.arrays import Array, rows_by_label, split
from ..cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch
from .breast_height import level_of_breast
from .ramp import Ramp
from .traces import TUBE, as_rows, axis_at, bark_radius, heights_of, median_of, radius_at

# Lengths, heights and noise are in metres.


@dataclass(frozen=True)
class _Taper:
    """What the metres of stem above a section suggest."""

    per_metre: float = 0.02  # The share of its diameter that a stem typically loses.
    around_rise: float = 2.2
    fewest_tubes: int = 3
    most_tubes: int = 14
    tubes_left_out: int = 2  # A trace's ends are its least sure.
    trust_in_section: Ramp = Ramp({0.02: 1, 0.045: 0.3})  # By noise: one blurred section says less than they do.


@dataclass(frozen=True)
class _Quality:
    """Factors from 0 to 1, each by the measure that it is named for."""

    points: Ramp = Ramp({6: 0, 20: 0.7, 100: 1})
    arc: Ramp = Ramp({0.12: 0, 0.3: 0.7, 0.7: 1})
    arc_owed_to_noise: Ramp = Ramp({0.025: 0, 0.045: 0.25})
    bulge_over_noise: Ramp = Ramp({1.5: 0, 4: 0.5, 15: 1})  # An arc fixes a radius only if it bulges beyond the noise.
    share_inside: Ramp = Ramp({0.05: 1, 0.4: 0})
    share_off_taper: Ramp = Ramp({0.12: 1, 0.45: 0})
    thin_stem_allowance: float = 0.03  # Added to the radius that this share is taken of.


@dataclass(frozen=True)
class _Foliage:
    """Only sparse scans are this blurred. In a dense one it is foliage."""

    noise: Ramp = Ramp({0.03: 0, 0.04: 1})
    points_per_square_metre: Ramp = Ramp({500: 0, 1000: 1})
    wall_heights: tuple[float, float] = (0.1, 2)


TAPER, QUALITY, FOLIAGE = _Taper(), _Quality(), _Foliage()
LEAST_QUALITY = 0.15
_FINE_VOXEL = 0.01
_OVER_A_SECTION = 1.5  # No point further up takes part in its fit.
_LEAN_OVER = 5  # Metres of stem.
_SHORTEST_LEAN = 0.1


def measure_by_traces(
    patch: Patch, heights: Metres, labels: Labels, stems: StemMeasures, traces: list[Tubes], breast_height: float
) -> StemMeasures:
    """Fills in the rows of `stems`. Each has a trace, and a `dbh_height` that clears any buttresses."""
    clear = stems["dbh_height"].copy()
    are_raised = clear > max(BREAST_HEIGHT, breast_height)
    stems["dbh_height"] = np.where(are_raised, clear, breast_height)
    low = (labels != 0) & (heights < breast_height + _OVER_A_SECTION)
    terrains = _terrain_under(patch, heights, labels, low, stems["id"])
    levels = [
        own if is_raised else level_of_breast(trace, terrain, breast_height) - trace["ground"][0]
        for trace, terrain, own, is_raised in zip(traces, terrains, clear, are_raised, strict=True)
    ]
    if are_raised.any():
        low |= np.isin(labels, stems["id"][are_raised]) & (heights < clear.max() + _OVER_A_SECTION)
    tubes = np.array(list(map(_tube_at, traces, levels)), TUBE)
    fits = refit_tubes(patch, heights, labels, low, stems["id"], tubes, np.arange(len(tubes) + 1))

    usual = np.array(list(map(_radius_by_taper, traces, levels)))
    quality = fit_quality(fits, usual)
    sound = quality >= LEAST_QUALITY
    trust = TAPER.trust_in_section(fits["noise"])
    # The place doesn't move with the slope or the user's breast height, so that two surveys agree on it.
    places = np.array(list(map(_tube_at, traces, clear)), TUBE)
    for axis in "xy":
        stems[axis] = places[axis] + np.where(sound, fits[axis] - tubes[axis], 0)
    stems["z"] = tubes["ground"]
    stems["dbh"] = np.where(sound, 2 * (trust * bark_radius(fits) + (1 - trust) * usual), np.nan)
    stems["quality"] = quality
    stems["likely_diameter"] = 2 * np.array(
        list(map(_radius_by_taper, traces, clear))
    )  # Crowns grow by it, so it stays put.
    stems["lean"] = [_lean(trace) for trace in traces]
    return stems


def _terrain_under(patch: Patch, heights: Metres, labels: Labels, among: Mask, ids: Labels) -> list[Metres]:
    voxels = patch.thin(VOXEL, among)
    rows, starts = rows_by_label(patch.pick(labels, voxels.picked), ids, patch.threads)
    return split(voxels.points[rows] / TICKS - np.outer(heights[voxels.picked[rows]], [0, 0, 1]), starts)


def refit_tubes(
    patch: Patch, heights: Metres, labels: Labels, among: Mask, ids: Labels, tubes: Tubes, starts: Offsets
) -> Tubes:
    """Fits the tubes of each id again, on its points `among` the given ones at nearly full resolution."""
    fine = patch.thin(_FINE_VOXEL, among).picked
    rows, point_starts = rows_by_label(patch.pick(labels, fine), ids, patch.threads)
    rows = fine.take(rows)
    fits = _native.refit_tubes(
        patch.at(rows), point_starts, patch.pick(heights, rows), as_rows(tubes), starts, patch.threads
    )
    return fits.view(TUBE)[:, 0]


def _tube_at(trace: Tubes, height: float) -> Array:
    level = trace["ground"][:1] + height
    tube = trace[np.argmin(abs(trace["z"] - level))].copy()
    centre = axis_at(trace, level)[0]
    tube["x"], tube["y"], tube["z"], tube["ground"] = centre.real, centre.imag, level[0], trace["ground"][0]
    tube["radius"] = radius_at(trace, level)[0]
    return tube


def _radius_by_taper(trace: Tubes, height: float) -> float:
    """The radius at a height that the next few metres of the stem suggest."""
    heights = heights_of(trace) - height
    count = np.clip(len(trace) - TAPER.tubes_left_out, TAPER.fewest_tubes, TAPER.most_tubes)
    near = np.argsort(abs(heights - TAPER.around_rise), kind="stable")[:count]
    return median_of(bark_radius(trace)[near] * (1 + TAPER.per_metre * heights[near]))


def fit_quality(fits: Tubes, usual_radius: Array) -> Array:
    """From 0 to 1: enough points, far enough round, sharp, hollow, and in keeping with the rest of the stem."""
    count, noise = fits["wall_points"], fits["noise"]
    bulge = fits["radius"] * (1 - np.cos(np.pi * fits["arc"]))
    wall_area = 2 * np.pi * fits["radius"] * np.clip(fits["highest"] - fits["lowest"], *FOLIAGE.wall_heights)
    off_taper = abs(bark_radius(fits) - usual_radius) / (usual_radius + QUALITY.thin_stem_allowance)
    return (
        (1 - FOLIAGE.noise(noise) * FOLIAGE.points_per_square_metre(count / wall_area))
        * QUALITY.points(count)
        * QUALITY.arc(fits["arc"] - QUALITY.arc_owed_to_noise(noise))
        * QUALITY.bulge_over_noise(bulge / noise)
        * QUALITY.share_inside(fits["inner_points"] / np.maximum(count, 1))
        * QUALITY.share_off_taper(off_taper)
    )


def _lean(trace: Tubes) -> float:
    """Degrees from the vertical, over the lowest metres."""
    low = trace[trace["z"] <= trace["z"][0] + _LEAN_OVER]
    ends = np.array([low["z"][0], max(low["z"][-1], low["z"][0] + _SHORTEST_LEAN)])
    return float(np.degrees(np.arctan2(abs(np.diff(axis_at(low, ends))[0]), ends[1] - ends[0])))
