"""`plots`, and the files that are handed over."""

import json
import shutil
import threading
import time
import xml.etree.ElementTree as ET

import numpy as np
import openpyxl
import pyogrio
import pytest
import shapely
from helpers import ORIGIN, column, read_table, shared_columns, treex

from pdal_treex import InputError, TreexError, change, plots, take_inventory
from pdal_treex.io.text.field_sheets import read_sheet
from pdal_treex.synthetic import make_forest, random_trees
from pdal_treex.system.parallel import within_memory

NAMES = ("007", "=B", "c", "d", "e")
STANDS = [random_trees(seed, 14, spacing) for seed, spacing in enumerate((3.9, 5.5, 3.9, 4.5, 3.5))]


@pytest.fixture(scope="module")
def five(tmp_path_factory):
    """All start at 0, 0. And the folder of their results."""
    folder, output = tmp_path_factory.mktemp("scans"), tmp_path_factory.mktemp("stand")
    for seed, (name, trees) in enumerate(zip(NAMES, STANDS, strict=True)):
        make_forest(seed, 14, trees, 500).write(folder / f"{name}.laz", origin=(0, 0, 0))
    assert treex("plots", folder, output, "--area", 196) == 0
    return folder, output


def test_the_rows_are_those_of_each_alone_and_the_mean_is_true(five, tmp_path):
    (folder, output), rows = five, read_table(five[1] / "trees.csv")
    for name, plot in list(zip(NAMES, read_table(output / "plots.csv"), strict=True))[::2]:
        assert treex("segment", folder / f"{name}.laz", tmp_path / "alone.laz") == 0
        take_inventory(tmp_path / "alone.laz", tmp_path, area=196)
        alone = read_table(tmp_path / "trees.csv")
        assert shared_columns([row for row in rows if row["plot"] == plot["plot"]], alone) == alone
        assert all(plot[row["figure"]] == row["value"] for row in read_table(tmp_path / "stand.csv"))
    stand = {row["figure"]: row for row in read_table(output / "stand.csv")}
    measures = {
        "stems": lambda _: 1,
        "basal_area": lambda own: np.pi / 4 * own.dbh**2,
        "stem_volume": lambda own: own.stem_volume,
    }
    for name, measure in measures.items():
        true = np.array([sum(map(measure, trees)) for trees in STANDS]) / 0.0196
        # The errors of the plots' own measures come on top of that of sampling.
        by_plot = read_table(output / "plots.csv")
        plot_error = np.mean(column(by_plot, f"{name}_high") - column(by_plot, name)) / 1.96
        true_error = np.hypot(true.std(ddof=1), plot_error) / 5**0.5
        found = float(stand[name]["value"]), float(stand[name]["standard_error"])
        assert found == pytest.approx((true.mean(), true_error), rel=0.03)


def test_a_second_run_does_what_changed_and_a_bad_file_spoils_no_other(five, tmp_path):
    folder, output = (shutil.copytree(own, tmp_path / own.name) for own in five)
    first = (output / "stand.csv").read_text()
    assert plots(folder, output, area=196)["done"] == 0
    assert (output / "stand.csv").read_text() == first
    assert plots(folder, output, within=(7, 7, 5), min_dbh=0.2)["done"] == 0

    (folder / "c.laz").write_bytes((folder / "d.laz").read_bytes()[:5000])
    (output / ".kept/e.npz").write_text("damaged")
    with pytest.raises(TreexError, match=r"other plots are done.*\n  c: .*truncated"):
        plots(folder, output)
    assert [row["plot"] for row in read_table(output / "plots.csv")] == ["007", "'=B", "d", "e"]
    assert "c is left out of the figures" in (output / "report.html").read_text("utf-8")
    shutil.copy(five[0] / "c.laz", folder)
    assert plots(folder, output, area=196)["done"] == 1
    assert (output / "stand.csv").read_text() == first

    tree = STANDS[3][0]
    (tmp_path / "marks.csv").write_text(f"x,y,z,action,to_x,to_y\n{tree.x},{tree.y},{0.15 * tree.x + 1},none,,\n")
    assert treex("correct", output / "labelled/d.laz", tmp_path / "d.laz", "--corrections", tmp_path / "marks.csv") == 0
    shutil.move(tmp_path / "d.laz", output / "labelled/d.laz")
    again = plots(folder, output)
    assert (again["done"], again["plots"]["trees"][3]) == (1, len(STANDS[3]) - 1)
    with pytest.raises(TreexError, match="holds your corrections"):
        plots(folder / "d.laz", output, "uls")


def test_the_workbook_keeps_text_as_text(five):
    book = openpyxl.load_workbook(five[1] / "inventory.xlsx")
    species = ["Species", "Species by plot"]
    tables = ["Plots", *species, "Diameter classes", "Trees", "Stem curves", "Estimates"]
    assert book.sheetnames == ["Summary", *tables, "Methods", "Chart data"]
    assert [(cell.value, cell.data_type) for cell in book["Plots"]["A"][1:]] == [(name, "s") for name in NAMES]
    heading, *rows = book["Trees"].values
    dbh = column(read_table(five[1] / "trees.csv"), "dbh_m")
    assert [row[heading.index("DBH (cm)")] for row in rows] == (100 * dbh).round(1).tolist()
    assert book["Summary"]["A5"].value == "Mean area of a plot (m²)"
    assert len(read_sheet(five[1] / "inventory.xlsx").ids) == len(rows)  # And not the plots, which have a DBH too.


