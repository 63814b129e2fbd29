"""What the stages before this one in its branch of a pipeline were told.

PDAL's metadata lists all stages side by side, and doesn't say which feeds which. But PDAL runs one branch after
another in one thread. So the stages upstream are the latest that ran, as long as each is an earlier step than the
next and has seen the same points.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..cloud.arrays import Array

_SAMPLE_BITS = 6  # One point in 2 to this power is remembered.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_of_this_thread = threading.local()


@dataclass
class StageTrace:
    step: int  # Its place in the usual order: terrain, stems, crowns, wood.
    summary: dict[str, Any]
    samples: list[Array] = field(default_factory=list)  # One for each view, if the pipeline has several readers.

    def has_seen(self, sample: Array) -> bool:
        return len(sample) == 0 or any(np.isin(sample, seen).any() for seen in self.samples)


def sample_of(ins: dict[str, Array]) -> Array:
    """Hashes of some of the points. Whether a point is among them depends only on its place."""
    hashes = (ins["X"].view(np.uint64) * _MIXER + ins["Y"].view(np.uint64)) * _MIXER
    return hashes[hashes >> np.uint64(64 - _SAMPLE_BITS) == 0]


def enter(trace: StageTrace, is_first_in_pipeline: bool) -> list[StageTrace]:
    """Notes that a stage has begun, and returns those of its pipeline that ran before it."""
    earlier = [] if is_first_in_pipeline else getattr(_of_this_thread, "traces", [])
    _of_this_thread.traces = [*earlier, trace]
    return earlier


def upstream_of(step: int, earlier: list[StageTrace], sample: Array) -> list[dict[str, Any]]:
    """The summaries of the stages that feed a view, in their order."""
    summaries: list[dict[str, Any]] = []
    for trace in reversed(earlier):
        if trace.step >= step or not trace.has_seen(sample):
            break
        summaries.insert(0, trace.summary)
        step = trace.step
    return summaries
