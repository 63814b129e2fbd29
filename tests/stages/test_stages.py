"""The stages, through the real `pdal`."""

import json
import subprocess
import sys

import laspy
import numpy as np
import pytest
from helpers import ROOT, args, between, column, read_table, require, run_pdal, scores, template, treex

from pdal_treex import segment

pytestmark = pytest.mark.usefixtures("pdal_program")


@pytest.mark.parametrize("preset", ["auto", "tls", "uls", "original"])
def test_a_template_gives_what_the_command_and_the_api_give(preset, plot, tmp_path):
    files = [f"--readers.las.filename={plot}", "--writers.las.filename=pdal.laz", args("crown_grow", table="pdal.csv")]
    subprocess.run(
        ["pdal", "pipeline", ROOT / f"pipelines/treex_{preset}.json", *files, "--metadata=m.json"],
        cwd=tmp_path,
        check=True,
    )
    assert treex("segment", plot, tmp_path / "own.laz", "--preset", preset, "--table", tmp_path / "own.csv") == 0
    source, staged, own = (laspy.read(path) for path in (plot, tmp_path / "pdal.laz", tmp_path / "own.laz"))
    for name in ("TreeID", "StemID", "HeightAboveGround", "classification"):
        assert np.array_equal(staged[name], own[name]), name
    assert np.array_equal(staged.TreeID, segment(source.xyz, source.intensity, preset).tree_ids)
    assert read_table(tmp_path / "pdal.csv") == read_table(tmp_path / "own.csv")
    for name in set(source.point_format.dimension_names) - {"classification"}:
        assert np.array_equal(staged[name], source[name]), name
    assert staged.header.parse_crs().to_epsg() == 25832
    summaries = [stage["treex"] for stage in json.loads((tmp_path / "m.json").read_text())["stages"]["filters.python"]]
    assert [summary["stage"] for summary in summaries] == ["terrain-height", "stem-detect", "crown-grow"]
    assert summaries[1]["stems"] == summaries[2]["trees"] == 4


@pytest.mark.parametrize("preset", ["auto", "tls"])
def test_three_pipelines_equal_one(preset, plot, results, tmp_path):
    source = plot
    for stage in template(preset)[1:-1]:
        run_pdal(between(source, source := tmp_path / f"{stage['tag']}.las", [stage]))
    assert np.array_equal(laspy.read(source).TreeID, results[preset].tree_ids)


def test_the_one_call_stage_equals_the_three(plot, results, tmp_path):
    run_pdal(
        between(plot, tmp_path / "out.las", template("one_stage")[1:-1]),
        args("segment", preset="tls", table=tmp_path / "t.csv"),
    )
    assert np.array_equal(laspy.read(tmp_path / "out.las").TreeID, results["tls"].tree_ids)
    assert len(read_table(tmp_path / "t.csv")) == 4


def test_the_bindings_give_the_same(plot, results, tmp_path):
    script = f"""
import laspy, pdal, pdal_treex
stages = pdal_treex.pdal_stages("tls", table="t.csv", settings={{"stems.max_diameter": 0.99}}, threads=1, wood=True)
for _ in range(2):  # Ids start again in each run.
    (pdal.Reader({str(plot)!r}) | stages | pdal.Writer("out.las", extra_dims="all")).execute()
"""
    if (
        sys.version_info >= (3, 13)
        and subprocess.run([sys.executable, "-c", "import pdal"], capture_output=True).returncode
    ):
        pytest.skip("the private PDAL has no bindings for this Python")
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    out = laspy.read(tmp_path / "out.las")
    assert np.array_equal(out.TreeID, results["tls"].tree_ids)
    assert (out.Wood == out.ReferenceWood).mean() > 0.9
    assert len(read_table(tmp_path / "t.csv")) == 4


@pytest.mark.parametrize("keep_terrain_height", [False, True])
def test_pdals_own_heights_work(keep_terrain_height, plot, forest, tmp_path):
    stages = [
        {"type": "filters.smrf"},
        {"type": "filters.hag_nn"},
        *template("tls")[1 if keep_terrain_height else 2 : -1],
    ]
    run_pdal(between(plot, tmp_path / "out.las", stages))
    out = laspy.read(tmp_path / "out.las")
    assert scores(out.TreeID, out.ReferenceID)["f1"] == 1


def test_a_users_own_stem_ids_are_kept(plot, tmp_path):
    las = laspy.read(plot)
    las.add_extra_dim(laspy.ExtraBytesParams("StemID", np.float64))
    las.StemID = las.ReferenceID * 100 * (np.arange(len(las)) % 50 == 0) * (las.z < 304)
    las.write(tmp_path / "seeded.las")
    terrain, _, crowns = template("auto")[1:-1]
    run_pdal(
        between(tmp_path / "seeded.las", tmp_path / "out.las", [terrain, crowns]),
        args("crown_grow", table=tmp_path / "t.csv"),
    )
    table = read_table(tmp_path / "t.csv")
    assert list(column(table, "tree_id")) == [100, 200, 300, 400]
    assert column(table, "dbh_m") == pytest.approx([0.3, 0.2, 0.24, 0.36], abs=0.01)


