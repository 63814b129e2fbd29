"""Scans a scene from a tripod, on a walk, from a drone or from an aircraft."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask, Rows
from ..cloud.arrays import Array
from . import Forest
from .draws import log_uniform
from .scene import Scene, Surfaces
from .shadows import SHADOW_WIDTH, lit_areas, looking_down, seen_from

# There are two more: "camera" sees only the surface from above, and "all round" sees everything.
PLATFORMS = ("tripod", "walk", "drone", "aircraft")
INTENSITY = 15000  # Of every return.
EYE_HEIGHT = 1.6  # Metres from the ground to a scanner that stands on it.
_FOOTPRINT = 0.4  # Metres across a pulse from an aircraft.
_MOST_RETURNS = 5  # Of one pulse.


@dataclass(frozen=True)
class Scanner:
    platform: str
    views: int  # Positions, or flight lines.
    pulses: float  # Per square metre and view. From the ground, that is at a distance of 10 m.
    noise: float  # Metres.
    opacity: float  # Under 1, a pulse goes on after a return.
    sensitivity: float = 3  # Aircraft and camera: the more, the less foliage it takes to give a return.
    dead_zone: float = 2  # Aircraft and camera: metres after a return in which a pulse gives no other.
    beam: float = 0  # Drone: returns from the beam's edge lie up to so many metres off the bark.

    @classmethod
    def drawn(cls, platform: str, random: np.random.Generator) -> Scanner:
        """Draws a scanner from the range that is usual on the platform."""

        def between(low: float, high: float) -> float:
            return log_uniform(low, high, random)

        if platform == "tripod":
            views = int(random.choice([1, 1, 4]))
            return cls(platform, views, pulses=between(300, 6000), noise=between(0.002, 0.01), opacity=between(0.8, 5))
        if platform == "walk":
            return cls(
                platform, views=6, pulses=between(100, 4000), noise=between(0.005, 0.04), opacity=between(0.3, 1.2)
            )
        if platform == "all round":
            return cls(platform, views=1, pulses=between(40, 1500), noise=between(0.002, 0.03), opacity=between(0.2, 1))
        if platform == "camera":
            return cls(
                platform,
                views=1,
                pulses=between(4, 60),
                noise=between(0.02, 0.08),
                opacity=between(1.5, 6),
                sensitivity=between(4, 10),
                dead_zone=np.inf,
            )
        views = int(random.integers(1, 4))
        if platform == "drone":
            noise = between(0.012, 0.08)
            beam = random.uniform(0, 1.5) * noise
            total_pulses = between(100, 1200)
            return cls(platform, views, pulses=total_pulses / views, noise=noise, opacity=between(0.4, 3.5), beam=beam)
        total_pulses = between(1.2, 45)
        if total_pulses <= 4:
            views = 1
        return cls(
            platform,
            views,
            pulses=total_pulses / views,
            sensitivity=between(1.5, 6),
            dead_zone=between(0.5, 5),
            noise=between(0.03, 0.1),
            opacity=between(0.25, 1.8),
        )


def scan(scene: Scene, scanner: Scanner, seed: int = 0, cropped: bool = False) -> Forest:
    """Scans the scene. `cropped` cuts the crowns off at the edge, and leaves some whose stems stand outside."""
    random = np.random.default_rng([seed, 3])
    surfaces = scene.surfaces
    if scanner.platform in ("aircraft", "camera"):
        rows, shifts = _sparse_returns(surfaces, scanner, random)
    else:
        rows, shifts = _dense_returns(scene, scanner, random)
    is_kept = scene.heights[rows] > -0.01
    if cropped:
        is_kept &= _inside_the_crop(scene, rows, random)
    rows = rows[is_kept]
    errors = shifts[is_kept] + random.normal(0, scanner.noise, (len(rows), 3))
    return Forest(
        xyz=np.round(surfaces.xyz[rows] + errors, 3),
        intensity=np.full(len(rows), INTENSITY, np.uint16),
        tree_ids=scene.tree_ids[rows],
        heights=scene.heights[rows] + errors[:, 2],
        trees=(),
        wood=surfaces.are_wood[rows],
    )


def _inside_the_crop(scene: Scene, rows: Rows, random: np.random.Generator) -> Mask:
    """Marks the patches within a smaller square, whose sides are slightly out of plumb."""
    tilt = random.normal(0, 0.02, 2)
    xy = scene.surfaces.xyz[rows, :2] + np.outer(scene.heights[rows], tilt)
    return (abs(xy - scene.size / 2) < 0.44 * scene.size).all(axis=1)


def _dense_returns(scene: Scene, scanner: Scanner, random: np.random.Generator) -> tuple[Rows, Array]:
    """Returns the patches that give a return, one at most, and how far off its patch each return lies."""
    surfaces = scene.surfaces
    expected = sum(_expected_returns(scene, scanner, view, random) for view in range(scanner.views))
    rows = np.flatnonzero(random.random(len(surfaces.xyz)) < expected)
    return rows, surfaces.normals[rows] * scanner.beam * random.random((len(rows), 1))


def _expected_returns(scene: Scene, scanner: Scanner, view: int, random: np.random.Generator) -> Array:
    surfaces = scene.surfaces
    if scanner.platform == "all round":
        return scanner.pulses * surfaces.areas * np.where(surfaces.are_one_sided, 1, scanner.opacity / 2)
    if scanner.platform == "drone":
        return returns_from_above(surfaces, scanner, random)
    spread = 0.1 if view == 0 else 0.4  # The first position is near the middle.
    return returns_from_the_ground(surfaces, _free_position(scene, spread, random), scanner)


def returns_from_the_ground(surfaces: Surfaces, position: Array, scanner: Scanner) -> Array:
    """Returns the number of returns to expect of each patch, from one position."""
    solid_angles, transmittance = seen_from(position, surfaces, scanner.opacity)
    pulses_per_steradian = 100 * scanner.pulses
    return pulses_per_steradian * solid_angles * transmittance


def returns_from_above(surfaces: Surfaces, scanner: Scanner, random: np.random.Generator) -> Array:
    """Returns the number of returns to expect of each patch, from one flight line of a drone."""
    frame = looking_down(most_tilt=0.6, random=random)
    stripe_contrast = random.random()
    stripe_wavenumber = float(2 * np.pi * np.sqrt(scanner.pulses) / random.uniform(1, 2))
    stripes = 1 + stripe_contrast * np.sin((surfaces.xyz @ frame[0]) * stripe_wavenumber)
    return scanner.pulses * max(scanner.opacity, 1) * lit_areas(surfaces, frame, scanner.opacity) * stripes


def _free_position(scene: Scene, spread: float, random: np.random.Generator) -> Array:
    """Returns the one of six positions that is furthest from any tree or shrub at eye height.

    They are off the scene's middle by up to the share `spread` of its size.
    """
    xyz = scene.surfaces.xyz[::7]  # A sample is enough.
    heights = scene.heights[::7]
    obstacles = xyz[abs(heights - EYE_HEIGHT) < 0.5]
    soil = xyz[abs(heights) < 1e-3]

    def distances(points: Array, xy: Array) -> Array:
        return np.hypot(points[:, 0] - xy[0], points[:, 1] - xy[1])

    choices = scene.size * (0.5 + random.uniform(-spread, spread, (6, 2)))
    best = max(choices, key=lambda xy: distances(obstacles, xy).min(initial=9))
    ground = soil[distances(soil, best).argmin(), 2]
    return np.append(best, ground + EYE_HEIGHT)


def _sparse_returns(surfaces: Surfaces, scanner: Scanner, random: np.random.Generator) -> tuple[Rows, Array]:
    """Returns the patch of each return of all flight lines, and how far off that patch the return lies."""
    lines = [_flight_line(surfaces, scanner, random) for _ in range(scanner.views)]
    rows, shifts = zip(*lines, strict=True)
    return np.concatenate(rows), np.concatenate(shifts)


def _flight_line(surfaces: Surfaces, scanner: Scanner, random: np.random.Generator) -> tuple[Rows, Array]:
    """Pulses fall on a grid. Echoes are strewn over all that is lit, and each pulse returns a few of those it meets."""
    frame = looking_down(most_tilt=0.05 if scanner.platform == "camera" else 0.35, random=random)
    stretch = random.uniform(1, 1.6)
    pulse_spacing = np.array([stretch, 1 / stretch]) / np.sqrt(scanner.pulses)
    footprint_shares = np.minimum(_FOOTPRINT / pulse_spacing, 1)  # Of a grid cell, along each of its sides.

    cell_width = max(SHADOW_WIDTH, 2 * np.sqrt(surfaces.areas[0]))
    echoing_areas = lit_areas(surfaces, frame, scanner.opacity, cell_width)
    echoing_areas = echoing_areas * np.where(surfaces.are_one_sided, 1, scanner.opacity)
    expected_echoes = echoing_areas * scanner.pulses * scanner.sensitivity / footprint_shares.prod()
    rows = np.repeat(np.arange(len(expected_echoes)), random.poisson(expected_echoes))
    # An echo comes from anywhere on its patch, and stays in the patch's plane if that has one.
    shifts = random.normal(0, 0.4, (len(rows), 3)) * np.sqrt(surfaces.areas[rows, None])
    shifts -= surfaces.normals[rows] * (shifts * surfaces.normals[rows]).sum(axis=1, keepdims=True)

    in_frame = (surfaces.xyz[rows] + shifts) @ frame.T
    cells, shares_across = np.divmod(in_frame[:, :2] / pulse_spacing, 1)
    in_footprint = np.flatnonzero((shares_across < footprint_shares).all(axis=1))
    recorded = _recorded_echoes(in_footprint, cells @ [2**20, 1], in_frame[:, 2], scanner.dead_zone)
    return rows[recorded], shifts[recorded]


def _recorded_echoes(echoes: Rows, pulse_keys: Array, depths: Array, dead_zone: float) -> Rows:
    """Returns each pulse's first echo, then the first beyond the dead zone of that one, and so on."""
    waiting = echoes[np.lexsort((depths[echoes], pulse_keys[echoes]))]
    recorded = []
    for _ in range(_MOST_RETURNS):
        is_first = np.diff(pulse_keys[waiting], prepend=np.inf) != 0
        firsts = waiting[is_first]
        recorded.append(firsts)
        first_of_its_pulse = firsts[np.cumsum(is_first) - 1]
        waiting = waiting[depths[waiting] > depths[first_of_its_pulse] + dead_zone]
    return np.concatenate(recorded)
