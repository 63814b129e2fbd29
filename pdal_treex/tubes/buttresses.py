"""Buttresses: ridges of bare wood that leave a stem above breast height, and widen all the way to the ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Rows, Ticks, Tubes
from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT, ticks
from .foot import CELL, SECTORS, Cells, Foot, are_several, reached_downwards, reached_upwards, widened
from .traces import axis_at, heights_of, median_of

WIDEST = 4.5  # Metres from the axis.
TALLEST = 9.0  # Metres above the ground.

# The bole is the clear stem above the buttresses.
_BOLE_FROM = 3.0  # Metres above the ground. Lower down, a trace may stray onto a buttress.
_FEWEST_BOLE_TUBES = 5
_THINNEST_BOLE = 0.25  # Metres of diameter.
_MOST_OUTSIDE = 0.3  # Points just outside a clear bole's wall, for each point in it.
_MOST_NOISE = 0.04  # Metres.
_NOISE_PER_RADIUS = 0.1  # A thick bole may have this much instead.

# The quick look probes rings round the foot.
_PROBE_RINGS = 5
_PROBES = 64  # In each ring.
_PROBE_RADIUS = 0.09  # Metres.
_FEWEST_UPRIGHTS = 2  # Directions in which every ring meets a point.

# Ridges are sought sector by sector round the axis.
_LEAST_RIDGE = 0.15  # Metres out from the bark, at breast height.
_RIDGE_PER_RADIUS = 0.35  # On a thick stem a ridge has to stand out this much instead.
_LOW_LEVEL = 0.5  # Metres above the ground.
_LEAST_WIDENING = 1.25  # At the low level, a ridge stands out this many times as far as at breast height.
_FEWEST_RIDGES = 2  # A single one is a neighbour that leans on the stem.
_LEAST_PLUMB = 0.2  # The share of a ridge's cells that have filled cells straight under them.
_MOST_CROWDED = 0.25  # The share that have something other than wood beside them, over the share that are plumb.

_CLEARANCE = 0.3  # Metres. Foresters measure this far above the buttresses.


@dataclass(frozen=True)
class Buttresses:
    """The buttresses or the prop roots that a stem stands on."""

    bole: Tubes  # The part of the trace that lies above the buttresses.
    clear_height: float  # The height above the ground at which the stem is to be measured.
    rows: Rows  # The points that the buttresses hold.


def bole_of(trace: Tubes) -> Tubes | None:
    """Returns the upper part of a trace, or None if that is too short, thin or blurred to be a buttressed tree's."""
    bole = trace[heights_of(trace) >= _BOLE_FROM]
    if len(bole) < _FEWEST_BOLE_TUBES:
        return None
    if 2 * median_of(bole["radius"][:_FEWEST_BOLE_TUBES]) < _THINNEST_BOLE:
        return None
    if not _is_clear(bole[: 4 * _FEWEST_BOLE_TUBES]):
        return None
    bole["ground"] = trace["ground"][0]
    return bole


def may_be_buttressed(boles: list[Tubes], points: Ticks, threads: int) -> Mask:
    """Takes a quick look at whether something stands upright beside each bole's foot, up to breast height."""
    ring_heights = np.linspace(_LOW_LEVEL, BREAST_HEIGHT, _PROBE_RINGS)
    directions = np.exp(2j * np.pi * np.arange(_PROBES) / _PROBES)
    probes = np.zeros((len(boles), _PROBE_RINGS, _PROBES, 3))
    for number, bole in enumerate(boles):
        z = bole["ground"][0] + ring_heights
        radius = bole["radius"][0]
        rings = axis_at(bole, z)[:, None] + (radius + _least_ridge(radius)) * directions
        probes[number, :, :, 0] = rings.real
        probes[number, :, :, 1] = rings.imag
        probes[number, :, :, 2] = z[:, None]
    nearest = _native.nearest_rows(points, ticks(probes.reshape(-1, 3)), _PROBE_RADIUS, threads)
    meets_a_point = (nearest != _native.NO_ROW).reshape(probes.shape[:3])
    is_upright = meets_a_point.all(axis=1)
    return is_upright.sum(axis=1) >= _FEWEST_UPRIGHTS