@pytest.mark.parametrize("position", [0, 2])
def test_ids_and_the_table_span_views(position, plot, tmp_path):
    stages = template("auto")[1:-1]
    stages.insert(position, {"type": "filters.splitter", "length": 5, "origin_x": 500_000, "origin_y": 5_400_000})
    run_pdal(between(plot, tmp_path / "out.las", stages), args("crown_grow", table=tmp_path / "t.csv"))
    out, table = laspy.read(tmp_path / "out.las"), read_table(tmp_path / "t.csv")
    assert scores(out.TreeID, out.ReferenceID)["f1"] == 1
    assert list(column(table, "tree_id")) == [1, 2, 3, 4]
    assert list(column(table, "points")) == list(np.bincount(out.TreeID)[1:])


def test_known_stems_reach_the_table(plot, tmp_path):
    (tmp_path / "known.csv").write_text("id,across,y\nB-7,500007.3,5400002.9\nA-1,500002.6,5400003\n")
    options = (
        args("stem_detect", stems=tmp_path / "known.csv", columns="x=across", candidates=tmp_path / "c.csv"),
        args("crown_grow", table=tmp_path / "t.csv"),
    )
    run_pdal(between(plot, tmp_path / "out.las", template("auto")[1:-1]), *options)
    assert [row["known_id"] for row in read_table(tmp_path / "t.csv")] == ["A-1", "B-7"]
    assert read_table(tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("first", "option", "message"),
    [
        (2, args("stem_detect"), "stem-detect: The points have no HeightAboveGround. Run terrain-height first"),
        (1, args("stem_detect", max_diamter=2), "There is no setting 'max_diamter'. Did you mean 'max_diameter'?"),
        (1, args("terrain_height", resolution=-1), "terrain.resolution can't be -1: it must be a number from"),
        (1, args("terrain_height", max_diameter=2), "Give it in --stage.stem_detect.pdalargs"),
        (1, args("stem_detect", table="t.csv"), "Give it in --stage.crown_grow.pdalargs"),
        (1, args("crown_grow", table="no/such/t.csv"), "Create its folder first"),
        (1, args("crown_grow", table="plot.laz"), "Give a name that ends in .csv"),
    ],
)
def test_a_mistake_fails_the_pipeline_with_the_fix(first, option, message, plot, tmp_path):
    done = run_pdal(between(plot, tmp_path / "out.las", template("tls")[first:-1]), option, check=False)
    assert done.returncode == 1
    assert message in done.stderr.splitlines()[0]
    assert not (tmp_path / "out.las").exists()


@pytest.mark.parametrize(("limits", "said"), [("Z[:0]", ""), ("Z[:301.9]", "vertical_extent removed")])
def test_an_empty_or_stemless_cloud_succeeds(limits, said, plot, tmp_path):
    stages = [{"type": "filters.range", "limits": limits}, *template("tls")[1:-1]]
    done = run_pdal(between(plot, tmp_path / "out.las", stages), args("crown_grow", table=tmp_path / "t.csv"))
    assert not laspy.read(tmp_path / "out.las").TreeID.any()
    assert said in done.stderr
    if said or (tmp_path / "t.csv").exists():  # PDAL 2.9 doesn't call a stage on an empty cloud.
        assert read_table(tmp_path / "t.csv") == []


def test_the_buffered_tile_template_keeps_its_core(plot, tmp_path):
    bounds = [
        "--stage.buffered.bounds=([499990,500015],[5399990,5400020])",
        "--stage.core.bounds=([500000,500004.9999],[5400000,5400009.9999])",
    ]
    run_pdal(between(plot, tmp_path / "out.las", template("buffered_tile")[1:-1]), *bounds)
    out = laspy.read(tmp_path / "out.las")
    assert out.x.max() < 500_005
    assert scores(out.TreeID, out.ReferenceID)["miou"] > 0.95


def test_the_copc_template_reads_by_bounds_and_writes_copc(plot, pdal_version, tmp_path):
    require(pdal_version >= (2, 7), "PDAL 2.7 or newer, whose COPC writer takes extra_dims")
    source, target = tmp_path / "plot.copc.laz", tmp_path / "trees.copc.laz"
    run_pdal([str(plot), template("copc")[-1] | {"filename": str(source)}])
    run_pdal(
        between(source, target, template("copc")[1:-1], "copc"),
        "--readers.copc.bounds=([499990,500015],[5399990,5400020])",
        "--filters.crop.bounds=([500000,500004.9999],[5400000,5400009.9999])",
    )
    with laspy.CopcReader.open(target) as reader:
        out = reader.query()
    assert out.x.max() < 500_005
    assert scores(out.TreeID, out.ReferenceID)["miou"] > 0.95


@pytest.mark.parametrize(
    ("between_them", "votes"), [([], 1), (["Z = Z + 0.01"], 2), (["StemID = 0 WHERE StemID == 2"], 2)]
)
def test_crown_grow_reuses_the_votes_unless_the_points_or_seeds_changed(
    between_them, votes, thin, tmp_path, pdal_version
):
    require(pdal_version >= (2, 6), "a PDAL whose filters.assign takes expressions")
    terrain, stems, crowns = template("auto")[1:-1]
    counting = "from pdal_treex.canopy.cells import Pyramid as P; f = P.surroundings; import sys\n"
    counting += "P.surroundings = lambda own: print('voting', file=sys.stderr, flush=True) or f(own)\n"
    changes = [{"type": "filters.assign", "value": value} for value in between_them]
    stages = [terrain | {"source": counting + terrain["source"]}, stems, *changes, crowns]
    assert run_pdal(between(thin, tmp_path / "out.las", stages)).stderr.count("voting") == votes
