"""Each of the paper's options changes the result as the paper describes."""

from itertools import combinations

import numpy as np
import pytest
from helpers import read_table, scores, treex
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import segment
from pdal_treex.stems.paper import library, native
from pdal_treex.stems.paper.sections import Sections
from pdal_treex.synthetic import Tree, make_forest


def scene(**tree):
    return make_forest(
        size=6,
        shrubs=0,
        slope=0,
        density=5000,
        trees=[Tree(**{"x": 3, "y": 3, "height": 9, "crown_base": 6, "crown_radius": 1} | tree)],
    )


def run(forest, **stems):
    return segment(forest.xyz, forest.intensity, "tls", settings={"stems": stems})


def dropped_by(result):
    assert len(result.trees) == 0
    candidates = result.candidates[~result.candidates["kept"]]
    return candidates["step"][candidates["points"].argmax()]


def test_ellipses_accept_an_oval_stem_that_circles_reject():
    oval, strict = scene(dbh=0.7, oval=0.65), {"min_completeness": 0.6}
    assert dropped_by(run(oval, **strict)) == "circles"
    assert run(oval, ellipses=True, **strict).trees["dbh_m"] == pytest.approx([0.7], abs=0.02)
    assert dropped_by(run(oval, ellipses=True, min_axis_ratio=0.8, **strict)) == "circles"


def test_without_the_completeness_index_a_sliver_of_a_stem_counts():
    sliver = scene(dbh=0.5, arc=0.27)
    assert dropped_by(run(sliver, min_completeness=0.5)) == "circles"
    assert run(sliver, min_completeness=None).trees["dbh_m"] == pytest.approx([0.5], abs=0.03)


def test_the_refined_fit_is_closer_as_it_uses_the_unthinned_points():
    coarse = {"voxel_size": 0.07, "min_points_2d": 5, "min_points_3d": 3, "min_cluster_points": 20}
    coarse |= {"min_circle_score": 20, "min_circle_points": 5, "min_completeness": None}
    errors = []
    for seed in range(6):
        forest = make_forest(seed, size=6, shrubs=0, slope=0, noise=0.008, trees=[Tree(3, 3, 0.16)])
        tables = [run(forest, refine=refine, **coarse).trees for refine in (False, True)]
        errors.append([np.hypot(table["x"][0] - 3, table["y"][0] - 3) for table in tables])
    plain, refined = np.mean(errors, axis=0)
    assert refined < 0.7 * plain


def test_the_gradient_fit_finds_the_stem_without_random_draws():
    forest = scene()
    table = run(forest, circle_fit="gradient", ransac_iterations=1).trees
    # The cloth's terrain lies a little high, and breast height with it.
    assert table["dbh_m"] == pytest.approx(2 * forest.trees[0].radius_at(table["z"] + 1.3), abs=0.003)
    assert dropped_by(run(forest, ransac_iterations=1, min_completeness=0.99, sample_layers=15)) == "circles"


@pytest.mark.parametrize(
    ("tree", "common", "option", "step"),
    [
        ({"lean": (0.2, 0)}, {"min_points_2d": 30, "bandwidth": 0.02}, {"max_inclination": 8}, "inclination"),
        ({"lean": (0.08, 0)}, {}, {"max_centre_spread": 0.01}, "centre_spread"),
        ({"dbh": 0.9}, {"max_height": 2.6}, {"min_explained_variance": 0.6}, "explained_variance"),
    ],
)
def test_a_filter_that_is_off_by_default_drops_its_kind_of_stem(tree, common, option, step):
    forest = scene(**tree)
    assert len(run(forest, **common).trees) == 1
    assert dropped_by(run(forest, **common, **option)) == step
    assert len(run(scene(), **common, **option).trees) == 1


@pytest.mark.parametrize(
    ("name", "strict", "step"),
    [
        ("min_cluster_points", 10**6, "point_count"),
        ("min_extent", 3.5, "vertical_extent"),
        ("max_diameter_spread", 0.001, "diameter_spread"),
    ],
)
def test_a_filter_can_be_switched_off(name, strict, step):
    assert dropped_by(run(scene(), **{name: strict})) == step
    result = run(scene(), **{name: None})
    assert len(result.trees) == 1
    assert step not in result.summary["removed"]


def test_the_intensity_filter_drops_a_dull_cluster_unless_switched_off(forest):
    dull = np.where(forest.tree_ids == 2, forest.intensity // 10, forest.intensity)
    assert len(segment(forest.xyz, dull, "tls").trees) == 3
    assert len(segment(forest.xyz, dull, "tls", settings={"stems.min_intensity": None}).trees) == 4


def test_the_original_preset_finds_the_trees(forest):
    assert scores(segment(forest.xyz, forest.intensity, "original").tree_ids, forest.tree_ids)["f1"] == 1


def test_the_candidates_file_gives_each_step_and_reason(plot, tmp_path):
    options = ["--preset", "tls", "--set", "stems.max_diameter_spread=0.0001", "--candidates", tmp_path / "c.csv"]
    options += ["--set", "stems.fixed_thresholds=true"]  # One search, so each cluster is listed once.
    assert treex("segment", plot, tmp_path / "out.laz", *options) == 0
    rows = read_table(tmp_path / "c.csv")
    assert list(dict.fromkeys(row["step"] for row in rows)) == [
        "point_count",
        "vertical_extent",
        "intensity",
        "circles",
        "diameter_spread",
    ]
    assert all((row["kept"] == "0") == bool(row["reason"]) for row in rows)
    assert [row["reason"] for row in rows if row["step"] == "diameter_spread" and row["kept"] == "0"] == [
        "over stems.max_diameter_spread = 0.0001"
    ] * 4


@given(st.lists(st.floats(0.05, 0.5) | st.just(np.nan), min_size=8, max_size=8))
def test_the_steadiest_layers_are_the_best_of_all_subsets(radii):
    shapes = np.zeros((1, 8, 3))
    shapes[0, :, 2] = radii
    expected = min((np.std(2 * np.array(s)) for s in combinations([r for r in radii if r > 0], 4)), default=np.nan)
    assert Sections(None, None, shapes, None).steadiest(4)[1] == pytest.approx([expected], nan_ok=True, abs=1e-12)


@given(st.integers(0, 1000))
def test_the_main_axis_matches_scikit_learn(seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(200, 3)) @ random.normal(size=(3, 3))
    assert native.main_axis(points) == pytest.approx(library.main_axis(points))


def test_the_table_does_not_take_the_smaller_circle_that_let_a_sliver_in():
    assert run(scene(dbh=0.5, arc=0.27)).trees["dbh_m"] == pytest.approx([0.5], abs=0.01)
