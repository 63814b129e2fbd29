"""The traces that become candidates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _native
from ...canopy.votes import Canopy
from ...cloud.array_types import Mask, Metres, Tubes
from ...cloud.arrays import Array, group_means
from ...cloud.patch import VOXEL, Patch
from ...settings import StemSettings
from ...tubes.buttresses import Buttresses
from ...tubes.thick import thick_traces
from ...tubes.traces import STEP, heights_of, joined_tubes, split_traces
from ..candidate_log import CandidateLog
from .big_stems import settle_buttresses, settle_thick

_LIMBS_FROM, _NEAR_THE_AXIS = 3.0, 0.7  # Metres.


@dataclass(frozen=True)
class Traces:
    """All are by their numbers in the log, which says which are candidates."""

    tubes: list[Tubes]
    buttresses: dict[int, Buttresses]
    log: CandidateLog

    def still_in(self) -> list[Tubes]:
        return [self.tubes[number] for number in self.log.alive]


def traces_of(patch: Patch, heights: Metres, settings: StemSettings, canopy: Canopy | None = None) -> Traces:
    voxels, threads = patch.voxels(VOXEL), patch.threads
    above, may_start = patch.pick(heights, voxels.picked), _off_the_limbs(canopy) if canopy else None
    every_trace = _native.trace_stems(voxels.points, above, may_start, settings, threads)
    thin = split_traces(*_native.join_traces(*every_trace, threads))
    tubes = thin + thick_traces(voxels.points, above, settings, threads)
    found = Traces(tubes, {}, log := CandidateLog(*_feet_and_sizes(patch, tubes)))
    lengths, feet = np.array([[len(trace) * STEP, heights_of(trace[:1])[0]] for trace in tubes]).reshape(-1, 2).T
    log.at_least("vertical_extent", lengths, "min_extent", settings.min_extent or 0)
    # Most traces are twigs in the crowns, and judging them all would take longer than all the rest.
    log.apply("ground_contact", feet[log.alive], (2 * lengths >= feet)[log.alive], "too short for a stem so high up")
    for number, own in settle_buttresses(found.still_in(), log, voxels.points, above, threads).items():
        tubes[number], found.buttresses[number] = own.bole, own
    settle_thick(found.still_in(), len(thin), log)
    return found


def _off_the_limbs(canopy: Canopy) -> Mask:
    """By voxel. A trace that starts high up and far from the axis that its cell votes for is a twig."""
    offsets, is_low = np.hypot(*canopy.votes["guesses"][:, 0, 1:3].T), canopy.votes["height"] < _LIMBS_FROM
    return np.append(True, is_low | (offsets < _NEAR_THE_AXIS)).take(canopy.cell_of_voxel)


def _feet_and_sizes(patch: Patch, traces: list[Tubes]) -> tuple[Array, Array]:
    """In the file's coordinates, and about how many points they hold. Neighbouring tubes share half."""
    tubes, starts = joined_tubes(traces)
    feet, sizes = tubes[starts[:-1]], np.rint(group_means(tubes["wall_points"], starts) * np.diff(starts) / 2)
    return patch.to_file(np.column_stack([feet["x"], feet["y"], feet["ground"]])), sizes
