"""Scans a scene from a tripod, on a walk, from a drone or from an aircraft. What is in front hides what is behind."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..cloud.arrays import Array
from . import Forest
from .scene import Scene, Surfaces

PLATFORMS = ("tripod", "walk", "drone", "aircraft")
# Besides those: "camera" sees only the surface from above, and "all round" sees everything.
_SHADOW_CELL, _SHADOW_ANGLE = 0.22, 0.014  # Metres and radians: shadows are cast by cells this wide.
_SHADOW_DEPTH = 0.5
_EYE, _FOOTPRINT = 1.6, 0.4
_MOST_RETURNS = 5
_INTENSITY = 15000
# Stray returns: how many at most, and their spread along each axis in metres.
_LONE, _SWARM, _STREAK = (1, (0.0, 0.0, 0.0)), (25, (0.4, 0.4, 0.4)), (40, (0.12, 0.12, 2.0))


@dataclass(frozen=True)
class Scanner:
    platform: str
    views: int  # Positions, or flight lines.
    pulses: float  # Per square metre and view; from the ground, at a distance of 10 m.
    noise: float  # Metres.
    opacity: float  # Under 1, a pulse goes on after a return.
    # Of an aircraft or a camera.
    sensitivity: float = 3  # The more, the less foliage it takes to give a return.
    dead_zone: float = 2  # Metres after a return in which a pulse gives no other.
    beam: float = 0  # Of a drone: returns from the beam's edge lie up to so many metres off the bark.

    @classmethod
    def drawn(cls, platform: str, random: np.random.Generator) -> Scanner:
        def between(low: float, high: float) -> float:
            return float(np.exp(random.uniform(np.log(low), np.log(high))))

        if platform == "tripod":
            return cls(
                platform, int(random.choice([1, 1, 4])), between(300, 6000), between(0.002, 0.01), between(0.8, 5)
            )
        if platform == "walk":
            return cls(platform, 6, between(100, 4000), between(0.005, 0.04), between(0.3, 1.2))
        if platform == "all round":
            return cls(platform, 1, between(40, 1500), between(0.002, 0.03), between(0.2, 1))
        if platform == "camera":
            return cls(platform, 1, between(4, 60), between(0.02, 0.08), between(1.5, 6), between(4, 10), np.inf)
        views = int(random.integers(1, 4))
        if platform == "drone":
            noise, beam = between(0.012, 0.08), random.uniform(0, 1.5)
            return cls(platform, views, between(100, 1200) / views, noise, between(0.4, 3.5), beam=beam * noise)
        pulses, returns = between(1.2, 45), (between(1.5, 6), between(0.5, 5))
        views = views if pulses > 4 else 1
        return cls(platform, views, pulses / views, between(0.03, 0.1), between(0.25, 1.8), *returns)


def scan(scene: Scene, scanner: Scanner, seed: int = 0, cropped: bool = False) -> Forest:
    """`cropped` cuts the crowns off at the edge, and leaves some whose stems stand outside."""
    random, surfaces = np.random.default_rng([seed, 3]), scene.surfaces
    if scanner.platform in ("aircraft", "camera"):
        flights = [_flight(surfaces, scanner, random) for _ in range(scanner.views)]
        rows, shifts = map(np.concatenate, zip(*flights, strict=True))
    else:
        returns = sum(_returns(scene, scanner, view, random) for view in range(scanner.views))
        rows = np.flatnonzero(random.random(len(surfaces.xyz)) < returns)
        shifts = surfaces.normals[rows] * scanner.beam * random.random((len(rows), 1))
    seen = scene.heights[rows] > -0.01
    if cropped:
        plan = surfaces.xyz[rows, :2] + np.outer(scene.heights[rows], random.normal(0, 0.02, 2))
        seen &= (abs(plan - scene.size / 2) < 0.44 * scene.size).all(axis=1)
    rows, errors = rows[seen], shifts[seen] + random.normal(0, scanner.noise, (seen.sum(), 3))
    xyz, intensity = np.round(surfaces.xyz[rows] + errors, 3), np.full(len(errors), _INTENSITY, np.uint16)
    return Forest(xyz, intensity, scene.tree_ids[rows], scene.heights[rows] + errors[:, 2], (), surfaces.are_wood[rows])


def _returns(scene: Scene, scanner: Scanner, view: int, random: np.random.Generator) -> Array:
    surfaces = scene.surfaces
    if scanner.platform == "all round":
        return scanner.pulses * surfaces.areas * np.where(surfaces.normals.any(axis=1), 1, scanner.opacity / 2)
    if scanner.platform == "drone":
        return returns_from_above(surfaces, scanner, random)
    return returns_from_the_ground(surfaces, _position(scene, 0.1 if view == 0 else 0.4, random), scanner)


def _flight(surfaces: Surfaces, scanner: Scanner, random: np.random.Generator) -> tuple[Array, Array]:
    """The patches that give a return, and how far off each it lies. Pulses fall in lines, and give a few each."""
    frame = _looking_down(0.05 if scanner.platform == "camera" else 0.35, random)
    spacing = np.array([oblong := random.uniform(1, 1.6), 1 / oblong]) / np.sqrt(scanner.pulses)
    filled = np.minimum(_FOOTPRINT / spacing, 1)
    lit = _lit_areas(surfaces, frame, scanner.opacity, max(_SHADOW_CELL, 2 * np.sqrt(surfaces.areas[0])))
    hits = lit * scanner.opacity ** ~surfaces.normals.any(axis=1) * scanner.pulses * scanner.sensitivity / filled.prod()
    rows = np.repeat(np.arange(len(hits)), random.poisson(hits))
    shifts = random.normal(0, 0.4, (len(rows), 3)) * np.sqrt(surfaces.areas[rows, None])
    shifts -= surfaces.normals[rows] * (shifts * surfaces.normals[rows]).sum(axis=1, keepdims=True)
    places = (surfaces.xyz[rows] + shifts) @ frame.T
    cells, within = np.divmod(places[:, :2] / spacing, 1)
    pulses, depths = cells @ [2**20, 1], places[:, 2]
    waiting = np.flatnonzero((within < filled).all(axis=1))
    waiting, returns = waiting[np.lexsort((depths[waiting], pulses[waiting]))], []
    for _ in range(_MOST_RETURNS):
        is_first = np.diff(pulses[waiting], prepend=np.inf) != 0
        returns.append(waiting[is_first])
        waiting = waiting[depths[waiting] > depths[returns[-1]][np.cumsum(is_first) - 1] + scanner.dead_zone]
    chosen = np.concatenate(returns)
    return rows[chosen], shifts[chosen]


def with_strays(forest: Forest, random: np.random.Generator) -> Forest:
    """Adds returns from nothing: beside real ones, alone in the air, in swarms, and in upright streaks."""
    count, level = len(forest.xyz), random.random() ** 2
    shifts = [random.normal(0, 0.6, (int(0.003 * level * count), 3))]
    sources = [random.integers(count, size=len(shifts[0]))]
    for most, spread in [_LONE] * int(60 * level) + [_SWARM, _STREAK] * random.poisson(2 * level):
        size = random.integers(most) + 1
        swarm = random.normal(0, spread, (size, 3))
        shifts.append(swarm + np.append(random.normal(0, 2, 2), random.exponential(6)))
        sources.append(np.full(size, random.integers(count)))
    rows, shift = np.concatenate(sources), np.vstack(shifts)
    return Forest(
        np.vstack([forest.xyz, np.round(forest.xyz[rows] + shift, 3)]),
        np.concatenate([forest.intensity, forest.intensity[rows]]),
        np.concatenate([forest.tree_ids, np.zeros(len(rows), forest.tree_ids.dtype)]),
        np.concatenate([forest.heights, forest.heights[rows] + shift[:, 2]]),
        forest.trees,
        None if forest.wood is None else np.concatenate([forest.wood, np.zeros(len(rows), bool)]),
    )


def _position(scene: Scene, spread: float, random: np.random.Generator) -> Array:
    """A place on the ground that isn't inside a tree or a shrub."""
    xyz = scene.surfaces.xyz[::7]
    obstacles, soil = xyz[abs(scene.heights[::7] - _EYE) < 0.5], xyz[abs(scene.heights[::7]) < 1e-3]
    places = scene.size * (0.5 + random.uniform(-spread, spread, (6, 2)))
    place = max(places, key=lambda at: np.hypot(*(obstacles[:, :2] - at).T).min(initial=9))
    return np.append(place, soil[np.hypot(*(soil[:, :2] - place).T).argmin(), 2] + _EYE)


