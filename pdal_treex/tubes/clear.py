"""Stems that are beyond doubt. The user should hear of it when one of those ends up in no tree."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Ticks, Tubes
from ..cloud.arrays import Array
from ..cloud.patch import ticks
from ..settings import PRESETS
from .thick import thick_traces
from .traces import FOOTING, STEP, heights_of, split_traces

# Metres, but for the evidence and the share of the circumference.
_LEAST_EVIDENCE, _MOST_NOISE, _LEAST_ARC, _MOST_LEAN, _SHORTEST = 20, 0.025, 0.4, 0.3, 2.0
_SAME_STEM = 0.3


def clear_stems(traces: list[Tubes]) -> Metres:
    """x, y and the diameter of each clear one among the traces, once."""
    return _once([trace for trace in traces if _is_clear(trace)])


def clear_stems_among(voxels: Ticks, heights: Metres, threads: int) -> Metres:
    settings = PRESETS["auto"].stems
    traces = split_traces(*_native.trace_stems(voxels, heights, None, settings, threads))
    return _once([*filter(_is_clear, traces), *thick_traces(voxels, heights, settings, threads)])


def _is_clear(trace: Tubes) -> bool:
    if len(trace) * STEP < _SHORTEST or heights_of(trace)[0] > FOOTING.on_the_ground:
        return False
    foot = trace[: FOOTING.tubes]
    sharp = np.median(foot["evidence"]) >= _LEAST_EVIDENCE and np.median(foot["noise"]) <= _MOST_NOISE
    upright = np.hypot(foot["lean_x"].mean(), foot["lean_y"].mean()) <= _MOST_LEAN
    return bool(sharp and upright and np.median(foot["arc"]) >= _LEAST_ARC)


def _once(traces: list[Tubes]) -> Array:
    stems = np.array([[np.median(trace[name][: FOOTING.tubes]) for name in ("x", "y", "radius")] for trace in traces])
    stems = stems.reshape(-1, 3)
    groups = _native.dbscan(ticks(stems * [1, 1, 0]), None, True, _SAME_STEM, 1, 1)
    return stems[np.unique(groups, return_index=True)[1]] * [1, 1, 2]
