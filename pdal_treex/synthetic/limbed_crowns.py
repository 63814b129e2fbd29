"""Grows a tree from its limbs: they reach for the crown's outline, and have leaves along them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.array_types import Mask, Places, Rows
from ..cloud.arrays import Array
from .boughs import Boughs
from .scene import GrownTree, Surfaces
from .stems import axis_of, stem_of, stubs_of
from .trees import TreeSpec

_MOST_LIMBS = 260
_LIMBS_PER_WHORL = 5
_MOST_TWIGS_PER_LIMB = 6
_LEADER_RADIUS = 0.01  # Metres.
_TUFT_AREA = 0.14  # Square metres of leaves that hang together.
# A limb that ends in a neighbour's crown is cut back to this share of its reach, so many times at most.
_CUT_BACK_TO = 0.8
_MOST_CUTS = 4


def grow_with_limbs(
    tree: TreeSpec, neighbours: Sequence[TreeSpec], shyness: float, random: np.random.Generator
) -> GrownTree:
    """Grows the tree. With a `shyness` of 1 it keeps out of its neighbours' crowns, and with 0 it ignores them."""
    offsets, heights = limb_tips(tree, neighbours, shyness, random)
    stem_nodes, stem_radii = stem_of(tree, random)
    stem_bark = Boughs.through(stem_nodes, stem_radii).coarse_bark(tree.habit.grain, random)
    limbs, is_leafy = limbs_to(tree, offsets, heights, stem_nodes, random)
    limb_bark = limbs.coarse_bark(tree.habit.grain, random)
    leaves = _leaves(tree, limbs[is_leafy], random)
    stubs = stubs_of(tree, random)
    surfaces = Surfaces.joined([stem_bark, limb_bark, leaves, stubs])
    return GrownTree(surfaces, axis_of(tree, crown_offset=offsets.mean()))


def limb_tips(
    tree: TreeSpec, neighbours: Sequence[TreeSpec], shyness: float, random: np.random.Generator
) -> tuple[Places, Array]:
    """Returns where the limbs end: their offsets from the axis, and their heights."""
    habit = tree.habit
    shares_up = _shares_up_the_crown(tree, random)
    count = len(shares_up)
    heights = tree.crown_base + tree.crown_length * shares_up
    angles = random.uniform(0, 2 * np.pi, count)
    lobes = _lobes(angles, shares_up, random)
    unevenness = 0.5 * lobes + random.normal(-0.4, 0.6, count)
    reaches = tree.crown_radius_at(heights) * np.exp(habit.raggedness * unevenness)
    if habit.forks:  # Some limbs end within the crown, and its top has dents.
        reaches *= random.random(count) ** 0.3
        heights += habit.raggedness * tree.crown_radius * 0.3 * (np.cos(3 * angles + lobes) - 1) * shares_up
    offsets = np.minimum(reaches, 1.5 * tree.crown_radius) * np.exp(1j * angles)
    if tree.main_limbs:
        limb = random.integers(tree.main_limbs, size=count)  # Of each tip.
        spread = tree.crown_radius * random.uniform(0.06, 0.2)
        ends = tree.crown_radius * random.uniform(0.4, 1, tree.main_limbs) * np.exp(1j * angles[: tree.main_limbs])
        offsets = ends[limb] + random.normal(0, spread, (count, 2)) @ [1, 1j]
        heights = np.minimum(heights[limb] + random.normal(0, spread, count), tree.height)
    for neighbour in neighbours:
        _cut_back(offsets, heights, tree, neighbour, shyness)
    return offsets, heights


def _shares_up_the_crown(tree: TreeSpec, random: np.random.Generator) -> Array:
    """Returns the share of the crown's length that lies under each limb's tip."""
    if tree.habit.forks:
        usual_count = 20 + 2.5 * tree.crown_radius * (tree.crown_radius + tree.crown_length)
    else:
        usual_count = 8 + 7 * tree.crown_length
    count = int(min(usual_count * random.uniform(0.5, 1.3), _MOST_LIMBS))
    shares = random.random(count)
    if tree.habit.forks:
        return shares**0.6
    has_whorls = random.random() < 0.5
    if has_whorls:
        return np.ceil(shares * count / _LIMBS_PER_WHORL) / (count / _LIMBS_PER_WHORL + 1)
    return shares


