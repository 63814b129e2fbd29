"""Prop roots: bare rods that leave a stem on all sides, and run down and outwards to the ground.

Mangroves, stilt palms and screw pines stand on them. They count as buttresses, so the stem is measured above them.
"""

from __future__ import annotations

import numpy as np

from .. import _native
from ..cloud.array_types import Mask, Metres, Ticks, Tubes
from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT, TICKS, ticks
from .buttresses import Buttresses, standing_on
from .foot import SECTORS, Foot, are_several, reached_downwards, reached_upwards, widened
from .traces import axis_at, heights_of, mean_lean, median_of, radius_at

WIDEST = 2.5  # Metres from the axis.
TALLEST = 6.0  # Metres above the ground. The highest root has to end a metre lower.

# The stem, from breast height up.
_FEWEST_TUBES = 3  # Above the roots.
_MOST_NOISE = 0.03  # Metres. A more blurred scan doesn't show roots.
_MOST_LEAN = 0.6  # Run over rise.
_FULL_RADIUS = 0.9  # A share of the stem's greatest. Below the first tube so thick, the trace may follow a root.

# The quick look probes a sleeve round the stem, which all roots pass through.
_SLEEVE = 0.25  # Metres out from the bark.
_PROBE_HEIGHTS = np.arange(0.5, 3.5, 0.12)  # Metres above the ground.
_PROBE_RADIUS = 0.09  # Metres.

# A root starts beyond the bark's roughness, which is the sum of these.
_ROUGHNESS = 0.03  # Metres.
_ROUGHNESS_PER_NOISE = 2
_ROUGHNESS_PER_RADIUS = 0.1

# Roots stand round the stem. One or two are lianas, or fallen wood that leans on it.
_LEG_HEIGHTS = (0.5, 0.7)  # Metres above the ground, at which they are counted.
_FEWEST_ROOTS = 4
_WIDEST_GAP = 0.55  # The share of the circle that may have none.

# Drooping limbs may touch the ground too, but most of them end in the air.
_LEAST_ROOTED = 0.6  # The share that reaches the ground, of all that runs down from the bark.
_ABOVE_THE_ROOTS = 1.5  # Metres. Limbs up to so far above the highest root count.

# Unlike the twigs of a thicket, roots are rods that point up at the stem.
_NEAR_THE_STEM = 0.9  # Metres from the bark. Further out, the neighbours' roots cross them.
_ROD_RADII = (0.11, 0.2)  # Metres round a point within which its shape is taken: for close roots, and for thick ones.
_FEWEST_ROD_POINTS = 5
_MOST_SAMPLES = 150
_STOUTEST_ROD = 0.3  # The variance across a rod, over that along it.
_MOST_SIDEWAYS = 0.4  # The sine of a root's angle with the upright plane through the axis.
_MOST_RISE = 0.02  # The product of the outward and the upward part of its direction.
_LEAST_RODS = 0.5  # The share of the wood that must be such rods. Where roots meet, it isn't.


def upper_stem_of(trace: Tubes) -> Tubes | None:
    """Returns the part of a trace that is surely stem, or None if it is too short, blurred or slanting."""
    heights = heights_of(trace)
    stem = trace[(heights >= BREAST_HEIGHT) & (heights < TALLEST + 1)]
    if len(stem) < _FEWEST_TUBES or median_of(stem["noise"]) > _MOST_NOISE or mean_lean(stem) > _MOST_LEAN:
        return None
    greatest_radius = np.sort(stem["radius"])[-_FEWEST_TUBES]  # One or two tubes may have taken in a root.
    stem = stem[np.argmax(stem["radius"] >= _FULL_RADIUS * greatest_radius) :]
    stem["ground"] = trace["ground"][0]
    return stem


def may_have_prop_roots(stems: list[Tubes], points: Ticks, threads: int) -> Mask:
    """Takes a quick look at whether something passes close by each stem's foot, on all sides."""
    directions = np.exp(2j * np.pi * np.arange(SECTORS) / SECTORS)
    probes = np.zeros((len(stems), len(_PROBE_HEIGHTS), SECTORS, 3))
    for number, stem in enumerate(stems):
        z = stem["ground"][0] + _PROBE_HEIGHTS
        rings = axis_at(stem, z)[:, None] + (radius_at(stem, z)[:, None] + _SLEEVE) * directions
        probes[number, :, :, 0] = rings.real
        probes[number, :, :, 1] = rings.imag
        probes[number, :, :, 2] = z[:, None]
    nearest = _native.nearest_rows(points, ticks(probes.reshape(-1, 3)), _PROBE_RADIUS, threads)
    meets_a_point = (nearest != _native.NO_ROW).reshape(probes.shape[:3])
    return np.array([_surround(sectors) for sectors in meets_a_point.any(axis=1)], bool)


