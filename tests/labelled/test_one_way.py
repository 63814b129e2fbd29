"""Every job reads a labelled cloud alike, and what the labelling has noticed reaches the report."""

import laspy
import numpy as np
import pytest
import rasterio
from helpers import ORIGIN, column, gathered, no_tree_at, read_table, shared_columns, treex
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import InputError, correct, plots, take_inventory, tile
from pdal_treex.labelled.ids import IdListing, StoredIds, TreeIds


@pytest.fixture(scope="module")
def labelled(thin, tmp_path_factory):
    path = tmp_path_factory.mktemp("labelled") / "trees.laz"
    assert treex("segment", thin, path) == 0
    return path


@given(st.lists(st.one_of(st.integers(-2, -1), st.integers(1, 5), st.integers(2**40, 2**40 + 2))), st.integers(0, 9))
def test_labels_run_from_1_in_the_order_of_the_ids_however_the_points_are_dealt(values, cut):
    def stored(part):
        return StoredIds.of(np.array(part, np.int64), np.zeros(len(part), bool), "ids")

    ids = TreeIds.of(IdListing.joined([IdListing.of(stored(values[:cut])), IdListing.of(stored(values[cut:]))]), [], "")
    trees = sorted({value for value in values if value > 0})
    labels = ids.labels_of(stored(values))
    assert labels.tolist() == [trees.index(value) + 1 if value > 0 else 0 for value in values]
    assert ids.ids_of(labels).tolist() == [max(value, 0) for value in values]


def test_wood_that_was_never_filled_is_found_anew_in_one_piece_and_in_tiles(labelled, client, tmp_path):
    las = laspy.read(labelled)
    las.add_extra_dim(laspy.ExtraBytesParams("Wood", "u1"))
    las.write(tmp_path / "in.laz")
    take_inventory(tmp_path / "in.laz", tmp_path / "whole", wood_only=True)
    take_inventory(tmp_path / "in.laz", tmp_path / "tiled", wood_only=True, tile_size=5, scheduler=client)
    whole, tiled = (
        {path.name: len(laspy.read(path)) for path in (tmp_path / name / "trees").iterdir()}
        for name in ("whole", "tiled")
    )
    assert len(whole) == 4
    assert tiled == whole

    (tmp_path / "c.csv").write_text("x,y,z,action,to_x,to_y\n500003.4,5400006,301.5,join,500002.6,5400003\n")
    assert correct(tmp_path / "in.laz", tmp_path / "out.laz", tmp_path / "c.csv")["applied"] == 1
    assert not laspy.read(tmp_path / "out.laz").Wood.any()


def test_correct_heeds_a_terrain_raster(thin, labelled, client, tmp_path):
    marks = no_tree_at(thin, 2, tmp_path / "marks.csv", height=8, scope="ball")
    with pytest.raises(InputError, match=r"missing\.tif: there is no such file"):
        correct(labelled, tmp_path / "out.laz", marks, settings={"terrain.raster": str(tmp_path / "missing.tif")})

    take_inventory(labelled, tmp_path / "inventory")
    with rasterio.open(tmp_path / "inventory/terrain.tif") as ground:
        profile = ground.profile | {"driver": "GTiff"}
        with rasterio.open(tmp_path / "lower.tif", "w", **profile) as lower:
            lower.write(ground.read() - 0.3)
    tile(thin, tmp_path / "run", scheduler=client)
    correct(tmp_path / "run", tmp_path / "out", marks, settings={"terrain.raster": str(tmp_path / "lower.tif")})
    before, after = (column(read_table(tmp_path / name / "trees.csv"), "z") for name in ("run", "out"))
    assert before - after == pytest.approx([0, 0.3, 0, 0], abs=0.05)


def test_a_plot_off_the_scan_is_left_out_by_inventory_as_by_plots(labelled, tmp_path, caplog):
    circles = tmp_path / "circles.csv"
    circles.write_text("plot,x,y,radius\nhere,500005,5400005,4.9\nfar,500500,5400005,4.9\n")
    take_inventory(labelled, tmp_path / "inventory", plots=circles)
    assert "far is left out of the figures" in caplog.text
    assert treex("plots", labelled, tmp_path / "stand", "--plots", circles, "--id", "TreeID") == 1
    for name in ("stand.csv", "plots.csv"):
        assert (tmp_path / "inventory" / name).read_text() == (tmp_path / "stand" / name).read_text()
    assert [row["plot"] for row in read_table(tmp_path / "inventory/plots.csv")] == ["here"]
    take_inventory(labelled, tmp_path / "none", within=(0, 0, 5))
    assert {row["value"] for row in read_table(tmp_path / "none/stand.csv")} == {""}


