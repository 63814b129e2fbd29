"""Where the DBH is measured."""

import numpy as np
import pytest

from pdal_treex import segment


def on_a_slope(slope, lean):
    """A stem that tapers fast, so that 5 cm of height show. Its diameter is 0.9 m less 0.1 m for each along it."""
    random, way = np.random.default_rng(0), np.array([np.sin(lean), 0, np.cos(lean)])
    along, angles = random.uniform([-1, 0], [7, 2 * np.pi], (60_000, 2)).T
    rings = np.outer(np.cos(angles), [way[2], 0, -way[0]]) + np.outer(np.sin(angles), [0, 1, 0])
    stem = np.outer(along, way) + rings * (0.45 - 0.05 * along)[:, None]
    crown = 8 * way + random.normal(0, 0.7, (6000, 3))
    soil = random.uniform(-6, 6, (30_000, 2)) @ [[1, 0, slope], [0, 1, 0]]
    xyz = np.vstack([stem[stem[:, 2] > slope * stem[:, 0]], crown, soil[np.hypot(*soil[:, :2].T) > 0.5]])
    return xyz + random.normal(0, 0.002, xyz.shape)


@pytest.mark.parametrize(("slope", "degrees", "height"), [(0, 0, 1.37), (0.7, 0, 1.3), (0, 22, 1.3), (0.7, -15, 1.3)])
def test_it_is_measured_from_the_uphill_side_and_along_the_stem(slope, degrees, height):
    lean = np.radians(degrees)
    (tree,) = segment(on_a_slope(slope, lean), settings={"stems.breast_height": height}).trees
    along = height + slope * 0.45 / np.cos(lean)
    assert tree["dbh_m"] == pytest.approx(0.9 - 0.1 * along, abs=0.006)
    assert tree["dbh_height_m"] == height


@pytest.mark.parametrize("preset", ["auto", "tls"])
def test_another_height_changes_the_diameters_and_no_label(preset, forest, results):
    result = segment(forest.xyz, forest.intensity, preset, settings={"stems.breast_height": 2.5})
    assert np.array_equal(result.tree_ids, results[preset].tree_ids)
    assert result.trees["dbh_m"] == pytest.approx([2 * tree.radius_at(2.5) for tree in forest.trees], abs=0.006)
    assert set(result.trees["dbh_height_m"]) == {2.5}
