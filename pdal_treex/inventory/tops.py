"""How sure it is that a tree's highest point is its top. From one place on the ground, crowns hide most tops."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Offsets, Ticks, Tubes
from ..cloud.arrays import Array
from ..cloud.patch import VOXEL
from ..tubes.ramp import Ramp
from ..tubes.traces import STEP, joined, median_of

# A top's quality. Between the last two lie those of the trees that were seen from one side and from below.
FROM_ABOVE = 1.0
ALL_ROUND = 0.9  # From below.
HIDDEN = 0.0  # It plainly doesn't show.

# A stem is judged on its lowest tubes, by the points on its bark.
_JUDGED_TUBES = 12
_ONE_SIDED = 0.45  # The length of the mean direction to the bark's points. A full half of the bark gives 0.64.

# A drone sees the crown's upper part far better than the bark.
_UPPER_SHARE = 0.25  # Of the tree's height.
_MOST_BARK_SHARE = 0.3  # The share of the bark that has voxels.
_TOP_HEAVY = 40  # The voxels in each occupied half-metre cube of the upper part, over that share.
_TOP_HEAVY_IF_ONE_SIDED = 90  # A tripod sees little of a distant stem, too.

_QUALITY_FROM_BELOW = Ramp({20: 0.2, 200: 0.5, 2000: 0.8})  # By the voxels in the upper part.

# A broken stem is whole up to its end. One that goes into a shadow thins out.
_END_LENGTH = 0.6  # Metres.
_LEAST_END_SHARE = 0.45  # Of the points that each metre of the lower stem has.
_FEWEST_CROWN_VOXELS = 200  # With fewer off the bark of its upper part, such a stem shows nothing of its top.


def judge_tops(
    points: Ticks, starts: Offsets, traces: list[Tubes], top_levels: Metres, look_broken: Mask, threads: int
) -> tuple[Array, Mask]:
    """Returns each top's quality from HIDDEN to FROM_ABOVE, and which trees are broken.

    A tree without a traced stem counts as seen from above. `points` are voxels, tree by tree.
    `look_broken` marks the stems that seem to lack a crown or a top, as those do that go into a shadow.
    """
    traced = [tree for tree, trace in enumerate(traces) if len(trace)]
    levels = np.zeros((len(traces), 5))
    for tree in traced:
        levels[tree] = _judged_levels(traces[tree], top_levels[tree])
    signs = _native.top_signs(points, starts, *joined(traces), levels, threads).view(_native.TOP_SIGNS)[:, 0]

    qualities = np.full(len(traces), FROM_ABOVE)
    are_broken = look_broken.copy()
    for tree in traced:
        qualities[tree], are_broken[tree] = _judge_top(signs[tree], traces[tree], look_broken[tree])
    return qualities, are_broken


def top_doubts(qualities: Array) -> Array:
    """How likely each top is to be hidden, from 0 to 1. It is 0 unless the tree was seen from one side and below."""
    return np.where(qualities < ALL_ROUND, 1 - qualities, 0)


def _judged_levels(trace: Tubes, top_level: float) -> tuple[float, ...]:
    """The `TopLevels` of native/inventory/top_signs.hpp."""
    z = trace["z"][:_JUDGED_TUBES]
    upper_bottom = top_level - _UPPER_SHARE * (top_level - trace["ground"][0])
    return z[0] - STEP / 2, z[-1] + STEP / 2, upper_bottom, top_level - _END_LENGTH, top_level


def _judge_top(signs: np.void, trace: Tubes, looks_broken: bool) -> tuple[float, bool]:
    """`signs` is a record of `_native.TOP_SIGNS`."""
    tubes = trace[:_JUDGED_TUBES]
    upper_part = signs["upper_part"]
    bark_per_metre = signs["low_bark"] / (STEP * len(tubes))
    bark_share = bark_per_metre * VOXEL**2 / (2 * np.pi * median_of(tubes["radius"]))
    is_one_sided = signs["one_sidedness"] >= _ONE_SIDED
    top_heavy = _TOP_HEAVY_IF_ONE_SIDED if is_one_sided else _TOP_HEAVY
    if bark_share < _MOST_BARK_SHARE and upper_part > top_heavy * bark_share * signs["upper_cubes"]:
        return FROM_ABOVE, looks_broken
    if not is_one_sided:
        return ALL_ROUND, looks_broken

    quality = float(_QUALITY_FROM_BELOW(upper_part))
    if not looks_broken:
        return quality, False
    if signs["end_bark"] / _END_LENGTH >= _LEAST_END_SHARE * bark_per_metre:
        return quality, True
    crown_voxels = upper_part - signs["upper_bark"]
    return quality if crown_voxels >= _FEWEST_CROWN_VOXELS else HIDDEN, False
