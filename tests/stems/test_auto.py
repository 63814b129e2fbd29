"""The hard cases of the `auto` preset, each on a plot made for it."""

import numpy as np
import pytest
from helpers import TREES, scores

from pdal_treex import segment
from pdal_treex.synthetic import Tree, make_forest

HARD_STEMS = {
    "leaning": [Tree(3, 5, lean=(0.55, 0.1), height=10, crown_base=6)],
    "over a metre thick": [Tree(5, 5, dbh=1.8, height=20, crown_base=12, crown_radius=3)],
    "thin": [Tree(5, 5, dbh=0.06, height=6, crown_base=3, crown_radius=0.7)],
    "seen from one side": [Tree(5, 5, dbh=0.4, arc=0.4)],
    "oval": [Tree(5, 5, dbh=0.5, oval=0.8)],
    "split in two": [Tree(5, 5, hidden=(2.5, 5.5), crown_base=9)],
    "twins": [Tree(4.84, 5, lean=(-0.1, 0), crown_radius=1.2), Tree(5.2, 5, dbh=0.24, lean=(0.1, 0), crown_radius=1.2)],
}


@pytest.mark.parametrize("case", HARD_STEMS)
def test_a_hard_stem_is_found_once_and_measured(case):
    trees = HARD_STEMS[case]
    forest = make_forest(size=10, trees=trees, density=800)
    result = segment(forest.xyz)
    assert result.trees["dbh_m"] == pytest.approx([tree.dbh for tree in trees], rel=0.05, abs=0.005)
    assert result.trees["x"] == pytest.approx([tree.x for tree in trees], abs=0.08)
    assert result.trees["lean_deg"] == pytest.approx(
        [np.degrees(np.arctan(np.hypot(*tree.lean))) for tree in trees], abs=1.5
    )
    assert scores(result.tree_ids, forest.tree_ids)["miou"] > 0.9


@pytest.mark.parametrize(("least_height", "trees"), [(3, 1), (4.5, 0)])
def test_a_bowed_stem_is_a_tree_if_it_carries_a_crown_high_enough(least_height, trees):
    random, soil = np.random.default_rng(0), make_forest(size=14, trees=[], shrubs=0, slope=0, density=800).xyz

    def axis(along):
        return np.column_stack([2 + 0.85 * along, np.full_like(along, 7), 0.6 * along - 0.023 * along**2 - 0.1])

    turns = random.uniform(0, 2 * np.pi, (6000, 1))
    bark = 0.05 * (np.cos(turns) * [0, 1, 0] + np.sin(turns) * [-0.5, 0, 0.87]) + axis(random.uniform(0, 9, 6000))
    needles = axis(random.uniform(5.4, 9, 12_000)) + random.uniform(-0.4, 0.4, (12_000, 3))
    xyz = np.vstack([bark + random.normal(0, 0.003, bark.shape), needles, soil])
    result = segment(xyz, settings={"stems.min_tree_height": least_height})
    assert list(result.trees["found_by"]) == ["stem"] * trees
    assert (result.tree_ids[:18_000] != 0).mean() == pytest.approx(trees, abs=0.1)


@pytest.mark.parametrize(("name", "side"), [("min_diameter", 1), ("max_diameter", -1)])
@pytest.mark.parametrize("margin", [-1e-4, 1e-4])
def test_a_limit_on_diameters_agrees_with_the_table_and_changes_no_other_tree(name, side, margin, forest, results):
    whole = results["auto"]
    limit = whole.trees["dbh_m"][0] + margin
    kept = np.append(False, side * (whole.trees["dbh_m"] - limit) >= 0)
    result = segment(forest.xyz, settings={f"stems.{name}": limit})
    assert list(result.trees["dbh_m"]) == list(whole.trees["dbh_m"][kept[1:]])
    assert np.array_equal(result.tree_ids, (np.cumsum(kept) * kept)[whole.tree_ids])
    dropped = result.candidates[(result.candidates["step"] == "diameter") & ~result.candidates["kept"]]
    assert np.sort(dropped["x"]) == pytest.approx(whole.trees["x"][~kept[1:]], abs=0.1)


def test_a_stem_hidden_low_down_is_found_but_gets_no_dbh():
    table = segment(
        make_forest(size=10, trees=[Tree(5, 5, hidden=(0, 4.2), height=16, crown_base=10)], density=800).xyz
    ).trees
    assert (table["x"], table["height_m"]) == (pytest.approx([5], abs=0.05), pytest.approx([16], abs=0.3))
    assert np.isnan(table["dbh_m"]).all()


@pytest.mark.parametrize(
    ("seed", "density", "noise"), [(11, 40, 0.02), (12, 120, 0.03), (13, 400, 0.01), (14, 1500, 0.002)]
)
def test_any_density_and_noise(seed, density, noise):
    forest = make_forest(seed, size=14, density=density, noise=noise)
    result = scores(segment(forest.xyz).tree_ids, forest.tree_ids)
    assert result["f1"] == 1
    assert result["miou"] > 0.88


def test_density_may_vary_within_a_scan(forest):
    kept = np.random.default_rng(0).random(len(forest.xyz)) < np.where(forest.xyz[:, 0] < 5, 1, 0.03)
    assert scores(segment(forest.xyz[kept]).tree_ids, forest.tree_ids[kept])["f1"] == 1


def test_shrubs_are_no_trees_and_stay_out_of_them():
    forest = make_forest(size=10, trees=TREES, shrubs=0.8, density=1000)
    result = segment(forest.xyz)
    assert len(result.trees) == 4
    assert (result.tree_ids[(forest.tree_ids == 0) & (forest.heights > 0.2)] != 0).mean() < 0.08


def test_a_small_tree_does_not_take_the_crown_above_it():
    forest = make_forest(size=10, density=1000, trees=[Tree(4.5, 5, 0.45, 16, 3.2, 7), Tree(6.5, 5, 0.09, 7.6, 0.8, 4)])
    result = segment(forest.xyz)
    assert result.trees["height_m"] == pytest.approx([16, 7.6], abs=1)
    assert (result.tree_ids[forest.tree_ids == 1] == 1).mean() > 0.97


@pytest.mark.parametrize("case", ["steep", "dense understory", "strays below", "a blob below"])
def test_terrain(case):
    forest = make_forest(
        size=14, density=800, slope=1.0 if case == "steep" else 0.2, shrubs=3 if case == "dense understory" else 0.03
    )
    random, xyz, heights = np.random.default_rng(0), forest.xyz, forest.heights
    if case == "dense understory":  # It hides the ground in patches.
        seen = (heights > 0.25) | (np.sin(xyz[:, 0] * 1.3) * np.sin(xyz[:, 1] * 1.3) < 0.2)
        xyz, heights = xyz[seen], heights[seen]
    soil = xyz[heights < 0.02]
    below = {
        "strays below": random.choice(soil, 600) - np.outer(random.uniform(0.4, 6, 600), [0, 0, 1]),
        "a blob below": soil[0] + random.normal([0, 0, -3], 0.15, (300, 3)),
    }.get(case, np.zeros((0, 3)))
    errors = np.abs(segment(np.vstack([xyz, below])).heights[: len(xyz)] - heights)[heights < 3]
    assert np.median(errors) < 0.03
    assert np.percentile(errors, 99.5) < (0.3 if case == "dense understory" else 0.15)
