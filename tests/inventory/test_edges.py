"""The test for crowns at the scan's edge, against a search of all cells."""

import numpy as np
from scipy.spatial import KDTree

from pdal_treex.cloud.patch import Patch, ticks
from pdal_treex.inventory.edges import are_at_edge


def test_a_crown_is_at_the_edge_if_a_disc_beside_it_is_empty():
    random = np.random.default_rng(0)
    points = ticks(random.uniform([-40, -40, 0], [40, 40, 20], (1500, 3)))
    middles = random.uniform(-42, 42, (400, 2))
    corners = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    to_sides = (corners + np.roll(corners, 1, axis=0)) / 2
    probes = middles[:, None] + np.vstack([corners * (1 + 2.3), to_sides * (1 + 2.3 * np.sqrt(2))])
    distances, _ = KDTree((points[:, :2] // 4000 + 0.5) * 0.4).query(probes)
    expected = (distances > 2).any(axis=1)
    assert 100 < expected.sum() < 300

    patch = Patch(points, np.zeros(3), np.ones(3), None, 2)
    assert np.array_equal(are_at_edge(patch, [middle + corners for middle in middles]), expected)
