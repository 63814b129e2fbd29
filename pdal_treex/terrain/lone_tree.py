"""A single tree that was cut out of a scan. Its foot is all the ground there is."""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Ticks
from ..cloud.patch import TICKS, ticks
from .lows import LOW_CELL, lowest_in_cells

_SAMPLE_SIZE = 1000  # Voxels.

# The foot and the crown, in plan.
_CROWN_RADIUS = 25.0  # Metres. No tree's crown reaches further from its foot.
_FOOT_RADIUS = 1.5  # Metres. What lies further from the lowest point is crown.
_FOOT_SHARE = 0.25  # The foot takes at most this share of the crown's radius. A slender tree would else be all foot.
_SECTORS = 8  # The circle round the foot is split into this many.
_FEWEST_SECTORS = 6  # The crown must hang over this many of them.
_LEAST_SLOPE = 0.15  # Seen from the foot, a limb under this slope hangs low.
_MOST_LOW = 0.03  # Only this share of the crown may hang low.

# The stems.
_LONE_STEM = 2.0  # Metres. The tree's stem must be seen up to this height.
_OTHER_STEM = 3.0  # Metres. A stem elsewhere that is seen up to this height is a second tree.
_CROWN_ROUGHNESS = 0.3  # Metres. The crown's underside is a surface to within this. A stem is a pit in that surface.
_STRIDE = 0.5  # Metres. A stem is followed upwards in such steps.
_STRIDE_REACH = 0.3  # Metres. Each step must end this near a point.


def is_lone_tree(voxels: Ticks, threads: int) -> bool:
    """Whether one stem stands on the lowest place and none elsewhere, and the rest hangs over it on most sides."""
    sample = voxels[:: len(voxels) // _SAMPLE_SIZE + 1]  # If it is too wide, so are all. That only saves time.
    if np.ptp(sample[:, :2], axis=0).max() > 2 * _CROWN_RADIUS * TICKS:
        return False
    underside = voxels[lowest_in_cells(voxels, LOW_CELL, threads)]
    foot = underside[[underside[:, 2].argmin()]]
    x, y, rises = (underside - foot).T / TICKS
    distances = np.hypot(x, y)
    if distances.max() > _CROWN_RADIUS:
        return False

    is_crown = distances > min(_FOOT_RADIUS, _FOOT_SHARE * distances.max())
    sectors = np.arctan2(y, x)[is_crown] // (2 * np.pi / _SECTORS) % _SECTORS
    if len(np.unique(sectors)) < _FEWEST_SECTORS:
        return False
    hangs_low = rises < _LEAST_SLOPE * distances
    if hangs_low[is_crown].mean() > _MOST_LOW:
        return False

    is_deep_pit = _native.pit_depths(underside, _CROWN_ROUGHNESS, threads) > _OTHER_STEM
    places = np.vstack([foot, underside[is_crown & is_deep_pit]])
    lengths = np.full(len(places), _OTHER_STEM)
    lengths[0] = _LONE_STEM
    has_stem = are_feet(places, lengths, voxels, threads)
    return bool(has_stem[0] and not has_stem[1:].any())


def are_feet(places: Ticks, lengths: Metres, voxels: Ticks, threads: int) -> Mask:
    """Whether a stem rises from each place for at least that place's length."""
    has_stem = np.ones(len(places), bool)
    step_up = ticks(np.array([0, 0, _STRIDE]))
    for rise in np.arange(_STRIDE, lengths.max(initial=0) + _STRIDE / 2, _STRIDE):
        probes = np.minimum(places + step_up, _native.MAX_TICKS)
        nearest = _native.nearest_rows(voxels, probes, _STRIDE_REACH, threads)
        is_hit = nearest != _native.NO_ROW
        has_stem &= is_hit | (rise > lengths)
        # The next step starts from the point that was hit, so a stem may lean.
        hits = voxels[np.where(is_hit, nearest, 0)]
        places = np.column_stack([hits[:, :2], probes[:, 2]])
    return has_stem
