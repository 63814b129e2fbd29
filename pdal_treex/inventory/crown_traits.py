"""What tells species apart: each crown's shape, its returns, its intensity and its colour.

A tree's traits follow from its own points alone, so tiles give the same as one piece.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..cloud.array_types import Labels, Metres, Offsets, Rows, Ticks
from ..cloud.arrays import Array, rows_by_label, starts_of
from ..cloud.patch import TICKS, VOXEL, Patch

_DEPTHS = (1, 2, 4, 8)  # Metres under the top, down to which the crown's width and its share of the points are taken.
_RING_EDGES = (0.5, 1, 1.5, 2.1, 2.8, 3.6, 4.5, 6)  # Metres from the apex. The crown's surface is taken ring by ring,
_SECTORS = 8  # and each ring in so many sectors.
_PROFILE_RINGS = (1, 2, 3, 4)  # The rings that most crowns reach. The innermost, 0, only holds the apex.

SHAPE = (
    *("height", "radius", "apex_offset", "density", "mean_depth", "depth_spread"),
    *(f"{trait}_{depth}" for depth in _DEPTHS for trait in ("width", "share")),
    *(f"{trait}_{ring}" for ring in _PROFILE_RINGS for trait in ("least_drop", "drop", "roughness")),
    *("falling_share", "slope", "surface_cone", "cone", "penetration", "skin_share", "core_depth"),
)
# The part of the shape that says more about a stand's age, or about the flight, than about its species.
SIZE_AND_DENSITY = ("height", "radius", "density", "mean_depth", "depth_spread", "penetration", "skin_share")
RETURNS = ("first_share", "upper_first_share", "last_share", "single_share", "core_single_share", "returns_per_pulse")
INTENSITY = ("later_ratio", "top_ratio", "core_ratio", "single_ratio", "intensity_spread", "intensity_skew")
COLOUR = ("red_share", "green_share", "infrared_ratio")
# Logarithms on the scanner's own scale. Only their difference from the trees nearby says something about a tree.
LEVELS = ("first_level", "single_level", "core_level", "pulse_level", "brightness")
TRAITS = (*SHAPE, *RETURNS, *INTENSITY, *COLOUR, *LEVELS)

_MOST_POINTS = 1000  # Of one tree. A larger one is sampled, as more points hardly change a mean.
_BATCH_POINTS = 60_000  # So many stay in the processor's cache.
_APEX_DEPTH = 0.3  # Metres. The apex is the mean place of the points, whose weights fall by e at each such depth.
_UPPER_SHARE = 1 / 3  # Of the tree's height. Further down, a crown is shaded and mixed with its neighbours,
_LEAST_UPPER_DEPTH = 2.0  # but a small tree needs these metres to have enough points.
_CORE_RADIUS = 1.5  # Metres from the apex. These points are the tree's own, even where crowns have been merged.
_SKIN_DEPTH = 0.5  # Metres under the crown's surface.
_TOP_DEPTH = 1.5  # Metres under the top.
_NOISE = 0.1  # Metres. It is added to a length before its logarithm is taken.


@dataclass(frozen=True)
class Signals:
    """What the scanner recorded of each point of a whole cloud, besides its place. What it didn't record is None."""

    intensity: Array | None = None
    return_number: Array | None = None
    number_of_returns: Array | None = None
    red: Array | None = None
    green: Array | None = None
    blue: Array | None = None
    nir: Array | None = None  # Near infrared.


