"""The generated plots that the shipped model learns from. Each seed is one stand, scanned in several ways."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..cloud.arrays import Array
from ..cloud.patch import BREAST_HEIGHT
from ..synthetic import Forest, Tree, make_forest, random_trees
from ..synthetic.clutter import STREET_THINGS, THINGS, rock, rock_tower, silo
from ..synthetic.kinds import HELD_OUT, KINDS
from ..synthetic.scanner import Scanner, scan
from ..synthetic.scene import Scene
from ..synthetic.stands import STYLES, make_stand
from ..synthetic.strays import with_strays
from .plots import TrainingPlot

_Recipe = Callable[[int, np.random.Generator], Iterator[TrainingPlot]]  # From a seed to the scans of its stand.

BARE_STEM_SEEDS = range(10_000, 10_500)  # The seeds of `_bare_stems_and_posts`.
STREET_SEEDS = range(11_000, 11_600)  # The seeds of `_street`.
_AVENUES = STREET_SEEDS[300:]
OLD_GROWTH_SEEDS = range(12_000, 12_220)
NARROW_CROWN_SEEDS = range(13_000, 13_160)
TOWER_SEEDS = range(14_000, 14_080)
ODD_CROWN_SEEDS = range(15_000, 15_200)

_LEARNED_KINDS = tuple(name for name in KINDS if name not in HELD_OUT)
# The kinds that most surveys meet come up more often.
_DRAWN_KINDS = (*_LEARNED_KINDS, "spruce", "pine", "pine", "pole", "broadleaf", "oak", "longleaf", "young")
_LOW_CROWNED_KINDS = ("orchard", "pagoda", "willow", "veteran", "spruce", "fir")
_BROADLEAF_KINDS = ("broadleaf", "broadleaf", "oak", "birch", "veteran", "aspen")
_NARROW_KINDS = ("pole", "pole", "pine", "spruce", "fir", "birch", "aspen", "young")
_STYLES_WITHOUT_TWIGS = ("limbs", "solid")

_FEWEST_VOXELS = 100  # A plot needs more.
# Shares of the scans.
_CROPPED_SHARE = 0.6
_SHARE_WITH_STRAYS = 0.25
_GROUNDLESS_SHARE = 0.04  # Of a camera's, six times as many.


def plots_of(seed: int) -> list[TrainingPlot]:
    random = np.random.default_rng([seed, 4])
    recipe = _recipe_of(seed)
    return [plot for plot in recipe(seed, random) if len(plot.points) > _FEWEST_VOXELS]


def _recipe_of(seed: int) -> _Recipe:
    if seed in BARE_STEM_SEEDS:
        return _bare_stems_and_posts
    if seed in STREET_SEEDS:
        return _street
    if seed in OLD_GROWTH_SEEDS:
        return _old_growth
    if seed in NARROW_CROWN_SEEDS:
        return _narrow_crowns
    if seed in TOWER_SEEDS:
        return _rock_towers
    if seed in ODD_CROWN_SEEDS:
        return _odd_crowns
    if seed % 10 == 9:
        return _two_storeys
    if seed % 40 == 7:
        return _simple_trees
    return (_from_the_air, _from_nearby, _from_the_air, _yard, _from_nearby)[seed % 5]


def _from_the_air(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    kinds = _drawn_kinds(random)
    is_young = kinds[0] == "young"
    things = int(random.integers(1, 5))
    if random.random() >= 0.2:
        things = 0
    scene = make_stand(
        seed,
        kinds,
        things=things,
        is_plantation=_drawn_as_plantation(kinds, random),
        style=_one_of(_STYLES_WITHOUT_TWIGS, random),
        competition=random.random() ** 2,
        mishaps=0.06 if random.random() < 0.3 else 0.0,
        grain=2 if is_young else 5,
    )
    _, tallest = KINDS[kinds[0]].height
    has_giants = tallest > 30 and not things and random.random() < 0.12
    if has_giants:
        scene = scene.scaled(random.uniform(1.4, 2.3))

    last_platform = "camera" if random.random() < 0.5 else "aircraft"
    for platform in ("aircraft", "aircraft", "aircraft", last_platform):
        scanner = Scanner.drawn(platform, random)
        if is_young:  # Small trees are flown densely, or not at all.
            scanner = replace(scanner, pulses=scanner.pulses * 5)
        yield _scanned(scene, scanner, random)


def _from_nearby(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    kinds = _drawn_kinds(random)
    scene = make_stand(
        seed,
        kinds,
        style=_one_of(STYLES, random, shares=[0.4, 0.35, 0.25]),
        is_plantation=_drawn_as_plantation(kinds, random),
        cover=random.uniform(0.4, 1.6),
        competition=random.random(),
        mishaps=0.15 * random.random() ** 2,
        logs=random.poisson(1),
        crowns_across=3.3,
    )
    is_of_usual_size = random.random() < 0.94
    scene = scene.scaled(random.uniform(0.7, 1.1) if is_of_usual_size else random.uniform(1.2, 1.8))
    yield from _scans(scene, ["drone", "tripod", _one_of(["walk", "all round"], random)], random)

    platform = _one_of(["drone", "tripod", "camera"], random, shares=[0.5, 0.25, 0.25])
    scanner = Scanner.drawn(platform, random)
    if platform == "camera":
        scanner = replace(scanner, pulses=scanner.pulses * 8)
    yield _scanned(scene, scanner, random)


def _two_storeys(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields scans of many slender trees under a few large ones. The first is dense and blurred."""
    kinds = _drawn_kinds(random)
    sapling_kind = _one_of(["broadleaf", "birch"], random)
    scene = make_stand(
        seed,
        [*kinds, sapling_kind],
        style=_one_of(_STYLES_WITHOUT_TWIGS, random),
        size=random.uniform(13, 18),
        cover=random.uniform(1.5, 3),
        layered=True,
        competition=0.6 * random.random(),
        saplings=25,
    )
    pulses, opacity, noise, beam = random.uniform(low=[150, 0.08, 0.03, 0], high=[700, 0.6, 0.065, 0.08])
    blurring = Scanner("drone", views=3, pulses=pulses, noise=noise, opacity=opacity, beam=beam)
    yield _scanned(scene, blurring, random)
    yield from _scans(scene, ["drone", _one_of(["walk", "tripod"], random)], random)


