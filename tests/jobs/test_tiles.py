"""Tile runs, on a real Dask cluster on loopback."""

import json
import shutil

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, TREES, between, column, gathered, read_table, run_pdal, scores, template, treex, write_ept
from hypothesis import given, settings
from hypothesis import strategies as st

from pdal_treex import TreexError, tile
from pdal_treex.inventory.place_ids import ids_by_place
from pdal_treex.jobs.tile import crowns, stem_reports
from pdal_treex.jobs.tile.stem_list import one_report_each
from pdal_treex.survey import sources
from pdal_treex.survey.grid import RUN
from pdal_treex.survey.sizing import Budget, bytes_for, fitted_index, local_workers
from pdal_treex.synthetic import Tree, make_forest


@pytest.fixture(scope="module")
def scheduler(client):
    return client.scheduler.address


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A strip in which each tile sees only a part. GpsTime numbers the points."""
    path = tmp_path_factory.mktemp("survey") / "survey.laz"
    forest = make_forest(seed=4, size=34, density=200)
    forest.write(path)
    las = laspy.read(path)
    las = las[(las.y >= 5_400_004) & (las.y < 5_400_012)]
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(path)
    return path


OPTIONS = {"tile_size": 12, "buffer": 9}


@pytest.fixture(scope="module")
def undisturbed(survey, scheduler, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    tile(survey, folder, scheduler=scheduler, **OPTIONS)
    return folder


def outputs(folder):
    return {path.name: path.read_bytes() for path in [*(folder / "tiles").iterdir(), folder / "trees.csv"]}


def test_auto_in_tiles_equals_the_untiled_run(survey, undisturbed, tmp_path):
    assert treex("segment", survey, tmp_path / "whole.laz", "--table", tmp_path / "whole.csv") == 0
    whole, tiled = laspy.read(tmp_path / "whole.laz").points.array, gathered(undisturbed)
    for name in set(whole.dtype.names) - {"HeightAboveGround"}:
        assert np.array_equal(tiled[name], whole[name]), name
    assert [row | {"cut_by_buffer": "0"} for row in read_table(tmp_path / "whole.csv")] == read_table(
        undisturbed / "trees.csv"
    )
    assert sorted(path.name for path in undisturbed.iterdir()) == [
        ".pdal-treex",
        "run.json",
        "survey.vpc",
        "tiles",
        "trees.csv",
    ]


@pytest.fixture
def regrown(monkeypatch):
    """The windows whose crowns are grown from the list of stems. The cluster's worker is a thread of this process."""
    windows, grown = [], crowns._grown
    monkeypatch.setattr(
        crowns, "_grown", lambda job, window, *rest: windows.append(window) or grown(job, window, *rest)
    )
    return windows


def test_early_crowns_are_kept_unless_the_stems_differ_between_tiles(
    survey, undisturbed, scheduler, regrown, tmp_path, monkeypatch
):
    tile(survey, tmp_path / "same", scheduler=scheduler, **OPTIONS)
    assert regrown == []
    random = np.random.default_rng(0)
    monkeypatch.setattr(
        stem_reports, "fingerprints", lambda diameters, *_: random.integers(0, 2**63, len(diameters), np.uint64)
    )
    tile(survey, tmp_path / "other", scheduler=scheduler, **OPTIONS)
    assert len(regrown) > 1
    assert outputs(tmp_path / "other") == outputs(undisturbed)


@pytest.mark.parametrize(
    ("by_west", "by_east", "kept"),
    [
        ([], [], []),
        ([-0.3], [0.2], [-0.3]),  # Each places it on its own side,
        ([0.3], [-0.2], [-0.2]),  # or on the other's.
        ([-0.2, 0.2], [-0.2, 0.2], [-0.2, 0.2]),  # Two close trees stay two.
        ([-0.2, 0.2], [0.2], [-0.2, 0.2]),
        ([0.3], [], []),  # The tile that holds the place sees no tree there.
        ([-0.9], [0.9], [-0.9, 0.9]),
    ],
)
def test_a_tree_on_a_seam_is_neither_doubled_nor_lost(by_west, by_east, kept):
    x, reporters = np.array(by_west + by_east), np.repeat([0, 1], [len(by_west), len(by_east)])
    accepted = one_report_each(np.column_stack([x, 0 * x]), reporters, 1 * (x >= 0), np.where(reporters, -x, x))
    assert x[accepted].tolist() == kept


