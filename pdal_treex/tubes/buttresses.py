"""Buttresses: ridges of bare wood that leave a stem above breast height, and widen all the way to the ground."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Places, Rows, Ticks, Tubes
from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT, TICKS, ticks
from .traces import axis_at, heights_of, median_of, radius_at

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

# The close look fills a grid of cubes round the foot.
_CELL = 0.1  # Metres.
_HALF_GRID = round(WIDEST / _CELL)  # Cells from the axis to the grid's edge.
_LOWEST = 0.1  # Metres above the ground. Lower points are the ground itself.
_ROOTED_UNDER = 0.45  # Metres above the ground. Wood that comes down this far stands on it.

# Ridges are sought sector by sector round the axis.
_SECTORS = 32
_LEAST_RIDGE = 0.15  # Metres out from the bark, at breast height.
_RIDGE_PER_RADIUS = 0.35  # On a thick stem a ridge has to stand out this much instead.
_LOW_LEVEL = 0.5  # Metres above the ground.
_LEAST_WIDENING = 1.25  # At the low level, a ridge stands out this many times as far as at breast height.
_ALL_ROUND = 0.6  # A single ridge is a neighbour that leans on the stem, unless it fills this share of the sectors.
_LEAST_PLUMB = 0.2  # The share of a ridge's cells that have filled cells straight under them.
_MOST_CROWDED = 0.25  # The share that have something other than wood beside them, over the share that are plumb.

_CLEARANCE = 0.3  # Metres. Foresters measure this far above the buttresses.

_Cells = tuple[Array, ...]  # Indices into the grid: the level from the top down, then x and y.


@dataclass(frozen=True)
class Buttresses:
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


def buttresses_of(bole: Tubes, trace: Tubes, points: Ticks, heights: Metres) -> Buttresses | None:
    """Finds the buttresses among the points round a trace's foot, if it has any. `bole` is from `bole_of`."""
    ground = bole["ground"][0]
    top = min(bole["z"][-1], ground + TALLEST)
    foot = _Foot.of(bole, top, points, heights)
    if foot is None:
        return None

    filled = foot.grid_of(np.ones(len(foot.rows), bool))
    wood = _wood_cells(foot, filled)
    on_wood = wood[foot.cells]
    has_ridge = _ridge_sectors(foot, on_wood, bole)
    ridge_count = np.count_nonzero(has_ridge & ~np.roll(has_ridge, 1))
    if ridge_count < 2 and has_ridge.mean() < _ALL_ROUND:
        return None

    on_ridge = on_wood & has_ridge[foot.sectors] & (foot.beyond_bark > _least_ridge(foot.radii) / 2)
    from_breast_up = foot.z - ground > BREAST_HEIGHT - 2 * _CELL
    if _is_bush(foot.cells_of(on_ridge & from_breast_up), filled, wood):
        return None

    clear_level = _unbroken_top(foot.z[on_ridge]) + _CLEARANCE
    if clear_level > top - 2 * _CLEARANCE:  # What never ends is a wall, or the bark of a far thicker stem.
        return None
    above = trace[trace["z"] > clear_level - _CLEARANCE]
    if len(above) < _FEWEST_BOLE_TUBES or not _is_clear(above[: 2 * _FEWEST_BOLE_TUBES]):
        return None
    above["ground"] = ground
    return Buttresses(
        bole=above,
        clear_height=round(max(clear_level - ground, BREAST_HEIGHT), 1),
        rows=foot.rows[on_wood & (foot.z < clear_level)],
    )


@dataclass(frozen=True)
class _Foot:
    """The points that are near enough to a bole to be its buttresses. Each array has a value for each of them."""

    rows: Rows  # Among the points that were passed in.
    z: Metres
    heights: Metres  # Above the ground under the point itself.
    radii: Metres  # The bole's radius at the point's level.
    beyond_bark: Metres  # How far the point lies outside that radius.
    sectors: Array
    cells: _Cells  # The grid follows the bole's axis.

    @classmethod
    def of(cls, bole: Tubes, top: float, points: Ticks, heights: Metres) -> _Foot | None:
        z = points[:, 2] / TICKS
        from_axis: Places = (points[:, 0] + 1j * points[:, 1]) / TICKS - axis_at(bole, z)
        bottom = bole["ground"][0] - WIDEST  # On a slope, a buttress runs down below the stem's own ground.
        rows = np.flatnonzero((abs(from_axis) < WIDEST - _CELL) & (heights > _LOWEST) & (z < top) & (z > bottom))
        if len(rows) == 0:
            return None
        z = z[rows]
        from_axis = from_axis[rows]
        radii = radius_at(bole, z)
        turns = np.angle(from_axis) / (2 * np.pi) % 1
        in_cells = [(top - z) / _CELL, from_axis.real / _CELL + _HALF_GRID, from_axis.imag / _CELL + _HALF_GRID]
        return cls(
            rows=rows,
            z=z,
            heights=heights[rows],
            radii=radii,
            beyond_bark=abs(from_axis) - radii,
            sectors=(turns * _SECTORS).astype(int) % _SECTORS,
            cells=tuple(np.floor(in_cells).astype(int)),
        )

    def cells_of(self, among: Mask) -> _Cells:
        return tuple(indices[among] for indices in self.cells)

    def grid_of(self, among: Mask) -> Mask:
        """A grid that is True in the cells that hold any of the points `among`."""
        level_count = self.cells[0].max() + 1
        grid = np.zeros((level_count, 2 * _HALF_GRID, 2 * _HALF_GRID), bool)
        grid[self.cells_of(among)] = True
        return grid


