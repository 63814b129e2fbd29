"""Trains the two networks that tell wood from leaves."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pdal_treex import _native
from pdal_treex.canopy.network import Network
from pdal_treex.cloud.arrays import Array
from pdal_treex.cloud.patch import ticks
from pdal_treex.synthetic import Forest, make_forest, random_trees
from pdal_treex.synthetic.close_scans import one_per_voxel, scan_specimen
from pdal_treex.synthetic.kinds import KINDS
from pdal_treex.synthetic.specimens import grow_specimen
from pdal_treex.training.fitting import Examples, fit, logistic_loss, untrained

from .cache import Cache
from .detector import report

_TREES = range(700)
_KINDS = ("spruce", "pine", "pole", "broadleaf", "birch", "orchard", "bare", "pagoda", "veteran", "fir")
_VOXELS_PER_SCAN = 1200
_PLAIN_SHARE, _BARE_SHARE = 0.06, 0.15
Scan = tuple[Array, Array, Array]  # Ticks, heights, and which points are wood.


def train(cache: Cache) -> None:
    cache.fill("specimens", scans_of, _TREES)
    first = _fitted(cache, None, (32, 16, 1), 15_000)
    for name, network in (("shapes", first), ("loads", _fitted(cache, first, (48, 16, 1), 20_000))):
        np.savez_compressed(cache.model(name), *network.arrays)


def _fitted(cache: Cache, first: Network | None, widths: tuple[int, ...], steps: int) -> Network:
    batches = Examples.joined(cache.map(partial(_of_seed, cache, first), _TREES)).batches(1000)
    return fit(untrained(batches, widths), batches, logistic_loss, steps, 4e-3, 0.01, report)


def _of_seed(cache: Cache, first: Network | None, seed: int) -> Examples:
    return examples(cache.read("specimens", seed), first, np.random.default_rng([seed, first is None]))


def examples(scans: list[Scan], first: Network | None, random: np.random.Generator) -> Examples:
    """Voxels are drawn by their points, as scores count points."""
    rows, classes = [], []
    for points, heights, wood in scans:
        described, voxels = _native.wood_examples(points, heights, first.layers if first else [], 1)
        chosen = random.integers(len(points), size=min(_VOXELS_PER_SCAN, len(described) // 2))
        rows.append(described[voxels[chosen]].astype(np.float16))
        classes.append(wood[chosen, None].astype(np.float32))
    return Examples(np.concatenate(rows), np.concatenate(classes))


def scans_of(seed: int, points: int = 400_000) -> list[Scan]:
    """One tree, thinned in three ways."""
    random = np.random.default_rng([seed, 6])
    forest = _plain(seed, random) if random.random() < _PLAIN_SHARE else _detailed(seed, points, random)
    assert forest.wood is not None
    xyz, wood = forest.xyz[forest.tree_ids == 1], forest.wood[forest.tree_ids == 1]
    if random.random() < 0.4:  # A tree that was cut out of a plot often keeps some ground or undergrowth.
        spread = random.uniform(0.15, 0.6) * np.array([1, 1, random.choice([0.04, 0.5])])
        extra = xyz[np.argsort(xyz[:, 2])[:50]].mean(axis=0) + random.normal(
            0, spread, (random.integers(len(xyz) // 200 + 1), 3)
        )
        xyz, wood = np.vstack([xyz, extra]), np.append(wood, np.zeros(len(extra), bool))
    return [
        (ticks(xyz[rows]), xyz[rows, 2].astype(np.float32), wood[rows]) for rows in _thinnings(xyz, random) if len(rows)
    ]


def _detailed(seed: int, points: int, random: np.random.Generator) -> Forest:
    kind = str(random.choice(_KINDS))
    foliage = str(
        random.choice(["broad", "needles", "tufts"], p=[0.75, 0.12, 0.13] if KINDS[kind].forks else [0.3, 0.4, 0.3])
    )
    height = random.uniform(*KINDS[kind].height) if random.random() < 0.8 else random.uniform(3, 9)
    specimen = grow_specimen(seed, kind, None if random.random() < _BARE_SHARE else foliage, height, points // 2)
    return scan_specimen(specimen, points, seed, str(random.choice(["tripod", "walk", "drone"], p=[0.75, 0.15, 0.1])))


def _plain(seed: int, random: np.random.Generator) -> Forest:
    """With ruler-straight limbs and a haze for leaves, as in people's own tests."""
    density = np.exp(random.uniform(np.log(300), np.log(8000)))
    return make_forest(seed, 6, random_trees(seed, 6), density, random.uniform(0, 0.01), shrubs=0)


def _thinnings(xyz: Array, random: np.random.Generator) -> Iterator[Array]:
    kept = np.arange(len(xyz))
    if random.random() < 0.1:  # Without its foot.
        kept = kept[xyz[:, 2] > random.uniform(0, 0.4) * xyz[:, 2].max()]
    yield kept if random.random() < 0.5 else kept[one_per_voxel(xyz[kept], random.uniform(0.01, 0.03), random)]
    spaced = kept[one_per_voxel(xyz[kept], random.uniform(0.025, 0.08), random)]
    yield spaced[random.random(len(spaced)) < random.uniform(0.2, 1.6)]
    source = kept if random.random() < 0.6 else kept[one_per_voxel(xyz[kept], 0.02, random)]
    yield source[random.random(len(source)) < np.exp(random.uniform(np.log(0.02), np.log(0.4)))]
