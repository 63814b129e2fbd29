"""No job replaces what isn't its own, mixes two versions of an input, or leaves an earlier result among a new one."""

import os
import shutil

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, las_of, posix_only, read_table, treex

from pdal_treex import InputError, TreexError, plots, take_inventory, tile
from pdal_treex.jobs.segment import files
from pdal_treex.survey.engine import Engine
from pdal_treex.system.locks import locked


@pytest.fixture(scope="module")
def run(thin, client, tmp_path_factory):
    tile(thin, folder := tmp_path_factory.mktemp("run"), scheduler=client, tile_size=5)
    return folder


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def replace_with_its_mirror_image(path):
    las = laspy.read(path)
    las.x = las.x.min() + las.x.max() - np.array(las.x)
    las.write(new := path.with_name(f"new{path.suffix}"))
    new.replace(path)


def test_a_second_scan_is_not_taken_for_the_output(thin, tmp_path, capsys):
    second, out = shutil.copy(thin, tmp_path / "b.laz"), tmp_path / "out.laz"
    for words in ([second], [out, "--table", second]):
        assert treex("segment", thin, *words) == 1
        assert "b.laz is a point cloud" in capsys.readouterr().err
    assert second.read_bytes() == thin.read_bytes()
    assert treex("segment", thin, out) == treex("segment", second, out) == 0


def test_an_input_that_is_replaced_meanwhile(thin, client, tmp_path, monkeypatch, capsys):
    laspy.read(thin).write(source := tmp_path / "in.las")
    for owner, name in ((files, "segment_cloud"), (Engine, "run")):

        def replacing(*given, work=getattr(owner, name)):  # noqa: B008
            replace_with_its_mirror_image(source)
            return work(*given)

        monkeypatch.setattr(owner, name, replacing)
    assert treex("segment", source, tmp_path / "out.las") == 1
    assert "in.las changed while it was read" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [source]
    with pytest.raises(InputError, match="changed while it was read"):
        tile(source, tmp_path / "run", scheduler=client)
    monkeypatch.undo()
    assert tile(source, tmp_path / "run", scheduler=client)["trees"] == 4


def test_a_runs_folder_is_no_place_for_an_inventory(run, thin):
    table = (run / "trees.csv").read_bytes()
    for job in (lambda: take_inventory(thin, run, "ReferenceID"), lambda: plots(thin, run)):
        with pytest.raises(TreexError, match=r"overwrite the trees\.csv of the tile run"):
            job()
    assert (run / "trees.csv").read_bytes() == table


@pytest.mark.parametrize(("name", "lost"), [("tiles/*", 3000), ("tiles/*", 6), ("trees.csv", 200)])
def test_a_finished_run_that_was_cut_short_is_mended(name, lost, run, thin, client, tmp_path, caplog):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    whole = (path := max(tmp_path.glob(name), key=os.path.getsize)).read_bytes()
    path.write_bytes(whole[:-lost])
    tile(thin, tmp_path, scheduler=client, tile_size=5)
    assert path.read_bytes() == whole
    assert f"cut short: {path.relative_to(tmp_path).as_posix()}" in caplog.text


def test_a_reused_folder_keeps_only_the_new_inventory_and_the_users_files(small, thin, tmp_path):
    las = las_of(np.vstack([small.xyz, small.xyz + 200]) + ORIGIN)
    las.user_data = np.append(small.tree_ids, (small.tree_ids + 4) * (small.tree_ids > 0))
    las.write(tmp_path / "two.laz")
    (tmp_path / "sheet.csv").write_text("id,x,y\n1,500002.6,5400003\n2,500007.4,5400002.8\n")
    (tmp_path / "named.csv").write_text("plot,x,y,radius\nA,500005,5400005,5\n")
    extras = {"per_tree": True, "coloured": True, "field": tmp_path / "sheet.csv", "plots": tmp_path / "named.csv"}
    take_inventory(tmp_path / "two.laz", out := tmp_path / "out", "UserData", **extras)
    assert {"terrain_2.tif", "trees", "field.csv", "plots.csv"} < names_in(out)
    take_inventory(thin, tmp_path / "fresh", "ReferenceID")
    for mine in ("terrain_2024.tif", "plots.csv"):
        (out / mine).write_text("plot,x,y,radius")
        take_inventory(thin, out, "ReferenceID")
        assert names_in(out) == {*names_in(tmp_path / "fresh"), "terrain_2024.tif", mine}


def test_one_inventory_at_a_time(thin, tmp_path):
    (tmp_path / ".pdal-treex.lock").touch()  # What a killed run leaves.
    with locked(tmp_path), pytest.raises(TreexError, match="Another run is working"):
        take_inventory(thin, tmp_path, "ReferenceID")
    assert not any(tmp_path.iterdir())


@posix_only
def test_names_that_are_not_utf_8(thin, tmp_path):
    try:
        (folder := tmp_path / os.fsdecode(b"F\xf6hren")).mkdir()
    except OSError:
        pytest.skip("this file system has no such names")
    source = shutil.copy(thin, folder / f"{folder.name}.laz")
    assert treex("inventory", source, folder, "--id", "ReferenceID") == 0
    assert treex("plots", source, folder / "stand", "--within", folder / "trees.gpkg", "--id", "ReferenceID") == 0
    assert {row["plot"] for row in read_table(folder / "stand/trees.csv")} == {"F?hren"}


def test_a_run_that_has_lost_its_state_leaves_no_tile_among_the_next_ones(run, thin, client, tmp_path):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    (tmp_path / "run.json").unlink()
    assert tile(thin, tmp_path, scheduler=client)["tiles"] == len(names_in(tmp_path / "tiles")) == 1
