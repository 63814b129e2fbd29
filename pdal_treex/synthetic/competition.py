"""Lets neighbouring crowns compete for space: each leans away from the others, and on a slope downhill."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..cloud.array_types import Places
from ..cloud.arrays import Array
from .trees import TreeSpec

_ROUNDS = 4
_CONIFER_PLIANCY = 0.3  # Against a broadleaf's. A stem that runs through to the top stays more upright.
_SHADE = 0.5  # A crown overhead repels as if it had this share of its radius.
_MOST_LEAN = 0.45  # Run over rise, from the foot to the middle of the crown.


def competing(trees: list[TreeSpec], strength: float, slope: float, random: np.random.Generator) -> list[TreeSpec]:
    """Returns the trees with their crowns moved towards the light. `strength` runs from 0 to 1."""
    if not trees or not strength:
        return trees
    levels = np.array([tree.crown_base + tree.crown_length / 2 for tree in trees])
    pliancies = strength * np.array([1 if tree.habit.forks else _CONIFER_PLIANCY for tree in trees])
    middles = np.array([tree.axis_at(level) for tree, level in zip(trees, levels, strict=True)])
    shifts = -slope * levels * pliancies * random.exponential(0.25, len(trees)) + 0j
    for _ in range(_ROUNDS):
        shifts += pliancies * _pushes(trees, middles + shifts, levels) / 2
    shifts *= np.minimum(_MOST_LEAN * levels / (abs(shifts) + 1e-9), 1)
    return [_leaning(tree, shift, level, random) for tree, shift, level in zip(trees, shifts, levels, strict=True)]


def _pushes(trees: list[TreeSpec], middles: Places, levels: Array) -> Places:
    """Returns how far each crown has to move to clear its neighbours. Of two, the smaller yields more."""
    radii = np.array([tree.crown_radius for tree in trees])
    z = levels + np.array([tree.ground for tree in trees])
    pushes = np.zeros(len(trees), complex)
    for other, middle in zip(trees, middles, strict=True):
        is_beneath = z < other.ground + other.crown_base
        reaches = np.where(is_beneath, _SHADE * other.crown_radius, other.crown_radius_at(z - other.ground))
        away = middles - middle
        overlaps = np.maximum(radii + reaches - abs(away), 0) * (reaches > 0)
        shares_yielded = other.crown_radius**2 / (other.crown_radius**2 + radii**2)
        pushes += overlaps * shares_yielded * away / (abs(away) + 0.1)
    return pushes


def _leaning(tree: TreeSpec, shift: complex, level: float, random: np.random.Generator) -> TreeSpec:
    """Moves the axis by `shift` at that height. Some stems bow over, and others lean at the foot and turn upright."""
    bowed_share = random.uniform(-0.8, 0.6)
    lean = (1 - bowed_share) * shift / level
    arch = bowed_share * shift * tree.height / level**2
    return replace(tree, lean=tree.lean + lean, arch=tree.arch + arch)
