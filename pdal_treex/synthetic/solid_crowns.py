"""Grows a tree whose foliage fills its outline, and meets its neighbours' as in a closed canopy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..cloud.array_types import Mask
from ..cloud.arrays import Array
from .boughs import Boughs
from .draws import log_uniform, or_zero, random_directions
from .geometry import unit, waves
from .scene import GrownTree, Surfaces
from .stems import axis_of, stem_of, stubs_of
from .trees import TreeSpec

_PROFILE = np.linspace(0, 1, 40)  # The shares of a crown's length at which its outline is sampled.


@dataclass(frozen=True)
class Shell:
    """How the crowns of a stand carry their leaves. Lengths are shares of a crown's radius."""

    depth: float  # How far the foliage goes in from the outline.
    underside_density: float  # Of the foliage under the crown's widest part, against that above it.
    billow_radius: float  # Of the lesser crowns that make up a forked tree's; 0 for none.
    tuft_area: float  # Square metres of leaves that hang together.
    limbs_per_metre: float  # Of the crown's radius. With 0, a tree has no dead branches either.

    @classmethod
    def drawn(cls, random: np.random.Generator) -> Shell:
        return cls(
            depth=log_uniform(0.08, 1.2, random),
            tuft_area=log_uniform(0.02, 0.8, random),
            billow_radius=or_zero(random.uniform(0.2, 0.5), random, kept_share=0.6),
            underside_density=random.random() ** 2,
            limbs_per_metre=max(random.uniform(-2, 8), 0),
        )


def grow_solid(
    tree: TreeSpec, neighbours: Sequence[TreeSpec], shyness: float, shell: Shell, random: np.random.Generator
) -> GrownTree:
    """Grows the tree. With a `shyness` of 1 it keeps out of its neighbours' crowns, and with 0 it ignores them."""
    habit = tree.habit
    tufts = _tufts(tree, shell, random)
    tufts = tufts[_survivors(tufts, tree, neighbours, shyness, random)]
    leaves_per_tuft = max(shell.tuft_area / habit.leaf_patch_area, 1) if tree.leaf_area_index > 0 else 0
    leaves = np.repeat(tufts, random.poisson(leaves_per_tuft, len(tufts)), axis=0)
    stem_nodes, stem_radii = stem_of(tree, random)
    limbs = _limbs(tree, tufts, shell, stem_top=stem_nodes[-1, 2], random=random)

    stem_bark = Boughs.through(stem_nodes, stem_radii).coarse_bark(habit.grain, random)
    limb_bark = limbs.coarse_bark(habit.grain, random)
    tuft_radius = min(habit.clump * shell.tuft_area**0.3 * 1.4, 0.12 * tree.crown_radius)
    leaves += random.normal(0, tuft_radius * habit.flatness ** np.array([-0.3, -0.3, 1]), leaves.shape)
    parts = [stem_bark, limb_bark, Surfaces.leaves(leaves, habit.leaf_patch_area)]
    if shell.limbs_per_metre:
        parts.append(stubs_of(tree, random))
    return GrownTree(Surfaces.joined(parts), axis_of(tree, crown_offset=tree.offsets_of(tufts).mean()))


def _limbs(tree: TreeSpec, tufts: Array, shell: Shell, stem_top: float, random: np.random.Generator) -> Boughs:
    """Returns straight limbs from the stem to some of the tufts. A forked tree's are steeper and thicker."""
    count = int(shell.limbs_per_metre * tree.crown_radius)
    tips = tufts[random.integers(len(tufts), size=count)]
    rise = tree.habit.rise + 1 if tree.habit.forks else tree.habit.rise
    start_levels = np.clip(tips[:, 2] - abs(tree.offsets_of(tips)) * rise, tree.ground + 0.3, stem_top)
    thickest = 0.22 if tree.habit.forks else 0.1
    radii = tree.dbh * random.uniform(0.03, thickest, count)
    return Boughs(tree.points_at(start_levels - tree.ground), tips, radii)


