"""Grows a stand of trees, with ground and undergrowth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .clutter import THINGS, ThingMakers, lianas_on
from .competition import competing
from .deadwood import fallen_stem
from .draws import or_zero
from .kinds import KINDS
from .layout import CLOSEST_STEMS, Site, in_rows, saplings_among, scattered
from .limbed_crowns import grow_with_limbs, limb_tips
from .mishaps import MISHAPS, with_mishaps
from .scene import GrownTree, Scene, Surfaces
from .solid_crowns import Shell, grow_solid
from .specimens import FOLIAGES, grow_in_detail
from .stems import grow_bare_stem, on_prop_roots
from .trees import LEAF_PATCH, Habit, TreeSpec

STYLES = ("limbs", "solid", "twigs")  # Three ways to grow a crown, so that no model leans on the quirks of one.
_SOIL_PATCH = 0.01  # Square metres, at a grain of 1.
_STRAIGHT_DBH = 0.2  # Metres. A thinner stem is more crooked.
_PATCHES_PER_DBH = 250_000  # For each metre of DBH, of a tree with twigs.
_MOST_DBH_WITH_TWIGS = 1  # Metres. A stouter tree would take too many patches, and is grown with limbs.
_SHOOTS_PER_SHRUB = 9


def make_stand(
    seed: int,
    kinds: Sequence[str],
    size: float | None = None,
    cover: float | None = None,
    layered: bool | None = None,
    things: int = 0,
    *,
    among: ThingMakers = THINGS,
    style: str = "limbs",
    is_plantation: bool = False,
    slope: float | None = None,
    competition: float = 0,
    mishaps: float = 0,
    kinds_of_mishap: Sequence[str] = MISHAPS,
    prop_roots: float = 0,
    logs: int = 0,
    bare_stems: int = 0,
    saplings: int = 0,
    grain: float = 1,
    crowns_across: float = 5,
) -> Scene:
    """Grows a square stand. The seed draws what is None, and all that has no argument.

    Args:
        kinds: Keys of `KINDS`. The first sets the canopy's height, and saplings are of the last.
        size: Metres along a side. Without it, about `crowns_across` crowns fit along one.
        cover: The crowns' summed area over the ground's.
        layered: Whether small trees grow under the canopy.
        things: How many things that aren't trees stand there. Each is drawn from `among`.
        style: One of `STYLES`.
        is_plantation: Whether the trees stand in rows. They are then all of the first kind.
        slope: The ground's rise over run.
        competition: How far crowns lean away from each other, from 0 to 1.
        mishaps: The share of odd trees. A third as many have lianas.
        kinds_of_mishap: What may be odd about them.
        prop_roots: The share of the trees that stand on prop roots.
        logs: How many stems have fallen.
        bare_stems: How many stems without a crown are tried. Those that have room are added.
        saplings: About how many slender trees are tried in the same way.
        grain: The size of the patches, against the usual one.
    """
    random = np.random.default_rng([seed, 2])
    canopy_height = random.uniform(*KINDS[kinds[0]].height)
    habits = [Habit.drawn(KINDS[name], canopy_height, random, grain) for name in kinds]
    size = size or _typical_crown_width(habits) * crowns_across
    cover = cover or _drawn_cover(random)
    if layered is None:
        layered = random.random() < 0.45
    drawn_slope = np.clip(0.12 * random.standard_t(3), -0.8, 0.8)
    site = Site(size, slope=drawn_slope if slope is None else slope, bump_height=random.uniform(0, 0.5))

    if is_plantation:
        specs = in_rows(habits[0], site, cover, random)
    else:
        specs = scattered(habits, site, cover, layered, random)
    sapling_attempts = int(saplings * random.uniform(0.3, 1.5))
    specs += saplings_among(specs, habits[-1], site, sapling_attempts, random)
    specs = competing(specs, competition, site.slope, random)
    specs = with_mishaps(specs, mishaps, kinds_of_mishap, random)

    clutter = [_undergrowth(site, canopy_height, grain, random)]
    for _ in range(things):
        make_thing = among[random.integers(len(among))]
        thing = make_thing(random)
        x, y = random.uniform(0, size, 2)
        specs = [spec for spec in specs if _is_clear_of(spec, complex(x, y), thing.clearance)]
        clutter.append(thing.surfaces.shifted(site.point_at(x, y)))

    trees = _grown(specs, style, random)
    for tree in trees:
        if random.random() < mishaps / 3:
            clutter.append(lianas_on(tree.axis, random))
    rooted_count = round(prop_roots * len(trees))
    trees[:rooted_count] = [on_prop_roots(tree, random) for tree in trees[:rooted_count]]
    clutter += [fallen_stem(site, trees, grain, random) for _ in range(logs)]
    for x, y in random.uniform(0, size, (bare_stems, 2)):
        stem = grow_bare_stem(site.point_at(x, y), random)
        if all(_feet_are_apart(stem, tree) for tree in trees):
            trees.append(stem)
    scene = _scene(site, trees, not_trees=[_soil(site, grain, random), *clutter])
    return replace(scene, kinds=[spec.habit.kind for spec in specs])


def _typical_crown_width(habits: list[Habit]) -> float:
    width = 2 * np.mean([habit.typical_crown_radius for habit in habits])
    return float(np.clip(width, 3.6, 9.5))


def _drawn_cover(random: np.random.Generator) -> float:
    open_cover = random.uniform(0.08, 0.6)
    closed_cover = random.uniform(0.6, 2.2)
    return float(random.choice([open_cover, closed_cover], p=[0.3, 0.7]))


def _is_clear_of(tree: TreeSpec, place: complex, clearance: float) -> bool:
    return abs(tree.foot - place) > clearance + 0.3 * tree.crown_radius + tree.dbh


def _feet_are_apart(first: GrownTree, second: GrownTree) -> bool:
    first_x, first_y, _, first_radius = first.axis[0]
    second_x, second_y, _, second_radius = second.axis[0]
    return np.hypot(second_x - first_x, second_y - first_y) > CLOSEST_STEMS + first_radius + second_radius


def _scene(site: Site, trees: list[GrownTree], not_trees: list[Surfaces]) -> Scene:
    parts = [Surfaces.joined(not_trees), *(tree.surfaces for tree in trees)]  # By id.
    surfaces = Surfaces.joined(parts)
    tree_ids = np.repeat(np.arange(len(parts), dtype=np.uint32), [len(part.xyz) for part in parts])
    x, y, z = surfaces.xyz.T
    heights = z - site.ground_at(x, y)
    return Scene(surfaces, tree_ids, heights, axes=[tree.axis for tree in trees], size=site.size)


def _grown(specs: list[TreeSpec], style: str, random: np.random.Generator) -> list[GrownTree]:
    shyness = float(random.choice([0, random.uniform(0.5, 1.1)], p=[0.25, 0.75]))
    shell = Shell.drawn(random)
    foliage = str(random.choice(list(FOLIAGES)))
    stand_crookedness = random.random() ** 2
    trees = []
    for spec in specs:
        neighbours = _leafy_neighbours(spec, specs) if shyness else []
        if style == "twigs" and spec.dbh < _MOST_DBH_WITH_TWIGS:
            tree = _grow_with_twigs(spec, neighbours, shyness, foliage, random)
        elif style == "solid":
            tree = grow_solid(spec, neighbours, shyness, shell, random)
        else:
            tree = grow_with_limbs(spec, neighbours, shyness, random)
        if np.isfinite(spec.broken_at):
            tree = _cut_off(tree, top=spec.ground + spec.broken_at)
        crookedness = stand_crookedness * (2 if spec.habit.forks else 1)
        crookedness *= np.clip(_STRAIGHT_DBH / spec.dbh, 1, 2.5)
        _make_wavy(tree, crookedness, random)
        trees.append(tree)
    return trees


def _leafy_neighbours(tree: TreeSpec, stand: list[TreeSpec]) -> list[TreeSpec]:
    neighbours = []
    for other in stand:
        is_near = 0 < abs(other.foot - tree.foot) < 1.3 * (other.crown_radius + tree.crown_radius)
        if is_near and other.leaf_area_index:
            neighbours.append(other)
    return neighbours


def _grow_with_twigs(
    spec: TreeSpec, neighbours: list[TreeSpec], shyness: float, foliage: str, random: np.random.Generator
) -> GrownTree:
    at_origin = replace(spec, foot=0j, ground=0)
    has_leaves = spec.leaf_area_index > 0.5
    most_patches = int(_PATCHES_PER_DBH * spec.dbh)
    tips = limb_tips(spec, neighbours, shyness, random)
    tree = grow_in_detail(at_origin, tips, foliage if has_leaves else None, most_patches, random)
    foot = np.array([spec.foot.real, spec.foot.imag, spec.ground])
    return GrownTree(tree.surfaces.shifted(foot), tree.axis + np.append(foot, 0))


def _cut_off(tree: GrownTree, top: float) -> GrownTree:
    surfaces, axis = tree
    return GrownTree(surfaces[surfaces.xyz[:, 2] < top], axis[axis[:, 2] < top])


def _make_wavy(tree: GrownTree, crookedness: float, random: np.random.Generator) -> None:
    """Bends the tree and its axis in place, as no real stem is straight."""
    xyz = tree.surfaces.xyz
    wavelengths = random.uniform(2.5, 9, 3)
    phases = random.uniform(0, 7, 3)
    sways = np.sin(2 * np.pi * tree.axis[:, 2:3] / wavelengths + phases) * wavelengths
    for column in (0, 1):
        shifts = sways @ random.normal(0, 0.005 * crookedness, 3)
        xyz[:, column] += np.interp(xyz[:, 2], tree.axis[:, 2], shifts)
        tree.axis[:, column] += shifts


def _soil(site: Site, grain: float, random: np.random.Generator) -> Surfaces:
    area = site.size**2
    count = int(area / _SOIL_PATCH / max(grain, 1))
    xyz = random.uniform(0, site.size, (count, 3))
    xyz[:, 2] = site.ground_at(xyz[:, 0], xyz[:, 1])
    return Surfaces(xyz, areas=np.full(count, area / count), normals=np.tile([0.0, 0, 1], (count, 1)))


def _undergrowth(site: Site, canopy_height: float, grain: float, random: np.random.Generator) -> Surfaces:
    """Returns shrubs of many shoots. Under a tall canopy they may form thickets as high as a small tree."""
    grain = max(grain, 1)
    thicket_height = max(2.5, 0.22 * canopy_height)
    tallest = float(random.choice([1.2, 2.5, thicket_height], p=[0.35, 0.45, 0.2]))
    tallest = min(tallest, 0.35 * canopy_height)
    shrubs_per_square_metre = or_zero(random.exponential(0.04), random, kept_share=0.8)
    shrub_count = int(site.size**2 * shrubs_per_square_metre)

    shrubs = [np.zeros((0, 3))]
    for x, y in random.uniform(0, site.size, (shrub_count, 2)):
        height = tallest * random.uniform(0.3, 1)
        width = random.uniform(0.25, 0.5) * tallest**0.7
        tips_xy = random.normal(0, width, (_SHOOTS_PER_SHRUB, 2))
        tips = np.column_stack([tips_xy, height * random.uniform(0.5, 1, _SHOOTS_PER_SHRUB)])
        leaf_count = int(720 * width * height**0.5 / grain)
        shares_along = random.random((leaf_count, 1)) ** 0.5
        shoots = tips[random.integers(_SHOOTS_PER_SHRUB, size=leaf_count)]
        scatter = random.uniform(0.03, 0.3) * width
        shoots += random.normal(0, scatter, shoots.shape)
        shrubs.append(shoots * shares_along + site.point_at(x, y))
    return Surfaces.leaves(np.vstack(shrubs), LEAF_PATCH * grain)
