"""Traces fallen stems, so that they start paths as the ground does.

The votes know a log where it lies in the open, and take it for a limb where it is propped in a tree. A trace that
begins in the open follows it there. The tracer looks for upright stems, so it gets the cloud laid on its side.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _native
from ..canopy.votes import Canopy
from ..cloud.array_types import Mask, Metres, Rows, Ticks, Tubes
from ..settings import PRESETS
from ..tubes.traces import centres_of, joined, split_traces

_HEIGHTS = (0.15, 7)  # Metres above the ground, between which logs are traced.
_TRACING = replace(PRESETS["auto"].stems, max_diameter=1.5)
_TRACING_HEIGHT = 2  # Metres. The tracer is told that all points are so high, as it stops at the ground.

# The cells in which a trace may begin.
_LEAST_NO_TREE = 0.5
_HIGHEST_START = 2  # Metres.
_FEWEST_FINE_CELLS = 6  # A sparser scan doesn't show a log's shape.

# What a trace needs to count as a log.
_SHORTEST = 4  # Metres.
_STEEPEST = 0.4  # The sine of its slope. A steeper stem may be a tree that leans.
_MOST_BEND = 0.045  # Its distance from a straight line, as a share of its length. A bowed sapling has more.
_LEAST_EVIDENCE = 15  # As a log-likelihood ratio.
_MOST_NOISE = 0.045  # Metres.


def on_fallen_stems(voxels: Ticks, heights: Metres, canopy: Canopy, threads: int) -> Rows:
    """Returns the voxels that lie on fallen stems. They have to be those that the canopy knows."""
    votes = canopy.votes
    is_start = (votes["no_tree"] > _LEAST_NO_TREE) & (votes["height"] < _HIGHEST_START)
    is_start &= votes["fine_cells"] >= _FEWEST_FINE_CELLS
    if not is_start.any():
        return np.zeros(0, np.int64)
    rows = np.flatnonzero(_native.between(heights, *_HEIGHTS, threads))
    may_start = np.zeros(len(voxels), bool)
    may_start[canopy.central_voxels[is_start]] = True
    low_voxels = _native.take_points(voxels, rows.astype(np.uint32), threads)
    may_start = may_start[rows]

    is_on_log = np.zeros(len(rows), bool)
    for axes in ([2, 1, 0], [2, 0, 1]):  # First x is up, and then y. The true z is the first column.
        is_on_log |= _are_on_logs(low_voxels.take(axes, axis=1), may_start, threads)
    return rows[is_on_log]


def _are_on_logs(points: Ticks, may_start: Mask, threads: int) -> Mask:
    heights = np.full(len(points), _TRACING_HEIGHT, np.float32)
    traces = split_traces(*_native.trace_stems(points, heights, may_start, _TRACING, threads))
    logs = [trace for trace in traces if _is_a_log(trace)]
    return np.asarray(_native.label_stems(points, *joined(logs), threads) != 0)


def _is_a_log(trace: Tubes) -> bool:
    offsets = centres_of(trace) - centres_of(trace[:1])
    length = np.linalg.norm(offsets[-1])
    if length < _SHORTEST:
        return False
    direction = offsets[-1] / length
    off_the_line = np.linalg.norm(np.cross(offsets, direction), axis=1)
    return bool(
        abs(direction[0]) <= _STEEPEST
        and off_the_line.max() <= _MOST_BEND * length
        and trace["evidence"].mean() >= _LEAST_EVIDENCE
        and trace["noise"].mean() <= _MOST_NOISE
    )
