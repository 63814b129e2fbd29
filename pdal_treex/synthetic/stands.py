"""Grows a stand of trees, with ground and undergrowth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..cloud.arrays import Array
from .clutter import THINGS, Things, lianas_on
from .kinds import KINDS
from .plans import Ground, habit_of, in_rows, in_the_shade, scattered, with_mishaps
from .scene import Scene, Surfaces
from .solid_crowns import Shell, grow_solid
from .specimens import FOLIAGES, grow_in_detail
from .trees import LEAF_PATCH, Plan, bare_stem, grow

STYLES = ("limbs", "solid", "twigs")  # Three ways to grow a crown, so that no model leans on the quirks of one.
_SOIL_PATCH = 0.01  # Square metres.
_STRAIGHT_DBH = 0.2  # Metres. A thinner stem is more crooked.
_PATCHES_PER_DBH = 250_000  # Of a tree with twigs.


def make_stand(
    seed: int,
    kinds: Sequence[str],
    size: float | None = None,
    cover: float | None = None,
    layered: bool | None = None,
    things: int = 0,
    *,
    among: Things = THINGS,
    style: str = "limbs",
    is_plantation: bool = False,
    mishaps: float = 0,
    bare_stems: int = 0,
    saplings: int = 0,
    grain: float = 1,
    crowns_across: float = 5,
) -> Scene:
    """`cover` is the crowns' summed area over the ground's, `layered` adds small trees, and `things` aren't trees.

    `mishaps` is the share of odd trees, and `grain` scales the patches. The seed draws the rest.
    """
    random = np.random.default_rng([seed, 2])
    height = random.uniform(*KINDS[kinds[0]].height)
    habits = [habit_of(KINDS[name], height, random) | {"grain": grain} for name in kinds]
    crown = 2 * np.mean([habit["radius"] * habit["height"] for habit in habits])
    size = size or float(np.clip(crown, 3.6, 9.5) * crowns_across)
    cover = cover or float(random.choice([random.uniform(0.08, 0.6), random.uniform(0.6, 2.2)], p=[0.3, 0.7]))
    layered = random.random() < 0.45 if layered is None else layered
    slope, bumps = np.clip(0.12 * random.standard_t(3), -0.8, 0.8), random.uniform(0, 0.5)

    def ground_at(x: Any, y: Any) -> Any:
        return slope * x + bumps * np.sin(0.3 * x) * np.cos(0.23 * y)

    if is_plantation:
        plans = in_rows(habits[0], size, cover, ground_at, random)
    else:
        plans = scattered(habits, size, cover, layered, ground_at, random)
    plans += in_the_shade(plans, habits[-1], int(saplings * random.uniform(0.3, 1.5)), size, ground_at, random)
    plans, others = with_mishaps(plans, mishaps, random), [_undergrowth(size, height, ground_at, grain, random)]
    for _ in range(things):
        thing, (x, y) = among[random.integers(len(among))](random), random.uniform(0, size, 2)
        plans = [plan for plan in plans if abs(plan.foot - complex(x, y)) > thing.radius + 0.3 * plan.radius + plan.dbh]
        others.append(replace(thing.surfaces, xyz=thing.surfaces.xyz + np.array([x, y, ground_at(x, y)])))
    trees = _grown(plans, style, random)
    others += [lianas_on(axis, random) for _, axis in trees if random.random() < mishaps / 3]
    for x, y in random.uniform(0, size, (bare_stems, 2)):
        stem, own = bare_stem(np.array([x, y, ground_at(x, y)]), random)
        if all(np.hypot(axis[0, 0] - x, axis[0, 1] - y) > 0.7 + own[0, 3] + axis[0, 3] for _, axis in trees):
            trees.append((stem, own))
    soil = random.uniform(0, size, (int(size**2 / _SOIL_PATCH / max(grain, 1)), 3))
    soil[:, 2] = ground_at(soil[:, 0], soil[:, 1])
    floor = Surfaces(soil, np.full(len(soil), size**2 / len(soil)), np.tile([0.0, 0, 1], (len(soil), 1)))
    parts = [Surfaces.joined([floor, *others]), *(tree for tree, _ in trees)]
    surfaces = Surfaces.joined(parts)
    ids = np.repeat(np.arange(len(parts), dtype=np.uint32), [len(part.xyz) for part in parts])
    heights = surfaces.xyz[:, 2] - ground_at(surfaces.xyz[:, 0], surfaces.xyz[:, 1])
    return Scene(surfaces, ids, heights, [axis for _, axis in trees], size)


def _grown(plans: list[Plan], style: str, random: np.random.Generator) -> list[tuple[Surfaces, Array]]:
    shyness = float(random.choice([0, random.uniform(0.5, 1.1)], p=[0.25, 0.75]))
    shell, foliage, crooked, trees = Shell.drawn(random), str(random.choice(list(FOLIAGES))), random.random() ** 2, []
    for plan in plans:
        rivals = [other for other in plans if 0 < abs(other.foot - plan.foot) < 1.3 * (other.radius + plan.radius)]
        rivals = [other for other in rivals if other.leaf_area and shyness]
        if style == "twigs" and plan.dbh < 1:
            patches, at_origin = int(_PATCHES_PER_DBH * plan.dbh), replace(plan, foot=0j, ground=0)
            tree, axis = grow_in_detail(at_origin, foliage if plan.leaf_area > 0.5 else None, patches, random)
            foot = np.array([plan.foot.real, plan.foot.imag, plan.ground, 0])
            tree, axis = replace(tree, xyz=tree.xyz + foot[:3]), axis + foot
        elif style == "solid":
            tree, axis = grow_solid(plan, rivals, shyness, shell, random)
        else:
            tree, axis = grow(plan, rivals, shyness, random)
        if np.isfinite(top := plan.ground + plan.broken_at):
            tree, axis = tree[tree.xyz[:, 2] < top], axis[axis[:, 2] < top]
        slender = np.clip(_STRAIGHT_DBH / plan.dbh, 1, 2.5)
        trees.append(_wavy(tree, axis, crooked * (1 + plan.forks) * slender, random))
    return trees


def _wavy(tree: Surfaces, axis: Array, crooked: float, random: np.random.Generator) -> tuple[Surfaces, Array]:
    """No real stem is straight."""
    lengths = random.uniform(2.5, 9, 3)
    sways = np.sin(2 * np.pi * axis[:, 2:3] / lengths + random.uniform(0, 7, 3)) * lengths
    for column in (0, 1):
        shifts = sways @ random.normal(0, 0.005 * crooked, 3)
        tree.xyz[:, column] += np.interp(tree.xyz[:, 2], axis[:, 2], shifts)
        axis[:, column] += shifts
    return tree, axis


def _undergrowth(size: float, canopy: float, ground_at: Ground, grain: float, random: np.random.Generator) -> Surfaces:
    """Shrubs of many shoots. Under a tall canopy they may form thickets as high as a small tree."""
    tallest = min(float(random.choice([1.2, 2.5, max(2.5, 0.22 * canopy)], p=[0.35, 0.45, 0.2])), 0.35 * canopy)
    parts, grain = [np.zeros((0, 3))], max(grain, 1)
    for x, y in random.uniform(0, size, (int(size**2 * random.exponential(0.04) * (random.random() < 0.8)), 2)):
        height, width = tallest * random.uniform(0.3, 1), random.uniform(0.25, 0.5) * tallest**0.7
        tips = np.column_stack([random.normal(0, width, (9, 2)), height * random.uniform(0.5, 1, 9)])
        shares = random.random((int(720 * width * height**0.5 / grain), 1)) ** 0.5
        shoots = tips[random.integers(9, size=len(shares))]
        shoots += random.normal(0, random.uniform(0.03, 0.3) * width, shoots.shape)
        parts.append(shoots * shares + [x, y, ground_at(x, y)])
    return Surfaces.scattered(np.vstack(parts), LEAF_PATCH * grain)
