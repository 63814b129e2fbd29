"""What the networks read of a trace's tubes. Changing any of it means training the model again."""

from __future__ import annotations

import numpy as np

from ...cloud.array_types import Mask, Tubes
from ...cloud.arrays import Array, group_numbers
from ...tubes.traces import FOOTING, STEP, joined_tubes


def trace_features(traces: list[Tubes], are_thick: Mask) -> Array:
    tubes, starts = joined_tubes(traces)
    of, counts = group_numbers(starts), np.diff(starts)
    first, last, ranks = starts[:-1], starts[1:] - 1, np.arange(len(tubes)) - starts[of]
    heights, radii = tubes["z"] - tubes["ground"][first][of], np.log(tubes["radius"] + 0.01)
    walls, leans = tubes["wall_points"] + 1, np.hypot(tubes["lean_x"], tubes["lean_y"])

    def mean(values: Array, weights: Array) -> Array:
        return np.bincount(of, values * weights, len(traces)) / (np.bincount(of, weights, len(traces)) + 1e-9)

    def off_a_line(values: Array, weights: Array) -> tuple[Array, Array]:
        """The slope against height, and the mean distance from that line."""
        rises, offsets = heights - mean(heights, weights)[of], values - mean(values, weights)[of]
        slopes = mean(rises * offsets, weights) / (mean(rises**2, weights) + 0.01)
        return slopes, mean(abs(offsets - slopes[of] * rises), weights)

    whole, foot = np.ones(len(tubes)), (ranks < FOOTING.tubes) * 1.0
    clear = (
        np.maximum(tubes["evidence"], 1) ** 2 * np.clip(heights, 0.1, 1) / (0.1 + (tubes["outer_points"] / walls) ** 2)
    )
    by_tube = (
        tubes["evidence"] / 8,
        2 * tubes["arc"],
        np.log(tubes["noise"]),
        np.minimum(radii, 0),
        3 * _squashed(tubes["noise"] / tubes["radius"], 0.3),
        3 * _squashed(leans, 0.3),
        np.log(walls / (tubes["highest"] - tubes["lowest"] + 0.3)) / 2,
        3 * _squashed(tubes["inner_points"] / walls, 0.1),
        3 * _squashed(tubes["outer_points"] / walls, 0.5),
    )
    columns = [mean(values, weights) for values in by_tube for weights in (whole, foot, clear)]
    taper, unevenness = off_a_line(radii, clear)
    slopes, bows = zip(*(off_a_line(tubes[axis], whole) for axis in "xy"), strict=True)
    turns = np.hypot(*(np.diff(tubes[name], prepend=0) for name in ("lean_x", "lean_y")))
    columns += [_squashed(taper, scale) for scale in (0.005, 0.04)] + [
        _squashed(unevenness, 0.03),
        _squashed(np.hypot(*slopes), 0.2),
        _squashed(np.hypot(*bows), 0.08),
        _squashed(mean(turns, whole * (ranks > 0)), 0.04),
        np.log(counts * STEP),
        _squashed(np.bincount(of, clear, len(traces)), 1e4),
        _squashed(heights[first], 1),
        np.log(np.maximum(heights[last], 0) + 1),
        counts * STEP / (heights[last] - heights[first] + STEP).clip(STEP / 2),
        _squashed(radii[last] - radii[first], 0.5),
        are_thick,
    ]
    return np.column_stack(columns).astype(np.float32)


def _squashed(values: Array, scale: float) -> Array:
    return values / (abs(values) + scale)
