"""Finds the stems that are beyond doubt. The user should hear of it when one of those ends up in no tree."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Metres, Ticks, Tubes
from ..cloud.patch import ticks
from ..settings import PRESETS
from .thick import thick_traces
from .traces import FOOTING, heights_of, length_of, mean_lean, split_traces

_SHORTEST = 2.0  # Metres of trace.

# A clear stem's foot keeps to these.
_LEAST_EVIDENCE = 20  # As a log-likelihood ratio.
_MOST_NOISE = 0.025  # Metres.
_LEAST_ARC = 0.4  # A share of the circumference.
_MOST_LEAN = 0.3  # Run over rise.

_SAME_STEM = 0.3  # Metres. Traces whose feet are this near in plan show one stem.


def clear_stems(traces: list[Tubes]) -> Metres:
    """Returns a row of x, y and diameter for each clear stem that the traces show."""
    return _distinct_stems([trace for trace in traces if _is_clear(trace)])


def clear_stems_among(voxels: Ticks, heights: Metres, threads: int) -> Metres:
    """Traces the voxels, and returns a row of x, y and diameter for each clear stem."""
    settings = PRESETS["auto"].stems
    tubes, starts = _native.trace_stems(voxels, heights, None, settings, threads)
    clear = [trace for trace in split_traces(tubes, starts) if _is_clear(trace)]
    thick = thick_traces(voxels, heights, settings, threads)  # These have passed tests of their own.
    return _distinct_stems(clear + thick)


def _is_clear(trace: Tubes) -> bool:
    if length_of(trace) < _SHORTEST or heights_of(trace)[0] > FOOTING.on_the_ground:
        return False
    foot = trace[: FOOTING.tubes]
    return bool(
        np.median(foot["evidence"]) >= _LEAST_EVIDENCE
        and np.median(foot["noise"]) <= _MOST_NOISE
        and mean_lean(foot) <= _MOST_LEAN
        and np.median(foot["arc"]) >= _LEAST_ARC
    )


def _distinct_stems(traces: list[Tubes]) -> Metres:
    """Returns x, y and diameter at each stem's foot. Of several traces of one stem, the first counts."""
    stems = np.zeros((len(traces), 3))
    for row, trace in enumerate(traces):
        foot = trace[: FOOTING.tubes]
        stems[row] = np.median(foot["x"]), np.median(foot["y"]), 2 * np.median(foot["radius"])
    feet = ticks(stems * [1, 1, 0])
    stem_of_trace = _native.dbscan(feet, None, True, _SAME_STEM, 1, 1)  # In plan, and one foot makes a cluster.
    _, first_traces = np.unique(stem_of_trace, return_index=True)
    return stems[first_traces]
