"""Stem curves: a stem's centre and diameter, section by section up its length."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Metres, Tubes
from ..cloud.arrays import Array, split, starts_of
from ..cloud.patch import BREAST_HEIGHT, Patch
from ..tubes.dbh import LEAST_QUALITY, fit_quality, refit_tubes
from ..tubes.traces import TUBE, as_rows, bark_radius

# Lengths are metres in the patch's frame.
SECTION = np.dtype([("x", float), ("y", float), ("z", float), ("diameter", float), ("quality", float)])

# A radius may exceed what the stem below it allows by this factor, and then by this margin.
_SLACK_FACTOR = 1.1
_SLACK_MARGIN = 0.01  # Metres.
_SLOWEST_TAPER = 1 / 3  # No whole stem thins more slowly than this power of the length that is left.


def stem_curves(patch: Patch, heights: Metres, tree_ids: Labels, ids: Labels, traces: list[Tubes]) -> list[Array]:
    """For each tree, the sections of its trace that hold up at full resolution."""
    tubes = np.concatenate([np.zeros(0, TUBE), *traces])
    starts = starts_of([len(trace) for trace in traces])
    is_on_stem = _native.label_stems(patch.points, as_rows(tubes), starts, patch.threads) != 0
    refitted = refit_tubes(patch, heights, tree_ids, is_on_stem, ids, tubes, starts)
    return [_sound_sections(trace) for trace in split(refitted, starts)]


def _sound_sections(trace: Tubes) -> Array:
    radii = bark_radius(trace)
    # The median of each tube, the four below it and the two above.
    running_median = np.array([np.median(radii[max(row - 4, 0) : row + 3]) for row in range(len(trace))])
    quality = fit_quality(trace, running_median)
    # A stem doesn't thicken upwards: such a section has taken in a whorl or a neighbour.
    largest_radii = _SLACK_FACTOR * np.minimum.accumulate(running_median) + _SLACK_MARGIN
    is_sound = (quality >= LEAST_QUALITY) & (radii <= largest_radii)

    sections = np.zeros(is_sound.sum(), SECTION)
    for axis in "xyz":
        sections[axis] = trace[axis][is_sound]
    sections["diameter"] = 2 * never_rising(radii[is_sound], quality[is_sound])
    sections["quality"] = quality[is_sound]
    return sections


class _Pool(NamedTuple):
    """Consecutive values that will share their weighted mean."""

    weighted_sum: float
    weight: float
    size: int


def never_rising(values: Array, weights: Array) -> Array:
    """The nearest series that never rises, by weighted least squares. It pools adjacent violators."""
    pools: list[_Pool] = []
    for value, weight in zip(values.tolist(), weights.tolist(), strict=True):
        pool = _Pool(value * weight, weight, 1)
        # While the pool before has the lower mean, the series rises.
        while pools and pools[-1].weighted_sum * pool.weight < pool.weighted_sum * pools[-1].weight:
            previous = pools.pop()
            pool = _Pool(
                weighted_sum=pool.weighted_sum + previous.weighted_sum,
                weight=pool.weight + previous.weight,
                size=pool.size + previous.size,
            )
        pools.append(pool)
    means = [pool.weighted_sum / pool.weight for pool in pools]
    sizes = np.array([pool.size for pool in pools], int)
    return np.repeat(means, sizes)


def without_bulges(sections: Array, ground_level: float, dbh: float, height: float) -> Array:
    """Drops the sections that are too thick for their height, as where noise keeps a stem from thinning."""
    length_left = np.maximum(ground_level + height - sections["z"], 0)
    share_left = length_left / max(height - BREAST_HEIGHT, 1)  # It is under 1 above breast height.
    largest_diameters = _SLACK_FACTOR * dbh * share_left**_SLOWEST_TAPER + 2 * _SLACK_MARGIN
    is_bulge = (share_left < 1) & (sections["diameter"] > largest_diameters)
    return sections[~is_bulge]