def test_boundaries_go_to_the_scans_of_their_names(five, tmp_path):
    (tmp_path / "plots.csv").write_text("plot;x;y;radius\n007;7;7;5,5\nc;7;7;3\nd;70;7;3\nz;7;7;3\n")
    with pytest.raises(TreexError, match="d: d has no points in it"):
        plots(five[1] / "labelled", tmp_path / "out", plots=tmp_path / "plots.csv", id="TreeID")
    inside = [
        sum(np.hypot(tree.x - 7, tree.y - 7) < radius for tree in STANDS[at]) for at, radius in ((0, 5.5), (2, 3))
    ]
    assert column(read_table(tmp_path / "out/plots.csv"), "trees").tolist() == inside
    (tmp_path / "plots.csv").write_text("plot,x,y,radius\nnorth,7,7,5\n")
    with pytest.raises(InputError, match="cover the same ground"):
        plots(five[0], tmp_path / "out", plots=tmp_path / "plots.csv")


@pytest.mark.parametrize("table", ["trees.csv", "inventory.xlsx"])
def test_results_with_boundaries_go_on_to_change(five, tmp_path, table):
    output = shutil.copytree(five[1], tmp_path / "stand")
    plots(five[0], output, within=(7, 7, 5))
    rows = read_table(output / "trees.csv")
    ids_outside = [row["tree_id"] for row in rows if not row["plot"]]
    assert len(set(ids_outside)) < len(ids_outside)

    change(output, output / table, tmp_path / "change")
    fates = [row["fate"] for row in read_table(tmp_path / "change/change.csv")]
    assert fates == ["survivor"] * (len(rows) - len(ids_outside))


@pytest.fixture(scope="module")
def cut(tmp_path_factory):
    """A scan with crowns that overlap, and two named polygons in it."""
    folder, forest = tmp_path_factory.mktemp("cut"), make_forest(7, 20, random_trees(7, 20, 3.6), 300)
    forest.write(folder / "scan.laz")
    boxes = {"west": shapely.box(1, 1, 8.2, 19), "east": shapely.box(11.8, 1, 19, 11.8)}
    shapes = {name: shapely.transform(box, lambda xy: xy + ORIGIN[:2]).__geo_interface__ for name, box in boxes.items()}
    features = [{"type": "Feature", "properties": {"Plot_ID": name}, "geometry": own} for name, own in shapes.items()]
    (folder / "plots.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    plots(folder / "scan.laz", folder / "out", plots=folder / "plots.geojson")
    return folder, forest


def test_plots_are_cut_from_one_scan_by_either_command(cut, tmp_path, caplog):
    folder, labelled = cut[0], cut[0] / "out/labelled/scan.laz"
    take_inventory(labelled, tmp_path, plots=folder / "plots.geojson")
    for name in ("plots.csv", "stand.csv", "trees.csv"):
        assert (tmp_path / name).read_text() == (folder / "out" / name).read_text()
    assert [(row["plot"], row["trees"]) for row in read_table(tmp_path / "plots.csv")] == [
        ("east", "6"),
        ("west", "10"),
    ]
    take_inventory(labelled, tmp_path, within=folder / "plots.geojson")
    assert "give the file as --plots" in caplog.text


def test_plots_are_cut_from_a_survey_of_several_files(cut, tmp_path):
    folder, forest = cut
    for name, own in (("south", forest.xyz[:, 1] < 9), ("north", forest.xyz[:, 1] >= 9)):
        type(forest)(forest.xyz[own], forest.intensity[own], forest.tree_ids[own], None, ()).write(
            tmp_path / f"{name}.laz"
        )
    for done in (1, 0):
        assert plots(tmp_path, tmp_path / "out", plots=folder / "plots.geojson")["done"] == done
    ours, whole = (read_table(own / "out/plots.csv") for own in (tmp_path, folder))
    assert column(ours, "basal_area") == pytest.approx(column(whole, "basal_area"), rel=0.002)


def test_the_layers_have_styles_boundaries_and_crowns_that_dont_overlap(cut):
    def layer(name):
        facts, _, shapes, values = pyogrio.raw.read(cut[0] / "out/trees.gpkg", layer=name)
        return dict(zip(facts["fields"], values, strict=True)), shapes is None or shapely.from_wkb(shapes)

    (_, hulls), (rows, tops), (named, outlines) = map(layer, ("crowns", "crowns_from_above", "plots"))
    assert shapely.area(hulls).sum() > shapely.union_all(hulls).area + 5
    assert shapely.area(tops).sum() == pytest.approx(shapely.union_all(tops).area)
    assert shapely.union_all(tops).area == pytest.approx(shapely.union_all(hulls).area, rel=0.2)  # By whole pixels.
    assert shapely.contains_xy(tops, rows["top_x"], rows["top_y"]).all()
    assert (named["plot"].tolist(), shapely.area(outlines)) == (["east", "west"], pytest.approx(named["area"]))
    styles = layer("layer_styles")[0]
    assert set(styles["f_table_name"]) == {"stems", "crowns", "crowns_from_above", "plots"}
    assert all(ET.fromstring(text).find("renderer-v2") is not None for text in styles["styleQML"])


def test_tasks_run_side_by_side_only_as_far_as_the_memory_allows():
    running, loads, meeting = [], [], threading.Barrier(2, timeout=20)

    def task(size):
        def run(threads):
            running.append(size)
            loads.append(sum(running))
            meeting.wait() if size == 4 else time.sleep(0.02)
            running.remove(size)
            return size

        return run

    sizes = [4, 30, 7, 4]
    assert {n: own.result() for n, own in within_memory(list(map(task, sizes)), sizes, 10, 3)} == dict(enumerate(sizes))
    assert sorted(loads) == [4, 7, 8, 30]
