"""What the networks read of a trace's tubes. Changing any of it, or its order, means training the model again."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...cloud.array_types import Tubes
from ...cloud.arrays import Array, group_means, group_numbers
from ...cloud.patch import ticks
from ...tubes.traces import FOOTING, STEP, centres_of, joined_tubes

_SLIGHT = 0.01  # Metres, or a share. Features grow as logarithms above this, and linearly under it.


class _AllTubes:
    """The tubes of all traces in one array. The methods turn a value for each tube into one for each trace."""

    def __init__(self, traces: list[Tubes]) -> None:
        self.tubes, starts = joined_tubes(traces)

        # These have a value for each trace.
        self.counts = np.diff(starts)
        self.first = starts[:-1]
        self.last = starts[1:] - 1

        # These have a value for each tube.
        self.trace_of_tube = group_numbers(starts)
        first_of_trace = self.first[self.trace_of_tube]
        self.tubes_below = np.arange(len(self.tubes)) - first_of_trace
        self.heights = np.maximum(self.tubes["z"] - self.tubes["ground"][first_of_trace], 0)

    def mean(self, values: Array, weights: Array) -> Array:
        sums = np.bincount(self.trace_of_tube, values * weights, len(self.counts))
        total_weights = np.bincount(self.trace_of_tube, weights, len(self.counts))
        return sums / (total_weights + 1e-9)

    def fit_lines(self, values: Array, weights: Array) -> tuple[Array, Array]:
        """Regresses the values on the height. Returns each trace's slope, and its mean distance from that line."""
        rises = self.heights - self.mean(self.heights, weights)[self.trace_of_tube]
        deviations = values - self.mean(values, weights)[self.trace_of_tube]
        slopes = self.mean(rises * deviations, weights) / (self.mean(rises**2, weights) + _SLIGHT)
        residuals = deviations - slopes[self.trace_of_tube] * rises
        return slopes, self.mean(abs(residuals), weights)


def trace_features(traces: list[Tubes]) -> Array:
    """Returns a row for each trace: means over its tubes, then its shape, then its extent."""
    traced = _AllTubes(traces)
    tubes = traced.tubes
    wall_points = tubes["wall_points"] + 1
    share_inside = tubes["inner_points"] / (tubes["inner_points"] + wall_points)
    share_outside = tubes["outer_points"] / (tubes["outer_points"] + wall_points)
    log_radii = np.log(tubes["radius"] + _SLIGHT)
    leans = tubes["lean_x"] + 1j * tubes["lean_y"]

    # Each measure is averaged three times: over the whole trace, over its foot, and where its bark is clear.
    evenly = np.ones(len(tubes))
    at_the_foot = traced.tubes_below < FOOTING.tubes
    where_clear = (tubes["evidence"] * (1 - share_outside) ** 2) ** 2 * np.minimum(traced.heights, 1)
    measures = [
        tubes["evidence"],
        tubes["arc"],
        np.log(tubes["noise"]),
        log_radii,
        np.sqrt(abs(leans)),
        np.log(wall_points / (tubes["highest"] - tubes["lowest"] + STEP)),  # Points per metre of stem.
        share_inside**0.5,
        share_outside,
    ]
    means = []
    for measure in measures:
        means += [traced.mean(measure, weights) for weights in (evenly, at_the_foot, where_clear)]

    taper, off_taper = traced.fit_lines(log_radii, where_clear)
    lean_x, bow_x = traced.fit_lines(tubes["x"], evenly)
    lean_y, bow_y = traced.fit_lines(tubes["y"], evenly)
    turns = traced.mean(abs(np.diff(leans, prepend=0)), traced.tubes_below > 0)
    widening = log_radii[traced.last] - log_radii[traced.first]
    shape = [taper, off_taper, np.hypot(lean_x, lean_y), np.hypot(bow_x, bow_y), turns, widening]

    bottoms = traced.heights[traced.first]
    tops = traced.heights[traced.last]
    hidden_lengths = abs(tops - bottoms - STEP * (traced.counts - 1))
    extent = [traced.counts, bottoms, tops, hidden_lengths]

    return np.column_stack([*means, *np.arcsinh(np.divide(shape, _SLIGHT)), *np.log1p(extent)]).astype(np.float32)


def bark_at_the_top(candidates: Array, traces: list[Tubes], threads: int) -> Array:
    """Returns how clear the trace at each candidate's top is, or 0 if none is there.

    A bare pole gives a peak of votes too, and only its trace tells what it is.
    """
    tubes, starts = joined_tubes(traces)
    sharp_evidence = group_means(tubes["evidence"] * _SLIGHT / (tubes["noise"] + _SLIGHT), starts)
    bark_by_trace = sharp_evidence * np.tanh(np.diff(starts) / FOOTING.tubes)  # A short trace counts less.
    bark_by_tube = np.append(bark_by_trace[group_numbers(starts)], 0)  # The last is for "no tube".

    under_the_tops = candidates["anchor"] + ticks(np.outer(candidates["top"] - STEP, [0, 0, 1]))
    nearest_tubes = _native.nearest_rows(ticks(centres_of(tubes)), under_the_tops, 2 * STEP, threads)
    return bark_by_tube[np.minimum(nearest_tubes, len(tubes))].astype(np.float32)
