"""Drops the false traces on thick and buttressed stems. The tracer takes flutes, ridges and roots for small stems."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import _native
from ...cloud.array_types import Metres, Places, Ticks, Tubes
from ...cloud.patch import TICKS, ticks
from ...tubes.buttresses import WIDEST, Buttresses
from ...tubes.foot import LowVoxels
from ...tubes.foot_kinds import FOOT_KINDS, PROP_ROOTS, FootKind
from ...tubes.thick import lies_on
from ...tubes.traces import axis_at, centres_of, clarity_of, foot_place, heights_of, length_of, places_of, radius_at
from ..candidate_log import CandidateLog

_ON_A_RIDGE = 0.7  # A trace is part of a buttress if this share of its low tubes touch it.
_SHORTEST_NEIGHBOUR = 1.0  # Metres. A trace that runs so far above a stem's roots, and beside it, is another stem.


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
    """Finds the stems on buttresses or prop roots, and drops the other traces on them.

    `traces` are those that are alive in the log. Returns each such stem's buttresses by its number in the log. Their
    `rows` are rows of `voxels`.
    """
    is_kept = np.ones(len(traces), bool)
    buttressed = {}
    feet = _feet_of(traces)
    for kind in FOOT_KINDS:
        suspects = _suspect_boles(kind, traces, voxels, heights, threads)
        if not suspects:
            continue
        low_voxels = LowVoxels.of(voxels, heights, threads, tallest=kind.tallest, reach=kind.widest)
        for row, bole in suspects:
            if not is_kept[row] or log.alive[row] in buttressed:
                continue
            near = low_voxels.around(foot_place(bole))
            buttresses = kind.find(
                bole, traces[row], _native.take_points(voxels, near, threads), heights.take(near), threads
            )
            if buttresses is None:
                continue
            others = [other for other in np.flatnonzero(abs(feet - foot_place(bole)) < WIDEST) if other != row]
            buttresses = replace(buttresses, rows=near[buttresses.rows])
            if kind is PROP_ROOTS:
                buttresses = _without_neighbours(buttresses, [traces[other] for other in others], voxels)
            buttressed[int(log.alive[row])] = buttresses
            for other in others:
                is_kept[other] &= not _is_part_of(traces[other], buttresses, voxels)
    log.apply("buttress", _foot_diameters(traces), is_kept, "part of a buttressed stem")
    return buttressed


def _suspect_boles(
    kind: FootKind, traces: list[Tubes], voxels: Ticks, heights: Metres, threads: int
) -> list[tuple[int, Tubes]]:
    """Returns the row and the bole of each trace that may have such a foot, the clearest first."""
    boles = {}
    for row, trace in enumerate(traces):
        bole = kind.bole_of(trace)
        if bole is not None:
            boles[row] = bole
    if not boles:
        return []
    are_suspects = kind.quick_look(list(boles.values()), kind.probed(voxels, heights, threads), threads)
    suspect_rows = [row for row, is_suspect in zip(boles, are_suspects, strict=True) if is_suspect]
    suspect_rows.sort(key=lambda row: -clarity_of(boles[row]))
    return [(row, boles[row]) for row in suspect_rows]


def _without_neighbours(roots: Buttresses, others: list[Tubes], voxels: Ticks) -> Buttresses:
    """Leaves out what is nearer to another stem. Roots interlace, so a path down one may go on along a neighbour's."""
    x, y, z = voxels[roots.rows].T / TICKS
    places = x + 1j * y
    from_axis = abs(places - axis_at(roots.bole, z))
    is_nearest = np.ones(len(z), bool)
    for trace in others:
        above = trace[heights_of(trace) > roots.clear_height]
        if length_of(above) < _SHORTEST_NEIGHBOUR or PROP_ROOTS.bole_of(trace) is None:
            continue
        apart = abs(places_of(above) - axis_at(roots.bole, above["z"])) - radius_at(roots.bole, above["z"])
        if (apart > above["radius"]).all():
            is_nearest &= from_axis <= abs(places - axis_at(trace, z))
    return replace(roots, rows=roots.rows[is_nearest])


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
