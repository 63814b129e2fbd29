"""What stands among trees and isn't one: buildings, rocks, posts, lamps, power lines and lianas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from ..cloud.arrays import Array
from .boughs import Boughs
from .draws import random_direction, random_directions
from .geometry import places_of, waves
from .scene import Surfaces

_FACE_PATCH = 0.006  # Square metres.
_TOWER_PATCH = 0.02  # Square metres.
_ROD_PATCH = 0.002  # Square metres.
_LEAST_PATCHES_PER_METRE = 25  # Of a rod, however thin it is.
_ONE_SIDED_RADIUS = 0.04  # Metres. A thicker rod hides its own back.
_WIRE_SPAN = 25  # Metres.
_UP = np.array([0.0, 0, 1])


@dataclass(frozen=True)
class Thing:
    """Something that isn't a tree, with its foot at the origin."""

    surfaces: Surfaces
    clearance: float  # Metres. No stem stands nearer to the foot.


def house(random: np.random.Generator) -> Thing:
    length = random.uniform(2.5, 18)
    width = random.uniform(2.5, 11)
    height = 2.3 + random.exponential(4)
    roof_height = width * random.choice([0, 0.2, 0.45])
    return _building(length, width, height, roof_height, random)


def wall(random: np.random.Generator) -> Thing:
    length = random.uniform(3, 20)
    width = random.uniform(0.1, 0.6)
    height = random.uniform(1.5, 8)
    return _building(length, width, height, roof_height=0, random=random)


def rock(random: np.random.Generator) -> Thing:
    """Makes an egg with flat breaks and a rough skin."""
    radii = random.uniform(1, 5) * random.uniform([0.6, 0.6, 0.7], [1.3, 1.3, 2.2])
    count = int(2 * np.pi * radii.mean() ** 2 / _FACE_PATCH)
    normals = random.normal(size=(count, 3))
    normals[:, 2] = abs(normals[:, 2] + 0.5) - 0.5  # The buried underside needs few patches.
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)

    break_normals = random.normal(size=(3, 9))
    break_normals /= np.linalg.norm(break_normals, axis=0)
    shares_out = 1 / np.maximum((normals @ break_normals).max(axis=1) / 0.75, 1)
    roughness = random.uniform(0, 0.02)
    shares_out += roughness * np.sin(normals @ random.normal(0, 7, (3, 5))).sum(axis=1)
    surfaces = Surfaces(normals * radii * shares_out[:, None], np.full(count, _FACE_PATCH), normals)
    return Thing(surfaces, clearance=radii[:2].mean())


def rock_tower(random: np.random.Generator) -> Thing:
    """Makes a pillar of rock or a stack, as wide and as tall as a tree, with steep sides and a blunt top."""
    radius = random.uniform(1.5, 6)
    height = radius * random.uniform(1.5, 5)
    bluntness = random.uniform(2.5, 6)  # 2 would be an ellipsoid.
    area = np.pi * radius * (2 * height + radius)
    count = int(area / _TOWER_PATCH)
    outwards = random_directions(count, random)

    shares_out = np.sin(np.linspace(np.pi / 2, 0, 200))
    outline = radius * shares_out + 1j * height * np.sqrt(1 - shares_out**bluntness)  # Run and rise, from the foot.
    bands = np.diff(outline)
    band_areas = abs(bands) * outline[:-1].real
    band = random.choice(len(bands), count, p=band_areas / band_areas.sum())
    on_outline = outline[band] + bands[band] * random.random(count)
    facing = -1j * bands[band] / abs(bands[band])

    xyz = np.column_stack([on_outline.real * outwards.real, on_outline.real * outwards.imag, on_outline.imag - 1])
    normals = np.column_stack([facing.real * outwards.real, facing.real * outwards.imag, facing.imag])
    crags = waves((1, 2.5, 6), random)(xyz) * random.uniform(0, 0.25)
    return Thing(Surfaces(xyz + crags, np.full(count, _TOWER_PATCH), normals), clearance=radius)


def cliff(random: np.random.Generator) -> Thing:
    """Makes an upright face with ribs and ledges."""
    along = random.uniform(5, 14) * _level_direction(random)
    up = random.uniform(4, 12) * _UP
    face = _face(-along / 2 - _UP, along, up, random)
    wave_vectors = random.normal(0, [[3.0], [3.0], [0.7]], (3, 8))
    phases = random.uniform(0, 7, 8)
    ribs = np.sin(face.xyz @ wave_vectors + phases).sum(axis=1)
    rib_depth = random.uniform(0.01, 0.12)
    return Thing(face.shifted(face.normals * ribs[:, None] * rib_depth), clearance=3.0)


