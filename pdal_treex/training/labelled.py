"""Makes a plot of a cloud that someone has labelled, wholly or in part."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Tubes
from ..cloud.arrays import KEYS_AROUND, Array, cell_keys, numbered_labels, split
from ..cloud.patch import TICKS, VOXEL, Patch
from ..settings import PRESETS
from ..stems.measuring import measure_stems
from .plots import TrainingPlot

_UPRIGHT = 0.3  # How strongly an axis that is fitted to labels is held upright, against its tree's own spread.
_UNDERGROWTH = 5  # Metres, or half the trees' height. What is higher and has no id may be a tree that wasn't labelled.
_COLUMN = 5000  # Ticks.
_MOST_SLANT = 0.3  # Of an axis, from the stem's end to the crown's middle.


def labelled_plot(
    patch: Patch, heights: Metres, tree_ids: Labels, unlabelled: Mask | None = None, fully_labelled: bool = False
) -> TrainingPlot:
    """Unless it is `fully_labelled`, tall vegetation without an id is unlabelled, and so is what lies beneath it."""
    voxels = patch.voxels(VOXEL)
    xyz = voxels.points / TICKS - np.floor(voxels.points.min(axis=0) / TICKS)
    unknown = None if unlabelled is None else unlabelled[voxels.picked]
    plot = TrainingPlot.of(xyz, heights[voxels.picked], numbered_labels(tree_ids[voxels.picked])[1], [], unknown)
    _, rows, starts = _native.group_labels(plot.tree_ids, patch.threads)
    if len(rows) == 0:
        return plot
    traces = measure_stems(plot.patch(patch.threads), plot.heights, plot.tree_ids, PRESETS["auto"].stems, True)[1]
    plot.axes.extend(
        _axis(plot.points[own] / TICKS, trace) for own, trace in zip(split(rows, starts), traces, strict=True)
    )
    if fully_labelled:
        return plot
    tall = min(_UNDERGROWTH, float(np.median(np.maximum.reduceat(plot.heights[rows], starts[:-1]))) / 2)
    columns, has_none = cell_keys(plot.points[:, :2] // _COLUMN), plot.tree_ids == 0
    shaded = np.unique(columns[has_none & (plot.heights > tall)])[:, None] + KEYS_AROUND
    return plot.unlabelling(has_none & np.isin(columns, shaded))


def _axis(xyz: Array, trace: Tubes) -> Array:
    """Up the stem as far as it is traced, and on through the middle of the crown."""
    if len(trace) == 0:
        return _line_through(xyz)
    stem = np.column_stack([trace[name] for name in ("x", "y", "z", "radius")])
    if len(crown := xyz[xyz[:, 2] > stem[-1, 2] + 1]) == 0:
        return stem
    x, y, rise = crown.mean(axis=0) - stem[-1, :3]
    share = min(_MOST_SLANT * rise / (np.hypot(x, y) + 1e-6), 1)
    return np.vstack([stem, stem[-1] + [share * x, share * y, rise, -stem[-1, 3] / 2]])


def _line_through(xyz: Array) -> Array:
    middle, ends = xyz.mean(axis=0), np.array([xyz[:, 2].min(), xyz[:, 2].max()])
    offsets = xyz - middle
    lean = offsets[:, 2] @ offsets[:, :2] / (offsets[:, 2] @ offsets[:, 2] + (offsets[:, :2] ** 2).sum() / _UPRIGHT + 1)
    return np.column_stack([middle[:2] + np.outer(ends - middle[2], lean), ends, np.full(2, np.nan)])
