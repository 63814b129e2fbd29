"""The paper's presets on the libraries that the paper names."""

import json
import subprocess
import sys

import laspy
import numpy as np
import pytest
from helpers import COMMAND, between, run_pdal, scores, template

from pdal_treex import TreexError, segment

LIBRARY = {"terrain.engine": "library", "stems.engine": "library"}


@pytest.fixture(scope="module")
def by_library(forest):
    return segment(forest.xyz, forest.intensity, "tls", settings=LIBRARY)


def test_the_engines_find_the_same_trees(forest, by_library, results):
    assert scores(by_library.tree_ids, results["tls"].tree_ids)["miou"] > 0.97
    assert by_library.trees["dbh_m"] == pytest.approx(results["tls"].trees["dbh_m"], abs=0.003)
    assert by_library.summary["notes"] == []


def test_the_library_depends_on_neither_point_order_nor_threads(forest, by_library):
    order = np.random.default_rng(0).permutation(len(forest.xyz))
    again = segment(forest.xyz[order], forest.intensity[order], "tls", 3, settings=LIBRARY)
    assert np.array_equal(again.tree_ids, by_library.tree_ids[order])
    assert np.array_equal(again.heights, by_library.heights[order])


def test_the_command_and_the_stages_agree_and_print_no_progress(plot, by_library, pdal_program, tmp_path):
    flags = [word for name in LIBRARY for word in ("--set", f"{name}=library")]
    done = subprocess.run(
        [*COMMAND, "segment", plot, "a.laz", "--preset", "tls", *flags], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout.count("\n"), done.stderr) == (1, "")
    assert {path.name for path in tmp_path.iterdir()} == {"a.laz", ".pdal-treex"}
    options = [
        f"--stage.{tag}.pdalargs={json.dumps({'engine': 'library'})}" for tag in ("terrain_height", "stem_detect")
    ]
    done = run_pdal(between(plot, tmp_path / "b.laz", template("tls")[1:-1]), *options)
    assert (done.stdout, done.stderr) == ("", "")
    for name in ("a.laz", "b.laz"):
        assert np.array_equal(laspy.read(tmp_path / name).TreeID, by_library.tree_ids)


@pytest.mark.parametrize(
    ("setting", "module", "package"),
    [
        ("terrain.engine", "scipy.spatial", "scipy"),
        ("stems.engine", "sklearn.cluster", "scikit-learn"),
        ("stems.engine", "pygam", "pygam"),
    ],
)
def test_each_library_is_really_used_and_named_when_missing(setting, module, package, forest, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(TreexError, match=f"pip install {package}"):
        segment(forest.xyz, preset="tls", settings={setting: "library"})


def test_a_broken_csf_package_is_named(forest, tmp_path, monkeypatch):
    (tmp_path / "CSF.py").write_text("raise ImportError('No module named _CSF')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(TreexError, match=r"No module named _CSF.*pip install cloth-simulation-filter"):
        segment(forest.xyz, preset="tls", settings={"terrain.engine": "library"})


@pytest.mark.parametrize("count", [0, 25, 400])
def test_the_library_takes_a_cloud_without_trees(count):
    xyz = np.random.default_rng(0).uniform(0, 1, (count, 3)) * [3, 0, 2]
    assert len(segment(xyz, preset="uls", settings=LIBRARY | {"stems.max_inclination": 45}).trees) == 0


@pytest.mark.parametrize(
    ("preset", "settings", "note"),
    [
        ("auto", {"stems.eps_2d": 1}, "stems.eps_2d has no effect while stems.method is traces"),
        ("auto", {"terrain.engine": "library"}, "terrain.engine has no effect while terrain.method is planes"),
        ("auto", {"crowns.z_scale": 2}, "crowns.z_scale has no effect while crowns.method is paths"),
        ("tls", {"stems.min_tree_height": 5}, "stems.min_tree_height has no effect while stems.method is clusters"),
        ("tls", {"stems.min_axis_ratio": 0.5}, "stems.min_axis_ratio has no effect while stems.ellipses is false"),
        ("auto", {"crowns.method": "regions", "crowns.z_scale": 3, "stems.max_diameter": 1}, None),
    ],
)
def test_a_setting_that_the_method_ignores_gets_a_note(preset, settings, note, forest):
    notes = segment(forest.xyz, forest.intensity, preset, settings=settings).summary["notes"]
    assert [text.split(". ")[0] for text in notes] == ([note] if note else [])


def test_a_pipeline_gives_that_note_once(plot, pdal_program, tmp_path):
    options = [f'--stage.{tag}.pdalargs={{"stems.eps_2d": 1}}' for tag in ("stem_detect", "crown_grow")]
    done = run_pdal(
        between(plot, tmp_path / "o.laz", template("auto")[1:-1]), *options, f"--metadata={tmp_path}/m.json"
    )
    assert done.stderr.count("stems.eps_2d has no effect") == 1
    assert "stems.eps_2d has no effect" in (tmp_path / "m.json").read_text()
