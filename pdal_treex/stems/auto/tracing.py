"""Traces the stems in a patch, and drops the traces that aren't worth becoming candidates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _native
from ...canopy.votes import Canopy, offsets_to_axes
from ...cloud.array_types import Mask, Metres, Ticks, Tubes
from ...cloud.arrays import group_means
from ...cloud.patch import VOXEL, Patch
from ...settings import StemSettings
from ...tubes.buttresses import Buttresses
from ...tubes.thick import thick_traces
from ...tubes.traces import joined_tubes, length_of, split_traces
from ..candidate_log import CandidateLog
from .big_stems import settle_buttresses, settle_thick

_LIMBS_FROM = 3.0  # Metres above the ground. Lower down, a trace may start anywhere.
_NEAR_THE_AXIS = 0.7  # Metres. Higher up, it may start only this near to the axis that its cell votes for.


@dataclass(frozen=True)
class Traces:
    """All traces of a patch, by their numbers in the log. Those that are alive there become candidates."""

    tubes: list[Tubes]
    buttresses: dict[int, Buttresses]  # Only buttressed stems have an entry.
    log: CandidateLog

    def alive_rows(self) -> list[Tubes]:
        """The traces that are alive in the log, in its order."""
        return [self.tubes[number] for number in self.log.alive]


def traces_of(patch: Patch, heights: Metres, settings: StemSettings, canopy: Canopy | None = None) -> Traces:
    """Traces the patch's stems. With a `canopy`, no time is spent on traces that start out on the limbs."""
    voxels = patch.voxels(VOXEL)
    voxel_heights = patch.pick(heights, voxels.picked)
    ordinary = _ordinary_traces(voxels.points, voxel_heights, canopy, settings, patch.threads)
    thick = thick_traces(voxels.points, voxel_heights, settings, patch.threads)
    log = _new_log(patch, ordinary + thick)
    traces = Traces(ordinary + thick, buttresses={}, log=log)

    _drop_short(traces, settings)
    buttressed = settle_buttresses(traces.alive_rows(), log, voxels.points, voxel_heights, patch.threads)
    for number, buttresses in buttressed.items():
        traces.tubes[number] = buttresses.bole
        traces.buttresses[number] = buttresses
    settle_thick(traces.alive_rows(), first_thick=len(ordinary), log=log)
    return traces


def _ordinary_traces(
    voxels: Ticks, heights: Metres, canopy: Canopy | None, settings: StemSettings, threads: int
) -> list[Tubes]:
    may_start = _off_the_limbs(canopy, threads) if canopy else None
    tubes, starts = _native.trace_stems(voxels, heights, may_start, settings, threads)
    tubes, starts = _native.join_traces(tubes, starts, threads)  # The tracer finds most stems several times.
    return split_traces(tubes, starts)


def _off_the_limbs(canopy: Canopy, threads: int) -> Mask:
    """Marks the voxels at which a trace may start. One that starts high up and far from a tree's axis is a twig."""
    is_low = canopy.votes["height"] < _LIMBS_FROM
    is_near_axis = np.hypot(*offsets_to_axes(canopy.votes)) < _NEAR_THE_AXIS
    by_cell = np.append(True, is_low | is_near_axis)  # The first is for the voxels in no cell.
    return _native.take_words(by_cell.astype(np.uint32), canopy.cell_of_voxel, threads) != 0


def _new_log(patch: Patch, traces: list[Tubes]) -> CandidateLog:
    """Starts a log with each trace's foot, and about how many points the trace holds."""
    tubes, starts = joined_tubes(traces)
    lowest = tubes[starts[:-1]]
    feet = np.column_stack([lowest["x"], lowest["y"], lowest["ground"]])
    # Neighbouring tubes share half of their points.
    sizes = np.rint(group_means(tubes["wall_points"], starts) * np.diff(starts) / 2)
    return CandidateLog(patch.to_file(feet), sizes)


def _drop_short(traces: Traces, settings: StemSettings) -> None:
    log = traces.log
    lengths = np.array([length_of(trace) for trace in traces.tubes])
    tubes, starts = joined_tubes(traces.tubes)
    lowest = tubes[starts[:-1]]
    foot_heights = lowest["z"] - lowest["ground"]
    log.at_least("vertical_extent", lengths, "min_extent", settings.min_extent or 0)
    # Most traces are twigs in the crowns, and judging them all would take longer than all the rest.
    is_long_enough = 2 * lengths >= foot_heights
    log.apply("ground_contact", foot_heights[log.alive], is_long_enough[log.alive], "too short for a stem so high up")