def _tufts(tree: TreeSpec, shell: Shell, random: np.random.Generator) -> Array:
    """Returns the centres of the tufts that the tree would have in the open."""
    count = int(tree.foliage_area / max(shell.tuft_area, tree.habit.leaf_patch_area)) + 8
    if tree.habit.forks and shell.billow_radius:
        tufts = _in_billows(tree, shell, count, random)
    else:
        tufts = _under_the_outline(tree, shell, count, random)
    wavelengths = tuple(tree.crown_radius * np.array([1, 1.6, 2.4, 3.5]))
    bulges = waves(wavelengths, random)(tufts)
    return tufts + 0.17 * tree.habit.raggedness * bulges


def _in_billows(tree: TreeSpec, shell: Shell, count: int, random: np.random.Generator) -> Array:
    """Returns points in balls that are sunk into the outline, with most on their outer and upper sides."""
    billows = _under_the_outline(tree, shell, int(3 / shell.billow_radius**2), random)
    typical_radius = shell.billow_radius * min(tree.crown_radius, tree.crown_length)
    radii = typical_radius * random.uniform(0.5, 1.3, (len(billows), 1))
    crown_centre = tree.points_at(np.array([tree.crown_base + tree.habit.widest_at * tree.crown_length]))

    billow = random.integers(len(billows), size=count)  # Of each point.
    outwards = unit(billows - crown_centre)[billow]
    directions = unit(random.normal(size=(count, 3)) + outwards * 0.7 + [0, 0, 0.5])
    shares_out = random.random((count, 1)) ** 0.25
    return billows[billow] + radii[billow] * (directions * shares_out - 0.7 * outwards)


def _under_the_outline(tree: TreeSpec, shell: Shell, count: int, random: np.random.Generator) -> Array:
    """Returns points that are spread over the crown's outline by its area, and sunk in by the shell's depth."""
    widest_at = tree.habit.widest_at
    ring_heights = tree.crown_base + tree.crown_length * _PROFILE
    ring_radii = tree.crown_radius_at(ring_heights)
    slant_lengths = np.hypot(np.diff(ring_radii), np.diff(ring_heights))
    band_weights = (ring_radii[1:] + ring_radii[:-1] + 0.3 * tree.crown_radius) * slant_lengths
    band_weights *= np.where(_PROFILE[1:] < widest_at, shell.underside_density + 0.02, 1)
    cumulative_weights = np.append(0, band_weights.cumsum()) / band_weights.sum()

    shares_up = np.interp(random.random(count), cumulative_weights, _PROFILE)
    heights = np.interp(shares_up, _PROFILE, ring_heights)
    radii = np.interp(shares_up, _PROFILE, ring_radii)
    shares_in = 1 - np.exp(-random.exponential(shell.depth, count))
    above_widest = heights - tree.crown_base - widest_at * tree.crown_length
    heights -= shares_in * np.clip(above_widest, -tree.crown_radius, tree.crown_radius)
    return tree.points_at(heights, offsets=radii * np.sqrt(1 - shares_in) * random_directions(count, random))


def _survivors(
    tufts: Array, tree: TreeSpec, neighbours: Sequence[TreeSpec], shyness: float, random: np.random.Generator
) -> Mask:
    """A tuft dies if it lies deeper in a neighbour's crown than in its tree's. If all would die, none does."""
    chance = np.exp(random.normal(0, 0.12, len(tufts)))
    least_distances = np.minimum(_distances_in_crown_radii(tufts, tree), 1) * shyness * chance
    survives = np.ones(len(tufts), bool)
    for neighbour in neighbours:
        survives &= _distances_in_crown_radii(tufts, neighbour) > least_distances
    return survives if survives.any() else np.ones(len(tufts), bool)


def _distances_in_crown_radii(xyz: Array, tree: TreeSpec) -> Array:
    return abs(tree.offsets_of(xyz)) / (tree.crown_radius_at(xyz[:, 2] - tree.ground) + 0.05)