def post(random: np.random.Generator) -> Thing:
    """Makes a post that is bare, or has an arm and wires."""
    up = _UP + random.exponential(0.01) * _level_direction(random)
    arm = random.uniform(0.6, 1.5) * _level_direction(random)
    top = random.uniform(3, 11) * up
    parts = [_rod(-up, top, random, radius=random.uniform(0.04, 0.2))]
    if random.random() < 0.3:
        parts.append(_rod(top - arm, top + arm, random, radius=0.05))
        parts.append(_wires(top, arm, random))
    return Thing(Surfaces.joined(parts), clearance=1.0)


def lamp(random: np.random.Generator) -> Thing:
    """Makes a street lamp with one or two arms."""
    top = random.uniform(4, 11) * _UP
    direction = _level_direction(random)
    parts = [_rod(-_UP, top, random, radius=random.uniform(0.05, 0.13), taper=random.uniform(0, 0.65))]
    arm_count = random.choice([1, 1, 1, 2])
    for outwards in (direction, -direction)[:arm_count]:
        arm_end = top + outwards * random.uniform(0.4, 2.2) + random.uniform(0, 0.7) * _UP
        head_end = arm_end + outwards * random.uniform(0.4, 0.9)
        head = _rod(arm_end, head_end, random, radius=random.uniform(0.06, 0.17))
        arm = _rod(top, arm_end, random, radius=random.uniform(0.02, 0.05))
        parts += [arm, head]
    return Thing(Surfaces.joined(parts), clearance=1.0)


def silo(random: np.random.Generator) -> Thing:
    radius = random.uniform(0.4, 2.5)
    top = random.uniform(5, 20) * _UP
    return Thing(_rod(-_UP, top, random, radius=radius), clearance=radius + 0.5)


def pylon(random: np.random.Generator) -> Thing:
    """Makes a lattice of rods that narrows upwards, with arms and wires."""
    height = random.uniform(15, 40)
    along_arms = _level_direction(random)
    across = np.cross(along_arms, _UP)
    # The first corner comes again at the end, to close the square.
    square = np.array(
        [along_arms + across, along_arms - across, -along_arms - across, across - along_arms, along_arms + across]
    )
    storey_count = random.integers(5, 10)
    shares_up = np.linspace(0, 1, storey_count + 1)
    half_widths = random.uniform(0.06, 0.13) * height * (1 - 0.85 * shares_up) ** random.uniform(1, 1.6)
    rings = square * half_widths[:, None, None] + shares_up[:, None, None] * height * _UP

    rods: list[tuple[Array, Array]] = []
    for lower, upper in pairwise(rings):
        for side in range(4):  # Each side of a storey has two uprights and two diagonals.
            rods += product(lower[side : side + 2], upper[side : side + 2])
    wires = []
    arm_count = random.integers(1, 4)
    for arm_middle in np.outer(np.linspace(0.97, 0.7, arm_count), height * _UP):
        arm = random.uniform(0.1, 0.25) * height * along_arms
        supports = arm_middle + 0.5 * square[:4] - _UP
        rods += product((arm_middle - arm, arm_middle + arm), supports)
        wires.append(_wires(arm_middle, arm, random))
    lattice = Surfaces.joined([_rod(start, end, random, radius=0.03) for start, end in rods])
    lattice = replace(lattice, areas=lattice.areas * random.uniform(1, 5))
    return Thing(Surfaces.joined([lattice, *wires]), clearance=0.3 * height)


# A repeated one comes up more often.
ThingMakers = tuple[Callable[[np.random.Generator], Thing], ...]
THINGS: ThingMakers = (house, house, wall, rock, rock_tower, cliff, post, lamp, silo, pylon)
STREET_THINGS: ThingMakers = (lamp, lamp, lamp, post)


