"""Tiles that are labelled together in blocks, and the trees that are measured while their block is loaded."""

import json

import laspy
import numpy as np
import pytest
from helpers import gathered, read_table, treex

from pdal_treex import TreexError, tile
from pdal_treex.jobs.tile import blocks, phases, tasks
from pdal_treex.jobs.tile.blocks import BlockLayout
from pdal_treex.survey import spooled
from pdal_treex.survey.engine import Engine
from pdal_treex.survey.grid import RUN, Grid, RunIndex, widened
from pdal_treex.survey.sizing import Budget, bytes_for
from pdal_treex.synthetic import make_forest

OPTIONS = {"tile_size": 5, "buffer": 9}


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    """Seven tiles by two. GpsTime numbers the points."""
    path = tmp_path_factory.mktemp("strip") / "strip.laz"
    make_forest(seed=4, size=34, density=200).write(path)
    las = laspy.read(path)
    las = las[(las.y >= 5_400_002) & (las.y < 5_400_010) & (las.x >= 500_000) & (las.x < 500_034)]
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(path)
    return path


@pytest.fixture
def calls(monkeypatch):
    """The arguments of each task that loads points. The cluster's worker is a thread of this process."""
    by_phase = {"stems": [], "trees": []}
    run = Engine.run

    def recording(engine, phase, unit, keys, task_for):
        by_phase.get(phase, []).extend(task_for(key).args for key in keys)
        return run(engine, phase, unit, keys, task_for)

    monkeypatch.setattr(Engine, "run", recording)
    return by_phase


def assert_equals_untiled(source, run, *flags):
    assert treex("segment", source, run.parent / "whole.laz", "--table", run.parent / "whole.csv", *flags) == 0
    whole, tiled = laspy.read(run.parent / "whole.laz").points.array, gathered(run)
    for name in set(whole.dtype.names) - {"HeightAboveGround"}:
        assert np.array_equal(tiled[name], whole[name]), name
    rows = [row | {"cut_by_buffer": "0"} for row in read_table(run.parent / "whole.csv")]
    assert rows == read_table(run / "trees.csv")


def test_a_small_survey_is_loaded_once(strip, client, calls, tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "USUAL_BLOCK", 500)  # The other tests run without blocks.
    monkeypatch.setattr(spooled, "_POINTS_TO_SHARE", 9_000)  # Several threads load it.
    assert tile(strip, tmp_path / "run", scheduler=client, **OPTIONS)["tiles"] == 14
    assert (len(calls["stems"]), calls["trees"]) == (1, [])
    assert_equals_untiled(strip, tmp_path / "run")


def test_only_the_trees_on_a_seam_of_blocks_are_loaded_again(strip, client, calls, tmp_path):
    trees = tile(strip, tmp_path / "run", scheduler=client, block_size=20, **OPTIONS)["trees"]
    assert 1 < len(calls["stems"]) < 4
    assert 0 < sum(len(ids) for _, owned, _ in calls["trees"] for ids in owned.values()) < trees
    assert_equals_untiled(strip, tmp_path / "run")


def test_crowns_that_are_grown_again_lose_their_early_rows(strip, client, tmp_path, monkeypatch):
    measured = tasks.early_rows

    def spoiled(*arguments):
        rows = measured(*arguments)
        rows["height_m"] = 99
        return rows

    monkeypatch.setattr(tasks, "early_rows", spoiled)
    monkeypatch.setattr(phases, "keep_early_crowns", lambda *_: None)
    tile(strip, tmp_path / "run", scheduler=client, block_size=20, **OPTIONS)
    assert_equals_untiled(strip, tmp_path / "run")


def test_the_papers_preset_and_wood_in_one_block_equal_the_untiled_run(thin, client, tmp_path):
    tile(thin, tmp_path / "run", "uls", scheduler=client, tile_size=5, block_size=100, wood=True)
    assert_equals_untiled(thin, tmp_path / "run", "--preset", "uls", "--wood")


