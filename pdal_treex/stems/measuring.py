"""Measures the position, DBH and lean of stems whose points are labelled, for stem-detect and for the tree table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Offsets, Rows, StemMeasures, Ticks, Tubes
from ..cloud.arrays import ranges
from ..cloud.patch import BREAST_HEIGHT, VOXEL, Patch, Voxels
from ..settings import PRESETS, StemSettings
from ..tubes.dbh import measure_by_traces
from ..tubes.plausible import is_plausible
from ..tubes.ramp import Ramp
from ..tubes.traces import split_traces
from ..tubes.wide_feet import Surroundings, may_have_wide_feet, retraced_if_wide
from .auto.crown_seeds import are_crown_seeds
from .limits import without_limits
from .paper import measure_by_circles

# Lengths are metres in the patch's frame. A tree that shows no stem has neither a `quality` nor a `likely_diameter`.
STEM = np.dtype(
    [
        ("id", np.uint32),
        ("x", float),
        ("y", float),
        ("z", float),  # The ground at the stem's foot.
        ("dbh", float),  # NaN where the points don't support one.
        ("quality", float),  # How sound the DBH is, from 0 to 1.
        ("lean", float),  # Degrees from the vertical.
        ("likely_diameter", float),  # The best guess at the DBH, also where `dbh` is left empty.
        ("dbh_height", float),  # Breast height, or higher to clear buttresses or prop roots.
    ]
)
_AGREEMENT = Ramp({0.05: 1, 0.5: 0})  # A factor of the quality, by the share that the circles' DBH is off the trace's.


class MeasuredStems(NamedTuple):
    """Each has an entry for each label, in ascending order."""

    measures: StemMeasures
    traces: list[Tubes]  # A trace is empty where no stem shows.
    spans: Metres  # The least and the greatest height of the labelled voxels, in two columns.

    def take(self, rows: Rows) -> MeasuredStems:
        return MeasuredStems(self.measures[rows], [self.traces[row] for row in rows.tolist()], self.spans[rows])


def measure_stems(
    patch: Patch,
    heights: Metres,
    labels: Labels,
    settings: StemSettings,
    whole_trees: bool = False,
    placed_ids: Labels | None = None,
) -> MeasuredStems:
    """Measures the stem of each label. The labels mark seeds, or with `whole_trees` all the points of each tree.

    The trees of `placed_ids` have a position already. They get none here, unless their stem is traced.
    """
    voxels = patch.voxels(VOXEL) if whole_trees else patch.thin(VOXEL, labels != 0)
    trees = _TreeVoxels.of(patch, heights, labels, voxels)
    tracing = tracer_settings(settings)
    traces, clear_heights = _trace_each(trees, tracing, Surroundings(patch, heights))
    # Tall labels are a whole tree or its crown seeds, and not just seeds round a stem.
    spans = trees.spans()
    is_tall = spans[:, 1] > _native.TALL
    if settings.method == "traces":
        _drop_false_traces(traces, trees, is_tall & (clear_heights == BREAST_HEIGHT), tracing, whole_trees)
    is_traced = np.array([len(trace) > 0 for trace in traces], bool)

    stems = _unmeasured(trees.ids, clear_heights)
    is_placed = is_traced if placed_ids is None else is_traced | np.isin(trees.ids, placed_ids)
    _place_by_points(stems, trees, ~is_placed, patch.threads)
    if is_traced.any():
        stem_traces = [trace for trace in traces if len(trace)]
        stems[is_traced] = measure_by_traces(
            patch, heights, labels, stems[is_traced], stem_traces, settings.breast_height
        )
    if settings.method == "clusters":
        prefer_circles(stems, patch, heights, labels, settings)
    else:
        stems["quality"][is_tall & ~is_traced] = np.nan
    return MeasuredStems(stems, traces, spans)


@dataclass(frozen=True)
class _TreeVoxels:
    """The labelled voxels, tree by tree."""

    ids: Labels
    points: Ticks
    heights: Metres
    starts: Offsets

    @classmethod
    def of(cls, patch: Patch, heights: Metres, labels: Labels, voxels: Voxels) -> _TreeVoxels:
        ids, order, starts = _native.group_labels(patch.pick(labels, voxels.picked), patch.threads)
        return cls(
            ids=ids,
            points=_native.take_points(voxels.points, order, patch.threads),
            heights=patch.pick(heights, patch.pick(voxels.picked, order)),
            starts=starts,
        )

    def spans(self) -> Metres:
        firsts = self.starts[:-1]
        return np.column_stack([np.minimum.reduceat(self.heights, firsts), np.maximum.reduceat(self.heights, firsts)])

    def rows_of(self, tree: int) -> slice:
        return slice(self.starts[tree], self.starts[tree + 1])


def _trace_each(trees: _TreeVoxels, tracing: StemSettings, surroundings: Surroundings) -> tuple[list[Tubes], Metres]:
    """Returns each tree's best trace, and the height at which it is clear of any buttresses or prop roots."""
    threads = surroundings.patch.threads
    tubes, starts = _native.trace_trees(trees.points, trees.starts, trees.heights, tracing, threads)
    traces = split_traces(tubes, starts)
    clear_heights = np.full(len(traces), BREAST_HEIGHT)
    for tree in np.flatnonzero(may_have_wide_feet(trees.heights, trees.starts, threads)).tolist():
        rows = trees.rows_of(tree)
        traces[tree], clear_heights[tree] = retraced_if_wide(
            traces[tree], trees.points[rows], trees.heights[rows], tracing, surroundings
        )
    return traces, clear_heights