def prop_roots_of(stem: Tubes, trace: Tubes, points: Ticks, heights: Metres, threads: int) -> Buttresses | None:
    """Finds the prop roots among the points round a trace's foot, if it has any. `stem` is from `upper_stem_of`."""
    ground = stem["ground"][0]
    low_rows = np.flatnonzero(heights < _LEG_HEIGHTS[1])
    if not _may_have_legs(stem, points.take(low_rows, axis=0), heights.take(low_rows), threads):
        return None
    foot = Foot.of(stem, points, heights, threads, top=min(stem["highest"][-1], ground + TALLEST), reach=WIDEST)
    if foot is None:
        return None

    on_bark = _on_bark(foot, stem)
    hangs, is_rooted = _followed_down(foot, on_bark)
    on_root = hangs & is_rooted
    if not _stand_all_round(foot, on_root):
        return None

    highest = float(foot.z[on_root].max())
    if is_rooted[hangs & (foot.z < highest + _ABOVE_THE_ROOTS)].mean() < _LEAST_ROOTED:
        return None
    is_near = on_root & (foot.beyond_bark < _NEAR_THE_STEM) & (foot.heights > _LEG_HEIGHTS[0])
    if not is_near.any() or _share_of_rods(stem, points[foot.rows[~on_bark]], points[foot.rows[is_near]]) < _LEAST_RODS:
        return None
    bole = trace[trace["z"] >= stem["z"][0]]
    bole["ground"] = ground
    return standing_on(foot, on_root | on_bark, bole, highest, fewest_tubes=_FEWEST_TUBES)


def _on_bark(foot: Foot, stem: Tubes) -> Mask:
    roughness = _ROUGHNESS + _ROUGHNESS_PER_NOISE * median_of(stem["noise"]) + _ROUGHNESS_PER_RADIUS * foot.radii
    return foot.beyond_bark < roughness


def _may_have_legs(stem: Tubes, low_points: Ticks, heights: Metres, threads: int) -> bool:
    """Whether anything stands round the stem. This spares most stems with low limbs the tall grid."""
    foot = Foot.of(stem, low_points, heights, threads, top=stem["ground"][0] + WIDEST, reach=WIDEST)
    return foot is not None and _stand_all_round(foot, ~_on_bark(foot, stem))


def _stand_all_round(foot: Foot, among: Mask) -> bool:
    """Whether the marked points make enough legs for prop roots, on all sides of the stem."""
    is_leg = among & (foot.heights > _LEG_HEIGHTS[0]) & (foot.heights < _LEG_HEIGHTS[1])
    has_leg = np.bincount(foot.sectors[is_leg], minlength=SECTORS) > 0
    return are_several(has_leg, _FEWEST_ROOTS) and _surround(has_leg)


def _surround(sectors: Mask) -> bool:
    """Whether the marked sectors leave no wide gap round the stem."""
    marked = np.flatnonzero(sectors)
    return len(marked) > 0 and bool(np.diff(marked, append=marked[0] + SECTORS).max() <= _WIDEST_GAP * SECTORS)


def _followed_down(foot: Foot, on_bark: Mask) -> tuple[Mask, Mask]:
    """Marks the points that a path reaches from the bark without rising, and those from which one reaches the ground.

    No path runs along the bark, or each limb would reach the ground by its stem.
    """
    filled = foot.grid_of(~on_bark)
    from_bark = reached_downwards(filled & widened(foot.grid_of(on_bark)), filled, on_the_level=True)
    from_ground = reached_upwards(filled & foot.rooted_cells(), filled, on_the_level=True)
    return from_bark[foot.cells] & ~on_bark, from_ground[foot.cells] & ~on_bark


def _share_of_rods(stem: Tubes, points: Ticks, places: Ticks) -> float:
    """Returns the share of the `places` at which the points form a rod that runs down and away from the stem."""
    west_to_east = np.asfortranarray(points[np.lexsort(points.T[::-1])] / TICKS)
    samples = places[np.lexsort(places.T)][:: len(places) // _MOST_SAMPLES + 1] / TICKS
    outwards = np.exp(1j * np.angle(samples[:, :2] @ [1, 1j] - axis_at(stem, samples[:, 2])))
    is_root = np.zeros(len(samples), bool)
    for radius in _ROD_RADII:
        neighbourhoods = [_within(radius, sample, west_to_east) for sample in samples]
        has_shape = np.array([len(near) >= _FEWEST_ROD_POINTS for near in neighbourhoods])
        variances, axes = np.linalg.eigh([_covariance(near) for near in neighbourhoods])
        is_rod = has_shape & (variances[:, 1] < _STOUTEST_ROD * variances[:, 2])

        x, y, upward = axes[:, :, 2].T
        in_plan = (x + 1j * y) / outwards  # The real part points outwards.
        is_root |= is_rod & (abs(in_plan.imag) < _MOST_SIDEWAYS) & (in_plan.real * upward < _MOST_RISE)
    return float(is_root.mean())


def _within(radius: float, place: Metres, west_to_east: Metres) -> Metres:
    """Returns the points near a place. Importing SciPy for its k-d tree would take longer than all these searches."""
    begin, end = np.searchsorted(west_to_east[:, 0], [place[0] - radius, place[0] + radius])
    strip = west_to_east[begin:end]
    return strip[((strip - place) ** 2).sum(axis=1) <= radius**2]


def _covariance(points: Metres) -> Array:
    centred = points - points.mean(axis=0)
    return centred.T @ centred / len(points)
