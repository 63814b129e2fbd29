"""Tops that a scan from one side doesn't see, and tops that are broken."""

from dataclasses import replace

import numpy as np
import pytest

from pdal_treex import take_inventory
from pdal_treex.stand.estimates import best
from pdal_treex.stand.hidden_tops import doubts_of, shortfalls_of
from pdal_treex.synthetic import Forest, make_forest, random_trees

SHADOWED, SNAG = 3, 7  # Rows.


@pytest.fixture(scope="module")
def one_sided(tmp_path_factory):
    """The table and the trees of a scan that sees half of each stem. One fades out at 4 to 6 m, and one ends at 5 m."""
    trees = [replace(tree, arc=0.5) for tree in random_trees(4, 18)]
    forest = make_forest(4, 18, trees, 1500)
    chances = np.where(forest.tree_ids == SHADOWED + 1, np.clip((6 - forest.heights) / 2, 0, 1) ** 4, 1)
    chances[(forest.tree_ids == SNAG + 1) & (forest.heights > 5)] = 0
    kept = np.random.default_rng(0).random(len(chances)) < chances
    folder = tmp_path_factory.mktemp("one_sided")
    Forest(forest.xyz[kept], forest.intensity[kept], forest.tree_ids[kept], None, ()).write(folder / "plot.laz")
    return take_inventory(folder / "plot.laz", folder, "ReferenceID"), trees


def test_a_stem_that_fades_into_a_shadow_gets_its_height_from_the_curve(one_sided):
    table, trees = one_sided
    row = table[SHADOWED]
    assert not row["broken"]
    assert row["top_quality"] == 0
    assert np.isnan(row["height_m"]) and np.isnan(row["stem_volume_m3"])
    assert row["height_estimated_m"] == pytest.approx(trees[SHADOWED].height, abs=2 * row["height_estimated_error_m"])
    assert row["height_estimated_m"] == pytest.approx(trees[SHADOWED].height, rel=0.15)
    assert row["stem_volume_estimated_m3"] == pytest.approx(trees[SHADOWED].stem_volume, rel=0.15)


def test_a_snag_stays_broken_when_it_is_seen_from_one_side(one_sided):
    table, _ = one_sided
    assert np.flatnonzero(table["broken"]).tolist() == [SNAG]
    assert best(table, "height_m")[SNAG] == pytest.approx(5, abs=0.2)


def test_whole_crowns_keep_their_heights(one_sided):
    whole = np.delete(one_sided[0], [SHADOWED, SNAG])
    assert (whole["top_quality"] > 0).all()
    assert best(whole, "height_m") == pytest.approx(whole["height_m"], rel=0.08)


@pytest.mark.parametrize("shortfall", [0.05, 0.15, 0.3])
def test_the_shortfall_shows_in_how_the_heights_trail_downwards(shortfall):
    random = np.random.default_rng(1)
    dbh = random.uniform(0.1, 0.5, 200)
    heights = 35 * dbh**0.5 * np.exp(random.normal(0, 0.08, 200))
    seen = heights * np.exp(-random.exponential(shortfall, 200))
    means, errors = shortfalls_of(dbh, seen, np.full(200, 0.5))
    assert np.mean(seen * np.exp(means)) == pytest.approx(heights.mean(), rel=0.04)
    assert np.mean(abs(np.log(heights / seen) - means) < 2 * errors) > 0.9


def test_tops_that_were_seen_are_left_alone():
    xy = np.random.default_rng(0).uniform(0, 30, (40, 2))
    qualities = np.ones(40)
    assert not doubts_of(xy, qualities).any()
    assert not shortfalls_of(np.full(40, 0.3), np.full(40, 20.0), np.zeros(40))[0].any()
    qualities[0] = 0.5  # One stem at the edge of a walk.
    assert doubts_of(xy, qualities).max() < 0.05
