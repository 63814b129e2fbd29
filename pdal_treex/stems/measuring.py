"""Position, DBH and lean of stems whose points are labelled. stem-detect and every tree table use this."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT, TICKS, VOXEL, Patch, Voxels
from ..settings import PRESETS, StemSettings
from .auto.dbh import measure_by_traces
from .auto.ramp import Ramp
from .auto.traces import split_traces
from .paper import measure_by_circles

# Metres in the patch's frame. `girth` is the best guess at the diameter, also where `dbh` is left empty.
STEM = np.dtype([("id", np.uint32), *((name, float) for name in ("x", "y", "z", "dbh", "quality", "lean", "girth"))])
_FOOT_POINTS = 5  # Without a trace, a stem stands under this many points nearest to breast height,
_FOOT_DEPTH = 0.3  # and those up to this many metres further from it.
_AGREEMENT = Ramp({0.05: 1, 0.5: 0})  # By the share that the circles' DBH differs from the trace's.


def measure_stems(
    patch: Patch, heights: Array, labels: Array, settings: StemSettings, voxels: Voxels | None = None
) -> tuple[Array, list[Array]]:
    """A row and a trace, which may be empty, for each label in ascending order."""
    voxels = voxels or patch.thin(VOXEL, labels != 0)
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
        stems[traced] = measure_by_traces(patch, heights, labels, stems[traced], [t for t in traces if len(t)])
    if settings.method == "clusters":
        _prefer_circles(stems, *measure_by_circles(patch, heights, labels, settings))
    return stems, traces


def _foot(points: Array, heights: Array) -> tuple[float, float, float]:
    """Where a tree without a visible stem stands: under the points nearest to breast height."""
    off = np.abs(np.nan_to_num(heights) - BREAST_HEIGHT)
    last = min(_FOOT_POINTS, len(off)) - 1
    near = off <= np.partition(off, last)[last] + _FOOT_DEPTH
    x, y = np.median(points[near, :2], axis=0) / TICKS
    return x, y, np.median(points[near, 2] / TICKS - np.nan_to_num(heights[near]))


def _prefer_circles(stems: Array, ids: Array, measures: Array) -> None:
    """The paper's position and DBH take over where its circles give them. The trace then only rates them."""
    fitted = np.isfinite(measures).all(axis=1) & np.isin(ids, stems["id"])
    rows, (x, y, z, dbh) = np.searchsorted(stems["id"], ids[fitted]), measures[fitted].T
    agreement = _AGREEMENT(np.nan_to_num(abs(dbh / stems["dbh"][rows] - 1), nan=1))
    stems["quality"][rows] *= agreement
    stems["x"][rows], stems["y"][rows], stems["z"][rows], stems["dbh"][rows], stems["girth"][rows] = x, y, z, dbh, dbh