def _lobes(angles: Array, shares_up: Array, random: np.random.Generator) -> Array:
    """Returns how far the outline bulges at each limb: a sum of waves round the crown, which twist on the way up."""
    bulges = np.zeros(len(angles))
    for lobe_count in (1, 2, 3):
        amplitude = random.normal()
        phase = random.uniform(0, 7)
        twist = random.normal(0, 3)
        bulges += amplitude * np.cos(lobe_count * angles + phase + twist * shares_up)
    return bulges


def _cut_back(offsets: Places, heights: Array, tree: TreeSpec, neighbour: TreeSpec, shyness: float) -> None:
    """Shortens, in place, the limbs that end deeper in the neighbour's crown than in their tree's."""
    heights_in_neighbour = heights + tree.ground - neighbour.ground
    tree_radii = tree.crown_radius_at(heights) + 0.1
    neighbour_radii = neighbour.crown_radius_at(heights_in_neighbour) + 0.01
    for _ in range(_MOST_CUTS):
        tips = tree.axis_at(heights) + offsets
        # These distances are in crown radii.
        from_tree = abs(offsets) / tree_radii
        from_neighbour = abs(tips - neighbour.axis_at(heights_in_neighbour)) / neighbour_radii
        offsets[from_neighbour < shyness * from_tree] *= _CUT_BACK_TO


def limbs_to(
    tree: TreeSpec, offsets: Places, heights: Array, stem_nodes: Array, random: np.random.Generator
) -> tuple[Boughs, Mask]:
    """Returns the pieces of limb that join the stem to the tips, and which of them bear leaves."""
    if tree.habit.forks:
        return _forking_limbs(tree, tree.points_at(heights, offsets), stem_nodes, random)
    return _straight_limbs(tree, offsets, heights, stem_nodes, random)


def _straight_limbs(
    tree: TreeSpec, offsets: Places, heights: Array, stem_nodes: Array, random: np.random.Generator
) -> tuple[Boughs, Mask]:
    """Each limb runs from the stem, is bare up to a knee, and has twigs to both sides beyond that."""
    reaches = abs(offsets)
    rises = reaches * (tree.habit.rise + random.normal(0, 0.15, len(offsets)))
    starts = tree.points_at(np.clip(heights - rises, 0.3, tree.height))
    tips = tree.points_at(heights, offsets)
    sag = random.uniform(-0.05, 0.15)
    knees = starts + (tips - starts) * tree.habit.bare_limb - np.outer(reaches, [0, 0, sag])
    radii = 0.004 + 0.009 * reaches

    twig_counts = np.minimum(reaches * 2.5, _MOST_TWIGS_PER_LIMB).astype(int)
    limb = np.repeat(np.arange(len(tips)), twig_counts)  # Of each twig.
    twig_starts = knees[limb] + (tips - knees)[limb] * random.uniform(0, 0.7, (len(limb), 1))
    twig_ends = tips[limb] + random.normal(0, [0.2, 0.2, 0.07], (len(limb), 3)) * reaches[limb, None]

    bare_parts = Boughs(starts, knees, radii)
    outer_parts = Boughs(knees, tips, radii / 2)
    twigs = Boughs(twig_starts, twig_ends, radii[limb] / 3)
    leader = Boughs(stem_nodes[-2:-1], stem_nodes[-1:], np.array([_LEADER_RADIUS]))
    pieces = bare_parts + outer_parts + twigs + leader
    return pieces, np.arange(len(pieces)) >= len(bare_parts)


