"""Decides where the trees of a stand grow, and how large."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cloud.arrays import Array
from .draws import random_direction
from .kinds import KINDS
from .trees import Habit, TreeSpec

CLOSEST_STEMS = 0.7  # Metres.
_SHORTEST_TREE = 3.5  # Metres, unless the whole stand is lower.
_MOST_CROWN_RADIUS = 9  # Metres.
_MOST_TREES = 320
_OPEN_COVER = 0.7  # With less cover, trees stand in groups.
_BOWED_SHARE = 0.09  # Of the trees under 10 m. Of taller ones, a tenth as many.
_LEAFLESS_SHARE = 0.03


@dataclass(frozen=True)
class Site:
    """A square of ground from the origin, which slopes along x and has gentle bumps."""

    size: float  # Metres along a side.
    slope: float  # Rise over run.
    bump_height: float  # Metres.

    def ground_at(self, x: Any, y: Any) -> Any:
        """Returns z for one place, or for arrays of them."""
        return self.slope * x + self.bump_height * np.sin(0.3 * x) * np.cos(0.23 * y)

    def point_at(self, x: float, y: float) -> Array:
        return np.array([x, y, self.ground_at(x, y)])

    def holds(self, place: complex) -> bool:
        return 0 <= place.real <= self.size and 0 <= place.imag <= self.size


def lone_tree(kind: str, height: float, random: np.random.Generator) -> TreeSpec:
    """Returns a tree at the origin, on level ground."""
    habit = replace(Habit.drawn(KINDS[kind], height, random), typical_height=height)
    level = Site(size=0, slope=0.0, bump_height=0.0)
    return _drawn_tree(habit, level, random, scale=1, foot=0j, typical_lean=random.uniform(0.008, 0.05))


def scattered(
    habits: list[Habit], site: Site, cover: float, layered: bool, random: np.random.Generator
) -> list[TreeSpec]:
    """Tries trees at random places, until those that have room give the `cover`."""
    height_spread = random.uniform(0.03, 0.25)
    typical_lean = random.uniform(0.001, 0.05)
    spacing = random.uniform(0.3, 0.75)  # Between stems, as a share of the two crowns' radii.
    radius_spread = random.uniform(0, 0.3)  # In an old canopy, narrow crowns reach as high as wide ones.
    grouped_share = random.random()
    if cover >= _OPEN_COVER:
        grouped_share = 0
    understory_share = random.uniform(0.25, 0.75)
    if not layered:
        understory_share = 0

    trees: list[TreeSpec] = []
    covered_area = 0.0
    for _ in range(8 * _MOST_TREES):
        habit = habits[random.integers(len(habits))]
        in_understory = random.random() < understory_share
        scale = random.uniform(0.2, 0.75) if in_understory else np.exp(random.normal(0, height_spread))
        foot = complex(*random.uniform(0, site.size, 2))
        lean = 2 * typical_lean if in_understory else typical_lean
        tree = _drawn_tree(habit, site, random, scale=scale, foot=foot, typical_lean=lean)
        crown_radius = tree.crown_radius * np.exp(random.normal(0, radius_spread))
        tree = replace(tree, crown_radius=min(crown_radius, _MOST_CROWN_RADIUS, 1.2 * tree.height))
        if in_understory:  # A tree in the shade puts little into its diameter.
            tree = replace(tree, dbh=tree.dbh * random.uniform(0.55, 1))
        if trees and random.random() < grouped_share:
            tree = _moved_beside(tree, trees[random.integers(len(trees))], site, random)

        if site.holds(tree.foot) and all(_have_room(tree, other, spacing) for other in trees):
            trees.append(tree)
            covered_area += np.pi * tree.crown_radius**2
        if covered_area > cover * site.size**2 or len(trees) == _MOST_TREES:
            break
    return trees


def in_rows(habit: Habit, site: Site, cover: float, random: np.random.Generator) -> list[TreeSpec]:
    """Returns a plantation: trees on a turned and slightly uneven grid, of which some have died."""
    size = site.size
    spacing = max(habit.typical_crown_radius * np.sqrt(np.pi / cover), size / np.sqrt(_MOST_TREES))
    stretch = random.uniform(1, 1.3)  # The rows are further apart than the trees within them.
    steps = np.arange(-size / spacing, size / spacing)
    grid = (steps[:, None] * stretch + 1j * steps / stretch).ravel()
    feet = spacing * grid * random_direction(random) + size * (0.5 + 0.5j)
    jitter = spacing * random.uniform(0.01, 0.12)
    feet += random.normal(0, jitter, (len(feet), 2)) @ [1, 1j]
    is_alive = random.random(len(feet)) < random.uniform(0.75, 1.1)
    is_inside = np.maximum(abs(feet.real - size / 2), abs(feet.imag - size / 2)) < size / 2

    height_spread = random.uniform(0.03, 0.15)
    typical_lean = random.uniform(0.003, 0.02)
    trees = []
    for foot in feet[is_alive & is_inside]:
        scale = np.exp(random.normal(0, height_spread))
        trees.append(_drawn_tree(habit, site, random, scale=scale, foot=foot, typical_lean=typical_lean))
    return trees


def saplings_among(
    trees: list[TreeSpec], habit: Habit, site: Site, attempts: int, random: np.random.Generator
) -> list[TreeSpec]:
    """Returns slender trees that push up between the others' crowns, wherever there is room for a stem."""
    saplings: list[TreeSpec] = []
    for x, y in random.uniform(0, site.size, (attempts, 2)):
        scale = random.uniform(5, 15) / habit.typical_height
        sapling = _drawn_tree(habit, site, random, scale=scale, foot=complex(x, y), typical_lean=0.04)
        if all(abs(sapling.foot - other.foot) > CLOSEST_STEMS for other in trees + saplings):
            dbh = sapling.height / random.uniform(90, 190)
            crown_radius = min(sapling.crown_radius, 25 * dbh)
            leaf_area_index = sapling.leaf_area_index * random.uniform(0.3, 1)
            saplings.append(replace(sapling, dbh=dbh, crown_radius=crown_radius, leaf_area_index=leaf_area_index))
    return saplings