def buttresses_of(bole: Tubes, trace: Tubes, points: Ticks, heights: Metres, threads: int) -> Buttresses | None:
    """Finds the buttresses among the points round a trace's foot, if it has any. `bole` is from `bole_of`."""
    ground = bole["ground"][0]
    top = min(bole["z"][-1], ground + TALLEST)
    foot = Foot.of(bole, points, heights, threads, top=top, reach=WIDEST)
    if foot is None:
        return None

    filled = foot.grid_of(np.ones(len(foot.rows), bool))
    bark = foot.grid_of(foot.beyond_bark < CELL)
    # A ridge is steep. It is reached down from the bark, and up from the ground or the bark.
    wood = reached_downwards(bark, filled) & reached_upwards(foot.rooted_cells() | bark, filled)
    on_wood = wood[foot.cells]
    has_ridge = _ridge_sectors(foot, on_wood, bole)
    if not are_several(has_ridge, _FEWEST_RIDGES):
        return None

    on_ridge = on_wood & has_ridge[foot.sectors] & (foot.beyond_bark > _least_ridge(foot.radii) / 2)
    from_breast_up = foot.z - ground > BREAST_HEIGHT - 2 * CELL
    if _is_bush(foot.cells_of(on_ridge & from_breast_up), filled, wood):
        return None

    return standing_on(foot, on_wood, trace, _unbroken_top(foot.z[on_ridge]), fewest_tubes=_FEWEST_BOLE_TUBES)


def standing_on(foot: Foot, on_wood: Mask, trace: Tubes, highest: float, fewest_tubes: int) -> Buttresses | None:
    """Makes buttresses of the foot's points `on_wood`, which end at the z `highest`, if the stem is clear above."""
    ground = trace["ground"][0]
    clear_level = highest + _CLEARANCE
    if clear_level > foot.top - 2 * _CLEARANCE:  # What never ends is a wall, a liana, or a far thicker stem.
        return None
    above = trace[trace["z"] > clear_level - _CLEARANCE]
    if len(above) < fewest_tubes or not _is_clear(above[: 2 * fewest_tubes]):
        return None
    above["ground"] = ground
    return Buttresses(
        bole=above,
        clear_height=round(max(clear_level - ground, BREAST_HEIGHT), 1),
        rows=foot.rows[on_wood & (foot.z < clear_level)],
    )


def _ridge_sectors(foot: Foot, on_wood: Mask, bole: Tubes) -> Mask:
    """Marks the sectors in which wood stands out at breast height, and further still near the ground."""

    def reach_at(height: float) -> Metres:
        at_height = on_wood & (abs(foot.z - bole["ground"][0] - height) < 2 * CELL)
        reach = np.zeros(SECTORS)
        np.maximum.at(reach, foot.sectors[at_height], foot.beyond_bark[at_height])
        return reach

    at_breast = reach_at(BREAST_HEIGHT)
    stands_out = at_breast > _least_ridge(bole["radius"][0])
    widens = reach_at(_LOW_LEVEL) > _LEAST_WIDENING * at_breast
    return stands_out & widens


def _is_bush(ridge_cells: Cells, filled: Mask, wood: Mask) -> bool:
    """Unlike the twigs of a bush, a ridge's cells have more wood straight under them, and nothing beside them."""
    filled_below = [np.roll(filled, -levels, 0)[ridge_cells] for levels in (1, 2, 3)]
    plumb_share = np.all(filled_below, axis=0).mean()
    if plumb_share < _LEAST_PLUMB:
        return True
    near_clutter = widened(widened(filled & ~wood))
    return bool(near_clutter[ridge_cells].mean() > _MOST_CROWDED * plumb_share)


def _least_ridge(radius: Array) -> Array:
    """How far a ridge has to stand out from the bark of a stem of this radius."""
    return np.maximum(_LEAST_RIDGE, _RIDGE_PER_RADIUS * radius)


def _is_clear(tubes: Tubes) -> bool:
    """Whether the tubes' wall is sharp, and has little round it."""
    most_noise = max(_MOST_NOISE, _NOISE_PER_RADIUS * median_of(tubes["radius"]))
    outside = tubes["outer_points"] / np.maximum(tubes["wall_points"], 1)
    return bool(median_of(tubes["noise"]) <= most_noise and median_of(outside) <= _MOST_OUTSIDE)


def _unbroken_top(z: Metres) -> float:
    """The highest z that is reached from the lowest without a gap of more than three cells."""
    z = np.sort(z)
    is_before_a_gap = np.diff(z, append=np.inf) > 3 * CELL
    return float(z[np.argmax(is_before_a_gap)])