def _forking_limbs(tree: TreeSpec, tips: Array, stem_nodes: Array, random: np.random.Generator) -> tuple[Boughs, Mask]:
    """The limbs branch from one another. By the pipe model, a piece's section goes by the tips that it carries."""
    lowest_fork = max(tree.crown_base - tree.habit.rise * tree.crown_radius / 2, tree.crown_base * 0.6)
    upper_stem = stem_nodes[stem_nodes[:, 2] >= tree.ground + lowest_fork]
    nodes, parents = _branching(upper_stem, tips, tree.habit.rise, random)

    limb_nodes = np.arange(len(upper_stem), len(nodes))
    is_tip = np.arange(len(limb_nodes)) % 2 == 1
    tips_carried = np.zeros(len(nodes))
    tips_carried[limb_nodes[is_tip]] = 1
    for node in limb_nodes[::-1]:
        tips_carried[parents[node]] += tips_carried[node]
    radii = 0.4 * tree.dbh * np.sqrt(tips_carried[limb_nodes] / len(tips))
    limbs = Boughs(nodes[parents[limb_nodes]], nodes[limb_nodes], radii)
    return limbs, is_tip & (tips_carried[limb_nodes] <= 3)


def _branching(upper_stem: Array, tips: Array, rise: float, random: np.random.Generator) -> tuple[Array, Rows]:
    """From the inside out, hangs each tip on the nearest node that doesn't make its path much longer.

    Returns the nodes and the parent of each. The stem's nodes come first, then a knee and a tip for each limb.
    """
    tips = tips[np.argsort(np.linalg.norm(tips - upper_stem[0], axis=1))]
    wobbles = random.normal(0, 0.07, tips.shape)
    node_count = len(upper_stem) + 2 * len(tips)
    nodes = np.zeros((node_count, 3))
    parents = np.zeros(node_count, int)
    path_lengths = np.zeros(node_count)  # Along the wood, from the lowest node.
    nodes[: len(upper_stem)] = upper_stem
    path_lengths[: len(upper_stem)] = upper_stem[:, 2] - upper_stem[0, 2]
    for knee, tip, wobble in zip(range(len(upper_stem), node_count, 2), tips, wobbles, strict=True):
        steps = tip - nodes[:knee]
        distances = np.sqrt((steps**2).sum(axis=1))
        gain_for_rising = 0.15 * rise * np.minimum(steps[:, 2], 1)
        parent = np.argmin(distances + 0.6 * path_lengths[:knee] - gain_for_rising)

        nodes[knee] = tip - steps[parent] / 2 + wobble * distances[parent]
        parents[knee] = parent
        path_lengths[knee] = path_lengths[parent] + distances[parent] / 2
        nodes[knee + 1] = tip
        parents[knee + 1] = knee
        path_lengths[knee + 1] = path_lengths[parent] + distances[parent]
    return nodes, parents


def _leaves(tree: TreeSpec, limbs: Boughs, random: np.random.Generator) -> Surfaces:
    """Returns leaves in tufts along the limbs, with more towards their ends."""
    habit = tree.habit
    weights = (limbs.lengths + 0.2) * random.gamma(2, size=len(limbs))
    tuft_count = max(int(tree.foliage_area / _TUFT_AREA), 1)
    limb = random.choice(len(limbs), tuft_count, p=weights / weights.sum())  # Of each tuft.
    tufts = limbs.ends[limb] - limbs.vectors[limb] * random.random((tuft_count, 1)) ** 1.5
    tuft_spread = habit.clump * (1.3 if habit.forks else 0.5)
    tufts += random.normal(0, tuft_spread, tufts.shape) * [1, 1, 0.6]

    leaf_count = int(tree.foliage_area / habit.leaf_patch_area)
    leaf_spread = habit.clump / 2 * habit.flatness ** np.array([-0.5, -0.5, 1])
    leaves = tufts[random.integers(tuft_count, size=leaf_count)]
    leaves += random.normal(0, leaf_spread, leaves.shape)
    return Surfaces.leaves(leaves, habit.leaf_patch_area)
