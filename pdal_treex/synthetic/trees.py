"""Grows one tree: a stem, limbs that reach for the crown's outline, and leaves along them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.arrays import Array
from .scene import Surfaces

_BARK_PATCH, LEAF_PATCH, _TUFT = 0.003, 0.01, 0.14  # Square metres.
_TWIG_STEP = 0.07  # Metres between the patches of a limb, however thin it is.
ROUND = 0.04  # From this radius on, a limb hides its own back.
_STEM_NODES, _AXIS_NODES = 36, 64


@dataclass(frozen=True)
class Plan:
    """One tree's measures, in metres; the shares are those of its Kind. Places in plan are x + iy."""

    foot: complex
    ground: float
    height: float
    dbh: float
    radius: float
    length: float
    lean: complex
    bend: complex
    arch: complex
    widest_at: float
    fullness: float
    rise: float
    forks: bool
    bare_limb: float
    leaf_area: float
    clump: float
    raggedness: float
    flatness: float  # Under 1, leaves lie in layers.
    stubs: float  # Dead branches per metre of stem,
    stub_reach: float  # and their length as a share of the crown's radius.
    taper: float  # The stem's form: 1 is a cone, and less is fuller.
    swell: float  # The share by which its foot is thicker,
    knots: float  # and that by which its diameter varies on the way up.
    grain: float = 1  # The size of its patches, against the usual one. A sparse scan needs no fine ones.
    broken_at: float = np.inf

    @property
    def crown_base(self) -> float:
        return self.height - self.length

    def axis_at(self, heights: Array) -> Array:
        share = heights / self.height
        return self.foot + self.height * (self.lean * share + self.bend * np.sin(4 * share) + self.arch * share**2)

    def reach_at(self, heights: Array) -> Array:
        """The radius of the crown's outline."""
        share = (heights - self.crown_base) / self.length
        over, under = (share - self.widest_at) / (1 - self.widest_at), 0.9 * (1 - share / self.widest_at)
        out = np.clip(np.maximum(over, under), 0, 1)
        return self.radius * (1 - out**self.fullness) ** (1 / max(self.fullness, 1))

    def stem_radius_at(self, heights: Array) -> Array:
        waves = np.sin(heights * 1.1 + self.height) + np.sin(heights * 2.9 + self.length)
        uneven = 1 + self.swell * np.exp(-heights / (0.25 + self.dbh)) + self.knots * waves
        return self.dbh / 2 * (1 - (heights / self.height / 1.05) ** (1 / self.taper)) ** 0.8 * uneven

    @property
    def foliage_area(self) -> float:
        return self.leaf_area * np.pi * self.radius**2 * max(0.4 * self.length / self.radius, 1) ** 0.5

    def place(self, offsets: Array, heights: Array) -> Array:
        at = self.axis_at(heights) + offsets
        return np.column_stack([at.real, at.imag, self.ground + heights])


def grow(plan: Plan, rivals: Sequence[Plan], shyness: float, random: np.random.Generator) -> tuple[Surfaces, Array]:
    """The tree, and the line through its middle. With a `shyness` of 1 it keeps out of its rivals' crowns."""
    offsets, heights = limb_tips(plan, rivals, shyness, random)
    stem, radii = stem_of(plan, random)
    parts = [bark_of(stem[:-1], stem[1:], radii[:-1], plan.grain, random)]
    starts, ends, radii, leafy = limbs_to(plan, offsets, heights, stem, random)
    parts += [
        bark_of(starts, ends, radii, plan.grain, random),
        _leaves(plan, starts[leafy], ends[leafy], random),
        stubs_of(plan, random),
    ]
    return Surfaces.joined(parts), axis_of(plan, offsets.mean())


def axis_of(plan: Plan, crown_offset: complex) -> Array:
    """A crown that its rivals have pushed aside has its middle off the stem."""
    levels = np.linspace(0, plan.height, _AXIS_NODES)
    aside = plan.forks * crown_offset * np.clip((levels - plan.crown_base) / (0.5 * plan.length), 0, 1)
    return np.column_stack([plan.place(aside, levels), plan.stem_radius_at(levels)])


def stem_of(plan: Plan, random: np.random.Generator) -> tuple[Array, Array]:
    """Places along the stem, and its radius at each."""
    top = plan.crown_base + plan.length * random.uniform(0.1, 0.7) if plan.forks else plan.height
    levels = top * np.linspace(0, 1, _STEM_NODES) ** 1.4
    return plan.place(np.zeros(1), levels), plan.stem_radius_at(levels)


