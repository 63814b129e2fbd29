"""Programs written against the latest release keep working. Its folder here is written by record.py."""

import json
from pathlib import Path

import laspy
import pytest
import surface
from helpers import read_table, run_pdal, scores, write_ept

HERE = Path(__file__).parent
PLOT = HERE / "inputs/plot.laz"
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.json"))
TEMPLATES = sorted(HERE.glob("*/pipelines/*.json"))
releases = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    return json.dumps(surface.describe(PLOT, HERE / "inputs/known.csv", tmp_path_factory.mktemp("surface")))


def breaks(release, text):
    return list(surface.breaks(json.loads((release / "surface.json").read_text()), json.loads(text)))


@releases
def test_all_that_a_release_offered_is_still_there(release, current):
    assert breaks(release, current) == []


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        ('"--tile-size"', '"--size"'),
        ('"dbh_m"', '"dbh"'),
        ('"stem_volume_m3"', '"new_column", "stem_volume_m3"'),
        ('"stems.eps_2d"', '"stems.eps"'),
        ('"per_tree"', '"each_tree"'),
        ('"StemID"', '"SeedID"'),
    ],
)
def test_a_renaming_is_caught(name, changed, current):
    assert breaks(RELEASES[0], current.replace(name, changed))


@pytest.mark.parametrize("path", TEMPLATES, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_released_template_runs(path, pdal_program, tmp_path):
    stages = [stage for stage in json.loads(path.read_text())["pipeline"] if stage["type"] != "filters.crop"]
    reader, *middle, writer = stages
    if reader["type"] == "readers.ept":
        write_ept(laspy.read(PLOT), tmp_path / "index")
        reader = {"type": "readers.ept", "filename": str(tmp_path / "index/ept.json")}
    else:  # PDAL 2.2 has no COPC stages. Ours between them are what the release promised.
        reader = {"type": "readers.las", "filename": str(PLOT)}
    writer = {"type": "writers.las", "filename": str(tmp_path / "out.las"), "minor_version": 4, "extra_dims": "all"}
    tag = next(stage["tag"] for stage in middle if stage.get("tag") in ("crown_grow", "segment"))
    run_pdal([reader, *middle, writer], f"--stage.{tag}.pdalargs={json.dumps({'table': str(tmp_path / 't.csv')})}")
    out = laspy.read(tmp_path / "out.las")
    assert {"HeightAboveGround", "StemID", "TreeID"} <= set(out.point_format.extra_dimension_names)
    assert len(read_table(tmp_path / "t.csv")) == out.TreeID.max()
    if path.stem not in ("treex_tls", "treex_original"):  # The plot is too sparse for those two.
        assert out.TreeID.max() == 3
    if path.stem in ("treex_auto", "treex_one_stage"):
        assert scores(out.TreeID, out.ReferenceID)["f1"] == 1


def test_all_released_templates_are_held():
    assert {release.name: len(list(release.glob("pipelines/*.json"))) for release in RELEASES} == {"d90d337": 9}
