"""The Python API on generated plots."""

import numpy as np
import pandas as pd
import pytest
from helpers import ORIGIN, TREES, las_of, scores, share_in_same_tree

import pdal_treex
from pdal_treex import InputError, SettingError, segment
from pdal_treex.synthetic import make_forest

presets = pytest.mark.parametrize("preset", ["auto", "tls", "uls"])


@presets
def test_each_tree_is_found_and_measured(forest, results, preset):
    result = results[preset]
    assert result.tree_ids.dtype == np.uint32
    assert scores(result.tree_ids, forest.tree_ids)["miou"] > 0.9
    table = pd.DataFrame(result.trees)
    assert list(table.columns[:7]) == ["tree_id", "x", "y", "z", "dbh_m", "height_m", "points"]
    assert list(table.tree_id) == [1, 2, 3, 4]
    assert list(table.points) == list(np.bincount(result.tree_ids)[1:])
    assert table[["x", "y"]].to_numpy() == pytest.approx(np.array([(tree.x, tree.y) for tree in TREES]), abs=0.04)
    assert table.dbh_m.to_numpy() == pytest.approx(
        [tree.dbh for tree in TREES], abs={"auto": 0.005, "tls": 0.01, "uls": 0.02}[preset]
    )
    seeded = result.stem_ids != 0
    assert np.array_equal(result.tree_ids[seeded], result.stem_ids[seeded])


@presets
def test_labels_depend_on_neither_point_order_nor_threads(forest, results, preset):
    order = np.random.default_rng(0).permutation(len(forest.xyz))
    for threads in (1, 5):
        again = segment(forest.xyz[order], forest.intensity[order], preset, threads)
        assert np.array_equal(again.tree_ids, results[preset].tree_ids[order])
        assert again.trees.tobytes() == results[preset].trees.tobytes()


@presets
def test_where_the_plot_lies_hardly_matters(forest, results, preset):
    shift = ORIGIN + np.array([0.123, 0.457, 0.789])
    moved = segment(forest.xyz + shift, forest.intensity, preset)
    assert share_in_same_tree(moved.tree_ids, results[preset].tree_ids) > 0.98
    assert moved.trees["y"] - shift[1] == pytest.approx(results[preset].trees["y"], abs=0.02)


@pytest.mark.parametrize("fixed", [{}, {"cloud.grid_origin": [0, 0, 0]}])
def test_a_crop_agrees_with_the_whole(fixed):
    forest = make_forest(seed=2, size=18, density=600)
    xyz, east = forest.xyz + ORIGIN, forest.xyz[:, 0] > 4.7
    whole, crop = segment(xyz, settings=fixed), segment(xyz[east], settings=fixed)
    inner = forest.xyz[east, 0] > 12
    assert share_in_same_tree(whole.tree_ids[east][inner], crop.tree_ids[inner]) == 1


def test_noise_takes_no_part(forest):
    classes = np.where(forest.tree_ids == 2, 18, np.where(forest.tree_ids == 3, 7, 1))
    result = segment(forest.xyz, classification=classes)
    assert len(result.trees) == 2
    assert not result.tree_ids[classes != 1].any()


def test_the_files_own_ground_class_can_replace_the_cloth(forest):
    own = {"terrain.method": "class2", "terrain.neighbours": 10}
    raised = np.where((forest.heights > 0.3) & (forest.heights < 0.35), 2, 1)
    result = segment(forest.xyz, preset="tls", classification=raised, settings=own)
    assert np.median((forest.heights - result.heights)[forest.tree_ids != 0]) == pytest.approx(0.33, abs=0.06)
    with pytest.raises(InputError, match=r"no point has class 2.*filters\.smrf"):
        segment(forest.xyz, preset="tls", settings=own)


@presets
def test_no_stems_is_a_result_with_an_explanation(forest, preset):
    assert len(segment(np.zeros((0, 3)), preset=preset).trees) == 0
    result = segment(forest.xyz[forest.heights < 1.9], preset=preset)
    assert not result.tree_ids.any()
    assert sum(result.summary["removed"].values()) == result.summary["candidates"] > 0
    assert "vertical_extent removed" in result.summary["notes"][0]


@pytest.mark.parametrize("preset", ["tls", "uls"])
def test_a_scan_too_sparse_for_a_preset_stops(preset):
    with pytest.raises(InputError, match=r"too few points\. Use the auto preset"):
        segment(make_forest(size=10, trees=TREES, density=8).xyz, preset=preset)


def test_a_scan_that_suits_its_preset_gets_no_note(results):
    assert [result.summary["notes"] for result in results.values()] == [[], [], []]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"preset": "tsl"}, SettingError, "Did you mean 'tls'"),
        ({"settings": {"stems.max_diamter": 2}}, SettingError, "Did you mean 'stems.max_diameter'"),
        ({"settings": {"max_diameter": 2}}, SettingError, "Did you mean 'stems.max_diameter'"),
        ({"settings": {"stems": {"max_diameter": -1}}}, SettingError, "a number from 0.02 to 12"),
        ({"settings": {"stems.layers": 2.5}}, SettingError, "a whole number"),
        ({"settings": {"stems.refine": 1}}, SettingError, "true or false"),
        ({"settings": {"stems.bandwidth": float("nan")}}, SettingError, "a number from"),
        ({"settings": {"stems.min_height": 9}}, SettingError, "less than stems.max_height"),
        ({"settings": {"crowns.method": "path"}}, SettingError, "Did you mean 'paths'"),
        ({"threads": 0}, SettingError, "whole number"),
        ({"intensity": [1, 2]}, InputError, "one value for each"),
        ({"xyz": np.zeros((3, 9))}, InputError, "column_stack"),
        ({"xyz": [["a", "b", "c"]]}, InputError, "array of numbers"),
    ],
)
def test_mistakes_are_refused_with_the_fix(arguments, error, message):
    with pytest.raises(error, match=message):
        segment(**{"xyz": np.zeros((9, 3))} | arguments)


def test_the_public_names_exist():
    assert all(callable(getattr(pdal_treex, name)) for name in pdal_treex.__all__)


def test_segment_takes_a_file_or_pdals_array(small, tmp_path):
    las = las_of(small.xyz)
    las.classification, las.withheld = 7 * (small.tree_ids == 1), small.tree_ids == 2
    las.write(tmp_path / "in.laz")
    assert len((of_file := segment(tmp_path / "in.laz")).trees) == 2
    columns = [*las.xyz.T, np.array(las.classification), np.array(las.withheld)]
    points = np.rec.fromarrays(columns, names="X,Y,Z,Classification,Withheld")
    for given in (str(tmp_path / "in.laz"), points, np.array_split(points, 2)):
        assert np.array_equal(segment(given).tree_ids, of_file.tree_ids)
    with pytest.raises(InputError, match=r"give what laspy\.read returns"):
        segment(las.points.array)
    with pytest.raises(InputError, match="A file brings its own"):
        segment(tmp_path / "in.laz", small.intensity)