def limb_tips(plan: Plan, rivals: Sequence[Plan], shyness: float, random: np.random.Generator) -> tuple[Array, Array]:
    """Where the limbs end: offsets from the axis, and heights."""
    count = 20 + 2.5 * plan.radius * (plan.radius + plan.length) if plan.forks else 8 + 7 * plan.length
    count = int(min(count * random.uniform(0.5, 1.3), 260))
    shares = random.random(count) ** (0.6 if plan.forks else 1)
    if not plan.forks and random.random() < 0.5:  # Whorls.
        shares = np.ceil(shares * count / 5) / (count / 5 + 1)
    heights, angles = plan.crown_base + plan.length * shares, random.uniform(0, 2 * np.pi, count)
    lobes = sum(
        random.normal() * np.cos(k * angles + random.uniform(0, 7) + random.normal(0, 3) * shares) for k in (1, 2, 3)
    )
    reach = plan.reach_at(heights) * np.exp(plan.raggedness * (0.5 * lobes + random.normal(-0.4, 0.6, count)))
    if plan.forks:
        reach *= random.random(count) ** 0.3
        heights += plan.raggedness * plan.radius * 0.3 * (np.cos(3 * angles + lobes) - 1) * shares
    offsets = np.minimum(reach, 1.5 * plan.radius) * np.exp(1j * angles)
    for rival in rivals:
        levels = heights + plan.ground - rival.ground
        for _ in range(4):
            own = abs(offsets) / (plan.reach_at(heights) + 0.1)
            theirs = abs(plan.axis_at(heights) + offsets - rival.axis_at(levels)) / (rival.reach_at(levels) + 0.01)
            offsets[theirs < shyness * own] *= 0.8
    return offsets, heights


