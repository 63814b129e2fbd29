"""What a link costs the paths of a click, in metres of well-scanned wood.

These prices aren't the model's, so that a stored click takes the same limb whichever model is in use.
"""

from __future__ import annotations

import numpy as np

from ..cloud.arrays import Array

# Limbs rise. Paths into a neighbour's crown run level or down.
_LEVEL_COST = 0.9
_DOWNWARD_COST = 5.6
_FREE_DROOP = 0.14  # The sine of the slope at which a limb may hang for nothing.

# A path along a limb is cheap, and one that leaves it sideways isn't.
_ALONG_GRAIN_COST = 0.15
_ACROSS_GRAIN_COST = 2.4

# Thick foliage would otherwise be an easier way than a bare limb.
_LONE_CROWDING = 0.22
_USUAL_CROWD = 80  # The summed strength of a supervoxel's links.

_GAP_COST = 0.19
_GAP_SLOPE_SHARE = 3


def link_prices(links: Array) -> tuple[Array, Array]:
    """Returns the costs of each link's length and of its gap. native/crowns/texture.hpp lists the features."""
    _, _, rise, along_start, along_end, _, crowding_at_start, crowding_at_end, *_ = links["features"].T
    slope = _LEVEL_COST * (1 - np.maximum(rise, 0)) + _DOWNWARD_COST * np.maximum(-rise - _FREE_DROOP, 0)
    across = np.maximum(1 - (along_start + along_end) / 2, 0)
    grain = _ALONG_GRAIN_COST + _ACROSS_GRAIN_COST * across**2.5
    crowd = (np.expm1(crowding_at_start) + np.expm1(crowding_at_end)) / 2
    crowding = np.sqrt(_LONE_CROWDING + crowd / _USUAL_CROWD)
    length_costs = links["length"] * (1 + slope) * grain * crowding
    gap_costs = _GAP_COST * links["gap"] * (1 + _GAP_SLOPE_SHARE * slope) * (1 + across**2)
    return length_costs, gap_costs
