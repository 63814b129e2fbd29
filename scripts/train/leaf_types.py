"""Trains the model that tells conifers from broadleaves, on generated stands and the real plots of MIT licence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import laspy
import numpy as np
from measuring import FOLDS, scan_path

from pdal_treex import segment
from pdal_treex.canopy.network import Network
from pdal_treex.cloud.arrays import Array
from pdal_treex.cloud.patch import Patch, ticks
from pdal_treex.inventory.crown_traits import SHAPE, Signals, crown_traits
from pdal_treex.stand.species.shipped import LeafTypeModel, Scaling
from pdal_treex.stand.species.surroundings import SeenTrees
from pdal_treex.training.fitting import Batches, blurred, fit, logistic_loss, untrained

from .cache import Cache
from .leaf_stands import TypedScan, scans_of

STANDS = range(480)
_VARIANTS = 3  # Of each generated scan: as it is, and thinned and stretched.
_REAL_VARIANTS = 8
_REAL_SHARE = 0.12  # Of the examples.
_BLUR = 0.3  # Of each trait's spread.
_NETWORKS = 8  # Their logits are averaged, so the model is only sure where they agree.
_WIDTH = 32
_STEPS = 800  # More make it sure of more trees, and wrong about too many of them.
_BATCH_SIZE = 256


class TypedTrees(NamedTuple):
    trees: SeenTrees
    is_conifer: Array


def train(cache: Cache) -> None:
    cache.fill("leaf_stands", scans_of, STANDS)
    generated = [trees for stand in cache.map(partial(generated_trees, cache), STANDS) for trees in stand]
    fitted(generated, list(real_trees())).save(cache.model("leaf_types"))


def generated_trees(cache: Cache, seed: int) -> list[TypedTrees]:
    random = np.random.default_rng([seed, 10])
    return [trees for scan in cache.read("leaf_stands", seed) for trees in _variants(scan, _VARIANTS, random)]


def real_trees() -> Iterator[TypedTrees]:
    """Lodgepole pines, sugar maples, and the open-grown trees and bushes of a Dutch marsh, taken to be broadleaves."""
    random = np.random.default_rng(11)
    for name in (name for fold in FOLDS for name in fold):
        las = laspy.read(scan_path(name))
        xyz = las.xyz - las.header.mins
        found = segment(xyz, classification=las.classification)
        is_conifer = np.full(len(xyz), name.startswith("lpine"))
        yield from _variants(TypedScan(xyz, found.heights, found.tree_ids, is_conifer), _REAL_VARIANTS, random)


def _variants(scan: TypedScan, count: int, random: np.random.Generator) -> Iterator[TypedTrees]:
    for number in range(count):
        kept_share = random.uniform(0.25, 1) if number else 1
        scale = random.uniform(0.75, 1.35) if number else 1
        rows = np.flatnonzero((scan.tree_ids > 0) & (random.random(len(scan.xyz)) < kept_share))
        if len(rows):
            yield _measured(
                scale * scan.xyz[rows], scale * scan.heights[rows], scan.tree_ids[rows], scan.is_conifer[rows]
            )


def _measured(xyz: Array, heights: Array, tree_ids: Array, is_conifer: Array) -> TypedTrees:
    ids, numbers, sizes = np.unique(tree_ids, return_inverse=True, return_counts=True)
    patch = Patch(ticks(xyz), np.zeros(3), np.ones(3), None, threads=1)
    traits = crown_traits(patch, heights.astype(np.float32), tree_ids, ids, Signals())
    x, y, conifer_shares = (np.bincount(numbers, values) / sizes for values in (xyz[:, 0], xyz[:, 1], is_conifer))
    return TypedTrees(SeenTrees(traits, np.column_stack([x, y]), np.zeros(len(ids), int)), conifer_shares > 0.5)


def fitted(generated: Sequence[TypedTrees], real: Sequence[TypedTrees]) -> LeafTypeModel:
    shapes = np.concatenate([scan.trees.traits[:, : len(SHAPE)] for scan in generated])
    scaling = Scaling(np.nanmean(shapes, axis=0), np.nanstd(shapes, axis=0))
    scans = [*generated, *real]
    rows = np.concatenate([scaling.inputs_of(scan.trees) for scan in scans])
    targets = np.concatenate([scan.is_conifer for scan in scans]).astype(np.float32)[:, None]
    bounds = np.cumsum(np.append((1 - _REAL_SHARE) * _chances(generated), _REAL_SHARE * _chances(real)))

    def draw(random: np.random.Generator) -> tuple[Array, Array]:
        chosen = np.searchsorted(bounds, random.random(_BATCH_SIZE) * bounds[-1])
        return rows[chosen], targets[chosen]

    batches: Batches = blurred(draw, _BLUR)
    starts = (untrained(batches, (_WIDTH, 1), seed) for seed in range(_NETWORKS))
    return LeafTypeModel(
        scaling, _averaged([fit(start, batches, logistic_loss, _STEPS, 6e-3, 0.1) for start in starts])
    )


def _chances(scans: Sequence[TypedTrees]) -> Array:
    """Each tree's chance to be drawn. Both leaf types get half, and a scan's many trees count less, being alike."""
    sizes = [len(scan.trees) for scan in scans]
    chances = np.repeat(1 / np.sqrt(np.add(sizes, 10)), sizes)
    leaf_types = np.concatenate([scan.is_conifer for scan in scans]).astype(int)
    return chances / np.bincount(leaf_types, chances)[leaf_types] / 2


def _averaged(networks: Sequence[Network]) -> Network:
    """One wide network that gives the mean of several that have one hidden layer."""
    first_weights, last_weights, first_biases, last_biases = zip(*(each.arrays for each in networks), strict=True)
    mean_weights = np.vstack(last_weights) / len(networks)
    return Network.of([np.hstack(first_weights), mean_weights, np.hstack(first_biases), np.mean(last_biases, axis=0)])
