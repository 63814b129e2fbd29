"""What stands among trees and isn't one: buildings, rocks, posts, lamps, power lines, logs and lianas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ..cloud.arrays import Array
from .scene import Surfaces
from .trees import bark_of

_PATCH, _ROD_PATCH = 0.006, 0.002  # Square metres.
_UP = np.array([0.0, 0, 1])


@dataclass(frozen=True)
class Thing:
    """Around a foot at the origin."""

    surfaces: Surfaces
    radius: float  # No stem stands nearer.


def _face(corner: Array, along: Array, up: Array, random: np.random.Generator) -> Surfaces:
    """A parallelogram that faces along the cross product of its sides."""
    normal = np.cross(along, up)
    area = float(np.linalg.norm(normal))
    xyz = corner + random.random((int(area / _PATCH) + 1, 2)) @ np.array([along, up])
    return Surfaces(xyz, np.full(len(xyz), _PATCH), np.tile(normal / area, (len(xyz), 1)))


def _block(length: float, width: float, height: float, ridge: float, random: np.random.Generator) -> Thing:
    plan = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j])
    plan = (plan.real * length + 1j * plan.imag * width) / 2 * np.exp(2j * np.pi * random.random())
    corners = np.column_stack([plan.real, plan.imag, np.full(5, height)])
    depth = (height + length) * _UP  # On a slope, the walls must reach the ground at the low end too.
    faces = [_face(a - depth, b - a, depth, random) for a, b in pairwise(corners)]
    for a, b, c in (corners[:3], corners[2:]):
        faces.append(_face(a, b - a, (c - b) / 2 + ridge * _UP, random))
    return Thing(Surfaces.joined(faces), float(np.hypot(length, width)) / 2 if width > 1 else 0.5)


def house(random: np.random.Generator) -> Thing:
    length, width = random.uniform(2.5, 18), random.uniform(2.5, 11)
    return _block(length, width, 2.3 + random.exponential(4), width * random.choice([0, 0.2, 0.45]), random)


def wall(random: np.random.Generator) -> Thing:
    return _block(random.uniform(3, 20), random.uniform(0.1, 0.6), random.uniform(1.5, 8), 0, random)


def rock(random: np.random.Generator) -> Thing:
    """An egg with flat breaks and a rough skin."""
    radii = random.uniform(1, 5) * random.uniform([0.6, 0.6, 0.7], [1.3, 1.3, 2.2])
    normals = random.normal(size=(int(2 * np.pi * radii.mean() ** 2 / _PATCH), 3))
    normals[:, 2] = abs(normals[:, 2] + 0.5) - 0.5
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    breaks = random.normal(size=(3, 9))
    reach = 1 / np.maximum((normals @ (breaks / np.linalg.norm(breaks, axis=0))).max(axis=1) / 0.75, 1)
    reach += random.uniform(0, 0.02) * np.sin(normals @ random.normal(0, 7, (3, 5))).sum(axis=1)
    return Thing(Surfaces(normals * radii * reach[:, None], np.full(len(reach), _PATCH), normals), radii[:2].mean())


def _line(
    start: Array, end: Array, radius: float, random: np.random.Generator, sag: float = 0, taper: float = 0
) -> Surfaces:
    """`taper` is the share of the radius that it has lost at its end."""
    shares = random.random((int(np.linalg.norm(end - start) * max(2 * np.pi * radius / _ROD_PATCH, 25)) + 1, 1))
    out = np.cross(end - start, random.normal(size=(len(shares), 3)))
    out /= np.linalg.norm(out, axis=1, keepdims=True)
    xyz = start + (end - start) * shares + out * radius * (1 - taper * shares) - 4 * sag * shares * (1 - shares) * _UP
    return Surfaces(xyz, np.full(len(xyz), _ROD_PATCH), out * (radius > 0.04))


def _level_way(random: np.random.Generator) -> Array:
    heading = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(heading), np.sin(heading), 0])


def _wires(top: Array, arm: Array, random: np.random.Generator) -> list[Surfaces]:
    run, sag = 25 * np.cross(arm, _UP) / np.linalg.norm(arm), random.uniform(0.3, 2)
    ends = [top + side * arm for side in (-1, 0, 1)]
    wires = Surfaces.joined([_line(end, end + way, 0.005, random, sag) for end in ends for way in (run, -run)])
    return [replace(wires, areas=wires.areas * random.uniform(1, 8))]  # A beam is far wider than a wire.


def post(random: np.random.Generator) -> Thing:
    """Bare, or with an arm and wires."""
    up, arm = _UP + random.exponential(0.01) * _level_way(random), random.uniform(0.6, 1.5) * _level_way(random)
    top = random.uniform(3, 11) * up
    parts = [_line(-up, top, random.uniform(0.04, 0.2), random)]
    if random.random() < 0.3:
        parts += [_line(top - arm, top + arm, 0.05, random), *_wires(top, arm, random)]
    return Thing(Surfaces.joined(parts), 1.0)


def lamp(random: np.random.Generator) -> Thing:
    top, way = random.uniform(4, 11) * _UP, _level_way(random)
    parts = [_line(-_UP, top, random.uniform(0.05, 0.13), random, taper=random.uniform(0, 0.65))]
    for side in (1, -1)[: random.choice([1, 1, 1, 2])]:
        end = top + side * way * random.uniform(0.4, 2.2) + random.uniform(0, 0.7) * _UP
        head = _line(end, end + side * way * random.uniform(0.4, 0.9), random.uniform(0.06, 0.17), random)
        parts += [_line(top, end, random.uniform(0.02, 0.05), random), head]
    return Thing(Surfaces.joined(parts), 1.0)


def silo(random: np.random.Generator) -> Thing:
    radius = random.uniform(0.4, 2.5)
    return Thing(_line(-_UP, random.uniform(5, 16) * _UP, radius, random), radius + 0.5)


def pylon(random: np.random.Generator) -> Thing:
    """A lattice of rods that narrows upwards, with arms and wires."""
    height, way, stages = random.uniform(15, 40), _level_way(random), random.integers(5, 10)
    shares, side = np.linspace(0, 1, stages + 1), np.cross(way, _UP)
    widths = random.uniform(0.06, 0.13) * height * (1 - 0.85 * shares) ** random.uniform(1, 1.6)
    corners = np.array([way + side, way - side, -way - side, side - way, way + side])
    rings = corners * widths[:, None, None] + shares[:, None, None] * height * _UP
    rods = [(low[i + a], high[i + b]) for low, high in pairwise(rings) for i in range(4) for a, b in np.ndindex(2, 2)]
    wires = []
    for top in np.outer(np.linspace(0.97, 0.7, random.integers(1, 4)), height * _UP):
        arm = random.uniform(0.1, 0.25) * height * way
        rods += [(top + end * arm, top + 0.5 * corner - _UP) for end in (-1, 1) for corner in corners[:4]]
        wires += _wires(top, arm, random)
    lattice = Surfaces.joined([_line(start, end, 0.03, random) for start, end in rods])
    lattice = replace(lattice, areas=lattice.areas * random.uniform(1, 5))
    return Thing(Surfaces.joined([lattice, *wires]), 0.3 * height)


def log(random: np.random.Generator) -> Thing:
    end, radius = random.uniform(2, 8) * _level_way(random), random.uniform(0.08, 0.35)
    return Thing(_line(radius * _UP - end, end + random.uniform(0.2, 1.5) * _UP, radius, random, taper=0.4), 0)


def cliff(random: np.random.Generator) -> Thing:
    """An upright face with ribs and ledges."""
    along = random.uniform(5, 14) * _level_way(random)
    face = _face(-along / 2 - _UP, along, random.uniform(4, 12) * _UP, random)
    ribs = np.sin(face.xyz @ random.normal(0, [[3.0], [3.0], [0.7]], (3, 8)) + random.uniform(0, 7, 8)).sum(axis=1)
    return Thing(replace(face, xyz=face.xyz + face.normals * ribs[:, None] * random.uniform(0.01, 0.12)), 3.0)


def lianas_on(axis: Array, random: np.random.Generator) -> Surfaces:
    """They wind round the stem, or hang from the crown to the ground."""
    parts = []
    for _ in range(random.integers(1, 4)):
        z = np.arange(axis[0, 2], axis[int(len(axis) * random.uniform(0.6, 0.9)), 2], 0.2)
        radius, centres = random.uniform(0.012, 0.045), np.interp(z, axis[:, 2], axis[:, 0] + 1j * axis[:, 1])
        if random.random() < 0.35:
            plan = centres + (np.interp(z, *axis[:, 2:].T) + radius) * np.exp(1j * z * random.uniform(1, 3.5))
        else:
            swings = np.sin(np.outer(z, random.uniform(0.6, 1.8, 2)) + random.uniform(0, 7, 2)) @ [1, 1j]
            plan = centres[-1] + random.uniform(0.5, 2.5) * (_level_way(random) @ [1, 1j, 0])
            plan = plan + swings * random.uniform(0.1, 0.35)
        nodes = np.column_stack([plan.real, plan.imag, z])
        parts.append(bark_of(nodes[:-1], nodes[1:], np.full(len(nodes[1:]), radius), 0.5, random))
    return Surfaces.joined(parts)


Things = tuple[Callable[[np.random.Generator], Thing], ...]
THINGS: Things = (house, house, wall, rock, cliff, post, lamp, silo, pylon, log)
STREET_THINGS: Things = (lamp, lamp, lamp, post)
