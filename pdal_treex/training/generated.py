"""The generated plots that the shipped model learns from. Each seed is one stand, scanned in several ways."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..synthetic import make_forest, random_trees
from ..synthetic.clutter import STREET_THINGS, THINGS
from ..synthetic.kinds import HELD_OUT, KINDS
from ..synthetic.scanner import Scanner, scan
from ..synthetic.scene import Scene
from ..synthetic.stands import STYLES, make_stand
from ..synthetic.strays import with_strays
from .plots import TrainingPlot

_LEARNED = tuple(name for name in KINDS if name not in HELD_OUT)
# The kinds that most surveys meet come up more often.
_DRAWN = (*_LEARNED, "spruce", "pine", "pine", "pole", "broadleaf", "oak", "longleaf", "young")
SHAFTS, STREETS = range(10_000, 10_500), range(11_000, 11_600)  # The seeds of `_shafts` and `_street`.
_AVENUES, _LOW_CROWNED = STREETS[300:], ("orchard", "pagoda", "willow", "veteran", "spruce", "fir")
_CROPPED_SHARE, _NOISY_SHARE, _GROUNDLESS_SHARE = 0.6, 0.25, 0.04


def plots_of(seed: int) -> list[TrainingPlot]:
    random = np.random.default_rng([seed, 4])
    make = _plain if seed % 40 == 7 else (_from_the_air, _from_nearby, _from_the_air, _yard, _from_nearby)[seed % 5]
    make = _two_storeys if seed % 10 == 9 else make
    make = _shafts if seed in SHAFTS else _street if seed in STREETS else make
    return [plot for plot in make(seed, random) if len(plot.points) > 100]


def _kinds(random: np.random.Generator) -> list[str]:
    return list(random.choice(_DRAWN, random.choice([1, 1, 2, 3])))


def _from_the_air(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    kinds, things = _kinds(random), int(random.integers(1, 5)) * (random.random() < 0.2)
    is_plantation, style = random.random() < (0.6 if kinds[0] == "young" else 0.08), str(random.choice(STYLES[:2]))
    mishaps, grain = 0.06 * (random.random() < 0.3), 2 if kinds[0] == "young" else 5
    scene = make_stand(
        seed, kinds, things=things, style=style, is_plantation=is_plantation, mishaps=mishaps, grain=grain
    )
    giant = KINDS[kinds[0]].height[1] > 30 and not things and random.random() < 0.12
    scene = scene.scaled(random.uniform(1.4, 2.3)) if giant else scene
    for platform in ("aircraft", "aircraft", "aircraft", "camera" if random.random() < 0.5 else "aircraft"):
        scanner = Scanner.drawn(platform, random)
        # Small trees are flown densely, or not at all.
        yield _scanned(scene, replace(scanner, pulses=scanner.pulses * (5 if grain == 2 else 1)), random)


def _from_nearby(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    kinds, style = _kinds(random), str(random.choice(STYLES, p=[0.4, 0.35, 0.25]))
    is_plantation, cover = random.random() < (0.6 if kinds[0] == "young" else 0.08), random.uniform(0.4, 1.6)
    mishaps = 0.15 * random.random() ** 2
    scene = make_stand(
        seed, kinds, None, cover, style=style, is_plantation=is_plantation, mishaps=mishaps, crowns_across=3.3
    )
    scene = scene.scaled(random.uniform(0.7, 1.1) if random.random() < 0.94 else random.uniform(1.2, 1.8))
    for platform in ("drone", "tripod", str(random.choice(["walk", "all round"]))):
        yield _scanned(scene, Scanner.drawn(platform, random), random)
    scanner = Scanner.drawn(str(random.choice(["drone", "tripod", "camera"], p=[0.5, 0.25, 0.25])), random)
    yield _scanned(scene, replace(scanner, pulses=scanner.pulses * (8 if scanner.platform == "camera" else 1)), random)


def _two_storeys(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Many slender trees under a few large ones, densely scanned and blurred."""
    kinds, style = [*_kinds(random), str(random.choice(["broadleaf", "birch"]))], str(random.choice(STYLES[:2]))
    scene = make_stand(seed, kinds, random.uniform(13, 18), random.uniform(1.5, 3), True, style=style, saplings=25)
    pulses, opacity, noise, beam = random.uniform([150, 0.08, 0.03, 0], [700, 0.6, 0.065, 0.08])
    yield _scanned(scene, Scanner("drone", 3, pulses, noise, opacity, beam=beam), random)
    for platform in ("drone", str(random.choice(["walk", "tripod"]))):
        yield _scanned(scene, Scanner.drawn(platform, random), random)


