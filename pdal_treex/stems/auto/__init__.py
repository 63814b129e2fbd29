"""The `auto` preset's stem detection: which of the traces are trees, and which trees show only a crown."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...canopy.ballots import canopy_of
from ...cloud.arrays import Array, group_means, starts_of
from ...cloud.patch import BREAST_HEIGHT, VOXEL, Patch
from ...settings import StemSettings
from ..detection import Detection
from ..feet import feet_of
from ..funnel import Funnel
from .bowed import bowed_stems, is_bowed
from .by_crowns import mark_trees
from .marks import seed_voxels
from .rivals import settle_rivals
from .screening import drop_misshapen, drop_shrubs, drop_weak
from .traces import TUBE, as_rows, axis_at, radius_at, split_traces

_LOWEST_SEED = 0.05


def detect_by_traces(patch: Patch, heights: Array, settings: StemSettings) -> Detection:
    traced, canopy = find_traced_stems(patch, heights, settings), canopy_of(patch, heights)
    seeds, funnel, diameters, voxels = traced.seeds, traced.funnel, traced.stems[:, 3], patch.voxels(VOXEL)
    with_stems = funnel.alive
    marks, labels = mark_trees(patch, canopy, patch.voxel_labels(voxels, seeds), diameters, funnel, settings)
    seed_voxels(patch, seeds, marks, labels)
    _, rows, starts = _native.group_labels(np.where(labels > len(diameters), labels, np.uint32(0)), patch.threads)
    feet = feet_of(voxels.points[marks[rows]], heights[voxels.picked[marks[rows]]], starts)
    stems = np.vstack([traced.stems, np.column_stack([feet, np.full(len(feet), np.nan)])])
    funnel.alive = np.concatenate([with_stems, funnel.alive])
    return Detection(stems, seeds, funnel, canopy=canopy)


def find_traced_stems(patch: Patch, heights: Array, settings: StemSettings) -> Detection:
    voxels = patch.voxels(VOXEL)
    voxel_heights = patch.pick(heights, voxels.picked)
    rows, starts = _native.trace_stems(voxels.points, voxel_heights, settings, patch.threads)
    tubes, traces = rows.view(TUBE)[:, 0], split_traces(rows, starts)
    feet = tubes[starts[:-1]]
    sizes = np.rint(group_means(tubes["wall_points"], starts) * np.diff(starts) / 2)
    funnel = Funnel(patch.to_file(np.column_stack([feet["x"], feet["y"], feet["ground"]])), sizes)

    bowed = np.flatnonzero([is_bowed(trace, settings) for trace in traces])
    funnel.alive = np.setdiff1d(funnel.alive, bowed)
    drop_weak(tubes, starts, funnel, settings)
    drop_misshapen([traces[i] for i in funnel.alive], funnel, settings)
    drop_shrubs([traces[i] for i in funnel.alive], funnel, patch, voxel_heights, settings)
    stems = settle_rivals([traces[i] for i in funnel.alive], funnel, settings.min_tree_height)
    upright, funnel.alive = funnel.alive, bowed
    stems += bowed_stems([traces[i] for i in bowed], stems, funnel, patch, voxel_heights, settings.min_tree_height)
    funnel.alive = np.concatenate([upright, funnel.alive])

    seeds = _native.label_stems(
        patch.points, as_rows(np.concatenate([tubes[:0], *stems])), starts_of([len(s) for s in stems]), patch.threads
    )
    seeds[patch.between(heights, -np.inf, _LOWEST_SEED)] = 0
    found = np.array([at_breast_height(stem) for stem in stems]).reshape(-1, 4)
    return Detection(found, seeds, funnel)


def at_breast_height(trace: Array) -> tuple[float, float, float, float]:
    ground = trace["ground"][0]
    level = np.array([ground + BREAST_HEIGHT])
    centre = axis_at(trace, level)[0]
    return centre.real, centre.imag, ground, 2 * radius_at(trace, level)[0]
