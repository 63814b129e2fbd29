"""What the wood networks read, against NumPy and SciPy."""

import numpy as np
import pytest
from helpers import ticks
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from pdal_treex import _native
from pdal_treex.wood import network

SHAPES, LOADS = 2, 53  # Where those start among the features.


def spray(seed, count=1500):
    """Three sticks and a haze, across the origin."""
    random = np.random.default_rng(seed)
    ways = random.normal(0, 0.35, (3, 3))[random.integers(3, size=count)] * random.random((count, 1))
    return ticks(ways + random.normal(0, random.choice([0.005, 0.06], (count, 1)), (count, 3)) - 0.1)


def rough_log(values):
    fraction, exponent = np.frexp(values)
    return exponent + 2 * fraction - 2


def cells(points, level):
    """Each point's cell, and the cells' centres, weights and voxel counts."""
    voxels, owner, counts = np.unique(points // 500, axis=0, return_inverse=True, return_counts=True)
    centres = np.column_stack([np.bincount(owner.ravel(), axis) for axis in points.T / 1e4]) / counts[:, None]
    cell = np.unique(voxels >> level, axis=0, return_inverse=True)[1].ravel()
    weights = np.bincount(cell, counts**0.5)
    centres = np.column_stack([np.bincount(cell, axis * counts**0.5) for axis in centres.T]) / weights[:, None]
    return cell[owner.ravel()], centres, weights, np.bincount(cell)


def shape(offsets, weights, voxels):
    shares = np.maximum(1 - (offsets**2).sum(axis=1), 0)
    weight = shares @ weights
    mean = shares * weights @ offsets / weight
    spread = (offsets - mean).T * shares * weights @ (offsets - mean) / weight
    main = spread @ spread / (np.sum(spread**2) + 1e-12)
    squares = [*np.linalg.eigvalsh(spread)[::-1], spread[2, 2], main[2, 2], mean @ mean, mean @ (mean - main @ mean)]
    return [rough_log(weight), rough_log(shares @ voxels / weight), *np.sqrt(np.maximum(squares, 0)), mean[2]]


@given(st.integers(0, 999), st.integers(0, 4))
def test_shapes_are_those_of_the_weighted_neighbours(seed, scale):
    points, level, radius = spray(seed), min(scale, 3), 0.1 * 2**scale
    rows, voxel_of = _native.wood_examples(points, np.zeros(len(points), np.float32), [], 1)
    cell, centres, weights, voxels = cells(points, level)
    for point in range(0, len(points), 60):
        expected = shape((centres - centres[cell[point]]) / radius, weights, voxels)
        found = rows[voxel_of[point], SHAPES + 10 * scale :][:10]
        if expected[2] > 0.05:  # The axis of a lone voxel is rounding.
            assert found[2:5] == pytest.approx(expected[2:5], abs=0.05)  # Newton's steps are slow where all are alike.
            assert np.delete(found, [2, 3, 4]) == pytest.approx(np.delete(expected, [2, 3, 4]), abs=0.002)


@given(st.integers(0, 999))
def test_loads_are_those_of_the_cheapest_paths(seed):
    points = spray(seed)
    cell, centres, _, voxels = cells(points, 1)
    undecided = [(0 * weights, 0 * biases) for weights, biases in network("shapes").layers]
    rows, voxel_of = _native.wood_examples(points, np.where(cell == 0, 0, 9).astype(np.float32), undecided, 1)
    blocks = np.zeros((len(centres), 3))
    blocks[cell] = points // 2000
    touching = cdist(blocks, blocks, "chebyshev") <= 1
    steps = (cdist(centres, centres, "sqeuclidean") / 0.1 + 0.05) * 4
    costs, parents = dijkstra(np.where(touching, steps, steps + 12), indices=0, return_predecessors=True)
    for own in np.argsort(-costs)[:-1]:
        voxels[parents[own]] += voxels[own]
    assert np.isclose(rows[voxel_of, LOADS], rough_log(voxels[cell]), atol=1e-4).mean() > 0.97


def test_a_tree_is_judged_by_the_networks_on_its_own_points_in_any_order(small):
    trees = [ticks(np.random.default_rng(0).choice(small.xyz[small.tree_ids == number], 1500)) for number in (1, 2, 3)]
    points, first, second = np.vstack(trees), network("shapes"), network("loads")
    heights, expected = (points[:, 2] / 1e4).astype(np.float32), []
    for own, above in zip(trees, np.split(heights, 3), strict=True):
        rows, voxel_of = _native.wood_examples(own, above, first.layers, 1)
        expected.append(second(rows, 1)[voxel_of, 0])
    logits = np.concatenate(expected)
    assert 0 < (logits > 0).mean() < 1
    rows = np.random.default_rng(0).permuted(np.arange(4500, dtype=np.uint32).reshape(3, -1), axis=1).ravel()
    found = _native.label_wood(points, heights, rows, np.arange(4) * 1500, first.layers, second.layers, 3)
    assert ((found == (logits > 0)) | (abs(logits) < 1e-3)).all()
