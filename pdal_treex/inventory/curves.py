"""Stem curves."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Metres, Tubes
from ..cloud.arrays import Array, split, starts_of
from ..cloud.patch import BREAST_HEIGHT, Patch
from ..tubes.dbh import LEAST_QUALITY, fit_quality, refit_tubes
from ..tubes.traces import TUBE, as_rows, bark_radius

# Metres in the patch's frame.
SECTION = np.dtype([(name, float) for name in ("x", "y", "z", "diameter", "quality")])
_SLACK, _SLACK_METRES = 1.1, 0.01  # By which a radius may exceed what the stem below it allows.
_FULLEST = 1 / 3  # No whole stem thins more slowly than this power of the length that is left.


def stem_curves(patch: Patch, heights: Metres, tree_ids: Labels, ids: Labels, traces: list[Tubes]) -> list[Array]:
    """For each tree, the sections of its trace that hold up at full resolution."""
    tubes, starts = np.concatenate([np.zeros(0, TUBE), *traces]), starts_of([len(trace) for trace in traces])
    on_stems = _native.label_stems(patch.points, as_rows(tubes), starts, patch.threads) != 0
    fits = refit_tubes(patch, heights, tree_ids, on_stems, ids, tubes, starts)
    return [_curve(own) for own in split(fits, starts)]


def _curve(fits: Tubes) -> Array:
    radii = bark_radius(fits)
    usual = np.array([np.median(radii[max(i - 4, 0) : i + 3]) for i in range(len(fits))])
    quality = fit_quality(fits, usual)
    # A stem doesn't thicken upwards: such a section has taken in a whorl or a neighbour.
    sound = (quality >= LEAST_QUALITY) & (radii <= _SLACK * np.minimum.accumulate(usual) + _SLACK_METRES)
    curve = np.zeros(sound.sum(), SECTION)
    curve["x"], curve["y"], curve["z"] = (fits[axis][sound] for axis in "xyz")
    curve["diameter"], curve["quality"] = 2 * never_rising(radii[sound], quality[sound]), quality[sound]
    return curve


def never_rising(values: Array, weights: Array) -> Array:
    """The nearest such series by weighted least squares, from pooling adjacent violators."""
    pools: list[tuple[float, float, int]] = []  # The weighted sum, the weight and the count.
    for value, weight in zip(values.tolist(), weights.tolist(), strict=True):
        total, count = value * weight, 1
        while pools and pools[-1][0] * weight < total * pools[-1][1]:
            earlier = pools.pop()
            total, weight, count = total + earlier[0], weight + earlier[1], count + earlier[2]
        pools.append((total, weight, count))
    return np.repeat([total / weight for total, weight, _ in pools], np.array([count for *_, count in pools], int))


def tapering(curve: Array, ground: float, dbh: float, height: float) -> Array:
    """Without the sections that are too thick for their height: noise keeps a stem from thinning."""
    left = np.maximum(ground + height - curve["z"], 0) / max(height - BREAST_HEIGHT, 1)
    return curve[~((left < 1) & (curve["diameter"] > _SLACK * dbh * left**_FULLEST + 2 * _SLACK_METRES))]