def _old_growth(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields scans from the ground of crowded broadleaves on a slope, among fallen stems. Half are out of leaf."""
    is_leaf_off = random.random() < 0.5
    scene = make_stand(
        seed,
        ["bare"] if is_leaf_off else list(random.choice(_BROADLEAF_KINDS, 2)),
        size=random.uniform(14, 19),
        cover=random.uniform(0.9, 2.2),
        layered=random.random() < 0.7,
        style=_one_of(["twigs", "limbs"], random, shares=[0.6, 0.4]),
        slope=random.uniform(0, 0.8),
        competition=random.uniform(0.5, 1),
        mishaps=random.uniform(0.05, 0.35),
        prop_roots=float(random.random() < 0.1),
        logs=int(random.integers(2, 10)),
        saplings=int(random.integers(5)),
    )
    yield from _scans(scene, ["all round", "walk", _one_of(["tripod", "drone"], random)], random)


def _narrow_crowns(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields dense scans of a young stand whose crowns are a metre or so apart."""
    kinds = [_one_of(_NARROW_KINDS, random), *_drawn_kinds(random)[1:]]
    scene = make_stand(
        seed,
        kinds,
        cover=random.uniform(0.4, 2),
        is_plantation=random.random() < 0.25,
        style=_one_of(_STYLES_WITHOUT_TWIGS, random),
        competition=0.5 * random.random(),
        grain=5,
        crowns_across=7,
    )
    shrinking = min(random.uniform(4, 10) / scene.heights.max(), 1)
    for _ in range(3):
        yield _scanned(scene, Scanner.drawn("aircraft", random), random).scaled(shrinking)
    yield from _scans(scene.scaled(shrinking), [_one_of(["drone", "drone", "walk", "tripod"], random)], random)


def _odd_crowns(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields scans of bowed saplings, which look like fallen stems, and of broadleaves that look like several trees."""
    has_broadleaves = seed % 2 == 0
    scene = make_stand(
        seed,
        [_one_of(_BROADLEAF_KINDS if has_broadleaves else ["longleaf", "pine", "birch", "pole"], random)],
        size=random.uniform(16, 22) if has_broadleaves else random.uniform(11, 15),
        cover=random.uniform(0.3, 0.9),
        style=_one_of(["twigs", "limbs"], random, shares=[0.3, 0.7]),
        mishaps=0.6,
        kinds_of_mishap=["few limbs", "few limbs", "bowed"] if has_broadleaves else ["bowed"],
    )
    yield from _scans(scene, ["drone", "all round", _one_of(["drone", "walk", "tripod"], random)], random)


def _rock_towers(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields scans from above of rocks that are as tall as the trees among them."""
    scene = make_stand(
        seed,
        _drawn_kinds(random),
        size=random.uniform(25, 35),
        cover=random.uniform(0.2, 1),
        things=3,
        among=(rock_tower, rock_tower, rock_tower, rock),
        style=_one_of(_STYLES_WITHOUT_TWIGS, random),
        grain=5,
    )
    yield from _scans(scene, ["aircraft", "aircraft", "aircraft"], random)


def _yard(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields scans of a few trees, most of them odd, among things that aren't trees."""
    size = random.uniform(12, 20)
    cover = random.uniform(0.15, 0.6)
    things = int(random.integers(5))
    style = _one_of(_STYLES_WITHOUT_TWIGS, random)
    grain = random.uniform(0.5, 1)
    is_by_a_street = random.random() < 0.35
    scene = make_stand(
        seed,
        _drawn_kinds(random),
        size=size,
        cover=cover,
        layered=False,
        things=things + 2 if is_by_a_street else things,
        among=STREET_THINGS if is_by_a_street else THINGS,
        style=style,
        mishaps=0.65,
        prop_roots=float(random.random() < 0.15),
        logs=random.poisson(1),
        grain=grain,
    )
    yield from _scans(scene, ["all round", _one_of(["walk", "tripod", "drone"], random)], random)


def _bare_stems_and_posts(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields scans of bare stems, posts and lamps among trees."""
    scene = make_stand(
        seed,
        size=random.uniform(11, 16),
        cover=1.3 * random.uniform(0.15, 1) ** 2,
        things=int(random.choice([0, 0, 1, 3])),
        among=(*STREET_THINGS, silo, silo, silo),
        style=_one_of(_STYLES_WITHOUT_TWIGS, random),
        bare_stems=int(random.integers(3, 10)),
        kinds=_drawn_kinds(random),
    )
    yield from _scans(scene, ["all round", _one_of(["walk", "tripod"], random)], random)


def _street(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields a scan of many lamps and a few trees.

    A lamp that tapers is nearly a bare stem, so it takes many to learn to tell them apart.
    """
    size = random.uniform(13, 18)
    cover = random.uniform(0.1, 0.7)
    style = _one_of(_STYLES_WITHOUT_TWIGS, random)
    if seed in _AVENUES:  # In an avenue many lamps stand in a crown, or rise through its skirt.
        kinds = [_one_of(_LOW_CROWNED_KINDS, random)]
        cover += 0.6
    else:
        kinds = _drawn_kinds(random)
    scene = make_stand(
        seed, kinds, size=size, cover=cover, layered=False, things=7, among=STREET_THINGS, style=style, bare_stems=2
    )
    yield from _scans(scene, [_one_of(["all round", "all round", "walk", "tripod"], random)], random)


def _simple_trees(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Yields four plots of trees with ruler-straight limbs and a haze for leaves, as in people's own tests."""
    size = 14
    first_seed = 1000 + 4 * seed
    for forest_seed in range(first_seed, first_seed + 4):
        trees = []
        for tree in random_trees(forest_seed, size, spacing=random.uniform(3, 6)):
            hidden_up_to = random.uniform(-40, 20)  # So two thirds of the stems aren't hidden at all.
            arc = min(random.uniform(0.3, 3), 1)
            trees.append(replace(tree, hidden=(0, hidden_up_to), arc=arc))
        density, noise = np.exp(random.uniform(low=np.log([30, 0.002]), high=np.log([2000, 0.04])))
        forest = make_forest(forest_seed, size, trees, density=density, noise=noise, shrubs=random.exponential(0.2))
        axes = [_axis_of_simple_tree(tree, tree_id, forest) for tree_id, tree in enumerate(trees, 1)]
        yield TrainingPlot.of(forest.xyz, forest.heights, forest.tree_ids, axes)


def _axis_of_simple_tree(tree: Tree, tree_id: int, forest: Forest) -> Array:
    heights = np.linspace(0, tree.height, 20)
    is_in_tree = forest.tree_ids == tree_id
    ground = np.median(forest.xyz[is_in_tree, 2] - forest.heights[is_in_tree])
    xy = np.array([tree.x, tree.y]) + np.outer(heights - BREAST_HEIGHT, tree.lean)
    return np.column_stack([xy, heights + ground, tree.radius_at(heights)])


def _one_of(names: Sequence[str], random: np.random.Generator, shares: Sequence[float] | None = None) -> str:
    return str(random.choice(names, p=shares))


def _drawn_kinds(random: np.random.Generator) -> list[str]:
    count = random.choice([1, 1, 2, 3])
    return list(random.choice(_DRAWN_KINDS, count))


def _drawn_as_plantation(kinds: list[str], random: np.random.Generator) -> bool:
    return random.random() < (0.6 if kinds[0] == "young" else 0.08)


def _scans(scene: Scene, platforms: list[str], random: np.random.Generator) -> Iterator[TrainingPlot]:
    for platform in platforms:
        yield _scanned(scene, Scanner.drawn(platform, random), random)


def _scanned(scene: Scene, scanner: Scanner, random: np.random.Generator) -> TrainingPlot:
    """Scans the scene. Some scans are cropped, get strays, or lose their ground."""
    forest = scan(scene, scanner, seed=int(random.integers(2**31)), cropped=random.random() < _CROPPED_SHARE)
    has_points = len(forest.xyz) > 0
    if has_points and random.random() < _SHARE_WITH_STRAYS:
        forest = with_strays(forest, random)
    plot = TrainingPlot.of(forest.xyz, forest.heights, forest.tree_ids, scene.axes)
    groundless_share = 6 * _GROUNDLESS_SHARE if scanner.platform == "camera" else _GROUNDLESS_SHARE
    if has_points and random.random() < groundless_share:
        return _without_ground(plot, random)
    return plot


def _without_ground(plot: TrainingPlot, random: np.random.Generator) -> TrainingPlot:
    """Cuts off the plot's lower part. Its heights are then those that a cloud without ground gets."""
    cut_height = random.uniform(0.3, 0.5 * plot.heights.max() + 0.3)
    plot = plot.without(plot.heights < cut_height)
    no_heights = np.full(len(plot.points), np.nan, np.float32)
    return replace(plot, heights=plot.patch().filled(no_heights))
