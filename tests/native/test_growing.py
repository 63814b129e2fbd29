"""The paper's region growing against a plain version of it."""

import numpy as np
from helpers import ticks
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import cKDTree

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
