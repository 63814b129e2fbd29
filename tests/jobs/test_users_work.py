"""What a user has made or edited outlasts every command."""

import os
import shutil
import sqlite3
from contextlib import closing

import laspy
import pytest
from helpers import ORIGIN, between, files_of, no_tree_at, read_table, run_pdal, template, treex

from pdal_treex import TreexError, change, correct, plots, take_inventory, tile


@pytest.fixture(scope="module")
def labelled(thin, tmp_path_factory):
    path = tmp_path_factory.mktemp("labelled") / "trees.laz"
    assert treex("segment", thin, path) == 0
    return path


@pytest.fixture(scope="module")
def marks(thin, tmp_path_factory):
    return no_tree_at(thin, 2, tmp_path_factory.mktemp("marks") / "marks.csv")


def stops(job, folder, message):
    """The job stops with that message, and leaves the folder as it was."""
    before = files_of(folder)
    with pytest.raises(TreexError, match=message):
        job()
    assert files_of(folder) == before


def command_stops(words, folder, message, capsys):
    before = files_of(folder)
    assert treex(*words) == 1
    assert message in capsys.readouterr().err
    assert files_of(folder) == before


def test_a_corrected_survey_in_a_plots_folder(thin, marks, tmp_path):
    las = laspy.read(thin)
    (tmp_path / "survey").mkdir()
    for name, rows in (("south", las.y < ORIGIN[1] + 5), ("north", las.y >= ORIGIN[1] + 5)):
        las[rows].write(tmp_path / f"survey/{name}.laz")
    circles = tmp_path / "circles.csv"
    circles.write_text("plot,x,y,radius\nA,500005,5400005,4.9\n")
    run = tmp_path / "stand/labelled/survey"

    def job():
        return plots(tmp_path / "survey", tmp_path / "stand", plots=circles)

    assert len(job()["trees"]) == 4
    correct(run, tmp_path / "mended", marks)
    shutil.rmtree(run)
    shutil.move(tmp_path / "mended", run)
    assert len(job()["trees"]) == 3
    os.utime(circles, (0, 0))
    stops(job, tmp_path / "stand", "holds your corrections")


def test_a_corrected_file_is_used_however_little_memory_is_free(thin, marks, tmp_path, monkeypatch):
    plots(thin, tmp_path)
    correct(tmp_path / "labelled/thin.laz", tmp_path / "mended.laz", marks)
    (tmp_path / "mended.laz").replace(tmp_path / "labelled/thin.laz")
    before = files_of(tmp_path / "labelled")
    monkeypatch.setattr("pdal_treex.jobs.plots.available_bytes", lambda: 1)
    assert len(plots(thin, tmp_path)["trees"]) == 3
    assert files_of(tmp_path / "labelled") == before
    stops(lambda: plots(thin, tmp_path, "uls"), tmp_path, "holds your corrections")


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("inventory", "trees.csv"),
        ("inventory", "field.csv"),
        ("inventory", "terrain.tif"),
        ("inventory", "trees/tree_1.laz"),
        ("plots", "trees.csv"),
        ("plots", "field.csv"),
        ("change", "change.csv"),
    ],
)
def test_a_users_own_file_in_the_output_folder(command, name, labelled, tmp_path):
    out = tmp_path / "out"
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("tree_id,x,y,z,dbh_m,height_m,points,remark\n")
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("id,x,y\n1,500002.6,5400003\n2,500007.4,5400002.8\n")
    jobs = {
        "inventory": lambda: take_inventory(labelled, out, field=sheet, per_tree=True),
        "plots": lambda: plots(labelled, out, field=sheet, id="TreeID"),
        "change": lambda: change(labelled, labelled, out),
    }
    stops(jobs[command], out, f"{name.split('/')[-1]} is a .* hasn't listed")


def test_a_second_inventory_spares_the_users_clouds_and_stops_at_an_edit(labelled, tmp_path):
    take_inventory(labelled, tmp_path, per_tree=True)
    for name in ("coloured.laz", "trees/tree_1.laz"):
        shutil.copy(labelled, tmp_path / name)
    with closing(sqlite3.connect(tmp_path / "trees.gpkg")) as database:  # As a GIS does that only shows it.
        database.execute("pragma journal_mode=wal")
    take_inventory(labelled, tmp_path)
    assert {path.name for path in tmp_path.rglob("*.laz")} == {"coloured.laz", "tree_1.laz"}
    assert (tmp_path / "trees/tree_1.laz").read_bytes() == labelled.read_bytes()
    with (tmp_path / "trees.csv").open("a") as table:
        table.write("5,1,1\n")
    stops(lambda: take_inventory(labelled, tmp_path), tmp_path, r"trees\.csv has been changed")


def test_segment_replaces_no_cloud_that_the_user_has_worked_on(thin, labelled, marks, tmp_path, capsys):
    out = tmp_path / "b.laz"
    correct(labelled, out, marks)
    command_stops(["segment", thin, out], tmp_path, "holds your corrections", capsys)
    assert treex("segment", thin, out, "--corrections", marks) == 0
    command_stops(["segment", thin, out], tmp_path, "holds your corrections", capsys)

    out.unlink()
    assert treex("segment", thin, out) == 0
    las = laspy.read(out)
    las.TreeID[las.TreeID == 2] = 1
    for path, message in ((out, "has been changed"), (tmp_path / "c.laz", "hasn't listed")):
        las.write(path)
        command_stops(["segment", thin, path], tmp_path, message, capsys)


def test_an_edited_table_is_replaced_by_neither_segment_nor_a_stage(thin, pdal_program, tmp_path, capsys):
    table = tmp_path / "t.csv"
    stages = between(thin, tmp_path / "piped.laz", template("auto")[1:-1])
    stages[-2]["pdalargs"] = {"table": str(table)}
    assert treex("segment", thin, tmp_path / "a.laz", "--table", table) == 0
    run_pdal(stages)
    table.write_text(table.read_text().replace("stem", "ash"))
    command_stops(["segment", thin, tmp_path / "a.laz", "--table", table], tmp_path, "has been changed", capsys)
    assert "has been changed" in run_pdal(stages, check=False).stderr
    assert read_table(table)[0]["found_by"] == "ash"


def test_a_finished_run_that_lacks_a_tile_keeps_its_edited_table(thin, client, tmp_path):
    def job():
        return tile(thin, tmp_path, scheduler=client, tile_size=5)

    job()
    table = tmp_path / "trees.csv"
    table.write_text(table.read_text().replace("stem", "ash"))
    job()
    next((tmp_path / "tiles").iterdir()).unlink()
    stops(job, tmp_path, r"missing or cut short: tiles/.*trees\.csv has been changed")
    table.rename(tmp_path / "mine.csv")
    assert job()["trees"] == len(read_table(table)) == 4
