"""Tiles that users cut themselves, each in a `pdal` of its own or with `filters.splitter`."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path

import laspy
import numpy as np
import pytest
from helpers import ROOT, args, between, column, read_table, run_pdal, share_in_same_tree, slow, template, treex

from pdal_treex import InputError, take_inventory

pytestmark = pytest.mark.usefixtures("pdal_program")
BUFFER = 15


@dataclass
class Survey:
    scan: Path  # GpsTime numbers its points.
    untiled: laspy.LasData
    table: list
    tiles: Path
    tables: Path


def mirrored(las):
    """Four times the scan, mirrored at its east and north edges."""
    for axis in "XY":
        image = las.points.array.copy()
        image[axis] = 2 * image[axis].max() + 1 - image[axis]
        las.points = laspy.PackedPointRecord(np.concatenate([las.points.array, image]), las.point_format)
    return las


def pipeline(name, *options):
    subprocess.run(["pdal", "pipeline", ROOT / f"pipelines/treex_{name}.json", *options], check=True)


def bounds(west, east, south, north):
    return f"([{west}, {east}], [{south}, {north}])"


def label_tiles(scan, folder, **options):
    """Cuts the scan in four, off its middle, and labels each quarter as the recipe does."""
    header = laspy.open(scan).header
    edges = [
        (low - 1, round(low + share * (high - low)), high + 1)
        for low, high, share in zip(header.mins, header.maxs, (0.43, 0.56), strict=False)
    ]
    for part in ("tiles", "tables"):
        (folder / part).mkdir()

    def label(corners):
        (west, east), (south, north) = corners
        name = f"{west:.0f}_{south:.0f}"
        core = bounds(west, east, south, north)
        pipeline(
            "buffered_tile",
            f"--readers.las.filename={scan}",
            f"--writers.las.filename={folder}/tiles/{name}.laz",
            f"--stage.buffered.bounds={bounds(west - BUFFER, east + BUFFER, south - BUFFER, north + BUFFER)}",
            f"--stage.core.bounds={bounds(west, east - 1e-5, south, north - 1e-5)}",
            args("segment", table=folder / f"tables/{name}.csv", core=core, threads=1, **options),
        )

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(label, product(*map(pairwise, edges))))


def merge(tiles, target):
    run_pdal([*map(str, sorted(tiles.iterdir())), {"type": "filters.merge"}, writer_of(target)])
    return target


def writer_of(target):
    return template("auto")[-1] | {"filename": str(target)}


def ids_in_scan_order(files):
    points = np.concatenate([laspy.read(path).points.array for path in files])
    assert np.array_equal(np.sort(points["gps_time"]), np.arange(len(points))), "each point once"
    return points["TreeID"][np.argsort(points["gps_time"])]


def make_survey(las, folder):
    las = laspy.convert(las, point_format_id=6)
    las.header.global_encoding.wkt = True  # PDAL 2.6 insists on it.
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(folder / "scan.las")
    assert treex("segment", folder / "scan.las", folder / "untiled.las", "--table", folder / "untiled.csv") == 0
    label_tiles(folder / "scan.las", folder)
    untiled = laspy.read(folder / "untiled.las")
    return Survey(folder / "scan.las", untiled, read_table(folder / "untiled.csv"), folder / "tiles", folder / "tables")


@pytest.fixture(scope="module")
def airborne(scans, pdal_program, tmp_path_factory):
    return make_survey(laspy.read(scans / "odd/sparse_closed_als.laz"), tmp_path_factory.mktemp("airborne"))


@pytest.fixture(scope="module")
def drone(scans, pdal_program, tmp_path_factory):
    return make_survey(mirrored(laspy.read(scans / "plots/br01_uls.laz")), tmp_path_factory.mktemp("drone"))


def check_is_as_untiled(survey, ids, rows):
    assert len(ids) == len(survey.untiled)
    assert share_in_same_tree(ids, survey.untiled.TreeID) >= 0.99
    assert len(rows) == pytest.approx(len(survey.table), rel=0.01)
    assert len(np.unique(ids[ids != 0])) == pytest.approx(len(survey.table), rel=0.01)
    assert len(np.unique(column(rows, "tree_id"))) == len(rows)


@pytest.mark.scans
@pytest.mark.parametrize("name", ["airborne", slow("drone")])
def test_independent_tiles_give_the_untiled_trees(name, request):
    survey = request.getfixturevalue(name)
    ids = ids_in_scan_order(survey.tiles.iterdir())
    check_is_as_untiled(survey, ids, [row for path in survey.tables.glob("*.csv") for row in read_table(path)])
    assert np.array_equal(ids.astype(np.float32), ids)


@pytest.mark.parametrize("is_merged", [False, True])
def test_the_inventory_takes_such_tiles(is_merged, airborne, tmp_path):
    source = merge(airborne.tiles, tmp_path / "merged.laz") if is_merged else airborne.tiles
    trees = take_inventory(source, tmp_path / "inventory")
    assert len(trees) == pytest.approx(len(airborne.table), rel=0.01)
    assert trees["crown_area_m2"].sum() == pytest.approx(column(airborne.table, "crown_area_m2").sum(), rel=0.01)


def test_the_inventory_stops_on_ids_that_restart(airborne, tmp_path):
    label_tiles(airborne.scan, tmp_path, ids="count")
    for source in (tmp_path / "tiles", merge(tmp_path / "tiles", tmp_path / "merged.laz")):
        with pytest.raises(InputError, match=r'start again.*"ids": "place"'):
            take_inventory(source, tmp_path / "inventory")
    assert not list(tmp_path.glob("inventory/*.csv"))


def test_the_inventory_stops_where_ids_by_place_repeat(thin, tmp_path):
    (tmp_path / "tiles").mkdir()
    for east in (0, 4000):
        moving = {"type": "filters.transformation", "matrix": f"1 0 0 {east} 0 1 0 0 0 0 1 0 0 0 0 1"}
        stages = between(thin, tmp_path / f"tiles/{east}.laz", [moving, *template("one_stage")[1:-1]])
        run_pdal(stages, args("segment", ids="place"))
    with pytest.raises(InputError, match="repeat every 4 km"):
        take_inventory(tmp_path / "tiles", tmp_path / "inventory")


def test_the_splitter_template_gives_whole_trees(airborne, tmp_path):
    files = [f"--readers.las.filename={airborne.scan}", f"--writers.las.filename={tmp_path}/out.laz"]
    pipeline("splitter", *files, args("segment", table=tmp_path / "t.csv"), f"--metadata={tmp_path}/m.json")
    check_is_as_untiled(airborne, ids_in_scan_order([tmp_path / "out.laz"]), read_table(tmp_path / "t.csv"))
    summaries = json.loads((tmp_path / "m.json").read_text())["stages"]["filters.python"][0]["treex"]
    assert summaries[-1]["views"] >= 9


def test_the_three_stages_count_whole_trees_after_a_buffered_splitter(airborne, tmp_path):
    _, splitter, _, drop_buffers, _ = template("splitter")
    stages = [splitter, *template("auto")[1:-1], drop_buffers, {"type": "filters.merge"}]
    run_pdal(between(airborne.scan, tmp_path / "out.laz", stages), args("crown_grow", table=tmp_path / "t.csv"))
    ids = ids_in_scan_order([tmp_path / "out.laz"])
    check_is_as_untiled(airborne, ids, read_table(tmp_path / "t.csv"))
    assert ids.max() < 2 * len(airborne.table)