def test_a_fingerprint_changes_with_any_seed_or_girth():
    def prints(diameters, points, stems):
        return list(crowns.fingerprints(np.array(diameters), np.array(points), np.array(stems)))

    first, second = prints([0.3, np.nan], [0, 5, 1 << 32], [0, 0, 1])
    assert prints([np.nan, 0.3], [1 << 32, 5, 0], [0, 1, 1]) == [second, first]
    others = [prints([0.3], seeds, [0] * len(seeds))[0] for seeds in ([5], [1, 4], [0, 5, 6])]
    assert len({first, *others, prints([0.31], [0, 5], [0, 0])[0]}) == 5


def test_the_papers_preset_in_tiles_from_many_pieces(survey, scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PIECE_POINTS", 20_001)
    tile(survey, tmp_path / "out", "uls", scheduler=scheduler, **OPTIONS)
    assert treex("segment", survey, tmp_path / "whole.laz", "--preset", "uls") == 0
    agreement = scores(gathered(tmp_path / "out")["TreeID"], laspy.read(tmp_path / "whole.laz").TreeID)
    assert (agreement["f1"], agreement["miou"]) == (1, pytest.approx(1, abs=0.02))


@settings(max_examples=12)
@given(
    st.sampled_from([1.1, 5, 7.3, 15]),
    st.sampled_from([0, -15, 500_010]),
    st.lists(st.tuples(*[st.integers(-1, 1)] * 4), min_size=1, max_size=12),
)
def test_points_on_edges_and_corners_come_out_once(scheduler, tmp_path_factory, size, shift, places):
    folder, first = tmp_path_factory.mktemp("edges"), round(shift / size)
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.scales, header.offsets = np.full(3, 0.001), np.array([shift, 0, 0.0])
    las = laspy.LasData(header)
    las.xyz = np.array([[(first + i) * size + dx / 1000, j * size + dy / 1000, 0] for i, j, dx, dy in places])
    las.gps_time = np.arange(len(places), dtype=float)
    las.write(folder / "in.las")
    tile(folder / "in.las", folder / "out", tile_size=size, scheduler=scheduler)
    found = [(int(n), path.stem) for path in (folder / "out/tiles").iterdir() for n in laspy.read(path).gps_time]
    assert sorted(found) == [(n, f"{first + i - (dx < 0)}_{j - (dy < 0)}") for n, (i, j, dx, dy) in enumerate(places)]


def test_a_wide_crown_widens_the_buffer_or_is_flagged(scheduler, tmp_path):
    make_forest(size=30, trees=[Tree(15.2, 15.2, 0.6, 18, 6.5, 9)], density=150, shrubs=0).write(tmp_path / "in.laz")
    for buffer, flag in ((7, "0"), (1, "1")):
        tile(tmp_path / "in.laz", tmp_path / str(buffer), tile_size=10, buffer=buffer, scheduler=scheduler)
        assert [row["cut_by_buffer"] for row in read_table(tmp_path / f"{buffer}/trees.csv")] == [flag]
    assert column(read_table(tmp_path / "7/trees.csv"), "crown_diameter_m") == pytest.approx([13], rel=0.05)


def test_another_request_is_refused_and_the_same_does_nothing(survey, undisturbed, tmp_path):
    shutil.copytree(undisturbed, tmp_path / "out")
    assert tile(survey, tmp_path / "out", **OPTIONS)["tiles"] == len(list((undisturbed / "tiles").iterdir()))
    with pytest.raises(TreexError, match=r"stems\.max_diameter was 10\.0 and is now 1\.0"):
        tile(survey, tmp_path / "out", settings={"stems.max_diameter": 1}, **OPTIONS)
    with pytest.raises(TreexError, match="tiles holds an input"):
        tile(tmp_path / "out/tiles", tmp_path / "out")
    stored = json.loads((tmp_path / "out/run.json").read_text())
    stored["inputs"][str(survey)][0] += 1
    for version, message in ((1, r"survey\.laz has changed"), (99, "format version 99")):
        (tmp_path / "out/run.json").write_text(json.dumps(stored | {"format_version": version}))
        with pytest.raises(TreexError, match=message):
            tile(survey, tmp_path / "out", **OPTIONS)
    (tmp_path / "out/run.json").unlink()
    (tmp_path / "out/.pdal-treex").unlink()
    with pytest.raises(TreexError, match="hasn't listed as its output"):
        tile(survey, tmp_path / "out", **OPTIONS)
    assert outputs(tmp_path / "out") == outputs(undisturbed)


def test_the_tile_size_follows_the_memory(survey, scheduler, tmp_path):
    small, large = (
        tile(survey, tmp_path / size, "uls", buffer=3, memory=size, scheduler=scheduler)["tile_size"]
        for size in ("262MB", "4GB")
    )
    assert small < 25 < large


def test_an_entwine_index_gets_its_addon(plot, results, scheduler, pdal_program, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PIECE_POINTS", 60_000)
    write_ept(laspy.read(plot), tmp_path / "index")
    assert len(sources.pieces_of([tmp_path / "index/ept.json"])[0]) > 1
    monkeypatch.chdir(tmp_path)
    tile("index", "out", tile_size=10, scheduler=scheduler)
    assert {path.name for path in tmp_path.iterdir()} == {"index", "out"}
    assert np.array_equal(gathered(tmp_path / "out")["TreeID"], results["auto"].tree_ids)
    reader = {
        "type": "readers.ept",
        "filename": str(tmp_path / "index/ept.json"),
        "addons": {"TreeID": str(tmp_path / "out/addons/TreeID")},
    }
    run_pdal(
        [
            reader,
            {"type": "writers.las", "filename": str(tmp_path / "back.las"), "minor_version": 4, "extra_dims": "all"},
        ]
    )
    back = laspy.read(tmp_path / "back.las")
    assert np.array_equal(back.TreeID[np.argsort(back.gps_time)], results["auto"].tree_ids)


def test_the_ept_template(plot, pdal_program, tmp_path):
    write_ept(laspy.read(plot), tmp_path / "index")
    bounds = [
        "--readers.ept.bounds=([499990,500015],[5399990,5400020])",
        "--filters.crop.bounds=([500000,500004.9999],[5400000,5400010])",
    ]
    run_pdal(between(tmp_path / "index/ept.json", tmp_path / "out.laz", template("ept")[1:-1], "ept"), *bounds)
    none, *ids = np.unique(laspy.read(tmp_path / "out.laz").TreeID)
    assert none == 0
    assert ids == ids_by_place(np.array([(tree.x, tree.y) for tree in TREES[:2]]) + ORIGIN[:2]).tolist()


def square(cells, points):
    places = np.mgrid[:cells, :cells].reshape(2, -1) + np.array([[200_000], [2_160_000]]) - cells // 2
    runs = np.zeros(places.shape[1], RUN)
    runs["x"], runs["y"], runs["count"], runs["voxels"] = *places, points, points // 2
    return runs


def test_a_small_plot_on_a_round_coordinate_is_one_tile():
    assert len(fitted_index(square(12, 1000), 2.5, 1, None, 10, 20, Budget(3e9, 3e9)).by_tile) == 1
    assert len(fitted_index(square(12, 1000), 2.5, 1, 100, 10, 20, Budget(3e9, 3e9)).by_tile) == 4


def test_tiles_keep_the_workers_busy_and_leave_room_for_the_canopy():
    def tiles(runs, budget):
        return fitted_index(runs, 2.5, 1, None, 10, 20, budget)

    assert len(tiles(square(60, 1000), Budget(8e9, 8e9, 1)).by_tile) <= 2
    assert 4 <= len(tiles(square(60, 1000), Budget(8e9, 8e9, 9)).by_tile) <= 12
    dense = tiles(square(300, 40_000), Budget(8e9, 8e9))
    assert 7e9 < bytes_for(square(dense.grid.across + 16, 40_000)) <= 8e9


@pytest.mark.parametrize(
    ("memory", "cores", "workers"), [(20e9, 2, 2), (6e9, 2, 1), (12e9, 8, 2), (100e9, 32, 16), (2e9, 32, 1)]
)
def test_threads_share_a_worker_where_memory_is_scarce(memory, cores, workers):
    assert local_workers(memory, None, cores) == (workers, Budget(memory / workers, memory / workers, workers, True))
