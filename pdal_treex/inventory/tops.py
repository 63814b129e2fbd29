"""How sure it is that a tree's highest point is its top. From one place on the ground, crowns hide most tops."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Mask, Metres, Offsets, Places, Ticks, Tubes
from ..cloud.arrays import Array
from ..cloud.patch import TICKS, VOXEL
from ..tubes.ramp import Ramp
from ..tubes.traces import STEP, axis_at, median_of, radius_at

# A top's quality. Between the last two lie those of the trees that were seen from one side and from below.
FROM_ABOVE = 1.0
ALL_ROUND = 0.9  # From below.
HIDDEN = 0.0  # It plainly doesn't show.

# A stem is judged on its lowest tubes, by the points on its bark.
_JUDGED_TUBES = 12
_BARK_FACTOR = 1.3  # A point is on the bark within so many radii of the axis, plus the margin.
_BARK_MARGIN = 0.03  # Metres.
_ONE_SIDED = 0.45  # The length of the mean direction to the bark's points. A full half of the bark gives 0.64.

# A drone sees the crown's upper part far better than the bark.
_UPPER_SHARE = 0.25  # Of the tree's height.
_CUBE = 0.5  # Metres.
_MOST_BARK_SHARE = 0.3  # The share of the bark that has voxels.
_TOP_HEAVY = 40  # The voxels in each occupied cube of the upper part, over that share.
_TOP_HEAVY_IF_ONE_SIDED = 90  # A tripod sees little of a distant stem, too.

_QUALITY_FROM_BELOW = Ramp({20: 0.2, 200: 0.5, 2000: 0.8})  # By the voxels in the upper part.

# A broken stem is whole up to its end. One that goes into a shadow thins out.
_END_LENGTH = 0.6  # Metres.
_LEAST_END_SHARE = 0.45  # Of the points that each metre of the lower stem has.
_FEWEST_CROWN_VOXELS = 200  # With fewer off the bark of its upper part, such a stem shows nothing of its top.


def judge_tops(
    points: Ticks, starts: Offsets, traces: Sequence[Tubes], top_levels: Metres, look_broken: Mask
) -> tuple[Array, Mask]:
    """Returns each top's quality from HIDDEN to FROM_ABOVE, and which trees are broken.

    A tree without a traced stem counts as seen from above. `points` are voxels, tree by tree.
    `look_broken` marks the stems that seem to lack a crown or a top, as those do that go into a shadow.
    """
    qualities = np.full(len(traces), FROM_ABOVE)
    are_broken = look_broken.copy()
    for tree, trace in enumerate(traces):
        if len(trace):
            tree_points = points[starts[tree] : starts[tree + 1]] / TICKS
            qualities[tree], are_broken[tree] = _judge_top(tree_points, trace, top_levels[tree], look_broken[tree])
    return qualities, are_broken


def top_doubts(qualities: Array) -> Array:
    """How likely each top is to be hidden, from 0 to 1. It is 0 unless the tree was seen from one side and below."""
    return np.where(qualities < ALL_ROUND, 1 - qualities, 0)


def _judge_top(points: Metres, trace: Tubes, top_level: float, looks_broken: bool) -> tuple[float, bool]:
    tubes = trace[:_JUDGED_TUBES]
    bark = _bark_offsets(points, trace, bottom=tubes["z"][0] - STEP / 2, top=tubes["z"][-1] + STEP / 2)
    bark_per_metre = len(bark) / (STEP * len(tubes))
    upper_level = top_level - _UPPER_SHARE * (top_level - trace["ground"][0])
    upper_part = points[points[:, 2] >= upper_level]
    cubes = np.unique(np.floor(upper_part / _CUBE) @ [1, 2**14, 2**28])
    bark_share = bark_per_metre * VOXEL**2 / (2 * np.pi * median_of(tubes["radius"]))
    is_one_sided = len(bark) > 0 and abs(np.exp(1j * np.angle(bark)).mean()) >= _ONE_SIDED
    top_heavy = _TOP_HEAVY_IF_ONE_SIDED if is_one_sided else _TOP_HEAVY
    if bark_share < _MOST_BARK_SHARE and len(upper_part) > top_heavy * bark_share * len(cubes):
        return FROM_ABOVE, looks_broken
    if not is_one_sided:
        return ALL_ROUND, looks_broken

    quality = float(_QUALITY_FROM_BELOW(len(upper_part)))
    if not looks_broken:
        return quality, False
    end = _bark_offsets(points, trace, bottom=top_level - _END_LENGTH, top=top_level)
    if len(end) / _END_LENGTH >= _LEAST_END_SHARE * bark_per_metre:
        return quality, True
    crown_voxels = len(upper_part) - len(_bark_offsets(upper_part, trace, upper_level, np.inf))
    return quality if crown_voxels >= _FEWEST_CROWN_VOXELS else HIDDEN, False


def _bark_offsets(points: Metres, trace: Tubes, bottom: float, top: float) -> Places:
    """The offsets from the stem's axis of the points on its bark, between two levels."""
    x, y, z = points[(points[:, 2] >= bottom) & (points[:, 2] <= top)].T
    offsets = x + 1j * y - axis_at(trace, z)
    return offsets[abs(offsets) < _BARK_FACTOR * radius_at(trace, z) + _BARK_MARGIN]
