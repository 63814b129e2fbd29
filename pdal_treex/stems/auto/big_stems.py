"""Drops the false traces on thick and buttressed stems. The tracer takes their flutes and ridges for small stems."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import _native
from ...cloud.array_types import Metres, Places, Rows, Ticks, Tubes
from ...cloud.arrays import KEYS_AROUND, Array, cell_keys, ranges
from ...cloud.patch import BREAST_HEIGHT, TICKS, ticks
from ...tubes.buttresses import TALLEST, WIDEST, Buttresses, bole_of, buttresses_of, may_be_buttressed
from ...tubes.thick import lies_on
from ...tubes.traces import axis_at, centres_of, clarity_of, foot_place, heights_of, places_of, radius_at
from ..candidate_log import CandidateLog

_ON_A_RIDGE = 0.7  # A trace is part of a buttress if this share of its low tubes touch it.


def settle_thick(traces: list[Tubes], first_thick: int, log: CandidateLog) -> None:
    """Drops the traces that lie on a thick stem.

    `traces` are those that are alive in the log. The thick ones have the numbers from `first_thick` on.
    """
    is_kept = np.ones(len(traces), bool)
    feet = _feet_of(traces)
    for row in np.flatnonzero(log.alive >= first_thick):
        if not is_kept[row]:
            continue
        thick = traces[row]
        for other in np.flatnonzero(abs(feet - feet[row]) < thick["radius"].max() + WIDEST):
            if other != row and lies_on(traces[other], thick):
                is_kept[other] = False
    log.apply("thick_stem", _foot_diameters(traces), is_kept, "part of a thick stem")


def settle_buttresses(
    traces: list[Tubes], log: CandidateLog, voxels: Ticks, heights: Metres, threads: int
) -> dict[int, Buttresses]:
    """Finds the buttressed stems, and drops the other traces on them. `traces` are those that are alive in the log.

    Returns each such stem's buttresses by its number in the log. Their `rows` are rows of `voxels`.
    """
    is_kept = np.ones(len(traces), bool)
    buttressed = {}
    suspects = _suspect_boles(traces, voxels, heights, threads)
    if suspects:
        low_voxels = _LowVoxels.of(voxels, heights, threads)
        feet = _feet_of(traces)
        for row, bole in suspects:
            if not is_kept[row]:
                continue
            near = low_voxels.around(foot_place(bole))
            buttresses = buttresses_of(bole, traces[row], voxels[near], heights[near])
            if buttresses is None:
                continue
            buttresses = replace(buttresses, rows=near[buttresses.rows])
            buttressed[int(log.alive[row])] = buttresses
            for other in np.flatnonzero(abs(feet - foot_place(bole)) < WIDEST):
                if other != row and _is_part_of(traces[other], buttresses, voxels):
                    is_kept[other] = False
    log.apply("buttress", _foot_diameters(traces), is_kept, "part of a buttressed stem")
    return buttressed


def _suspect_boles(traces: list[Tubes], voxels: Ticks, heights: Metres, threads: int) -> list[tuple[int, Tubes]]:
    """Returns the row and the bole of each trace that may be buttressed, the clearest first."""
    boles = {}
    for row, trace in enumerate(traces):
        bole = bole_of(trace)
        if bole is not None:
            boles[row] = bole
    foot_voxels = voxels.compress(_native.between(heights, 0, BREAST_HEIGHT + 1, threads), axis=0)
    are_suspects = may_be_buttressed(list(boles.values()), foot_voxels, threads)
    suspect_rows = [row for row, is_suspect in zip(boles, are_suspects, strict=True) if is_suspect]
    suspect_rows.sort(key=lambda row: -clarity_of(boles[row]))
    return [(row, boles[row]) for row in suspect_rows]


@dataclass(frozen=True)
class _LowVoxels:
    """The voxels that are low enough to be on a buttress, sorted into squares as wide as a buttress can reach."""

    rows: Rows
    keys: Array  # The `cell_keys` of each voxel's square, in ascending order.

    @classmethod
    def of(cls, voxels: Ticks, heights: Metres, threads: int) -> _LowVoxels:
        rows = np.flatnonzero(_native.between(heights, 0, TALLEST + WIDEST, threads))
        keys = cell_keys(voxels[rows, :2] // round(WIDEST * TICKS))
        return cls(rows[np.argsort(keys, kind="stable")], np.sort(keys))

    def around(self, place: complex) -> Rows:
        """Returns the voxels in the place's square, and in the eight round it."""
        square = (np.array([[place.real, place.imag]]) // WIDEST).astype(int)
        nine_keys = cell_keys(square) + KEYS_AROUND
        begins = np.searchsorted(self.keys, nine_keys)
        ends = np.searchsorted(self.keys, nine_keys, side="right")
        return self.rows[ranges(begins, ends)[0]]


def _is_part_of(trace: Tubes, buttresses: Buttresses, voxels: Ticks) -> bool:
    """Whether the trace's low tubes enter the buttressed stem's bole, or mostly lie on its ridges."""
    tubes = trace[heights_of(trace) < buttresses.clear_height]
    if len(tubes) == 0:
        tubes = trace[:1]
    from_axis = abs(axis_at(buttresses.bole, tubes["z"]) - places_of(tubes))
    if (from_axis < radius_at(buttresses.bole, tubes["z"])).any():
        return True
    to_nearest_wood = _native.kth_distances(voxels[buttresses.rows], ticks(centres_of(tubes)), 1, 1)
    touches = to_nearest_wood < tubes["radius"] + tubes["noise"]
    return bool(touches.mean() >= _ON_A_RIDGE)


def _feet_of(traces: list[Tubes]) -> Places:
    return np.array([foot_place(trace) for trace in traces])


def _foot_diameters(traces: list[Tubes]) -> Metres:
    return np.array([2 * trace["radius"][0] for trace in traces])
