"""Makes a plot of a cloud that someone has labelled, wholly or in part."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Tubes
from ..cloud.arrays import KEYS_AROUND, Array, cell_keys, numbered_labels, split
from ..cloud.patch import TICKS, VOXEL, Patch
from ..settings import PRESETS
from ..stems.measuring import measure_stems
from .plots import TrainingPlot

# Metres, or half the trees' height if that is less. What is higher and has no id may be a tree that wasn't labelled.
_TALLEST_UNDERGROWTH = 5
_COLUMN_WIDTH = 5000  # Ticks. Such a tree reaches down through the columns that it is in, and their neighbours.
_MOST_SLANT = 0.3  # Run over rise, of an axis from the stem's end to the crown's middle.
_FREEDOM_TO_LEAN = 0.3  # Of an axis that is fitted to labels. With less, its tree's width holds it more upright.


def labelled_plot(
    patch: Patch, heights: Metres, tree_ids: Labels, unlabelled: Mask | None = None, fully_labelled: bool = False
) -> TrainingPlot:
    """Makes a plot whose axes are measured from the labels, and whose trees are numbered anew from 1.

    Unless it is `fully_labelled`, tall vegetation without an id is unlabelled, and so is what lies beneath it.
    """
    voxels = patch.voxels(VOXEL)
    corner = np.floor(voxels.points.min(axis=0) / TICKS)
    plot = TrainingPlot.of(
        xyz=voxels.points / TICKS - corner,
        heights=heights[voxels.picked],
        tree_ids=numbered_labels(tree_ids[voxels.picked])[1],
        axes=[],
        unlabelled=None if unlabelled is None else unlabelled[voxels.picked],
    )
    plot = replace(plot, axes=list(measured_axes(plot, patch.threads).values()))
    if fully_labelled or not plot.axes:
        return plot
    _, rows, starts = _native.group_labels(plot.tree_ids, patch.threads)
    tree_heights = np.maximum.reduceat(plot.heights[rows], starts[:-1])
    return plot.with_unlabelled(_possible_trees(plot, typical_height=float(np.median(tree_heights))))


def measured_axes(plot: TrainingPlot, threads: int = 1) -> dict[int, Array]:
    """Returns the axis of each tree that has points, by ascending id."""
    ids, rows, starts = _native.group_labels(plot.tree_ids, threads)
    if len(rows) == 0:
        return {}
    settings = PRESETS["auto"].stems
    traces = measure_stems(plot.patch(threads), plot.heights, plot.tree_ids, settings, whole_trees=True).traces
    axes = {}
    for tree_id, tree_rows, trace in zip(ids.tolist(), split(rows, starts), traces, strict=True):
        xyz = plot.points[tree_rows] / TICKS
        axes[tree_id] = _axis_along(trace, xyz) if len(trace) else _line_through(xyz)
    return axes


def _possible_trees(plot: TrainingPlot, typical_height: float) -> Mask:
    """Marks the points without an id that are too high for undergrowth, or lie beneath such points."""
    has_no_id = plot.tree_ids == 0
    is_tall = plot.heights > min(_TALLEST_UNDERGROWTH, typical_height / 2)
    columns = cell_keys(plot.points[:, :2] // _COLUMN_WIDTH)
    shaded_columns = np.unique(columns[has_no_id & is_tall])[:, None] + KEYS_AROUND
    return has_no_id & np.isin(columns, shaded_columns)


def _axis_along(trace: Tubes, xyz: Array) -> Array:
    """Returns an axis that goes up the stem as far as it is traced, and on to the middle of the crown."""
    stem = np.column_stack([trace[name] for name in ("x", "y", "z", "radius")])
    stem_end = stem[-1]
    crown = xyz[xyz[:, 2] > stem_end[2] + 1]
    if len(crown) == 0:
        return stem
    dx, dy, rise = crown.mean(axis=0) - stem_end[:3]
    share = min(_MOST_SLANT * rise / (np.hypot(dx, dy) + 1e-6), 1)
    step_to_crown = np.array([share * dx, share * dy, rise, -stem_end[3] / 2])  # The radius halves.
    return np.vstack([stem, stem_end + step_to_crown])


def _line_through(xyz: Array) -> Array:
    """Returns a straight axis through a tree's points, by ridge regression on z. Its radius is NaN."""
    middle = xyz.mean(axis=0)
    offsets = xyz - middle
    sideways = offsets[:, :2]
    upwards = offsets[:, 2]
    lean = upwards @ sideways / (upwards @ upwards + (sideways**2).sum() / _FREEDOM_TO_LEAN + 1)
    levels = np.array([xyz[:, 2].min(), xyz[:, 2].max()])
    xy = middle[:2] + np.outer(levels - middle[2], lean)
    return np.column_stack([xy, levels, np.full(2, np.nan)])
