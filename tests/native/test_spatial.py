"""Voxels, neighbour searches and DBSCAN against plain oracles."""

import numpy as np
import pytest
from helpers import ticks
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, cKDTree

from pdal_treex import _native
from pdal_treex.cloud.arrays import cell_keys
from pdal_treex.inventory.surfaces import hull_area
from pdal_treex.stems.paper import library

seeds = st.integers(0, 2**32 - 1)


def blobs(seed, count=1500, spread=0.12):
    random = np.random.default_rng(seed)
    return ticks(
        random.uniform(-1.5, 1.5, (6, 3))[random.integers(6, size=count)] + random.normal(0, spread, (count, 3))
    )


@given(seeds, st.sampled_from([0.015, 0.05, 0.25, 4.0]), st.booleans())
def test_voxels_keep_the_central_or_lowest_point(seed, size, lowest):
    points = blobs(seed)
    wanted = np.random.default_rng(seed).random(len(points)) < 0.8
    step = round(size * 1e4)
    expected = {}
    for row in np.flatnonzero(wanted):
        expected.setdefault(tuple(points[row] // step), []).append(row)

    def rank(row):
        offset = points[row] % step - step / 2
        return points[row, 2] if lowest else offset @ offset, *points[row]

    picked, members, starts = _native.voxelise(points, wanted, size, lowest, True, 2)
    assert len(picked) == len(expected)
    for row, own in zip(picked, np.split(members, starts[1:-1]), strict=True):
        assert list(own) == expected[tuple(points[row] // step)]
        assert row == min(own, key=rank)


@given(seeds, st.sampled_from([0.015, 0.25, 4.0]), st.booleans())
def test_squares_are_counted_picked_from_and_looked_up(seed, side, lowest):
    points = blobs(seed)
    points = points[np.argsort(points[:, 0] // 5000)]  # So that neighbouring rows often share a square.
    wanted = np.random.default_rng(seed).random(len(points)) < 0.8
    step = round(side * 1e4)
    point_keys = cell_keys(points[:, :2] // step)
    keys, counts = np.unique(point_keys[wanted], return_counts=True)
    assert np.array_equal(_native.count_in_squares(points, wanted, side, 2), [keys, counts])
    assert np.array_equal(_native.lie_in_squares(points, keys[::2].copy(), side, 2), np.isin(point_keys, keys[::2]))

    ranks = points[:, 2] if lowest else ((points[:, :2] % step - step / 2) ** 2).sum(axis=1)
    order = np.lexsort([*points.T[::-1], ranks])
    order = order[wanted[order]]
    expected = order[np.unique(point_keys[order], return_index=True)[1]]
    picked = _native.pick_in_squares(points, wanted, side, lowest, 2)
    assert sorted(picked) == sorted(expected)
    backwards = _native.pick_in_squares(points[::-1].copy(), wanted[::-1].copy(), side, lowest, 3)
    assert np.array_equal(points[::-1][backwards], points[picked])


def test_voxels_come_in_one_order_from_any_order_and_thread_count():
    points = blobs(1, 300_000, 0.6)
    shuffled = np.random.default_rng(0).permutation(points)
    first, second = (
        p[_native.voxelise(p, None, 0.05, False, False, threads)[0]] for p, threads in ((points, 1), (shuffled, 5))
    )
    assert np.array_equal(first, second)


def test_labels_go_from_points_to_voxels_and_back():
    members, starts = np.array([3, 0, 1, 4], np.uint32), np.array([0, 2, 3, 4])
    assert list(_native.least_labels(members, starts, np.array([7, 0, 1, 5, 0], np.uint32), 1)) == [5, 0, 0]
    assert list(_native.spread_labels(members, starts, np.array([5, 0, 2], np.uint32), 5, 1)) == [5, 0, 0, 5, 2]


def test_grouping_is_a_stable_sort_without_zero():
    labels = np.random.default_rng(0).choice(np.array([0, 1, 9, 2**32 - 2], np.uint32), 400_000)
    present, rows, starts = _native.group_labels(labels, 3)
    assert list(present) == [1, 9, 2**32 - 2]
    assert np.array_equal(rows, np.argsort(labels, kind="stable")[(labels == 0).sum() :])
    assert np.array_equal(np.diff(starts), [(labels == label).sum() for label in present])


@given(seeds, st.sampled_from([0.03, 0.1, 0.4]))
def test_neighbour_searches_match_a_kd_tree(seed, radius):
    points, places = blobs(seed), blobs(seed, 200, 0.3)
    tree = cKDTree(points)
    counts = tree.query_ball_point(points, radius * 1e4, return_length=True)
    assert np.array_equal(_native.has_neighbours(points, radius, 3, 2), counts > 3)
    assert _native.kth_distances(points, places, 4, 2) == pytest.approx(tree.query(places, 4)[0][:, 3] / 1e4, rel=1e-5)
    distances, rows = tree.query(places)
    assert np.array_equal(
        _native.nearest_rows(points, places, radius, 2), np.where(distances <= radius * 1e4, rows, _native.NO_ROW)
    )


@given(seeds, st.integers(0, 4))
def test_peeling_matches_a_kd_tree(seed, rounds):
    points, doubted = blobs(seed), np.arange(0, 1500, 2, dtype=np.uint32)
    radii, gone = np.random.default_rng(seed).integers(300, 1200, len(doubted)) / 1e4, np.zeros(len(points), bool)
    for _ in range(rounds):
        gone[doubted] |= cKDTree(points[~gone]).query_ball_point(points[doubted], radii * 1e4, return_length=True) <= 3
    assert np.array_equal(_native.peel_lonely(points, doubted, radii, 3, rounds, 2), gone[doubted])


@given(seeds, st.booleans(), st.sampled_from([0.025, 0.07, 0.3]), st.sampled_from([1, 5, 30]))
def test_dbscan_matches_scikit_learn(seed, in_plan, radius, min_points):
    points = blobs(seed)
    used = points[:, : 2 if in_plan else 3]
    labels, oracle = (engine.dbscan(points, None, in_plan, radius, min_points, 2) for engine in (_native, library))
    cores = np.flatnonzero(cKDTree(used).query_ball_point(used, radius * 1e4, return_length=True) >= min_points)
    assert np.array_equal(labels == 0, oracle == 0)
    assert len(set(zip(labels[cores], oracle[cores], strict=True))) == labels.max() == oracle.max()
    if len(cores):
        assert np.array_equal(labels[labels != 0], labels[cores[cKDTree(used[cores]).query(used[labels != 0])[1]]])


@pytest.mark.parametrize("engine", [_native, library])
def test_dbscan_keeps_groups_apart(engine):
    points = ticks(np.random.default_rng(0).normal(0, 0.01, (90, 3)))
    groups = np.repeat(np.array([0, 4, 2], np.uint32), 30)
    assert list(engine.dbscan(points, groups, False, 0.1, 5, 1)) == [0] * 30 + [2] * 30 + [1] * 30


@given(seeds)
def test_hull_area_matches_qhull(seed):
    points = blobs(seed)
    assert hull_area(_native.hull_corners(points, 2)) == pytest.approx(ConvexHull(points[:, :2] / 1e4).volume)


def test_occupancy_and_ticks_match_numpy():
    xyz = np.random.default_rng(0).uniform(-100, 100, (200_000, 3)) + np.array([5e5, 5e6, 0])
    xyz[5] = np.nan
    occupancy = _native.count_occupancy(list(xyz.T), None, 32, 2)
    finite = np.delete(xyz, 5, axis=0)
    cells, counts = np.unique(finite[:, :2] // 32, axis=0, return_counts=True)
    assert np.array_equal(occupancy[:, :3], np.column_stack([cells, counts]))
    for cell, lowest in zip(cells, occupancy[:, 3], strict=True):
        own = finite[(finite[:, :2] // 32 == cell).all(axis=1)]
        assert lowest == own[:, 2].min()
    points = _native.quantise(list(finite.T), None, finite[0], np.array([1, 1, 0.3048]), 2)
    assert np.abs(points - (finite - finite[0]) * [1e4, 1e4, 3048]).max() < 0.52


def test_selections_match_numpy():
    values = np.random.default_rng(0).normal(size=200_000).astype(np.float32)
    values[3] = np.nan
    rows = np.arange(0, len(values), 2, dtype=np.uint32)[::-1].copy()
    assert np.array_equal(_native.between(values, -0.5, 1, 2), (values >= -0.5) & (values <= 1))
    assert np.array_equal(_native.take_words(values.view(np.uint32), rows, 2), values.view(np.uint32)[rows])


@given(st.integers(0, 999), st.sampled_from([3000, 900_000_000]))
def test_voxel_centres_are_means_rounded_down_in_columns_of_any_height(seed, height):
    random = np.random.default_rng(seed)
    points = np.column_stack([random.integers(-300, 300, (400, 2)), random.integers(-2, 3, 400) * height // 2])
    points = (points + random.integers(0, 99, points.shape)).astype(np.int32)
    _, members, starts = _native.voxelise(points, None, 0.01, False, True, 2)
    voxels = np.split(points[members], starts[1:-1])
    assert len(voxels) == len(np.unique(points // 100, axis=0))
    assert all(len(np.unique(own // 100, axis=0)) == 1 for own in voxels)
    expected = [own.sum(axis=0, dtype=np.int64) // len(own) for own in voxels]
    assert np.array_equal(_native.voxel_centres(points, members, starts, 2), expected)