def limbs_to(
    plan: Plan, offsets: Array, heights: Array, stem: Array, random: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Starts, ends, radii, and which have leaves."""
    return (_forking_limbs if plan.forks else _straight_limbs)(plan, offsets, heights, stem, random)


def _straight_limbs(
    plan: Plan, offsets: Array, heights: Array, stem: Array, random: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """Each limb runs from the stem, and has twigs to both sides."""
    drop = abs(offsets) * (plan.rise + random.normal(0, 0.15, len(offsets)))
    roots, tips = plan.place(np.zeros(1), np.clip(heights - drop, 0.3, plan.height)), plan.place(offsets, heights)
    knees = roots + (tips - roots) * plan.bare_limb - np.outer(abs(offsets), [0, 0, random.uniform(-0.05, 0.15)])
    limb = np.repeat(np.arange(len(tips)), np.minimum(abs(offsets) * 2.5, 6).astype(int))
    forks = knees[limb] + (tips - knees)[limb] * random.uniform(0, 0.7, (len(limb), 1))
    twigs = tips[limb] + random.normal(0, [0.2, 0.2, 0.07], (len(limb), 3)) * abs(offsets)[limb, None]
    radii = 0.004 + 0.009 * abs(offsets)
    starts, ends = np.vstack([roots, knees, forks, stem[-2:-1]]), np.vstack([knees, tips, twigs, stem[-1:]])
    return starts, ends, np.concatenate([radii, radii / 2, radii[limb] / 3, [0.01]]), np.arange(len(ends)) >= len(tips)


def _forking_limbs(
    plan: Plan, offsets: Array, heights: Array, stem: Array, random: np.random.Generator
) -> tuple[Array, Array, Array, Array]:
    """From the inside out, each tip hangs on the nearest place that doesn't make its way much longer."""
    tips = plan.place(offsets, heights)
    fork = stem[stem[:, 2] >= plan.ground + max(plan.crown_base - plan.rise * plan.radius / 2, plan.crown_base * 0.6)]
    tips = tips[np.argsort(np.linalg.norm(tips - fork[0], axis=1))]
    nodes, ways = np.zeros((len(fork) + 2 * len(tips), 3)), np.zeros(len(fork) + 2 * len(tips))
    nodes[: len(fork)], ways[: len(fork)] = fork, fork[:, 2] - fork[0, 2]
    parents, wobbles = np.zeros(len(nodes), int), random.normal(0, 0.07, tips.shape)
    for at, tip, wobble in zip(range(len(fork), len(nodes), 2), tips, wobbles, strict=True):
        steps = tip - nodes[:at]
        lengths = np.sqrt((steps**2).sum(axis=1))
        parent = np.argmin(lengths + 0.6 * ways[:at] - 0.15 * plan.rise * np.minimum(steps[:, 2], 1))
        nodes[at], nodes[at + 1] = tip - steps[parent] / 2 + wobble * lengths[parent], tip
        ways[at : at + 2] = ways[parent] + lengths[parent] * np.array([0.5, 1])
        parents[at : at + 2] = parent, at
    limbs, carried = np.arange(len(fork), len(nodes)), np.zeros(len(nodes))
    carried[limbs[1::2]] = 1
    for node in limbs[::-1]:
        carried[parents[node]] += carried[node]
    radii = 0.4 * plan.dbh * np.sqrt(carried[limbs] / len(tips))
    return nodes[parents[limbs]], nodes[limbs], radii, (carried[limbs] <= 3) & (limbs % 2 != len(fork) % 2)


def bark_of(starts: Array, ends: Array, radii: Array, grain: float, random: np.random.Generator) -> Surfaces:
    lengths = np.linalg.norm(ends - starts, axis=1) + 1e-6
    areas = 2 * np.pi * radii * lengths
    counts = np.ceil(np.maximum(areas / _BARK_PATCH, lengths / _TWIG_STEP) / grain).astype(int)
    limb = np.repeat(np.arange(len(starts)), counts)
    normals = np.cross((ends - starts)[limb], random.normal(size=(len(limb), 3)))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-9
    xyz = starts[limb] + (ends - starts)[limb] * random.random((len(limb), 1)) + normals * radii[limb, None]
    # A beam is wider than a twig, so the twig shows more than its area.
    return Surfaces(
        xyz,
        np.maximum(areas / counts, grain * _BARK_PATCH * random.uniform(0.3, 1))[limb],
        normals * (radii[limb, None] >= ROUND),
        wood=True,
    )


def _leaves(plan: Plan, starts: Array, ends: Array, random: np.random.Generator) -> Surfaces:
    patch = LEAF_PATCH * max(plan.grain, 1)
    count = int(plan.foliage_area / patch)
    weights = (np.linalg.norm(ends - starts, axis=1) + 0.2) * random.gamma(2, size=len(ends))
    tufts = random.choice(len(ends), max(int(plan.foliage_area / _TUFT), 1), p=weights / weights.sum())
    places = ends[tufts] + (starts - ends)[tufts] * random.random((len(tufts), 1)) ** 1.5
    places += random.normal(0, plan.clump * (1.3 if plan.forks else 0.5), places.shape) * [1, 1, 0.6]
    spread = plan.clump / 2 * plan.flatness ** np.array([-0.5, -0.5, 1])
    xyz = places[random.integers(len(places), size=count)] + random.normal(0, spread, (count, 3))
    return Surfaces.scattered(xyz, patch)


def bare_stem(foot: Array, random: np.random.Generator) -> tuple[Surfaces, Array]:
    """A stem whose crown is dead or doesn't show, and its axis. Only its taper tells it from a post."""
    radius = random.uniform(0.05, 0.3) if random.random() < 0.82 else 0.6 * 7 ** random.random()
    taper, lean = 0.012 * 3.5 ** random.random(), random.choice([0, 0.01, 0.04])
    levels = np.linspace(0, random.uniform(3.5 + 3 * radius, 17), _AXIS_NODES)
    nodes = foot + np.outer(levels, [*random.normal(0, lean, 2), 1])
    radii = radius * np.exp(-taper * levels)
    return bark_of(nodes[:-1], nodes[1:], radii[:-1], 0.6 + radius, random), np.column_stack([nodes, radii])


def stubs_of(plan: Plan, random: np.random.Generator) -> Surfaces:
    heights = plan.crown_base * (1 - 0.9 * random.random(int(plan.stubs * plan.crown_base)) ** 1.6)
    reach = random.exponential(plan.stub_reach * min(plan.radius, 3), len(heights)).clip(0, 1.2 * plan.radius)
    ends = plan.place(reach * np.exp(2j * np.pi * random.random(len(reach))), heights + reach * random.normal(0, 0.3))
    alive = ends[: random.choice([0, 1, 4], p=[0.75, 0.15, 0.1])]
    leaves = np.repeat(alive, 70, axis=0) + random.normal(0, 1.5 * plan.clump, (70 * len(alive), 3))
    bark = bark_of(plan.place(np.zeros(1), heights), ends, np.full(len(ends), 0.008), plan.grain, random)
    return Surfaces.joined([bark, Surfaces.scattered(leaves, LEAF_PATCH)])