def lianas_on(axis: Array, random: np.random.Generator) -> Surfaces:
    """Makes a few lianas, which wind round a tree's stem or hang from its crown to the ground."""
    axis_levels = axis[:, 2]
    parts = []
    for _ in range(random.integers(1, 4)):
        top = axis_levels[int(len(axis) * random.uniform(0.6, 0.9))]
        levels = np.arange(axis_levels[0], top, 0.2)
        radius = random.uniform(0.012, 0.045)
        stem_centres = np.interp(levels, axis_levels, places_of(axis))
        is_winding = random.random() < 0.35
        if is_winding:
            stem_radii = np.interp(levels, axis_levels, axis[:, 3])
            radians_per_metre = random.uniform(1, 3.5)
            places = stem_centres + (stem_radii + radius) * np.exp(1j * levels * radians_per_metre)
        else:
            wavenumbers = random.uniform(0.6, 1.8, 2)
            phases = random.uniform(0, 7, 2)
            swings = np.sin(np.outer(levels, wavenumbers) + phases) @ [1, 1j]
            anchor = stem_centres[-1] + random.uniform(0.5, 2.5) * (_level_direction(random) @ [1, 1j, 0])
            places = anchor + swings * random.uniform(0.1, 0.35)
        nodes = np.column_stack([places.real, places.imag, levels])
        liana = Boughs.through(nodes, np.full(len(nodes), radius))
        parts.append(liana.coarse_bark(grain=0.5, random=random))
    return Surfaces.joined(parts)


def _building(length: float, width: float, height: float, roof_height: float, random: np.random.Generator) -> Thing:
    """Makes four walls of that `height` and a pitched roof, turned at random."""
    square = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j])  # The first corner comes again at the end.
    outline = (square.real * length + 1j * square.imag * width) / 2 * random_direction(random)
    eaves = np.column_stack([outline.real, outline.imag, np.full(5, height)])
    up_the_wall = (height + length) * _UP  # On a slope, the walls must reach the ground at the low end too.
    faces = [_face(start - up_the_wall, end - start, up_the_wall, random) for start, end in pairwise(eaves)]
    for start, end, opposite in (eaves[:3], eaves[2:]):
        up_the_roof = (opposite - end) / 2 + roof_height * _UP
        faces.append(_face(start, end - start, up_the_roof, random))
    clearance = float(np.hypot(length, width)) / 2 if width > 1 else 0.5
    return Thing(Surfaces.joined(faces), clearance)


def _face(corner: Array, along: Array, up: Array, random: np.random.Generator) -> Surfaces:
    """Makes a parallelogram that faces along the cross product of its sides."""
    normal = np.cross(along, up)
    area = float(np.linalg.norm(normal))
    count = int(area / _FACE_PATCH) + 1
    xyz = corner + random.random((count, 2)) @ np.array([along, up])
    return Surfaces(xyz, areas=np.full(count, _FACE_PATCH), normals=np.tile(normal / area, (count, 1)))


def _rod(
    start: Array, end: Array, random: np.random.Generator, *, radius: float, sag: float = 0, taper: float = 0
) -> Surfaces:
    """Makes a cylinder whose middle hangs `sag` metres low, and whose end has lost the share `taper` of its radius."""
    patches_per_metre = max(2 * np.pi * radius / _ROD_PATCH, _LEAST_PATCHES_PER_METRE)
    count = int(np.linalg.norm(end - start) * patches_per_metre) + 1
    shares_along = random.random((count, 1))
    normals = np.cross(end - start, random.normal(size=(count, 3)))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    xyz = start + (end - start) * shares_along
    xyz += normals * radius * (1 - taper * shares_along)
    xyz -= 4 * sag * shares_along * (1 - shares_along) * _UP
    if radius <= _ONE_SIDED_RADIUS:
        normals *= 0
    return Surfaces(xyz, np.full(count, _ROD_PATCH), normals)


def _wires(middle: Array, arm: Array, random: np.random.Generator) -> Surfaces:
    """Makes wires that run both ways from the middle and the ends of a cross-arm."""
    span = _WIRE_SPAN * np.cross(arm, _UP) / np.linalg.norm(arm)
    sag = random.uniform(0.3, 2)
    parts = []
    for start in (middle - arm, middle, middle + arm):
        for end in (start + span, start - span):
            parts.append(_rod(start, end, random, radius=0.005, sag=sag))
    wires = Surfaces.joined(parts)
    return replace(wires, areas=wires.areas * random.uniform(1, 8))  # A beam is far wider than a wire.


def _level_direction(random: np.random.Generator) -> Array:
    heading = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(heading), np.sin(heading), 0])