def returns_from_the_ground(surfaces: Surfaces, position: Array, scanner: Scanner) -> Array:
    offsets: Array = surfaces.xyz - position.astype(np.float32)
    ranges = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    areas = _facing(surfaces, np.einsum("ij,ij->i", surfaces.normals, offsets) / ranges) / ranges**2
    # Cells of equal solid angle, deeper with distance.
    cells = np.arctan2(offsets[:, 1], offsets[:, 0]) / _SHADOW_ANGLE, offsets[:, 2] / ranges / _SHADOW_ANGLE
    light = _light((*cells, np.sqrt(ranges) / _SHADOW_DEPTH * 3), scanner.opacity * areas / _SHADOW_ANGLE**2)
    return 100 * scanner.pulses * areas * light


def returns_from_above(surfaces: Surfaces, scanner: Scanner, random: np.random.Generator) -> Array:
    frame = _looking_down(0.6, random)
    across = surfaces.xyz @ frame[0]
    lines = 1 + random.random() * np.sin(across * float(2 * np.pi * np.sqrt(scanner.pulses) / random.uniform(1, 2)))
    return scanner.pulses * max(scanner.opacity, 1) * _lit_areas(surfaces, frame, scanner.opacity, _SHADOW_CELL) * lines


def _looking_down(most_tilt: float, random: np.random.Generator) -> Array:
    """The directions across a flight line, along it, and of its rays."""
    tilt, heading = random.uniform(0, most_tilt), random.uniform(0, 2 * np.pi)
    ray = np.array([np.sin(tilt) * np.cos(heading), np.sin(tilt) * np.sin(heading), -np.cos(tilt)], np.float32)
    side = np.array([-np.sin(heading), np.cos(heading), 0], np.float32)
    return np.array([side, np.cross(ray, side), ray])


