"""The stages beside other threads, branches and labels, through the real `pdal`."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, args, between, column, las_of, no_tree_at, read_table, run_pdal, template, treex

from pdal_treex import TreexError, take_inventory
from pdal_treex.labelled.record import record_of
from pdal_treex.stages import drop_buffers

pytestmark = pytest.mark.usefixtures("pdal_program")
FOOT = 0.3048


@pytest.fixture(scope="module")
def in_feet(small, tmp_path_factory):
    """The thin plot in feet, which the file doesn't state."""
    path = tmp_path_factory.mktemp("feet") / "feet.las"
    las_of((small.xyz - ORIGIN) / FOOT).write(path)
    return path


def test_pdal_stages_run_in_four_threads(thin, tmp_path):
    script = f"""
from concurrent.futures import ThreadPoolExecutor
import pdal, pdal_treex
def run(number):
    stages = pdal_treex.pdal_stages(table=f"{{number}}.csv", threads=1, ids=["count", "place"][number % 2])
    (pdal.Reader({str(thin)!r}) | stages).execute()
with ThreadPoolExecutor(4) as pool:
    list(pool.map(run, range(8)))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=300)
    tables = [read_table(tmp_path / f"{number}.csv") for number in range(8)]
    assert column(tables[0], "tree_id").tolist() == [1, 2, 3, 4]
    assert tables[0] != tables[1]
    assert tables == tables[:2] * 4


def test_a_stage_stops_if_another_thread_has_taken_its_module():
    module = {"__name__": "treex_segment"}
    run = drop_buffers(module)
    points = {"X": np.zeros(1), "Y": np.zeros(1)}
    assert run(points, {})
    with ThreadPoolExecutor(1) as pool:
        pool.submit(drop_buffers, module).result()
    with pytest.raises(TreexError, match="In threads, use"):
        run(points, {})


def branch(source, name, table, **settings):
    """A reader and the three stages, with tags of their own."""
    stages = [template("auto")[0] | {"filename": str(source), "tag": name}]
    for stage, pdalargs in zip(template("auto")[1:-1], (settings, {}, {"table": str(table)}), strict=True):
        own = {"tag": f"{name}_{stage['tag']}", "inputs": [stages[-1]["tag"]], "pdalargs": json.dumps(pdalargs)}
        stages.append(stage | own)
    return stages


@pytest.mark.parametrize("order", [1, -1])
def test_a_setting_of_the_cloud_stays_in_its_branch(order, thin, in_feet, tmp_path):
    feet = branch(in_feet, "feet", tmp_path / "feet.csv", **{"cloud.horizontal_unit": FOOT})
    first, second = [feet, branch(thin, "metres", tmp_path / "metres.csv")][::order]
    run_pdal([*first, *second, {"type": "filters.merge", "inputs": [first[-1]["tag"], second[-1]["tag"]]}])
    for name in ("feet", "metres"):
        assert column(read_table(tmp_path / f"{name}.csv"), "height_m") == pytest.approx([11, 9, 10, 12], abs=0.7)


@pytest.mark.parametrize("name", ["auto", "one_stage"])
def test_new_ids_miss_those_of_the_points_that_where_skips(name, thin, tmp_path):
    assert treex("segment", thin, tmp_path / "labelled.laz") == 0
    east = ORIGIN[0] + 5.2
    stages = [stage | {"where": f"X > {east}"} for stage in template(name)[1:-1]]
    run_pdal(between(tmp_path / "labelled.laz", tmp_path / "out.laz", stages))
    out = laspy.read(tmp_path / "out.laz")
    for ids in (out.TreeID, out.StemID):
        skipped, new = (set(ids[side].tolist()) - {0} for side in (out.x <= east, out.x > east))
        assert len(skipped) >= 2
        assert len(new) == 2
        assert not skipped & new


def test_the_inventory_knows_what_a_pipeline_was_told(in_feet, tmp_path):
    stages = between(in_feet, tmp_path / "out.laz", template("auto")[1:-1])
    run_pdal(
        stages, args("terrain_height", **{"cloud.horizontal_unit": FOOT}), args("crown_grow", table=tmp_path / "t.csv")
    )
    trees = take_inventory(tmp_path / "out.laz", tmp_path / "inventory")
    table = read_table(tmp_path / "t.csv")
    assert trees["dbh_m"] == pytest.approx(column(table, "dbh_m"), abs=1e-3)
    assert trees["height_m"] == pytest.approx(column(table, "height_m"), abs=1e-2)


def test_the_record_outlasts_cropping_sorting_and_thinning(thin, tmp_path):
    fixes = no_tree_at(thin, 1, tmp_path / "fixes.csv")
    later = [
        {"type": "filters.crop", "bounds": f"([{ORIGIN[0] + 5}, {ORIGIN[0] + 10}], [0, 1e7])"},
        {"type": "filters.sort", "dimension": "Z"},
        {"type": "filters.decimation", "step": 2},
    ]
    stages = between(thin, tmp_path / "out.laz", [*template("one_stage")[1:-1], *later])
    run_pdal(stages, args("segment", corrections=fixes, **{"stems.max_diameter": 0.77}))
    own = tmp_path / "own.laz"
    assert treex("segment", thin, own, "--corrections", fixes, "--set", "stems.max_diameter=0.77") == 0
    carried, in_header = (record_of([path]) for path in (tmp_path / "out.laz", own))
    assert carried.corrections
    assert carried == in_header


@pytest.mark.parametrize("name", ["t.gpkg", "t.xlsx"])
def test_a_table_is_no_csv_under_another_name(name, thin, tmp_path, capsys):
    stages = between(thin, tmp_path / "out.laz", template("one_stage")[1:-1])
    assert ".csv" in run_pdal(stages, args("segment", table=tmp_path / name), check=False).stderr
    assert treex("segment", thin, tmp_path / "own.laz", "--table", tmp_path / name) != 0
    assert ".csv" in capsys.readouterr().err
    assert not (tmp_path / name).exists()


def test_a_note_is_said_once_for_all_views(thin, tmp_path):
    stages = [{"type": "filters.range", "limits": f"Z[:{ORIGIN[2] + 1}]"}, {"type": "filters.splitter", "length": 4}]
    said = run_pdal(between(thin, tmp_path / "out.laz", [*stages, *template("auto")[1:-1]])).stderr.splitlines()
    assert said
    assert len({line[:40] for line in said}) == len(said)
