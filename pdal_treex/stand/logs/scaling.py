"""Log scaling: measures every log that could be cut from stems, and keeps those of the best cutting."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...cloud.array_types import Rows, Table
from ...cloud.arrays import Array
from ...inventory.volumes import STUMP
from .assortments import LogKind
from .bucking import best_cuts
from .profiles import Profiles, volumes_below

# A log. Its lengths are along the stem, and its diameters and volume are under the bark that its kind states.
LOG = np.dtype(
    [
        ("tree", np.int64),
        ("kind", np.int64),
        ("from_m", float),
        ("to_m", float),
        ("butt_diameter_m", float),
        ("top_diameter_m", float),
        ("sweep_cm_per_m", float),
        ("volume_m3", float),
        ("is_measured", bool),
    ]
)
_SLACK = 1e-9  # Metres. A log that just meets a limit isn't lost to rounding.


def best_logs(profiles: Profiles, kinds: Sequence[LogKind]) -> Table:
    """The most valuable logs, as rows of LOG. `tree` is a column of the profiles, and `kind` an index into `kinds`."""
    diameters = {kind.bark: kind.under_bark(profiles.diameters) for kind in {k.bark: k for k in kinds}.values()}
    volumes = {bark: volumes_below(under_bark, profiles.step) for bark, under_bark in diameters.items()}

    start_counts = [_count_starts(kind, diameters[kind.bark], profiles.step) for kind in kinds]
    worths = np.zeros((len(kinds), max(*start_counts, 1), len(profiles.lengths)))
    for number, kind in enumerate(kinds):
        starts = np.arange(start_counts[number])
        worths[number, : len(starts)] = _worths(kind, starts, profiles, diameters[kind.bark], volumes[kind.bark])
    cuts = best_cuts(worths, spans=np.array([kind.span(profiles.step) for kind in kinds]))

    parts = []
    for number, kind in enumerate(kinds):
        stems = cuts.stems[cuts.kinds == number]
        starts = cuts.starts[cuts.kinds == number]
        logs = _scaled(kind, starts, stems, profiles, diameters[kind.bark], volumes[kind.bark])
        logs["kind"] = number
        parts.append(logs)
    return np.concatenate(parts)


def _count_starts(kind: LogKind, diameters: Array, step: float) -> int:
    """How many positions from the stump are worth a try. Above them, every stem is too thin or too short."""
    thick_positions = np.flatnonzero(diameters.max(axis=1) >= kind.min_top_diameter - _SLACK)
    end = thick_positions.max(initial=-1) + 1
    return max(int(end) - int(kind.length / step), 0)


def _worths(kind: LogKind, starts: Rows, profiles: Profiles, diameters: Array, volumes: Array) -> Array:
    """The worth of a log of this kind from each start on each stem, or 0 where it breaks a limit."""
    ends = STUMP + profiles.step * starts + kind.length + kind.trim
    is_allowed = ends[:, None] <= profiles.lengths + _SLACK
    is_allowed &= profiles.at(diameters, starts, kind.length) >= kind.min_top_diameter - _SLACK
    if np.isfinite(kind.max_diameter):
        is_allowed &= diameters[starts] <= kind.max_diameter + _SLACK
    if np.isfinite(kind.max_sweep) and profiles.centres is not None:
        is_allowed &= profiles.sweeps(starts, kind.length) <= kind.max_sweep + _SLACK
    log_volumes = profiles.at(volumes, starts, kind.length) - volumes[starts]
    return kind.worth * log_volumes * is_allowed


def _scaled(kind: LogKind, starts: Rows, stems: Rows, profiles: Profiles, diameters: Array, volumes: Array) -> Table:
    """Measures the logs of one kind that were chosen."""
    logs = np.zeros(len(starts), LOG)
    logs["tree"] = stems
    logs["from_m"] = STUMP + profiles.step * starts
    logs["to_m"] = logs["from_m"] + kind.length
    logs["butt_diameter_m"] = diameters[starts, stems]
    logs["top_diameter_m"] = profiles.at(diameters, starts, kind.length, stems)
    logs["volume_m3"] = profiles.at(volumes, starts, kind.length, stems) - volumes[starts, stems]
    logs["is_measured"] = profiles.are_measured(starts, kind.length, stems)
    logs["sweep_cm_per_m"] = np.where(logs["is_measured"], profiles.sweeps(starts, kind.length, stems), np.nan)
    return logs
