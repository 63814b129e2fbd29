"""Grows a tree whose foliage fills its outline, and meets its neighbours' as in a closed canopy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.arrays import Array
from .boughs import unit, waves
from .scene import Surfaces
from .trees import LEAF_PATCH, Plan, axis_of, bark_of, stem_of, stubs_of

_PROFILE = np.linspace(0, 1, 40)


@dataclass(frozen=True)
class Shell:
    """How the crowns of a stand carry their leaves. Lengths are shares of a crown's radius."""

    depth: float  # Of the foliage, under the outline.
    underside: float  # Its density there, against the top's.
    billows: float  # The radius of the lesser crowns that a forked tree's is made of; 0 for none.
    tuft: float  # Square metres of leaves that hang together.
    wood: float  # Limbs for each metre of radius.

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Shell:
        depth, tuft = np.exp(random.uniform(np.log([0.08, 0.02]), np.log([1.2, 0.8])))
        billows = random.uniform(0.2, 0.5) * (random.random() < 0.6)
        return cls(depth, random.random() ** 2, billows, tuft, max(random.uniform(-2, 8), 0))


def grow_solid(
    plan: Plan, rivals: Sequence[Plan], shyness: float, shell: Shell, random: np.random.Generator
) -> tuple[Surfaces, Array]:
    patch = LEAF_PATCH * max(plan.grain, 1)
    tufts = _tufts(plan, shell, int(plan.foliage_area / max(shell.tuft, patch)) + 8, random)
    tufts = tufts[_hold_their_own(tufts, plan, rivals, shyness, random)]
    leaves = np.repeat(tufts, random.poisson(max(shell.tuft / patch, 1) * (plan.leaf_area > 0), len(tufts)), axis=0)
    spread = min(plan.clump * shell.tuft**0.3 * 1.4, 0.12 * plan.radius) * plan.flatness ** np.array([-0.3, -0.3, 1])
    stem, radii = stem_of(plan, random)
    tips = tufts[random.integers(len(tufts), size=int(shell.wood * plan.radius))]
    offsets = tips[:, 0] + 1j * tips[:, 1] - plan.axis_at(tips[:, 2] - plan.ground)
    roots = np.clip(tips[:, 2] - abs(offsets) * (plan.rise + plan.forks), plan.ground + 0.3, stem[-1, 2]) - plan.ground
    limb_radii = plan.dbh * random.uniform(0.03, 0.1 + 0.12 * plan.forks, len(tips))
    parts = [
        bark_of(stem[:-1], stem[1:], radii[:-1], plan.grain, random),
        bark_of(plan.place(np.zeros(1), roots), tips, limb_radii, plan.grain, random),
        Surfaces.scattered(leaves + random.normal(0, spread, leaves.shape), patch),
        *([stubs_of(plan, random)] if shell.wood else []),
    ]
    middle = (tufts[:, 0] + 1j * tufts[:, 1] - plan.axis_at(tufts[:, 2] - plan.ground)).mean()
    return Surfaces.joined(parts), axis_of(plan, middle)


def _tufts(plan: Plan, shell: Shell, count: int, random: np.random.Generator) -> Array:
    if not (plan.forks and shell.billows):
        tufts = _under_the_outline(plan, shell, count, random)
    else:
        middles = _under_the_outline(plan, shell, int(3 / shell.billows**2), random)
        sizes = shell.billows * min(plan.radius, plan.length) * random.uniform(0.5, 1.3, (len(middles), 1))
        heart = plan.place(np.zeros(1), np.array([plan.crown_base + plan.widest_at * plan.length]))
        outwards, own = unit(middles - heart), random.integers(len(middles), size=count)
        ways = unit(random.normal(size=(count, 3)) + outwards[own] * 0.7 + [0, 0, 0.5])
        tufts = middles[own] + sizes[own] * (ways * random.random((count, 1)) ** 0.25 - 0.7 * outwards[own])
    swells = waves(tuple(plan.radius * np.array([1, 1.6, 2.4, 3.5])), random)(tufts)
    return tufts + 0.17 * plan.raggedness * swells


def _under_the_outline(plan: Plan, shell: Shell, count: int, random: np.random.Generator) -> Array:
    levels = plan.crown_base + plan.length * _PROFILE
    reaches = plan.reach_at(levels)
    areas = (reaches[1:] + reaches[:-1] + 0.3 * plan.radius) * np.hypot(np.diff(reaches), np.diff(levels))
    areas *= np.where(_PROFILE[1:] < plan.widest_at, shell.underside + 0.02, 1)
    at = np.interp(random.random(count), np.append(0, areas.cumsum()) / areas.sum(), _PROFILE)
    heights, reach = np.interp(at, _PROFILE, levels), np.interp(at, _PROFILE, reaches)
    inwards = 1 - np.exp(-random.exponential(shell.depth, count))
    heights -= inwards * np.clip(heights - plan.crown_base - plan.widest_at * plan.length, -plan.radius, plan.radius)
    return plan.place(reach * np.sqrt(1 - inwards) * np.exp(2j * np.pi * random.random(count)), heights)


def _hold_their_own(
    tufts: Array, plan: Plan, rivals: Sequence[Plan], shyness: float, random: np.random.Generator
) -> Array:
    """A tuft dies if it lies deeper in a rival's crown than in its own."""

    def distances(of: Plan) -> Array:
        heights = tufts[:, 2] - of.ground
        return abs(tufts[:, 0] + 1j * tufts[:, 1] - of.axis_at(heights)) / (of.reach_at(heights) + 0.05)

    own = np.minimum(distances(plan), 1) * shyness * np.exp(random.normal(0, 0.12, len(tufts)))
    kept = np.ones(len(tufts), bool)
    for rival in rivals:
        kept &= distances(rival) > own
    return kept | ~kept.any()