def _drawn_tree(
    habit: Habit, site: Site, random: np.random.Generator, *, scale: float, foot: complex, typical_lean: float
) -> TreeSpec:
    """Draws the measures of a tree that is `scale` times as tall as is typical for its habit."""
    least_height = min(_SHORTEST_TREE, 0.8 * habit.typical_height)
    height = max(habit.typical_height * scale, least_height)
    vigour = np.exp(random.normal(0, 0.2))  # It widens the crown and the stem alike.
    crown_radius = max(habit.relative_crown_radius * height * vigour, 0.45)
    crown_length = height * min(habit.relative_crown_length * random.uniform(0.75, 1.25), 0.97)
    relative_dbh = 0.005 + 0.055 * min(habit.relative_crown_radius, 0.42)
    dbh = height * vigour * relative_dbh * random.uniform(0.8, 1.25)
    has_leaves = random.random() > _LEAFLESS_SHARE
    leaf_area_index = habit.leaf_area_index * random.uniform(0.6, 1.4) if has_leaves else 0.0

    # Forked trees lean and bend more.
    lean_spread = typical_lean * (1.5 if habit.forks else 1)
    bend_spread = typical_lean * (0.5 if habit.forks else 0.15)
    lean = complex(*np.clip(lean_spread * random.standard_t(3, 2), -0.5, 0.5))
    bend = complex(*random.normal(0, bend_spread, 2))
    is_bowed = random.random() < (_BOWED_SHARE if height < 10 else 0.1 * _BOWED_SHARE)
    arch = random.uniform(0.2, 1) * min(9 / height, 2.5) * random_direction(random)
    return TreeSpec(
        habit=habit,
        foot=foot,
        ground=site.ground_at(foot.real, foot.imag),
        height=height,
        dbh=dbh,
        crown_radius=crown_radius,
        crown_length=crown_length,
        leaf_area_index=leaf_area_index,
        lean=lean,
        bend=bend,
        arch=arch if is_bowed else 0j,
    )


def _moved_beside(tree: TreeSpec, other: TreeSpec, site: Site, random: np.random.Generator) -> TreeSpec:
    distance = (tree.crown_radius + other.crown_radius) * random.uniform(0.4, 1)
    foot = other.foot + distance * random_direction(random)
    return replace(tree, foot=foot, ground=site.ground_at(foot.real, foot.imag))


def _have_room(first: TreeSpec, second: TreeSpec, spacing: float) -> bool:
    """Whether two trees are far enough apart. The taller one's crown counts as wide as it is beside the shorter's."""
    distance = abs(first.foot - second.foot)
    if distance > first.crown_radius + second.crown_radius:
        return distance > CLOSEST_STEMS
    shorter, taller = sorted((first, second), key=lambda tree: tree.height)
    meeting_height = np.array(shorter.crown_base + 0.6 * shorter.crown_length)
    summed_radii = shorter.crown_radius + float(taller.crown_radius_at(meeting_height))
    return distance > max(CLOSEST_STEMS, spacing * summed_radii)