def _wood_cells(foot: _Foot, filled: Mask) -> Mask:
    """Marks the cells that a steep path reaches both down from the bark, and up from the ground or the bark."""
    bark = foot.grid_of(foot.beyond_bark < _CELL)
    rooted = foot.grid_of(foot.heights < _ROOTED_UNDER)
    from_above = _reached_downwards(bark, filled)
    from_below = _reached_downwards((rooted | bark)[::-1], filled[::-1])[::-1]
    return from_above & from_below


def _ridge_sectors(foot: _Foot, on_wood: Mask, bole: Tubes) -> Mask:
    """Marks the sectors in which wood stands out at breast height, and further still near the ground."""

    def reach_at(height: float) -> Metres:
        at_height = on_wood & (abs(foot.z - bole["ground"][0] - height) < 2 * _CELL)
        reach = np.zeros(_SECTORS)
        np.maximum.at(reach, foot.sectors[at_height], foot.beyond_bark[at_height])
        return reach

    at_breast = reach_at(BREAST_HEIGHT)
    stands_out = at_breast > _least_ridge(bole["radius"][0])
    widens = reach_at(_LOW_LEVEL) > _LEAST_WIDENING * at_breast
    return stands_out & widens


def _is_bush(ridge_cells: _Cells, filled: Mask, wood: Mask) -> bool:
    """Unlike the twigs of a bush, a ridge's cells have more wood straight under them, and nothing beside them."""
    filled_below = [np.roll(filled, -levels, 0)[ridge_cells] for levels in (1, 2, 3)]
    plumb_share = np.all(filled_below, axis=0).mean()
    if plumb_share < _LEAST_PLUMB:
        return True
    near_clutter = _widened(_widened(filled & ~wood))
    return bool(near_clutter[ridge_cells].mean() > _MOST_CROWDED * plumb_share)


def _least_ridge(radius: Array) -> Array:
    """How far a ridge has to stand out from the bark of a stem of this radius."""
    return np.maximum(_LEAST_RIDGE, _RIDGE_PER_RADIUS * radius)


def _is_clear(tubes: Tubes) -> bool:
    """Whether the tubes' wall is sharp, and has little round it."""
    most_noise = max(_MOST_NOISE, _NOISE_PER_RADIUS * median_of(tubes["radius"]))
    outside = tubes["outer_points"] / np.maximum(tubes["wall_points"], 1)
    return bool(median_of(tubes["noise"]) <= most_noise and median_of(outside) <= _MOST_OUTSIDE)


def _widened(grid: Mask) -> Mask:
    """Widens the marked cells by one cell in plan: along one axis, and then along the other."""
    for _ in range(2):
        wider = grid.copy()
        wider[..., 1:] |= grid[..., :-1]
        wider[..., :-1] |= grid[..., 1:]
        grid = wider.swapaxes(-1, -2)
    return grid


def _reached_downwards(sources: Mask, filled: Mask) -> Mask:
    """Marks the filled cells that a steep path reaches from the sources, level by level. It may skip one level."""
    reached = sources.copy()
    # The top level counts twice, so that the first step may be as wide as one that skips a level.
    from_one_up = _widened(sources[0])
    from_two_up = np.zeros_like(sources[0])
    for level in range(len(reached)):
        reached[level] |= filled[level] & (from_one_up | from_two_up)
        from_two_up = _widened(from_one_up)
        from_one_up = _widened(reached[level])
    return reached


def _unbroken_top(z: Metres) -> float:
    """The highest z that is reached from the lowest without a gap of more than three cells."""
    z = np.sort(z)
    is_before_a_gap = np.diff(z, append=np.inf) > 3 * _CELL
    return float(z[np.argmax(is_before_a_gap)])
