"""Crowns keep their size when a scan has few points."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from pdal_treex.cloud.arrays import starts_of
from pdal_treex.cloud.patch import ticks
from pdal_treex.inventory.crown_shapes import crown_shapes

RADIUS = 3


def domes(density, count=60):
    """Crowns of 6 m across and 5 m deep, whose tops are at 20 m."""
    random = np.random.default_rng(0)
    trees = []
    for number in range(count):
        shares = random.random(random.poisson(density * np.pi * RADIUS**2))
        places = RADIUS * np.sqrt(shares) * np.exp(2j * np.pi * random.random(len(shares))) + 10 * number
        trees.append(ticks(np.column_stack([places.real, places.imag, 20 - 5 * shares])))
    return trees


@pytest.mark.parametrize("density", [1, 2, 5, 20, 100])
def test_a_sparse_crown_keeps_its_area_and_its_highest_point(density):
    trees = domes(density)
    crowns, outlines = crown_shapes(np.concatenate(trees), starts_of(list(map(len, trees))), np.full(60, np.nan), 1)
    assert crowns["area"].mean() == pytest.approx(np.pi * RADIUS**2, rel=0.12)
    highest = np.array([tree[:, 2].max() for tree in trees]) / 1e4
    assert np.mean(highest - crowns["top"]) < 0.1
    assert all(ticks(top) in tree[:, 2] for top, tree in zip(crowns["top"], trees, strict=True))
    for number, outline in enumerate(outlines):
        assert np.hypot(outline[:, 0] - 10 * number, outline[:, 1]).max() < RADIUS + 0.01


def test_trees_of_no_or_one_point_are_measured_too():
    crowns, _ = crown_shapes(ticks(np.array([[1.0, 2, 7]])), starts_of([0, 1, 0]), np.full(3, np.nan), 1)
    assert crowns["area"].tolist() == [0, 0, 0]
    assert crowns["top"] == pytest.approx([np.nan, 7, np.nan], nan_ok=True)


def test_a_dense_crown_is_the_stack_of_its_slices_hulls():
    random = np.random.default_rng(0)
    points = ticks(random.uniform([-2, -1, 10], [2, 1, 13], (6000, 3)))
    crowns, (outline,) = crown_shapes(points, starts_of([len(points)]), np.array([0.3]), 1)
    xy = points[:, :2] / 1e4
    slices = points[:, 2] // 2500
    areas = [ConvexHull(xy[abs(slices - number) <= 1]).volume for number in np.unique(slices)]
    assert crowns["volume"] == pytest.approx([0.25 * sum(areas)])
    assert crowns["area"] == pytest.approx([ConvexHull(xy).volume])
    assert {*map(tuple, outline)} == {*map(tuple, xy[ConvexHull(xy).vertices])}
    assert crowns[["top_x", "top_y", "top"]][0].tolist() == tuple(points[points[:, 2].argmax()] / 1e4)