def crown_traits(patch: Patch, heights: Metres, tree_ids: Labels, ids: Labels, signals: Signals) -> Array:
    """Returns a float32 row of `TRAITS` for each of the ascending `ids`. A trait that the points don't show is NaN."""
    voxels = patch.voxels(VOXEL)
    voxel_rows, starts = rows_by_label(patch.pick(tree_ids, voxels.picked), ids, patch.threads)
    traits = np.full((len(ids), len(TRAITS)), np.nan, np.float32)
    _, first_trees = np.unique(starts[:-1] // _BATCH_POINTS, return_index=True)
    for begin, end in pairwise([*first_trees, len(ids)]):
        sizes = np.diff(starts[begin : end + 1])
        if not sizes.any():
            continue
        batch = voxel_rows[starts[begin] : starts[end]]
        rows, sample_starts = _sample(patch, batch, starts_of(sizes[sizes > 0]))
        with np.errstate(divide="ignore", invalid="ignore"):
            crowns = _Crowns(patch.at(rows), heights[rows], sample_starts)
            found = _shape(crowns, sizes[sizes > 0]) | _recorded(crowns, signals, patch.rows_in_file(rows))
        columns = [TRAITS.index(name) for name in found]
        traits[np.ix_(begin + np.flatnonzero(sizes), columns)] = np.column_stack(list(found.values()))
    traits[np.isinf(traits)] = np.nan
    return traits


def _sample(patch: Patch, voxel_rows: Rows, starts: Offsets) -> tuple[Rows, Offsets]:
    """Chooses each tree's points by their coordinates alone. Returns their rows, and where each tree's start."""
    voxels = patch.voxels(VOXEL)
    sizes = np.diff(starts)
    if sizes.max() > _MOST_POINTS:
        points = voxels.points.take(voxel_rows, axis=0)
        is_top = points[:, 2] == np.repeat(np.maximum.reduceat(points[:, 2], starts[:-1]), sizes)
        is_kept = is_top | (_lots(points) < np.repeat(_MOST_POINTS / sizes, sizes))
        starts = starts_of(np.add.reduceat(is_kept, starts[:-1], dtype=int))
        voxel_rows = voxel_rows[is_kept]
    # Of several returns from the very same place, the file's order decides which stands for the voxel. So all count.
    members, member_starts = voxels.members_of(voxel_rows)
    picked = voxels.points.take(np.repeat(voxel_rows, np.diff(member_starts)), axis=0)
    is_at_pick = np.logical_and.reduce([*(patch.at(members) == picked).T])
    return members[is_at_pick], starts_of(np.add.reduceat(is_at_pick, member_starts[starts[:-1]], dtype=int))


def _lots(points: Ticks) -> Array:
    """For each point a number from 0 to 1 that looks random, and depends only on its place."""
    mixed = np.zeros(len(points), np.uint32)
    for column in points.T:
        mixed = (mixed ^ column.astype(np.uint32)) * np.uint32(2654435761)  # About 2³² over the golden ratio.
        mixed ^= mixed >> np.uint32(15)
    return mixed / 2**32


class _Crowns:
    """The points of some trees, tree by tree, in metres from each one's apex."""

    def __init__(self, points: Ticks, heights: Metres, starts: Offsets) -> None:
        self.starts = starts[:-1]
        self.sizes = np.diff(starts)
        # Differences are taken in whole ticks, as 32-bit floats are too coarse far from the origin.
        x, y, self.depth = (self._metres_under_most(column) for column in points.T)
        apex_weights = np.exp(-self.depth / _APEX_DEPTH)
        self.x = x - self.spread(self.mean(x, apex_weights))
        self.y = y - self.spread(self.mean(y, apex_weights))
        self.radius = np.sqrt(self.x**2 + self.y**2)
        self.height = np.maximum(np.fmax.reduceat(heights, self.starts), 1)  # NaN for a tree without ground.
        upper_depth = np.fmax(_UPPER_SHARE * self.height, _LEAST_UPPER_DEPTH)
        self.upper = (self.depth < self.spread(upper_depth)).astype(np.float32)
        self.core = self.upper * np.exp(-((self.radius / _CORE_RADIUS) ** 2))

    def _metres_under_most(self, column: Array) -> Array:
        return (self.spread(np.maximum.reduceat(column, self.starts)) - column).astype(np.float32) / np.float32(TICKS)

    def spread(self, values: Array) -> Array:
        """Gives each point its tree's value."""
        return np.repeat(values, self.sizes)

    def total(self, values: Array) -> Array:
        return np.add.reduceat(values.astype(np.float32, copy=False), self.starts)

    def mean(self, values: Array, weights: Array | None = None) -> Array:
        if weights is None:
            return self.total(values) / self.sizes.astype(np.float32)
        return self.total(values * weights) / self.total(weights)

    def deviations(self, values: Array, weights: Array | None = None) -> Array:
        return values - self.spread(self.mean(values, weights))

    def correlation(self, first: Array, second: Array, weights: Array) -> Array:
        first = self.deviations(first, weights)
        second = self.deviations(second, weights)
        spreads = np.sqrt(self.mean(first**2, weights) * self.mean(second**2, weights))
        return self.mean(first * second, weights) / (spreads + _NOISE**2)


def _log(metres: Array) -> Array:
    return np.log(metres + _NOISE)


def _shape(crowns: _Crowns, voxel_counts: Array) -> dict[str, Array]:
    mean, depth, upper = crowns.mean, crowns.depth, crowns.upper
    squared_radius = crowns.radius**2
    squared_offset = mean(crowns.x, upper) ** 2 + mean(crowns.y, upper) ** 2  # From the apex to the crown's middle.
    radius = np.sqrt(np.maximum(mean(squared_radius, upper) - squared_offset, 0))
    traits = {
        "height": np.log(crowns.height),
        "radius": _log(radius),
        "apex_offset": np.sqrt(squared_offset) / (radius + _NOISE),
        "density": np.log(voxel_counts) - 2 * _log(np.sqrt(mean(squared_radius))),
        "mean_depth": mean(depth) / crowns.height,
        "depth_spread": np.sqrt(mean(crowns.deviations(depth) ** 2)) / crowns.height,
        "cone": crowns.correlation(depth, crowns.radius, upper),
        "core_depth": _log(mean(depth, crowns.core)),
    }
    for metres in _DEPTHS:
        is_above = (depth < metres).astype(np.float32)
        traits[f"width_{metres}"] = _log(np.sqrt(mean(squared_radius, is_above)))
        traits[f"share_{metres}"] = np.log(mean(is_above))
    return traits | _surface(crowns)


def _surface(crowns: _Crowns) -> dict[str, Array]:
    """The traits of the crown's upper surface, which depend little on the scanner."""
    rings = sum((crowns.radius > edge).view(np.uint8) for edge in _RING_EDGES)
    sectors = ((np.arctan2(crowns.y, crowns.x) / np.float32(2 * np.pi) + 1) * _SECTORS).astype(np.uint8) % _SECTORS
    tree_count = len(crowns.sizes)
    cells = (rings * _SECTORS + sectors).astype(np.intp) * tree_count + crowns.spread(np.arange(tree_count))
    drops = np.full((len(_RING_EDGES) + 1, _SECTORS, tree_count), np.inf, np.float32)
    np.minimum.at(drops.reshape(-1), cells, crowns.depth)
    under_surface = crowns.depth - drops.take(cells)
    on_surface = crowns.upper * (under_surface == 0)
    drops[np.isinf(drops)] = np.nan

    steps = np.diff(drops, axis=0)
    traits = {
        "falling_share": (steps > 0).sum(axis=(0, 1)) / np.isfinite(steps).sum(axis=(0, 1)),
        "slope": _log(crowns.mean(crowns.depth, on_surface)) - _log(crowns.mean(crowns.radius, on_surface)),
        "surface_cone": crowns.correlation(crowns.depth, crowns.radius, on_surface),
        "penetration": _log(crowns.mean(under_surface, crowns.upper)),
        "skin_share": crowns.mean(under_surface < _SKIN_DEPTH, crowns.upper),
    }
    for ring in _PROFILE_RINGS:
        filled_sectors = np.isfinite(drops[ring]).sum(axis=0)
        drop = np.nansum(drops[ring], axis=0, dtype=float) / filled_sectors
        spread = np.sqrt(np.nansum((drops[ring] - drop) ** 2, axis=0) / filled_sectors)
        traits[f"least_drop_{ring}"] = _log(np.fmin.reduce(drops[ring]))
        traits[f"drop_{ring}"] = _log(drop)
        traits[f"roughness_{ring}"] = spread / (drop + _NOISE)
    return traits


def _recorded(crowns: _Crowns, signals: Signals, rows: Rows) -> dict[str, Array]:
    """The traits of the returns, the intensity and the colour. Without return numbers, each return is a single one."""
    ones = np.ones(len(rows), np.float32)
    number = ones if signals.return_number is None else np.maximum(signals.return_number[rows], ones)
    count = number if signals.number_of_returns is None else np.maximum(signals.number_of_returns[rows], number)
    first = (number == 1).astype(np.float32)
    single = (count == 1).astype(np.float32)
    traits = {
        "first_share": crowns.mean(first),
        "upper_first_share": crowns.mean(first, crowns.upper),
        "last_share": crowns.mean(number == count, crowns.upper),
        "single_share": crowns.mean(single, first * crowns.upper),
        "core_single_share": crowns.mean(single, first * crowns.core),
        "returns_per_pulse": crowns.mean(count, first * crowns.upper),
    }
    if signals.intensity is not None:
        traits |= _intensity(crowns, signals.intensity[rows].astype(np.float32), first, single)
    bands = (signals.red, signals.green, signals.blue, signals.nir)
    if any(band is not None for band in bands):
        traits |= _colour(crowns, [0 * ones if band is None else ones * band[rows] for band in bands], first)
    return traits


def _intensity(crowns: _Crowns, intensity: Array, first: Array, single: Array) -> dict[str, Array]:
    """A single return has all of its pulse's light, so it tells best how bright the foliage is."""
    mean = crowns.mean
    upper_first = first * crowns.upper
    level = mean(intensity, upper_first)
    relative = intensity / crowns.spread(level)
    deviations = relative - 1
    spread = np.sqrt(mean(deviations**2, upper_first))
    return {
        "first_level": np.log(level),
        "single_level": np.log(mean(intensity, single)),
        "core_level": np.log(mean(intensity, single * crowns.core)),
        "pulse_level": np.log(crowns.total(intensity * crowns.core) / crowns.total(first * crowns.core)),
        "later_ratio": np.log(mean(relative, 1 - first)),
        "top_ratio": np.log(mean(relative, (crowns.depth < _TOP_DEPTH).astype(np.float32))),
        "core_ratio": np.log(mean(relative, crowns.core)),
        "single_ratio": np.log(mean(relative, single * crowns.upper)),
        "intensity_spread": spread,
        "intensity_skew": mean(deviations**2 * deviations, upper_first) / (spread + 0.01) ** 3,
    }


def _colour(crowns: _Crowns, bands: list[Array], first: Array) -> dict[str, Array]:
    weights = first * crowns.core * (sum(bands) > 0)  # A point that the camera missed is black.
    red, green, blue, infrared = (crowns.mean(band, weights) for band in bands)
    brightness = red + green + blue
    return {
        "red_share": red / brightness,
        "green_share": green / brightness,
        "infrared_ratio": np.log(infrared / brightness),
        "brightness": np.log(brightness),
    }
