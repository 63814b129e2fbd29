"""Both ways of growing crowns against plain versions of them."""

import heapq
from collections import Counter

import numpy as np
import pytest
from helpers import ticks
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from pdal_treex import _native
from pdal_treex.settings import CrownSettings

seeds = st.integers(0, 2**32 - 1)


def plain_growing(points, labels, terrain, rules):
    """The paper's loop: every open point asks for its nearest seed, in every iteration."""
    labels, scaled = labels.copy(), points / [1, 1, rules.z_scale]
    step, trees = round(rules.voxel_size * 1e4), len(set(labels) - {0})
    radius, travelled, steady, sources = step, 0, 0, np.flatnonzero(labels)
    for _ in range(rules.max_iterations):
        unassigned = np.flatnonzero(labels == 0)
        if radius > round(rules.max_radius * 1e4) or not len(unassigned) or not len(sources):
            break
        travelled += radius
        distances, nearest = cKDTree(scaled[sources]).query(scaled[unassigned])
        won = (distances <= radius) & (~terrain[unassigned] | (travelled <= rules.terrain_reach * 1e4))
        labels[unassigned[won]] = labels[sources[nearest[won]]]
        sources, steady = unassigned[won], steady + 1
        if won.mean() < rules.min_point_ratio or len(set(labels[sources])) / trees < rules.min_tree_ratio:
            radius, steady, sources = (
                radius + (radius if rules.radius_schedule == "double" else step),
                0,
                np.flatnonzero(labels),
            )
        elif steady == rules.shrink_after:
            radius, steady = max(step, radius // 2 if rules.radius_schedule == "double" else radius - step), 0
    return labels


@given(seeds, st.sampled_from(["step", "double"]), st.sampled_from([2, 10]), st.sampled_from([6, 500]))
def test_frontier_growing_equals_the_plain_loop(seed, schedule, shrink_after, iterations):
    random = np.random.default_rng(seed)
    xyz = random.uniform(0, [3, 3, 4], (12, 3))[random.integers(12, size=4000)] + random.normal(0, 0.25, (4000, 3))
    labels = np.zeros(len(xyz), np.uint32)
    labels[:5] = [3, 3, 8, 20, 4_000_000_000]
    rules = CrownSettings(
        radius_schedule=schedule, shrink_after=shrink_after, max_iterations=iterations, min_point_ratio=0.01
    )
    terrain = xyz[:, 2] < 0.6
    assert np.array_equal(
        _native.grow_regions(ticks(xyz), labels, terrain, rules, 3), plain_growing(ticks(xyz), labels, terrain, rules)
    )


def plain_paths(points, heights, labels, diameters):
    """The costs of docs/auto.md on a brute-force graph. Ground is -1."""
    kinds, apart = np.where(labels != 0, labels.astype(int), -1 * (heights < 0.15)), cdist(points, points) / 1e4
    _, cell, crowd = np.unique(points // 2000, axis=0, return_inverse=True, return_counts=True)
    touch = apart < np.where(crowd[cell.ravel()] <= 6, 0.15, 0.07)
    piece = connected_components(touch & (cell.reshape(-1, 1) == cell.ravel()) & (kinds[:, None] == kinds))[1]
    centres = np.array([points[piece == p].mean(axis=0) for p in range(piece.max() + 1)]) / 1e4
    last = np.minimum(np.sort(apart, axis=1)[:, 10], 0.6)
    strength = [Counter() for _ in centres]
    for i, j in zip(*np.nonzero((apart <= last[:, None]) & (piece[:, None] != piece)), strict=True):
        spacing = max(0.05**2, 0.2 * last[i] ** 2)
        for a, b in ((piece[i], piece[j]), (piece[j], piece[i])):
            strength[a][b] += (spacing / max(apart[i, j] ** 2, 0.64 * spacing)) ** 2
    starts = {piece[row]: row for row in np.flatnonzero(kinds)[::-1]}
    queue = [
        (heights[row] * (0.2 / diameters[kinds[row] - 1]) ** 0.5 * (kinds[row] > 0), p, kinds[row])
        for p, row in starts.items()
    ]
    heapq.heapify(queue)
    owner = np.zeros(len(centres), int)
    while queue:
        cost, a, kind = heapq.heappop(queue)
        if owner[a]:
            continue
        owner[a] = kind
        factor = (
            3
            if kind < 0
            else 1 + (np.hypot(*(centres[a] - points[labels == kind][0] / 1e4)[:2]) / 8 / diameters[kind - 1]) ** 2
        )
        for b, link in strength[a].items():
            if b not in starts:
                length, drop = np.linalg.norm(centres[a] - centres[b]), max(centres[a, 2] - centres[b, 2], 0)
                heapq.heappush(queue, (cost + factor * (length + 0.6 / link**1.5) * (1 + 4 * drop / length), b, kind))
    return owner[piece].clip(0)


@pytest.mark.parametrize("seed", range(4))
def test_paths_equal_a_plain_search(seed):
    random = np.random.default_rng(seed)
    xyz = np.vstack(
        [[[0.2, 0.2, 0.7], [1.0, 0.3, 0.9], [0.6, 0.7, 1.1]], random.uniform(0, [1.2, 0.8, 1.4], (1800, 3))]
    )
    labels, diameters = np.zeros(len(xyz), np.uint32), np.array([0.1, 0.2, 0.4])
    labels[:3] = [1, 2, 3]
    points, heights = ticks(xyz), xyz[:, 2].astype(np.float32)
    expected = plain_paths(points, heights, labels, diameters)
    assert set(expected) == {0, 1, 2, 3}
    grown = _native.grow_along_paths(
        points, heights, labels, diameters, CrownSettings(min_height=0.15, max_radius=1.5), 2
    )
    assert (grown == expected).mean() > 0.998  # The oracle rounds differently.


def test_paths_cross_gaps_up_to_the_widest():
    random = np.random.default_rng(0)
    xyz = np.vstack([random.normal([0, 0, level], 0.04, (60, 3)) for level in (2, 3.2, 4.4, 8)])
    labels = np.zeros(len(xyz), np.uint32)
    labels[0] = 1
    grown = _native.grow_along_paths(
        ticks(xyz), xyz[:, 2].astype(np.float32), labels, np.ones(1), CrownSettings(max_radius=1.5), 1
    )
    assert list(grown) == [1] * 180 + [0] * 60