def test_known_stems_and_corrections_in_a_block(thin, client, tmp_path):
    assert treex("segment", thin, tmp_path / "first.laz", "--table", tmp_path / "first.csv") == 0
    rows = read_table(tmp_path / "first.csv")
    (tmp_path / "known.csv").write_text(
        "id,x,y\n" + "".join(f"t{row['tree_id']},{row['x']},{row['y']}\n" for row in rows)
    )
    first, second = rows[:2]
    mark = f"{first['x']},{first['y']},{float(first['z']) + 1.3},join,{second['x']},{second['y']}"
    (tmp_path / "marks.csv").write_text(f"x,y,z,action,to_x,to_y\n{mark}\n")
    files = {"stems": tmp_path / "known.csv", "corrections": tmp_path / "marks.csv"}
    assert tile(thin, tmp_path / "run", scheduler=client, tile_size=5, block_size=100, **files)["trees"] == 3
    assert_equals_untiled(thin, tmp_path / "run", "--stems", files["stems"], "--corrections", files["corrections"])


def test_a_failed_block_is_named_by_its_tiles_and_can_be_resumed(thin, client, tmp_path):
    run, options = tmp_path / "run", {"scheduler": client, "tile_size": 5, "block_size": 100}
    with pytest.raises(TreexError, match="would need about"):
        tile(thin, run, memory="100MB", **options)
    obstacle = run / "work/stems/100001_1080000.ids"
    obstacle.mkdir()
    with pytest.raises(TreexError, match="tile 100001_1080000: Can't write"):
        tile(thin, run, **options)
    obstacle.rmdir()
    with pytest.raises(TreexError, match=r"block_size was 100\.0 and is now 10\.0"):
        tile(thin, run, **options | {"block_size": 10})
    tile(thin, run, **options)
    assert json.loads((run / "run.json").read_text())["summary"]["ground"] == "found"
    assert_equals_untiled(thin, run)


def test_a_block_that_is_half_saved_is_finished_on_resuming(thin, client, calls, tmp_path, monkeypatch):
    run, options, save = tmp_path / "run", {"scheduler": client, "tile_size": 5, "block_size": 100}, tasks.save

    def failing(path, **arrays):
        if path.name == "100001_1080000.npz":
            raise TreexError("The disk is full.")
        save(path, **arrays)

    with monkeypatch.context() as patch, pytest.raises(TreexError, match="100001_1080000: The disk") as failure:
        patch.setattr(tasks, "save", failing)
        tile(thin, run, **options)
    assert "tile 100000_1080000" not in str(failure.value)
    tile(thin, run, **options)
    (_, whole, *_), (_, rest, *_) = calls["stems"]
    assert whole.core == rest.core
    assert set(rest.tiles) < set(whole.tiles)
    assert_equals_untiled(thin, run)


def square(cells):
    """Tiles of four cells, or 10 m."""
    runs = np.zeros(cells**2, RUN)
    runs["x"], runs["y"] = np.mgrid[:cells, :cells].reshape(2, -1)
    runs["count"], runs["voxels"] = 10_000, 2_000
    return RunIndex(runs, Grid(2.5, 1, 4))


@pytest.mark.parametrize(("longest", "memory", "count"), [(500, 8e9, 1), (50, 8e9, 4), (500, 1e9, 2), (10, 8e9, 100)])
def test_blocks_hold_each_tile_once_and_keep_to_their_limits(longest, memory, count):
    index = square(40)
    laid_out = BlockLayout(index, longest, memory).blocks(index.by_tile, buffer=8)
    assert len(laid_out) == count
    assert sorted(tile for block in laid_out for tile in block.tiles) == sorted(index.by_tile)
    for block in laid_out:
        assert max(block.sides) * 2.5 <= longest
        assert bytes_for(index.runs_in(widened(block.core, 8))) <= memory


def test_tiles_that_lie_far_apart_are_not_joined():
    laid_out = BlockLayout(square(40), 500, 8e9).blocks([(0, 0), (0, 1), (9, 9)], buffer=4)
    assert [block.tiles for block in laid_out] == [((0, 0), (0, 1)), ((9, 9),)]


@pytest.mark.parametrize(
    ("count", "lends_cores", "threads"),
    [(1, True, [8]), (3, True, [2] * 3), (4, True, [2] * 4), (6, True, [2, 2, 2, 2, 4, 4]), (1, False, [2])],
)
def test_the_last_tasks_get_the_cores_of_idle_workers(count, lends_cores, threads):
    engine = Engine(None, Budget(1e9, 1e9, tasks=4, lends_cores=lends_cores), threads=2)
    assert [engine.threads_for(number, count) for number in range(count)] == threads