def _drop_false_traces(
    traces: list[Tubes], trees: _TreeVoxels, is_doubted: Mask, tracing: StemSettings, whole_trees: bool
) -> None:
    """Empties the doubted traces that are no stem. Almost any crown holds something to trace, and so may its seeds."""
    for tree in np.flatnonzero(is_doubted).tolist():
        trace = traces[tree]
        if len(trace) == 0:
            continue
        if whole_trees:
            is_stem = is_plausible(trace, tracing)
        else:
            is_stem = not are_crown_seeds(trees.points[trees.rows_of(tree)])
        if not is_stem:
            traces[tree] = trace[:0]


def _unmeasured(ids: Labels, dbh_heights: Metres) -> StemMeasures:
    stems = np.zeros(len(ids), STEM)
    stems["id"] = ids
    for name in ("x", "y", "z", "dbh", "lean", "likely_diameter"):
        stems[name] = np.nan
    stems["dbh_height"] = dbh_heights
    return stems


def _place_by_points(stems: StemMeasures, trees: _TreeVoxels, is_unplaced: Mask, threads: int) -> None:
    """Places each marked tree among its points at breast height, or else under all its points."""
    rows, starts = ranges(trees.starts[:-1][is_unplaced], trees.starts[1:][is_unplaced])
    feet = _native.feet_of(trees.points.take(rows, axis=0), starts, trees.heights[rows], threads)
    stems["x"][is_unplaced] = feet[:, 0]
    stems["y"][is_unplaced] = feet[:, 1]
    stems["z"][is_unplaced] = feet[:, 2]


def tracer_settings(settings: StemSettings) -> StemSettings:
    """The settings to trace labelled trees with. The paper's presets have none for tracing, and borrow `auto`'s."""
    if settings.method == "traces":
        return without_limits(settings)
    return replace(PRESETS["auto"].stems, breast_height=settings.breast_height)


def feet_in(stems: StemMeasures) -> Metres:
    """Each stem's x, y and the ground's z, in three columns."""
    return np.column_stack([stems["x"], stems["y"], stems["z"]])


def prefer_circles(stems: StemMeasures, patch: Patch, heights: Metres, labels: Labels, settings: StemSettings) -> None:
    """Overwrites the position and DBH with the paper's, where its circles give them. The trace then only rates them."""
    ids, by_circles = measure_by_circles(patch, heights, labels, settings)
    is_fitted = np.isfinite(by_circles).all(axis=1) & np.isin(ids, stems["id"])
    rows = np.searchsorted(stems["id"], ids[is_fitted])
    x, y, ground, dbh = by_circles[is_fitted].T

    share_off_trace = np.nan_to_num(abs(dbh / stems["dbh"][rows] - 1), nan=1)
    stems["quality"][rows] = np.nan_to_num(stems["quality"][rows]) * _AGREEMENT(share_off_trace)
    stems["x"][rows] = x
    stems["y"][rows] = y
    stems["z"][rows] = ground
    stems["dbh"][rows] = dbh
    stems["likely_diameter"][rows] = dbh
    stems["dbh_height"][rows] = settings.breast_height
