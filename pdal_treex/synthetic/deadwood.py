"""Fallen stems. They lie on the ground, across one another, or propped against a standing tree."""

from __future__ import annotations

import numpy as np

from ..cloud.arrays import Array
from .boughs import Boughs, ShootHabit
from .draws import log_uniform, random_direction
from .layout import Site
from .scene import GrownTree, Surfaces

_PROPPED_SHARE = 0.35
_STEEPEST = 0.4  # Rise over run against the ground. A steeper stem is a tree that leans.
_NODES = 12
_UP = np.array([0.0, 0, 1])


def fallen_stem(site: Site, trees: list[GrownTree], grain: float, random: np.random.Generator) -> Surfaces:
    length = random.uniform(3, 18)
    heading = random_direction(random)
    tip_place = complex(*random.uniform(0, site.size, 2))
    lift = random.exponential(0.3)
    if trees and random.random() < _PROPPED_SHARE:
        axis = trees[random.integers(len(trees))].axis
        lift = min(random.uniform(0.03, _STEEPEST) * length, 6)
        x, y, _, radius = axis[np.argmin(abs(axis[:, 2] - axis[0, 2] - lift))]
        beside_the_stem = complex(x, y) + 1j * heading * (radius + 0.1)
        tip_place = beside_the_stem + heading * random.uniform(0, 2.5)
    butt_place = tip_place - length * heading

    radius = log_uniform(0.05, 0.35, random)
    butt = site.point_at(butt_place.real, butt_place.imag) + _UP * radius * random.uniform(0.3, 2)
    tip = site.point_at(tip_place.real, tip_place.imag) + _UP * (radius + lift)
    nodes = np.linspace(butt, tip, _NODES) + random.normal(0, 0.003 * length, (_NODES, 3))
    stem = Boughs.through(nodes, radius * np.linspace(1, random.uniform(0.3, 0.9), _NODES))
    bark = (stem + _snapped_limbs(stem, radius, random)).coarse_bark(grain, random)
    return Surfaces(bark.xyz, bark.areas, bark.normals)[_is_within(site, bark.xyz)]


def _snapped_limbs(stem: Boughs, radius: float, random: np.random.Generator) -> Boughs:
    all_round = ShootHabit(vertical_spread=1, rise=0)
    per_metre = max(random.uniform(-1, 1), 0)
    outer_half = stem[len(stem) // 2 :]
    return outer_half.shoots(all_round, random, per_metre=per_metre, length=random.uniform(0.4, 2), radius=radius / 4)


def _is_within(site: Site, xyz: Array) -> Array:
    return np.asarray((abs(xyz[:, :2] - site.size / 2) < site.size / 2).all(axis=1))
