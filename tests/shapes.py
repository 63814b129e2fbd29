"""Surfaces to set among generated trees. Each stands at the origin, on level ground."""

import numpy as np


def lawn(random, side, density=150):
    return np.column_stack(
        [random.uniform(-side / 2, side / 2, (side * side * density, 2)), np.zeros(side * side * density)]
    )


def shaft(random, diameter, height, taper=0.018, flutes=0.0, density=700):
    """`diameter` is at breast height, and `flutes` the depth of its grooves."""
    count = int(np.pi * diameter * height * density)
    z, turn = random.uniform(0, height, count), np.exp(2j * np.pi * random.random(count))
    plan = (diameter / 2 * (1 - taper * (z - 1.3)) + flutes / 2 * (turn**11).real) * turn
    return np.column_stack([plan.real, plan.imag, z])


def planks(random, count, diameter, height, reach, thickness=0.12):
    """Buttresses with two faces and a rounded, sagging edge."""
    parts = []
    for number in range(count):
        tall, long = random.uniform(0.8, 1, 2) * (height, reach)
        out, z = random.random((2, int(1400 * tall * long))) * [[long], [tall]]
        room = long * (1 - z / tall) ** 1.6 - out
        across = random.choice([-1, 1], len(z)) * np.minimum(thickness / 2, np.sqrt(abs(room) * thickness))
        plan = (0.48 * diameter + out + 1j * across) * np.exp(2j * np.pi * (number + random.uniform(-0.2, 0.2)) / count)
        parts.append(np.column_stack([plan.real, plan.imag, z])[room > 0])
    return np.vstack(parts)


def rod(random, line, diameter, density=1500):
    """A round piece of wood along a line of points."""
    line = np.asarray(line, float)
    along = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    at = random.uniform(0, along[-1], int(np.pi * diameter * along[-1] * density))
    middles, ways = (
        np.column_stack([np.interp(at, along, column) for column in values.T])
        for values in (line, np.gradient(line, along, axis=0))
    )
    sides = np.cross(ways, random.normal(size=ways.shape))
    return middles + sides / np.linalg.norm(sides, axis=1, keepdims=True) * diameter / 2


def face(random, start, end, height, roughness=0.0, density=500):
    """Upright, between two places given as x + iy. `roughness` adds ribs and ledges."""
    length = abs(end - start)
    along, z = random.random((2, int(length * height * density))) * [[length], [height]]
    waves = random.normal(0, [[3], [0.6], [9]], (3, 8))
    out = roughness / 2 * np.sin(np.column_stack([along, z, np.ones(len(z))]) @ waves).sum(axis=1)
    plan = start + (along + 1j * out) * (end - start) / length
    return np.column_stack([plan.real, plan.imag, z])


def hut(random, length, width, height):
    corners = np.array([1, 1, -1, -1, 1]) * length / 2 + 1j * np.array([1, -1, -1, 1, 1]) * width / 2
    roof = random.uniform(-0.5, 0.5, (int(200 * length * width), 3)) * [length, width, 0] + [0, 0, height]
    return np.vstack([roof, *(face(random, corners[i], corners[i + 1], height) for i in range(4))])


def turned(points, angle):
    return points @ np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])


def scanned(random, *parts, noise=0.004):
    """The points, and the number of each one's part."""
    xyz = np.vstack(parts)
    return xyz + random.normal(0, noise, xyz.shape), np.repeat(np.arange(len(parts)), [len(part) for part in parts])
