"""What the networks read of a trace's tubes. Changing any of it means training the model again."""

from __future__ import annotations

import numpy as np

from ... import _native
from ...cloud.array_types import Tubes
from ...cloud.arrays import Array, group_means, group_numbers
from ...cloud.patch import ticks
from ...tubes.traces import FOOTING, STEP, joined_tubes

_SLIGHT = 0.01  # Metres, or a share. Features are logarithms over it, and linear under it.


def trace_features(traces: list[Tubes]) -> Array:
    tubes, starts = joined_tubes(traces)
    of, counts, first, last = group_numbers(starts), np.diff(starts), starts[:-1], starts[1:] - 1
    heights, radii = np.maximum(tubes["z"] - tubes["ground"][first][of], 0), np.log(tubes["radius"] + _SLIGHT)
    ranks, walls, evidence = np.arange(len(tubes)) - first[of], tubes["wall_points"] + 1, tubes["evidence"]
    inside, outside = (tubes[name] / (tubes[name] + walls) for name in ("inner_points", "outer_points"))

    def mean(values: Array, weights: Array) -> Array:
        return np.bincount(of, values * weights, len(traces)) / (np.bincount(of, weights, len(traces)) + 1e-9)

    def off_a_line(values: Array, weights: Array) -> tuple[Array, Array]:
        """The slope against height, and the mean distance from that line."""
        rises, offsets = heights - mean(heights, weights)[of], values - mean(values, weights)[of]
        slopes = mean(rises * offsets, weights) / (mean(rises**2, weights) + _SLIGHT)
        return slopes, mean(abs(offsets - slopes[of] * rises), weights)

    whole, foot = np.ones(len(tubes)), ranks < FOOTING.tubes
    clear = (evidence * (1 - outside) ** 2) ** 2 * np.minimum(heights, 1)
    leans = tubes["lean_x"] + 1j * tubes["lean_y"]
    density = np.log(walls / (tubes["highest"] - tubes["lowest"] + STEP))
    by_tube = evidence, tubes["arc"], np.log(tubes["noise"]), radii, np.sqrt(abs(leans)), density, inside**0.5, outside
    slopes, bows = np.hypot(off_a_line(tubes["x"], whole), off_a_line(tubes["y"], whole))
    turns = mean(abs(np.diff(leans, prepend=0)), ranks > 0)
    shape = *off_a_line(radii, clear), slopes, bows, turns, radii[last] - radii[first]
    extent = counts, heights[first], heights[last], abs(heights[last] - heights[first] - STEP * (counts - 1))
    columns = [mean(values, weights) for values in by_tube for weights in (whole, foot, clear)]
    return np.column_stack([*columns, *np.arcsinh(np.divide(shape, _SLIGHT)), *np.log1p(extent)]).astype(np.float32)


def bark_at_the_top(candidates: Array, traces: list[Tubes], threads: int) -> Array:
    """How clear a trace each candidate ends on. A bare pole gives a peak too, but only its trace tells what it is."""
    tubes, starts = joined_tubes(traces)
    clarities = group_means(tubes["evidence"] * _SLIGHT / (tubes["noise"] + _SLIGHT), starts) * np.tanh(
        np.diff(starts) / FOOTING.tubes
    )
    centres = ticks(np.column_stack([tubes["x"], tubes["y"], tubes["z"]]))
    tops = candidates["anchor"] + ticks(np.outer(candidates["top"] - STEP, [0, 0, 1]))
    nearest = np.minimum(_native.nearest_rows(centres, tops, 2 * STEP, threads), len(tubes))
    return np.append(clarities[group_numbers(starts)], 0)[nearest].astype(np.float32)
