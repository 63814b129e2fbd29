"""The `auto` preset's stem detection: which of the traces are trees."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...cloud.arrays import Array, group_means, starts_of
from ...cloud.patch import BREAST_HEIGHT, VOXEL, Patch
from ...settings import StemSettings
from ..detection import Detection
from ..funnel import Funnel
from .rivals import settle_rivals
from .screening import drop_misshapen, drop_shrubs, drop_weak
from .traces import TUBE, as_rows, axis_at, radius_at, split_traces

_LOWEST_SEED = 0.05


def detect_by_traces(patch: Patch, heights: Array, settings: StemSettings) -> Detection:
    voxels = patch.voxels(VOXEL)
    voxel_heights = patch.pick(heights, voxels.picked)
    rows, starts = _native.trace_stems(voxels.points, voxel_heights, settings, patch.threads)
    tubes, traces = rows.view(TUBE)[:, 0], split_traces(rows, starts)
    feet = tubes[starts[:-1]]
    sizes = np.rint(group_means(tubes["wall_points"], starts) * np.diff(starts) / 2)
    funnel = Funnel(patch.to_file(np.column_stack([feet["x"], feet["y"], feet["ground"]])), sizes)

    drop_weak(tubes, starts, funnel, settings)
    drop_misshapen([traces[i] for i in funnel.alive], funnel, settings)
    drop_shrubs([traces[i] for i in funnel.alive], funnel, patch, voxel_heights, settings)
    stems = settle_rivals([traces[i] for i in funnel.alive], funnel, settings.min_tree_height)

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
