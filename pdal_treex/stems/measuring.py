"""Position, DBH and lean of stems whose points are labelled. stem-detect and the tree table use this."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Metres, StemMeasures, Tubes
from ..cloud.arrays import ranges
from ..cloud.patch import BREAST_HEIGHT, VOXEL, Patch
from ..settings import PRESETS, StemSettings
from ..tubes.dbh import measure_by_traces
from ..tubes.plausible import is_plausible
from ..tubes.ramp import Ramp
from ..tubes.traces import split_traces
from ..tubes.wide_feet import retraced_if_wide
from .auto.crown_seeds import are_crown_seeds
from .limits import without_limits
from .paper import measure_by_circles

# Metres in the patch's frame. `likely_diameter` is the best guess at the diameter, also where `dbh` is left empty.
# A tree that shows no stem has neither that nor a `quality`.
_MEASURES = ("x", "y", "z", "dbh", "quality", "lean", "likely_diameter", "dbh_height")
STEM = np.dtype([("id", np.uint32), *((name, float) for name in _MEASURES)])
_AGREEMENT = Ramp({0.05: 1, 0.5: 0})  # By the share that the circles' DBH differs from the trace's.


def measure_stems(
    patch: Patch, heights: Metres, labels: Labels, settings: StemSettings, whole_trees: bool = False
) -> tuple[StemMeasures, list[Tubes]]:
    """A row and a trace, which may be empty, for each label in ascending order. Labels are seeds, or whole trees."""
    voxels = patch.voxels(VOXEL) if whole_trees else patch.thin(VOXEL, labels != 0)
    ids, order, starts = _native.group_labels(patch.pick(labels, voxels.picked), patch.threads)
    points, point_heights = (
        _native.take_points(voxels.points, order, patch.threads),
        patch.pick(heights, voxels.picked.take(order)),
    )
    tracing = tracer_settings(settings)
    traces = split_traces(*_native.trace_trees(points, starts, point_heights, tracing, patch.threads))
    levels = np.full(len(ids), BREAST_HEIGHT)
    for number, (begin, end) in enumerate(pairwise(starts.tolist())):
        traces[number], levels[number] = retraced_if_wide(
            traces[number], points[begin:end], point_heights[begin:end], tracing
        )

    traced = np.array([len(trace) > 0 for trace in traces], bool)
    tall = np.maximum.reduceat(point_heights, starts[:-1]) > _native.TALL
    if settings.method == "traces":  # Almost any crown holds something to trace, and so may its crown seeds.
        doubted = np.flatnonzero(traced & tall & (levels == BREAST_HEIGHT))
        if whole_trees:
            traced[doubted] = [is_plausible(traces[number], tracing) for number in doubted]
        else:
            traced[doubted] = [not are_crown_seeds(points[starts[number] : starts[number + 1]]) for number in doubted]
        traces = [trace if kept else trace[:0] for trace, kept in zip(traces, traced, strict=True)]

    stems = np.zeros(len(ids), STEM)
    stems["id"], stems["dbh"], stems["lean"], stems["likely_diameter"] = ids, np.nan, np.nan, np.nan
    stems["dbh_height"] = levels
    rest, rest_starts = ranges(starts[:-1][~traced], starts[1:][~traced])
    stems["x"][~traced], stems["y"][~traced], stems["z"][~traced] = _native.feet_of(
        points.take(rest, axis=0), rest_starts, point_heights[rest], patch.threads
    ).T
    if traced.any():
        own = [trace for trace in traces if len(trace)]
        stems[traced] = measure_by_traces(patch, heights, labels, stems[traced], own, settings.breast_height)
    if settings.method == "clusters":
        prefer_circles(stems, patch, heights, labels, settings)
    else:
        stems["quality"][tall & ~traced] = np.nan
    return stems, traces


def tracer_settings(settings: StemSettings) -> StemSettings:
    if settings.method == "traces":
        return without_limits(settings)
    return replace(PRESETS["auto"].stems, breast_height=settings.breast_height)


def feet_in(stems: StemMeasures) -> Metres:
    return np.column_stack([stems["x"], stems["y"], stems["z"]])


def prefer_circles(stems: StemMeasures, patch: Patch, heights: Metres, labels: Labels, settings: StemSettings) -> None:
    """The paper's position and DBH take over where its circles give them. The trace then only rates them."""
    ids, measures = measure_by_circles(patch, heights, labels, settings)
    fitted = np.isfinite(measures).all(axis=1) & np.isin(ids, stems["id"])
    rows, (x, y, z, dbh) = np.searchsorted(stems["id"], ids[fitted]), measures[fitted].T
    agreement = _AGREEMENT(np.nan_to_num(abs(dbh / stems["dbh"][rows] - 1), nan=1))
    stems["quality"][rows] = np.nan_to_num(stems["quality"][rows]) * agreement
    stems["x"][rows], stems["y"][rows], stems["z"][rows], stems["dbh"][rows], stems["likely_diameter"][rows] = (
        x,
        y,
        z,
        dbh,
        dbh,
    )
    stems["dbh_height"][rows] = settings.breast_height
