"""The parts of a tree that don't depend on how its crown is grown: the stem, its dead branches, and the axis."""

from __future__ import annotations

import numpy as np

from ..cloud.arrays import Array
from .boughs import Boughs
from .draws import random_directions
from .geometry import places_of
from .scene import GrownTree, Surfaces
from .trees import LEAF_PATCH, TreeSpec

_STEM_NODES = 36
_AXIS_NODES = 64
_STUB_RADIUS = 0.008  # Metres.
_LEAVES_PER_LIVING_STUB = 70  # Patches.
_ORDINARY_SHARE = 0.82  # Of the bare stems. The rest are giants, 1.2 to 8.4 m in diameter.


def stem_of(tree: TreeSpec, random: np.random.Generator) -> tuple[Array, Array]:
    """Returns nodes up the stem, closer together near the foot, and the radius at each."""
    top = tree.height
    if tree.habit.forks:
        top = tree.crown_base + tree.crown_length * random.uniform(0.1, 0.7)
    heights = top * np.linspace(0, 1, _STEM_NODES) ** 1.4
    return tree.points_at(heights), tree.stem_radius_at(heights)


def axis_of(tree: TreeSpec, crown_offset: complex = 0) -> Array:
    """Returns the tree's `GrownTree.axis`.

    A forked crown that its neighbours have pushed aside has its middle `crown_offset` off the stem.
    """
    heights = np.linspace(0, tree.height, _AXIS_NODES)
    if tree.habit.forks:
        shares_aside: Array = np.clip((heights - tree.crown_base) / (0.5 * tree.crown_length), 0, 1)
        nodes = tree.points_at(heights, offsets=shares_aside * crown_offset)
    else:
        nodes = tree.points_at(heights)
    return np.column_stack([nodes, tree.stem_radius_at(heights)])


def stub_lines(tree: TreeSpec, count: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """Returns the starts and ends of dead branches, and their lengths in plan. Most are just under the crown."""
    heights = tree.crown_base * (1 - 0.9 * random.random(count) ** 1.6)
    mean_reach = tree.habit.stub_reach * min(tree.crown_radius, 3)
    reaches = random.exponential(mean_reach, count).clip(0, 1.2 * tree.crown_radius)
    offsets = reaches * random_directions(count, random)
    rise = random.normal(0, 0.3)
    return tree.points_at(heights), tree.points_at(heights + reaches * rise, offsets), reaches


def stubs_of(tree: TreeSpec, random: np.random.Generator) -> Surfaces:
    """Returns the dead branches under the crown. On some trees a few of them still bear leaves."""
    count = int(tree.habit.stubs_per_metre * tree.crown_base)
    starts, ends, _ = stub_lines(tree, count, random)
    living_count = random.choice([0, 1, 4], p=[0.75, 0.15, 0.1])
    leaves = np.repeat(ends[:living_count], _LEAVES_PER_LIVING_STUB, axis=0)
    leaves += random.normal(0, 1.5 * tree.habit.clump, leaves.shape)
    bark = Boughs(starts, ends, np.full(count, _STUB_RADIUS)).coarse_bark(tree.habit.grain, random)
    return Surfaces.joined([bark, Surfaces.leaves(leaves, LEAF_PATCH)])


def on_prop_roots(tree: GrownTree, random: np.random.Generator) -> GrownTree:
    """Adds roots that arch from the stem down to the ground, as a mangrove's or a stilt palm's do."""
    ground = tree.axis[0, 2]
    highest = min(random.uniform(0.8, 3.2), 0.3 * np.ptp(tree.axis[:, 2]))
    roundness = random.uniform(0.3, 1)  # Of the arch. Near 0, a root is straight.
    thickness = random.uniform(0.012, 0.05)
    shares_along = np.linspace(0, 1, 9)
    shares_out = shares_along + roundness * (np.sin(shares_along * np.pi / 2) - shares_along)
    shares_up = 1 - shares_along + roundness * (np.cos(shares_along * np.pi / 2) - 1 + shares_along)

    parts = [tree.surfaces]
    for direction in random_directions(int(random.integers(6, 25)), random):
        height = highest * random.uniform(0.25, 1)
        start = np.interp(ground + height, tree.axis[:, 2], places_of(tree.axis))
        places = start + direction * highest * random.uniform(0.25, 0.9) * shares_out
        nodes = np.column_stack([places.real, places.imag, ground - 0.2 + (height + 0.2) * shares_up])
        parts.append(Boughs.through(nodes, np.full(len(nodes), thickness)).coarse_bark(grain=0.6, random=random))
    return GrownTree(Surfaces.joined(parts), tree.axis)


def grow_bare_stem(foot: Array, random: np.random.Generator) -> GrownTree:
    """Grows a stem whose crown is dead or doesn't show. Only its taper tells it from a post."""
    is_ordinary = random.random() < _ORDINARY_SHARE
    foot_radius = random.uniform(0.05, 0.3) if is_ordinary else 0.6 * 7 ** random.random()
    taper_per_metre = 0.012 * 3.5 ** random.random()
    typical_lean = random.choice([0, 0.01, 0.04])
    height = random.uniform(3.5 + 3 * foot_radius, 17)
    lean_x, lean_y = random.normal(0, typical_lean, 2)

    heights = np.linspace(0, height, _AXIS_NODES)
    nodes = foot + np.outer(heights, [lean_x, lean_y, 1])
    radii = foot_radius * np.exp(-taper_per_metre * heights)
    bark = Boughs.through(nodes, radii).coarse_bark(grain=0.6 + foot_radius, random=random)
    return GrownTree(bark, axis=np.column_stack([nodes, radii]))
