"""Bucking: finds the most valuable cuts along many stems at once, by dynamic programming."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...cloud.array_types import Rows
from ...cloud.arrays import Array


class Cuts(NamedTuple):
    """An entry for each log."""

    stems: Rows
    starts: Rows  # The position of the log's lower end.
    kinds: Rows


def best_cuts(worths: Array, spans: Rows) -> Cuts:
    """Chooses for each stem the logs that don't overlap and are worth most together. Wood between them may be left.

    `worths[kind, position, stem]` is the worth of a log that starts there, or 0 if it can't be had. A log takes up
    `spans[kind]` positions. Of equal choices, the lower log is taken, and then the first kind.
    """
    _, position_count, stem_count = worths.shape
    best_above = np.zeros((position_count + spans.max(), stem_count))  # The most that the stem above a position gives.
    next_start = np.full(best_above.shape, position_count)  # Where the first log of that best choice starts.
    for position in reversed(range(position_count)):
        totals = worths[:, position] + best_above[position + spans]
        totals *= worths[:, position] > 0
        if_cut = totals.max(axis=0)
        if_left = best_above[position + 1]
        best_above[position] = np.maximum(if_cut, if_left)
        next_start[position] = np.where((if_cut >= if_left) & (if_cut > 0), position, next_start[position + 1])

    # Follow the choices up from the butt, a log of each stem at a time.
    logs = []
    stems = np.arange(stem_count)
    starts = next_start[0]
    while len(stems):
        has_log = starts < position_count
        stems = stems[has_log]
        starts = starts[has_log]
        log_worths = worths[:, starts, stems]
        totals = log_worths + best_above[starts + spans[:, None], stems]
        kinds = np.argmax(totals * (log_worths > 0), axis=0)
        logs.append((stems, starts, kinds))
        starts = next_start[starts + spans[kinds], stems]
    return Cuts(*np.concatenate(logs, axis=1))