def test_corrections_give_the_same_rows_whichever_command_applies_them(thin, labelled, client, tmp_path):
    """A new tree takes over the first one's seeds, which are then the user's and have no confidence."""
    las = laspy.read(labelled)
    x, y, z = las.xyz[np.flatnonzero(las.StemID == 1)[0]]
    marks = tmp_path / "marks.csv"
    marks.write_text(f"x,y,z,action,scope,radius\n{x},{y},{z},new,ball,2\n")
    correct(labelled, tmp_path / "corrected.laz", marks)
    assert (
        treex("segment", thin, tmp_path / "segmented.laz", "--corrections", marks, "--table", tmp_path / "t.csv") == 0
    )
    tile(thin, tmp_path / "run", corrections=marks, scheduler=client, tile_size=5)
    corrected = laspy.read(tmp_path / "corrected.laz")
    for other in (laspy.read(tmp_path / "segmented.laz"), gathered(tmp_path / "run")):
        for name in ("TreeID", "StemID", "StemConfidence"):
            assert np.array_equal(other[name], corrected[name])
    rows = read_table(tmp_path / "t.csv")
    assert (rows[-1]["found_by"], rows[-1]["confidence"]) == ("user", "")
    assert shared_columns(read_table(tmp_path / "run/trees.csv"), rows) == rows


def test_a_note_on_a_class_reaches_the_report_once(thin, client, tmp_path):
    las = laspy.read(thin)
    las.classification = np.where((las.z > ORIGIN[2] + 7) & (np.arange(len(las)) % 3 == 0), 15, 1)
    las.write(tmp_path / "in.laz")
    assert treex("segment", tmp_path / "in.laz", tmp_path / "trees.laz") == 0
    correct(tmp_path / "trees.laz", tmp_path / "mended.laz", no_tree_at(thin, 2, tmp_path / "marks.csv"))
    tile(tmp_path / "in.laz", tmp_path / "run", scheduler=client, tile_size=5)
    for name, options in (("trees.laz", {}), ("mended.laz", {}), ("run", {"scheduler": client})):
        take_inventory(tmp_path / name, tmp_path / "inventory", **options)
        assert (tmp_path / "inventory/report.html").read_text("utf-8").count("Class 15 holds") == 1


def test_plots_keeps_the_note_on_rows_that_are_left_out(small, tmp_path):
    rows = small.xyz.copy()
    rows[1::3, 2] = np.nan
    np.savetxt(tmp_path / "scan.xyz", rows, "%.3f")
    note = f"In scan.xyz, {len(rows[1::3]):,} rows without coordinates are left out"
    for _ in range(2):
        assert sum(note in text for text in plots(tmp_path / "scan.xyz", tmp_path / "stand")["notes"]) == 1
        assert note in (tmp_path / "stand/report.html").read_text("utf-8")


@pytest.mark.parametrize("typed_in_full", [False, True])
def test_the_report_tells_no_folder_of_its_maker(typed_in_full, thin, labelled, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = f"{tmp_path}/" if typed_in_full else ""
    (tmp_path / "plot.wkt").write_text("POLYGON((500001 5400001, 500009 5400001, 500009 5400009, 500001 5400001))")
    (tmp_path / "trees.laz").write_bytes(labelled.read_bytes())
    take_inventory(f"{folder}trees.laz", "one", within=f"{folder}plot.wkt")
    tile(thin, "run", within="plot.wkt", scheduler=client)
    take_inventory(f"{folder}run", "tiled", scheduler=client)
    assert "--within=plot.wkt" in (tmp_path / "one/report.html").read_text("utf-8")
    for name in ("one", "tiled"):
        assert tmp_path.name not in (tmp_path / name / "report.html").read_text("utf-8")
