"""The result's notes on itself."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import TREES, between, run_pdal, template, treex
from shapes import hut

from pdal_treex import segment, take_inventory, tile
from pdal_treex.synthetic import Forest, Tree, make_forest


@pytest.fixture(scope="module")
def sparse():
    return make_forest(seed=3, size=10, trees=TREES, density=400)


def with_reflections(forest):
    return np.vstack([forest.xyz, (forest.xyz - np.outer(2 * forest.heights, [0, 0, 1]))[forest.heights > 1][::5]])


def with_a_tower(forest):
    return np.vstack([forest.xyz, hut(np.random.default_rng(0), 3, 3, 11) + np.array([12, 5, 1])])


def stretched(forest):
    return make_forest(size=10, trees=[replace(TREES[0], dbh=0.9, height=135, crown_base=128)], density=400).xyz


def under_a_wide_crown(forest):
    return make_forest(size=20, trees=[Tree(10, 10, 0.12, 12, 8.5, 8)], density=500).xyz


CASES = {
    "under the terrain": (with_reflections, {}, "terrain.method=class2"),
    "points above 5 m belong to no tree": (with_a_tower, {}, "cloud.ignored_classes"),
    "m tall, more than any tree": (stretched, {}, "cloud.vertical_unit"),
    "too wide for its stem": (under_a_wide_crown, {}, "crowns.max_radius"),
    "2 of the clear stems": (lambda forest: forest.xyz, {"min_diameter": 0.27}, "stems.min_diameter"),
}


@pytest.mark.parametrize("said", CASES)
def test_a_note_reaches_stderr_the_metadata_and_the_report(said, sparse, pdal_program, tmp_path):
    make, options, setting = CASES[said]
    xyz = make(sparse)
    Forest(xyz, np.zeros(len(xyz), np.uint16), np.zeros(len(xyz), np.uint32), xyz[:, 2], ()).write(tmp_path / "in.las")
    stages = between(tmp_path / "in.las", tmp_path / "out.las", template("auto")[1:-1])
    done = run_pdal(stages, f"--metadata={tmp_path}/m.json", f"--stage.stem_detect.pdalargs={json.dumps(options)}")
    summaries = json.loads((tmp_path / "m.json").read_text())["stages"]["filters.python"]
    (note,) = [note for summary in summaries for note in summary["treex"]["notes"] if said in note]
    assert setting in note
    assert done.stderr.count(note) == 1
    settings = {f"stems.{name}": value for name, value in options.items()}
    assert any(said in note for note in segment(xyz, settings=settings).summary["notes"])
    take_inventory(tmp_path / "out.las", tmp_path)
    assert said in (tmp_path / "report.html").read_text()


def test_tiles_count_each_point_and_stem_once(client, sparse, tmp_path, capsys):
    xyz = with_reflections(sparse)
    Forest(xyz, np.zeros(len(xyz), np.uint16), np.zeros(len(xyz), np.uint32), xyz[:, 2], ()).write(tmp_path / "in.las")
    notes = tile(
        tmp_path / "in.las", tmp_path / "run", settings={"stems.max_diameter": 0.27}, tile_size=5, scheduler=client
    )["notes"]
    capsys.readouterr()
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.las", "--set", "stems.max_diameter=0.27") == 0
    said = capsys.readouterr().err
    assert len(notes) == 2
    assert all(note in said for note in notes)


def test_the_papers_limit_on_diameters():
    forest = make_forest(size=10, trees=[Tree(3, 5, 1.5, 12, 2, 8), Tree(7, 5)])
    (note,) = [note for note in segment(forest.xyz, preset="tls").summary["notes"] if "clear stems" in note]
    assert note.startswith("stems.max_diameter = 1 dropped 1 of the clear stems, such as the one at 3.0, 5.0. Raise")


def test_a_cloud_cut_under_the_least_height(sparse):
    notes = segment(sparse.xyz[sparse.heights < 2.6]).summary["notes"]
    assert any(note.startswith("stems.min_tree_height = 3 dropped 4 of the clear stems") for note in notes)


def test_a_sound_plot_gets_none(results, plot, tmp_path):
    assert [result.summary["notes"] for result in results.values()] == [[], [], []]
    take_inventory(plot, tmp_path, "ReferenceID")
    assert 'id="notes"' not in (tmp_path / "report.html").read_text()
