"""The fourth stage, through the real `pdal`."""

import json
import subprocess

import laspy
import numpy as np
import pytest
from helpers import ROOT, between, run_pdal, template

from pdal_treex import segment

pytestmark = pytest.mark.usefixtures("pdal_program")
STAGE = template("wood")[-2]


@pytest.fixture(scope="module")
def expected(thin):
    las = laspy.read(thin)
    return segment(las.xyz, las.intensity, wood=True)


def test_the_template_gives_what_the_api_gives(thin, expected, tmp_path):
    files = [f"--readers.las.filename={thin}", "--writers.las.filename=out.laz", "--metadata=m.json"]
    subprocess.run(["pdal", "pipeline", ROOT / "pipelines/treex_wood.json", *files], cwd=tmp_path, check=True)
    wood = laspy.read(tmp_path / "out.laz").Wood
    assert wood.dtype == np.uint8
    assert np.array_equal(wood, expected.wood)
    summary = json.loads((tmp_path / "m.json").read_text())["stages"]["filters.python"][-1]["treex"]
    assert (summary["stage"], summary["wood_points"]) == ("wood-leaf", expected.wood.sum())


def test_the_one_call_stage_needs_asking_and_a_dimension(thin, expected, tmp_path):
    stage = template("one_stage")[1] | {"pdalargs": {"wood": True}}
    assert '"Wood=uint8"' in run_pdal(between(thin, tmp_path / "out.las", [stage]), check=False).stderr
    stage["add_dimension"].append("Wood=uint8")
    run_pdal(between(thin, tmp_path / "out.las", [stage]))
    assert np.array_equal(laspy.read(tmp_path / "out.las").Wood, expected.wood)


def test_another_tools_ids_and_heights(thin, expected, tmp_path):
    las = laspy.read(thin)
    las.add_extra_dims([laspy.ExtraBytesParams(name, np.float64) for name in ("TreeID", "HeightAboveGround")])
    las.TreeID, las.HeightAboveGround = np.where(expected.tree_ids, 900.0 - expected.tree_ids, -1), expected.heights
    las.write(tmp_path / "in.las")
    run_pdal(between(tmp_path / "in.las", tmp_path / "out.las", [STAGE]))
    assert np.array_equal(laspy.read(tmp_path / "out.las").Wood, expected.wood)


def test_missing_ids_are_named_with_the_cure(thin, tmp_path):
    done = run_pdal(between(thin, tmp_path / "out.las", [template("wood")[1], STAGE]), check=False)
    assert done.returncode
    assert "no TreeID. Run crown-grow first" in done.stderr
