"""What users stored with a release opens whole."""

import json
import os
import shutil
import tarfile
from pathlib import Path
from unittest.mock import Mock

import laspy
import numpy as np
import pytest
from helpers import between, column, files_of, read_table, run_pdal, scores, template, treex
from record import AREA_FLAGS, EVERYDAY_COMMANDS, MENDING_FLAGS, TILE_FLAGS

from pdal_treex import TreexError, plots, take_inventory, tile
from pdal_treex.io.text.field_sheets import read_sheet
from pdal_treex.survey import state

HERE = Path(__file__).parent
releases = pytest.mark.parametrize("release", sorted(HERE.glob("*/labelled.laz")), ids=lambda path: path.parent.name)
correcting_releases = pytest.mark.parametrize(
    "release", sorted(HERE.glob("*/corrected.laz")), ids=releases.kwargs["ids"]
)


def unpack(archive, folder):
    with tarfile.open(archive) as packed:
        for member in packed:
            if member.isfile():
                (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                (folder / member.name).write_bytes(packed.extractfile(member).read())


def restored(archive, folder):
    """The run's folder and its input, as on the machine that made them."""
    plot, run = folder / "plot.laz", folder / "run"
    shutil.copy(HERE / "inputs/plot.laz", plot)
    unpack(archive, run)
    stored = json.loads((run / "run.json").read_text())
    size, changed = stored["inputs"]["plot.laz"]
    os.utime(plot, ns=(changed, changed))
    (run / "run.json").write_text(json.dumps(stored | {"inputs": {str(plot): [size, plot.stat().st_mtime_ns]}}))
    return plot, run


def outputs(run):
    """Points and rows. A LAS header holds the day on which it was written."""
    tiles = {path.name: laspy.read(path).points.array.tobytes() for path in (run / "tiles").iterdir()}
    return tiles, (run / "trees.csv").read_text()


@releases
def test_a_labelled_cloud_gives_its_table_again(release, tmp_path):
    stored = read_table(release.parent / "trees.csv")
    table = take_inventory(release.parent / "labelled.laz", tmp_path)
    for name in ("tree_id", "points"):
        assert list(table[name]) == list(column(stored, name))
    for name in ("x", "y", "dbh_m", "height_m"):
        assert table[name] == pytest.approx(column(stored, name), abs=0.02)


@releases
def test_crowns_grow_again_from_stored_seeds(release, pdal_program, tmp_path):
    run_pdal(between(release.parent / "labelled.laz", tmp_path / "out.laz", [template("auto")[3]]))
    assert (
        scores(laspy.read(tmp_path / "out.laz").TreeID, laspy.read(release.parent / "labelled.laz").TreeID)["f1"] == 1
    )


@releases
def test_a_tree_table_serves_as_known_stems(release, tmp_path):
    stored = release.parent / "trees.csv"
    words = ["segment", HERE / "inputs/plot.laz", tmp_path / "out.laz", "--table", tmp_path / "t.csv"]
    assert treex(*words, "--stems", stored) == 0
    assert [row["known_id"] for row in read_table(tmp_path / "t.csv")] == [row["tree_id"] for row in read_table(stored)]


@releases
def test_a_finished_run_gives_its_inventory(release, client, tmp_path):
    _, run = restored(release.parent / "finished_run.tar.xz", tmp_path)
    table = take_inventory(run, tmp_path / "inventory", scheduler=client)
    assert list(table["points"]) == list(column(read_table(run / "trees.csv"), "points"))


@pytest.fixture(scope="module")
def flags(client):
    at = TILE_FLAGS.index("--workers")
    return [*TILE_FLAGS[:at], *TILE_FLAGS[at + 2 :], "--scheduler", client.scheduler.address]


@releases
def test_a_finished_run_is_left_as_it_is(release, tmp_path, capsys):
    plot, run = restored(release.parent / "finished_run.tar.xz", tmp_path)
    before = {path: path.read_bytes() for path in run.rglob("*.*")}
    assert treex("tile", plot, run, *TILE_FLAGS) == 0
    assert "3 trees in 7,031 points, 4 tiles" in capsys.readouterr().out
    assert {path: path.read_bytes() for path in run.rglob("*.*")} == before
    ids = np.concatenate([laspy.read(path).TreeID for path in (run / "tiles").iterdir()])
    assert list(np.bincount(ids)[1:]) == list(column(read_table(run / "trees.csv"), "points"))


@pytest.fixture(scope="module")
def fresh(flags, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fresh")
    assert treex("tile", HERE / "inputs/plot.laz", folder, *flags) == 0
    return outputs(folder)


@releases
def test_a_killed_run_resumes_to_the_result_of_a_fresh_one(release, fresh, flags, tmp_path):
    plot, run = restored(release.parent / "killed_run.tar.xz", tmp_path)
    assert 0 < len(list(run.glob("work/crowns/*.npz"))) < len(fresh[0])
    assert treex("tile", plot, run, *flags) == 0
    assert outputs(run) == fresh


@pytest.mark.parametrize(("changed", "again"), [("spool", "spool, stems, crowns"), ("crowns", "crowns")])
def test_a_changed_method_does_its_phases_again_and_says_so(
    changed, again, fresh, flags, tmp_path, capsys, monkeypatch
):
    plot, run = restored(HERE / "e8ae718/killed_run.tar.xz", tmp_path)
    if changed == "crowns":  # The stems have to be today's, so a run is stopped at its end.
        shutil.rmtree(run)
        with monkeypatch.context() as patch:
            patch.setattr("pdal_treex.jobs.tile.execution.write_vpc", Mock(side_effect=TreexError))
            assert treex("tile", plot, run, *flags) == 1
        stored = json.loads((run / "run.json").read_text())
        stored["methods"]["crowns"] -= 1
        (run / "run.json").write_text(json.dumps(stored))
    for path in (run / "work" / changed).glob("*.npz"):
        path.write_text("The work of another method.")
    assert treex("tile", plot, run, *flags) == 0
    assert f"these phases are done again: {again}" in capsys.readouterr().err
    assert len(read_table(run / "trees.csv")) == 3
    assert outputs(run) == fresh
    assert json.loads((run / "run.json").read_text())["format_version"] == state.FORMAT_VERSION


def test_a_setting_newer_than_a_run_had_its_default(tmp_path):
    plot, run = restored(HERE / "e8ae718/killed_run.tar.xz", tmp_path)
    with pytest.raises(TreexError, match=r"stems\.engine was 'native' and is now 'library'"):
        tile(plot, run, settings={"stems.engine": "library"}, tile_size=5, buffer=5)


def test_a_run_of_format_2(fresh, flags, tmp_path):
    assert treex("tile", HERE / "inputs/plot.laz", tmp_path, *flags) == 0
    stored = json.loads((tmp_path / "run.json").read_text())
    for name in ("within", "per_file", "corrections"):
        del stored["options"][name]
    del stored["unopened"], stored["methods"]["files"], stored["methods"]["labels"]
    stored |= {"format_version": 2, "tiles": [name.removesuffix(".laz") for name in stored["tiles"]]}
    (tmp_path / "run.json").write_text(json.dumps(stored))
    assert treex("tile", HERE / "inputs/plot.laz", tmp_path, *flags) == 0
    assert json.loads((tmp_path / "run.json").read_text()) == stored
    next((tmp_path / "tiles").iterdir()).unlink()
    assert treex("tile", HERE / "inputs/plot.laz", tmp_path, *flags) == 0
    assert outputs(tmp_path) == fresh


@correcting_releases
def test_stored_corrections_do_what_they_did(release, tmp_path):
    assert treex("segment", HERE / "inputs/plot.laz", tmp_path / "out.laz", *MENDING_FLAGS) == 0
    ours, stored = laspy.read(tmp_path / "out.laz"), laspy.read(release)
    assert np.mean(ours.TreeID == stored.TreeID) > 0.97
    for row in read_table(HERE / "inputs/corrections.csv"):
        clicked = np.linalg.norm(ours.xyz - [float(row[axis]) for axis in "xyz"], axis=1).argmin()
        assert ours.TreeID[clicked] == stored.TreeID[clicked]


@correcting_releases
def test_a_corrected_cloud_keeps_its_corrections_and_wood(release, tmp_path):
    table, stored = take_inventory(release, tmp_path, wood_only=True), laspy.read(release)
    assert list(table["points"]) == list(column(read_table(release.with_suffix(".csv")), "points"))
    assert len(laspy.read(tmp_path / "trees/tree_1.laz")) == np.count_nonzero(stored.Wood[stored.TreeID == 1])
    assert "500002.691,5400004.28,305.756,join" in (tmp_path / "report.html").read_text("utf-8")


@correcting_releases
def test_a_finished_run_of_an_area_is_left_as_it_is_and_gives_its_inventory(release, client, tmp_path):
    plot, run = restored(release.parent / "finished_area.tar.xz", tmp_path)
    before = {path: path.read_bytes() for path in run.rglob("*.*")}
    assert treex("tile", plot, run, *TILE_FLAGS, *AREA_FLAGS) == 0
    assert {path: path.read_bytes() for path in run.rglob("*.*")} == before
    table = take_inventory(run, tmp_path / "inventory", scheduler=client)
    assert list(table["points"]) == list(column(read_table(run / "trees.csv"), "points"))
    assert column(read_table(tmp_path / "inventory/stand.csv"), "value")[0] == pytest.approx(np.pi * 3.6**2, abs=0.01)


@correcting_releases
def test_a_killed_run_of_an_area_resumes_to_the_result_of_a_fresh_one(release, flags, tmp_path):
    plot, run = restored(release.parent / "killed_area.tar.xz", tmp_path)
    assert treex("tile", plot, run, *flags, *AREA_FLAGS) == 0
    assert treex("tile", plot, tmp_path / "fresh", *flags, *AREA_FLAGS) == 0
    assert outputs(run) == outputs(tmp_path / "fresh")


@releases
def test_a_finished_run_that_lacks_a_tile_is_done_again_unless_its_table_was_edited(release, fresh, flags, tmp_path):
    plot, run = restored(release.parent / "finished_run.tar.xz", tmp_path)
    next((run / "tiles").iterdir()).unlink()
    ended = (run / "run.json").stat().st_mtime
    os.utime(run / "trees.csv", (ended + 1, ended + 1))
    before = files_of(run)
    assert treex("tile", plot, run, *flags) == 1
    assert files_of(run) == before
    os.utime(run / "trees.csv", (ended - 1, ended - 1))
    assert treex("tile", plot, run, *flags) == 0
    assert outputs(run) == fresh
    assert {data for path, data in before.items() if path.suffix != ".json"} <= set(files_of(run).values())


@pytest.mark.parametrize("model", sorted(HERE.glob("*/model.npz")), ids=releases.kwargs["ids"])
def test_a_model_finds_the_trees_that_it_found(model, tmp_path):
    words = ["segment", HERE / "inputs/plot.laz", tmp_path / "out.laz", "--table", tmp_path / "t.csv"]
    assert treex(*words, "--model", model) == 0
    table, stored = read_table(tmp_path / "t.csv"), read_table(model.with_name("by_model.csv"))
    for name in ("x", "y", "confidence"):
        assert column(table, name) == pytest.approx(column(stored, name), abs=0.02)


@pytest.fixture(params=sorted(HERE.glob("*/everyday.tar.xz")), ids=releases.kwargs["ids"])
def everyday(request, tmp_path, monkeypatch):
    """The working folder is one in which a release has run each command."""
    unpack(request.param, tmp_path)
    for name, time in json.loads((tmp_path / "times.json").read_text()).items():
        os.utime(tmp_path / name, ns=(time, time))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_each_command_runs_again_in_a_releases_folder_and_loses_nothing(everyday):
    # What `plots` keeps in that folder only saves time, and is made anew when our methods change.
    before = {path: data for path, data in files_of(everyday).items() if not path.match(".kept/*")}
    for command in EVERYDAY_COMMANDS:
        assert treex(*command.split()) == 0
    after = files_of(everyday)
    assert set(before.values()) <= set(after.values())
    assert len(read_table(everyday / "inventory/trees.csv")) == 3
    for command in EVERYDAY_COMMANDS:  # Now they are listed, and nothing more is set aside.
        assert treex(*command.split()) == 0
    assert files_of(everyday).keys() == after.keys()


@pytest.mark.parametrize("folder", ["inventory", "stand"])
def test_a_releases_workbook_gives_the_trees_of_its_table(everyday, folder):
    workbook, table = (read_sheet(everyday / folder / name) for name in ("inventory.xlsx", "trees.csv"))
    for name in ("ids", "plots", "xy", "dbh", "heights"):
        np.testing.assert_array_equal(getattr(workbook, name), getattr(table, name))


def test_a_plots_folder_keeps_its_labels_and_its_corrections(everyday):
    labelled, table = files_of(everyday / "stand/labelled"), read_table(everyday / "stand/trees.csv")
    assert plots("scans", "stand")["done"] == 2  # Our methods have changed.
    assert plots("scans", "stand")["done"] == 0
    (everyday / "stand/.kept/south.npz").unlink()
    assert plots("scans", "stand")["done"] == 1
    rows = read_table(everyday / "stand/trees.csv")
    for name in ("tree_id", "x", "y", "dbh_m", "height_m"):
        assert column(rows, name) == pytest.approx(column(table, name), abs=0.02, nan_ok=True)
    # The plot without corrections is labelled anew, and its earlier copy is set aside.
    (corrected,) = (path for path in labelled if path.name == "south.laz")
    assert files_of(everyday / "stand/labelled")[corrected] == labelled[corrected]
    with pytest.raises(TreexError, match=r"other plots are done.*\n  south: .*holds your corrections"):
        plots("scans", "stand", "uls")
    assert set(labelled.values()) <= set(files_of(everyday / "stand/labelled").values())


def test_what_the_user_changed_in_a_releases_folder_stops_a_command(everyday, capsys):
    table = everyday / "inventory/trees.csv"
    table.write_text(table.read_text() + "4,1,1\n")
    later = (everyday / "inventory/report.html").stat().st_mtime + 60
    os.utime(table, (later, later))
    before = files_of(everyday)
    for command in ("inventory trees.laz inventory", "segment plot.laz trees_v2.laz"):
        assert treex(*command.split()) == 1
        assert "won't be replaced" in capsys.readouterr().err
    assert files_of(everyday) == before
