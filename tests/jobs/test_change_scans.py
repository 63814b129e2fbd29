"""`change` on scans that differ in more than growth: in their density, their datum or their snow."""

from dataclasses import replace

import numpy as np
import pytest
from remeasuring import growth_between, taller, under_snow

from pdal_treex import change
from pdal_treex.inventory.missed_tops import TopLayers
from pdal_treex.synthetic import Forest, make_forest, random_trees


def from_the_air(density, seed):
    """49 cones of 12 to 25 m on level ground, with so many points on each square metre."""
    sizes = np.random.default_rng(0)
    stems = (np.mgrid[3:42:6, 3:42:6].reshape(2, -1).T + sizes.uniform(-1, 1, (49, 2))) @ [1, 1j]
    tops = sizes.uniform(12, 25, 49)
    xy = np.random.default_rng(seed).uniform(0, 42, (round(density * 42**2), 2))
    distances = abs((xy @ [1, 1j])[:, None] - stems)
    nearest = distances.argmin(axis=1)
    is_tree = distances.min(axis=1) < 2.4
    heights = is_tree * (tops[nearest] - 2.5 * distances.min(axis=1))
    return Forest(np.column_stack([xy, heights]), np.zeros(len(xy), int), is_tree * (nearest + 1), heights, ())


def test_the_shortfall_is_that_of_random_draws():
    random = np.random.default_rng(0)
    levels = np.append(20, 20 - 6 * np.sqrt(random.random(299)))
    layers = TopLayers(np.zeros(1, complex), np.array([20.0]), np.array([20.0]))
    layers.add(np.column_stack([np.zeros((300, 2)), levels]))
    for drawn in (3, 30, 300):
        missed = [20 - random.choice(levels, drawn, replace=False).max() for _ in range(2000)]
        assert np.ravel(layers.shortfalls(np.array([drawn]))) == pytest.approx(
            [np.mean(missed), np.std(missed)], abs=0.12
        )


@pytest.mark.parametrize(("densities", "gain"), [((2, 30), 0), ((30, 4), 0), ((3, 20), 1.5)])
def test_another_density_is_no_growth(densities, gain, tmp_path):
    before, after = from_the_air(densities[0], 1), taller(from_the_air(densities[1], 2), gain)
    growth, error = growth_between(before, after, tmp_path)["mean_height_growth"]
    assert growth == pytest.approx(gain, abs=0.2)
    assert abs(growth - gain) < 2 * error < 0.8


@pytest.mark.parametrize(("depth", "rise", "gain"), [(0.5, 0, 0), (1.4, 0, 2), (0, 0.8, 0), (0, -0.8, 2)])
def test_snow_from_the_air(depth, rise, gain, tmp_path):
    after = taller(from_the_air(15, 2), gain)
    after = replace(after, xyz=after.xyz + np.array([0, 0, rise]))
    growth, _ = growth_between(under_snow(from_the_air(15, 1), depth), after, tmp_path)["mean_height_growth"]
    assert growth == pytest.approx(gain, abs=0.15)


def test_leaning_stems_tell_snow_from_another_datum(tmp_path):
    trees = random_trees(3, 19, 4.2)
    grown = [replace(tree, dbh=tree.dbh + 0.01) for tree in trees]
    after = under_snow(taller(make_forest(2, 19, grown, 300, shrubs=0), 1), 0.8)
    after = replace(after, xyz=after.xyz + np.array([3, 1, 40]))
    found = growth_between(make_forest(1, 19, trees, 300, shrubs=0), after, tmp_path)
    assert found["mean_height_growth"][0] == pytest.approx(1, abs=0.2)
    assert found["mean_dbh_growth"][0] == pytest.approx(0.01, abs=0.003)


def test_min_dbh_from_the_air_goes_by_an_estimate(tmp_path):
    from_the_air(10, 1).write(tmp_path / "before.las")
    after = from_the_air(10, 2)
    is_felled = np.isin(after.tree_ids, range(5, 49, 5))
    after.xyz[is_felled, 2] = after.tree_ids[is_felled] = 0
    after.write(tmp_path / "after.las")

    def mortality(min_dbh):
        done = change(tmp_path / "before.las", tmp_path / "after.las", tmp_path, id="ReferenceID", min_dbh=min_dbh)
        counts = dict(done["stand"][["figure", "trees"]].tolist())
        return counts["mortality"], counts["ingrowth"]

    assert (mortality(0.07), mortality(0.8)) == ((9, 0), (0, 0))
