"""Buttressed and thick stems are one tree each. Walls, rocks and posts are none, and dead trees are."""

import numpy as np
import pytest
from helpers import column, read_table, treex
from shapes import face, hut, lawn, planks, scanned, shaft, turned

from pdal_treex import segment, take_inventory
from pdal_treex.synthetic import Forest, Tree, make_forest


@pytest.mark.parametrize(
    ("diameter", "count", "height", "reach", "noise", "one_side"),
    [(0.5, 7, 2.9, 2.2, 0.01, True), (0.8, 4, 5.5, 1.5, 0.02, False), (1.5, 6, 4, 2.9, 0.003, False)],
)
def test_a_buttressed_stem_is_measured_above_its_buttresses(diameter, count, height, reach, noise, one_side, tmp_path):
    random = np.random.default_rng(count)
    wood = np.vstack([shaft(random, diameter, 16), planks(random, count, diameter, height, reach)])
    xyz, parts = scanned(random, lawn(random, 10), wood[(wood[:, 0] > 0) | (not one_side)], noise=noise)
    Forest(xyz, np.zeros(len(xyz), np.uint16), parts, xyz[:, 2], ()).write(tmp_path / "in.las")
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.las", "--table", tmp_path / "t.csv") == 0
    rows, measured = read_table(tmp_path / "t.csv"), take_inventory(tmp_path / "out.las", tmp_path)
    for levels, diameters in (
        (column(rows, "dbh_height_m"), column(rows, "dbh_m")),
        (measured["dbh_height_m"], measured["dbh_m"]),
    ):
        assert levels == pytest.approx([0.9 * height], rel=0.2)
        assert diameters == pytest.approx(diameter * (1 - 0.018 * (levels - 1.3)), rel=0.03)
    assert measured["points"][0] > 0.94 * parts.sum()


def test_a_stem_in_a_thicket_is_measured_at_breast_height():
    forest = make_forest(size=6, trees=[Tree(3, 3, 0.6, 16, 2, 9)], shrubs=5, density=1000)
    assert list(segment(forest.xyz).trees["dbh_height_m"]) == [1.3]


@pytest.mark.parametrize(
    ("diameter", "flutes", "one_side"), [(1.8, 0.08, True), (2.4, 0.15, False), (5, 0, False), (8, 0.08, True)]
)
def test_a_thick_stem_is_one_tree(diameter, flutes, one_side):
    random = np.random.default_rng(int(diameter))
    bark, ground = shaft(random, diameter, 16, flutes=flutes, density=300), lawn(random, 14, 60)
    thin = shaft(random, 0.25, 9) + np.array([diameter / 2 + 1.2, 0, 0])
    bark, ground = bark[(bark[:, 0] > 0) | (not one_side)], ground[np.hypot(*ground[:, :2].T) > diameter / 2]
    xyz, parts = scanned(random, ground, bark, thin)
    result = segment(xyz)
    assert result.trees["dbh_m"] == pytest.approx([diameter, 0.25], rel=0.04)
    assert (result.tree_ids == parts)[xyz[:, 2] > 0.5].mean() > 0.98


THINGS = {
    "hut": (lambda random, height: hut(random, *random.uniform(2.5, 5, 2), height), False),
    "wall": (lambda random, height: face(random, -4j, 4j, height), False),
    "rock face": (lambda random, height: face(random, -4j, 4j, height, random.uniform(0.05, 0.2)), False),
    "post": (lambda random, height: shaft(random, random.uniform(0.1, 0.35), height, taper=0), False),
    "silo": (lambda random, height: shaft(random, random.uniform(2, 3), height + 4, taper=0, density=300), False),
    "dead tree": (lambda random, height: shaft(random, random.uniform(0.15, 0.4), height, taper=0.025), True),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", THINGS)
def test_what_stands_beside_a_tree(name, seed):
    (make, is_tree), random = THINGS[name], np.random.default_rng(seed)
    forest = make_forest(seed, 12, [Tree(2.5, 6, 0.3, 12, 2, 5)], density=500, slope=0)
    thing = turned(make(random, 4 + 2 * seed), random.uniform(-0.3, 0.3))
    xyz, parts = scanned(
        random, forest.xyz, thing + np.array([5.8 - thing[:, 0].min(), 6, 0]), noise=0.002 + seed / 400
    )
    result = segment(xyz)
    assert len(result.trees) == 1 + is_tree
    assert (result.tree_ids[parts == 1] != 0).mean() == pytest.approx(int(is_tree), abs=0.05)


def test_an_even_stem_with_a_crown_is_no_post():
    random = np.random.default_rng(0)
    forest = make_forest(0, 8, [Tree(4, 4, 0.3, 12, 2, 6, hidden=(0, 12))], density=500, slope=0)
    xyz = scanned(random, forest.xyz, shaft(random, 0.3, 9, taper=0) + np.array([4, 4, 0]))[0]
    assert segment(xyz).trees["dbh_m"] == pytest.approx([0.3], abs=0.01)