def _lit_areas(surfaces: Surfaces, frame: Array, opacity: float, cell: float) -> Array:
    across, along, depths = frame @ surfaces.xyz.T
    areas = _facing(surfaces, surfaces.normals @ frame[2])
    return areas * _light((across / cell, along / cell, depths / _SHADOW_DEPTH), opacity * areas / cell**2)


def _facing(surfaces: Surfaces, cosines: Array) -> Array:
    """The area that each patch turns to the scanner, by the cosine between its normal and the ray."""
    return surfaces.areas * np.where(cosines == 0, np.float32(0.5), np.maximum(-cosines, 0))


def _light(cells: tuple[Array, Array, Array], shades: Array) -> Array:
    """The share of pulses that reach each patch, by Beer's law. Rays run along the last axis of the cells.

    Nothing shades its own cell, so a surface doesn't hide itself.
    """
    column, row, depth = ((values - values.min()).astype(np.int32) for values in cells)
    rays = column * (row.max() + 1) + row
    grid = np.zeros((depth.max() + 2, rays.max() + 1), np.float32)
    np.add.at(grid.reshape(-1), (depth + 1) * grid.shape[1] + rays, shades.astype(np.float32))
    for layer in range(1, len(grid)):
        grid[layer] += grid[layer - 1]
    return np.exp(-grid[depth, rays])