def _yard(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Few trees, most of them odd, among things."""
    size, cover, things = random.uniform(12, 20), random.uniform(0.15, 0.6), int(random.integers(5))
    style, grain = str(random.choice(STYLES[:2])), random.uniform(0.5, 1)
    among, things = (STREET_THINGS, things + 2) if random.random() < 0.35 else (THINGS, things)
    scene = make_stand(
        seed, _kinds(random), size, cover, False, things, among=among, style=style, mishaps=0.65, grain=grain
    )
    for platform in ("all round", str(random.choice(["walk", "tripod", "drone"]))):
        yield _scanned(scene, Scanner.drawn(platform, random), random)


def _shafts(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Bare stems, posts and lamps among trees."""
    size, cover, things = random.uniform(11, 16), 1.3 * random.uniform(0.15, 1) ** 2, int(random.choice([0, 0, 1, 3]))
    style, bare = str(random.choice(STYLES[:2])), int(random.integers(3, 10))
    scene = make_stand(
        seed, _kinds(random), size, cover, None, things, among=STREET_THINGS, style=style, bare_stems=bare
    )
    for platform in ("all round", str(random.choice(["walk", "tripod"]))):
        yield _scanned(scene, Scanner.drawn(platform, random), random)


def _street(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """Many lamps and a few trees. A lamp that tapers is nearly a bare stem, so it takes many to tell them apart."""
    size, cover, style = random.uniform(13, 18), random.uniform(0.1, 0.7), str(random.choice(STYLES[:2]))
    # In an avenue many lamps stand in a crown, or rise through its skirt.
    kinds, cover = ([str(random.choice(_LOW_CROWNED))], cover + 0.6) if seed in _AVENUES else (_kinds(random), cover)
    scene = make_stand(seed, kinds, size, cover, False, 7, among=STREET_THINGS, style=style, bare_stems=2)
    yield _scanned(
        scene, Scanner.drawn(str(random.choice(["all round", "all round", "walk", "tripod"])), random), random
    )


def _plain(seed: int, random: np.random.Generator) -> Iterator[TrainingPlot]:
    """With ruler-straight limbs and a haze for leaves, as in people's own tests."""
    for own in range(1000 + 4 * seed, 1004 + 4 * seed):
        trees = [
            replace(tree, hidden=(0, random.uniform(-40, 20)), arc=min(random.uniform(0.3, 3), 1))
            for tree in random_trees(own, 14, random.uniform(3, 6))
        ]
        density, noise = np.exp(random.uniform(np.log([30, 0.002]), np.log([2000, 0.04])))
        forest = make_forest(own, 14, trees, density, noise, shrubs=random.exponential(0.2))
        axes = []
        for number, tree in enumerate(trees, 1):
            levels, ground = (
                np.linspace(0, tree.height, 20),
                (forest.xyz[:, 2] - forest.heights)[forest.tree_ids == number],
            )
            plan = np.array([tree.x, tree.y]) + np.outer(levels - 1.3, tree.lean)
            axes.append(np.column_stack([plan, levels + np.median(ground), tree.radius_at(levels)]))
        yield TrainingPlot.of(forest.xyz, forest.heights, forest.tree_ids, axes)


def _scanned(scene: Scene, scanner: Scanner, random: np.random.Generator) -> TrainingPlot:
    forest = scan(scene, scanner, int(random.integers(2**31)), random.random() < _CROPPED_SHARE)
    if len(forest.xyz) and random.random() < _NOISY_SHARE:
        forest = with_strays(forest, random)
    plot = TrainingPlot.of(forest.xyz, forest.heights, forest.tree_ids, scene.axes)
    if len(forest.xyz) and random.random() < _GROUNDLESS_SHARE * (6 if scanner.platform == "camera" else 1):
        plot = plot.without(plot.heights < random.uniform(0.3, 0.5 * plot.heights.max() + 0.3))
        return replace(plot, heights=plot.patch().filled(np.full(len(plot.points), np.nan, np.float32)))
    return plot
