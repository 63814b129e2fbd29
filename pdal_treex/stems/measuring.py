"""Position, DBH and lean of stems whose points are labelled. stem-detect and every tree table use this."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..arrays import Array, rows_by_label
from ..patch import BREAST_HEIGHT, TICKS, VOXEL, Patch, Voxels
from ..settings import PRESETS, StemSettings
from .paper import measure_by_circles
from .traces import TUBE, as_rows, axis_at, bark_radius, heights_of, radius_at, split_traces

# Metres in the patch's frame. `girth` is the best guess at the diameter, also where `dbh` is left empty.
STEM = np.dtype([("id", np.uint32), *((name, float) for name in ("x", "y", "z", "dbh", "quality", "lean", "girth"))])
_FINE_VOXEL = 0.01
LEAST_QUALITY = 0.15
_TAPER = 0.02  # The share of its diameter that a stem typically loses in a metre.


def measure_stems(
    patch: Patch, heights: Array, labels: Array, settings: StemSettings, voxels: Voxels | None = None
) -> tuple[Array, list[Array]]:
    """A row and a trace, which may be empty, for each label in ascending order."""
    labelled = labels != 0
    voxels = voxels or patch.thin(VOXEL, labelled)
    ids, order, starts = _native.group_labels(patch.pick(labels, voxels.picked), patch.threads)
    points, point_heights = (
        _native.take_points(voxels.points, order, patch.threads),
        patch.pick(heights, voxels.picked.take(order)),
    )
    tracing = settings if settings.method == "traces" else PRESETS["auto"].stems
    traces = split_traces(*_native.trace_trees(points, starts, point_heights, tracing, patch.threads))

    stems = np.zeros(len(ids), STEM)
    stems["id"], stems["dbh"], stems["lean"], stems["girth"] = ids, np.nan, np.nan, np.nan
    traced = np.array([len(trace) > 0 for trace in traces], bool)
    for number in np.flatnonzero(~traced).tolist():
        own = slice(starts[number], starts[number + 1])
        stems[["x", "y", "z"]][number] = _foot(points[own], point_heights[own])
    if traced.any():
        labelled &= heights < BREAST_HEIGHT + 1.5
        stems[traced] = _from_traces(patch, heights, labels, labelled, stems[traced], [t for t in traces if len(t)])
    if settings.method == "clusters":
        _prefer_circles(stems, *measure_by_circles(patch, heights, labels, settings))
    return stems, traces


def _foot(points: Array, heights: Array) -> tuple[float, float, float]:
    """Where a tree without a visible stem stands: under the points nearest to breast height."""
    off = np.abs(np.nan_to_num(heights) - BREAST_HEIGHT)
    near = off <= np.partition(off, min(4, len(off) - 1))[min(4, len(off) - 1)] + 0.3
    x, y = np.median(points[near, :2], axis=0) / TICKS
    return x, y, np.median(points[near, 2] / TICKS - np.nan_to_num(heights[near]))


def _from_traces(patch: Patch, heights: Array, labels: Array, low: Array, stems: Array, traces: list[Array]) -> Array:
    tubes = np.array([_tube_at_breast_height(trace) for trace in traces], TUBE)
    fits = refit_tubes(patch, heights, labels, low, stems["id"], tubes, np.arange(len(tubes) + 1))

    usual = np.array([_radius_by_taper(trace) for trace in traces])
    quality = fit_quality(fits, usual)
    sound = quality >= LEAST_QUALITY
    # One blurred section says less than the metres of stem above it.
    trust = np.interp(fits["noise"], [0.02, 0.045], [1, 0.3])
    stems["x"], stems["y"] = np.where(sound, fits["x"], tubes["x"]), np.where(sound, fits["y"], tubes["y"])
    stems["z"] = tubes["ground"]
    stems["dbh"] = np.where(sound, 2 * (trust * bark_radius(fits) + (1 - trust) * usual), np.nan)
    stems["quality"] = quality
    stems["girth"] = 2 * usual
    stems["lean"] = [_lean(trace) for trace in traces]
    return stems


def refit_tubes(
    patch: Patch, heights: Array, labels: Array, among: Array, ids: Array, tubes: Array, starts: Array
) -> Array:
    """Fits the tubes of each id again, on its points `among` the given ones at nearly full resolution."""
    fine = patch.thin(_FINE_VOXEL, among).picked
    rows, point_starts = rows_by_label(patch.pick(labels, fine), ids, patch.threads)
    rows = fine.take(rows)
    fits = _native.refit_tubes(
        patch.at(rows), point_starts, patch.pick(heights, rows), as_rows(tubes), starts, patch.threads
    )
    return fits.view(TUBE)[:, 0]


def _tube_at_breast_height(trace: Array) -> Array:
    level = trace["ground"][:1] + BREAST_HEIGHT
    tube = trace[np.argmin(abs(trace["z"] - level))].copy()
    centre = axis_at(trace, level)[0]
    tube["x"], tube["y"], tube["z"], tube["ground"] = centre.real, centre.imag, level[0], trace["ground"][0]
    tube["radius"] = radius_at(trace, level)[0]
    return tube


def _radius_by_taper(trace: Array) -> float:
    """The radius at breast height that the next few metres of the stem suggest."""
    heights = heights_of(trace)
    near = np.argsort(abs(heights - 3.5), kind="stable")[: max(3, min(14, len(trace) - 2))]
    return float(np.median(bark_radius(trace[near]) * (1 + _TAPER * (heights[near] - BREAST_HEIGHT))))


def fit_quality(fits: Array, usual_radius: Array) -> Array:
    """From 0 to 1: enough points, far enough round, sharp, hollow, and in keeping with the rest of the stem."""
    count, radius = fits["wall_points"], bark_radius(fits)
    bulge = fits["radius"] * (
        1 - np.cos(np.pi * fits["arc"])
    )  # An arc fixes a radius only if it bulges beyond the noise.
    per_square_metre = count / (2 * np.pi * fits["radius"] * np.clip(fits["highest"] - fits["lowest"], 0.1, 2))
    # Only sparse scans are this blurred. In a dense one it is foliage.
    foliage = np.interp(fits["noise"], [0.03, 0.04], [0, 1]) * np.interp(per_square_metre, [500, 1000], [0, 1])
    return (
        (1 - foliage)
        * np.interp(count, [6, 20, 100], [0, 0.7, 1])
        * np.interp(fits["arc"] - np.interp(fits["noise"], [0.025, 0.045], [0, 0.25]), [0.12, 0.3, 0.7], [0, 0.7, 1])
        * np.interp(bulge / fits["noise"], [1.5, 4, 15], [0, 0.5, 1])
        * np.interp(fits["inner_points"] / np.maximum(count, 1), [0.05, 0.4], [1, 0])
        * np.interp(abs(radius - usual_radius) / (usual_radius + 0.03), [0.12, 0.45], [1, 0])
    )


def _lean(trace: Array) -> float:
    """Degrees from the vertical, over the lowest five metres."""
    low = trace[trace["z"] <= trace["z"][0] + 5]
    ends = np.array([low["z"][0], max(low["z"][-1], low["z"][0] + 0.1)])
    return float(np.degrees(np.arctan2(abs(np.diff(axis_at(low, ends))[0]), ends[1] - ends[0])))


def _prefer_circles(stems: Array, ids: Array, measures: Array) -> None:
    """The paper's position and DBH take over where its circles give them. The trace then only rates them."""
    fitted = np.isfinite(measures).all(axis=1) & np.isin(ids, stems["id"])
    rows, (x, y, z, dbh) = np.searchsorted(stems["id"], ids[fitted]), measures[fitted].T
    agreement = np.interp(np.nan_to_num(abs(dbh / stems["dbh"][rows] - 1), nan=1), [0.05, 0.5], [1, 0])
    stems["quality"][rows] *= agreement
    stems["x"][rows], stems["y"][rows], stems["z"][rows], stems["dbh"][rows], stems["girth"][rows] = x, y, z, dbh, dbh
