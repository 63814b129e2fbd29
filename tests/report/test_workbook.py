"""The workbook holds what the CSV files do, in words and centimetres, and is read back as they are."""

import json
import re

import laspy
import numpy as np
import openpyxl
import pytest
import shapely
from helpers import ORIGIN, column, read_table, treex

from pdal_treex import InputError, take_inventory
from pdal_treex.io.text.field_sheets import read_sheet
from pdal_treex.io.text.inventory_tabs import TITLES
from pdal_treex.io.text.workbook_writing import Cell, Column, PageTab, TableTab, write_workbook
from pdal_treex.jobs.change.occasions import of_sheet
from pdal_treex.report import columns
from pdal_treex.report.workbook import table_tabs
from pdal_treex.synthetic import make_forest, random_trees

TREES = random_trees(3, 16, 4.0)
STANDS = {"=west": (0, 0, 8, 16), "007": (8, 0, 16, 16)}
USERS_COLUMNS = {"trees.csv": ["remark"], "stands.csv": ["Owner", "dbh_m", "plot"]}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It has a labelled scan, and in `full` its inventory with stands, a field plot and logs."""
    folder = tmp_path_factory.mktemp("workbook")
    make_forest(3, 16, TREES, 400).write(folder / "scan.laz")
    assert treex("segment", folder / "scan.laz", folder / "trees.laz") == 0
    east, north = ORIGIN[:2]
    rows = [
        f"A,{number:03},{east + tree.x},{north + tree.y},{100 * tree.dbh:.1f},{('PIAB', 'FASY')[number % 2]},=1+1,live"
        for number, tree in enumerate(TREES)
    ]
    (folder / "sheet.csv").write_text("\n".join(["plot,id,x,y,dbh_cm,species,remark,status", *rows]))
    (folder / "plots.csv").write_text(f"plot,x,y,radius\nA,{east + 8},{north + 8},7\n")
    (folder / "logs.csv").write_text("assortment,length_m,min_top_diameter_m,price\n@saw,4,0.18,90\npulp,3,0.07,35\n")
    features = []
    for name, box in STANDS.items():
        outline = shapely.box(*np.add(box, [east, north, east, north]))
        properties = {"stand": name, "Owner": "#N/A", "dbh_m": 0.25, "plot": 1950}
        features.append({"type": "Feature", "properties": properties, "geometry": outline.__geo_interface__})
    (folder / "stands.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    files = {"field": "sheet.csv", "stems": "sheet.csv", "plots": "plots.csv", "assortments": "logs.csv"}
    files["stands"] = "stands.geojson"
    take_inventory(folder / "trees.laz", folder / "full", **{key: folder / name for key, name in files.items()})
    return folder


@pytest.fixture(scope="module")
def book(folder):
    return openpyxl.load_workbook(folder / "full/inventory.xlsx")


def columns_of(tab):
    return {heading: list(values) for heading, *values in zip(*tab.values, strict=True)}


def lines_of(tab):
    """A page's rows, by their first cells."""
    return {first: others for first, *others in tab.values if first}


def factor_of(name, heading):
    """From the unit that a CSV column has to the one that the heading states."""
    if ("(cm)" in heading and not name.endswith("_cm")) or name in ("confidence", "contested"):
        return 100
    return 1e-4 if "(ha)" in heading else 1


def assert_agrees(cell, text, factor):
    if isinstance(cell, str):
        assert {"yes": "1", "no": "0"}.get(cell, cell) == text.removeprefix("'")
    else:
        assert cell == (pytest.approx(factor * float(text), abs=1e-7) if text else None)


def test_every_table_has_the_values_of_its_csv_file(folder, book):
    files = {path.name for path in (folder / "full").glob("*.csv")} - {"stand.csv"}
    assert book.sheetnames == ["Summary", *(TITLES[name] for name in TITLES if name in files), "Methods", "Chart data"]
    assert files == set(TITLES) - {"species_by_plot.csv", "log_totals_by_plot.csv"}
    for file in files - {"field_summary.csv"}:
        rows, shown = read_table(folder / "full" / file), columns_of(book[TITLES[file]])
        words = table_tabs.COLUMNS.get(file, columns.FIELD_DBH_CLASSES)
        for name in rows[0].keys() - {"by"}:
            heading = name if name in USERS_COLUMNS.get(file, ()) or name == "status" else words[name]
            heading = heading if isinstance(heading, str) else heading.title
            for cell, row in zip(shown.pop(heading), rows, strict=True):
                assert_agrees(cell, row[name], factor_of(name, heading))
        assert not shown


def test_diameters_are_in_centimetres(folder, book):
    for title, heading, file, name in (
        ("Trees", "DBH (cm)", "trees.csv", "dbh_m"),
        ("Stem curves", "Diameter (cm)", "stem_curves.csv", "diameter_m"),
        ("Logs", "Top diameter (cm)", "logs.csv", "top_diameter_m"),
        ("Stands", "Quadratic mean DBH (cm)", "stands.csv", "quadratic_mean_dbh"),
        ("Diameter classes", "DBH from (cm)", "diameter_classes.csv", "from_m"),
    ):
        metres = column(read_table(folder / "full" / file), name)
        assert np.array(columns_of(book[title])[heading], float) == pytest.approx(100 * metres, nan_ok=True)
    figures = {row["figure"]: row["value"] for row in read_table(folder / "full/field_summary.csv")}
    shown = lines_of(book["Field summary"])
    assert len(shown) == 1 + len(figures)
    assert shown["DBH RMSE (cm)"][0] == pytest.approx(100 * float(figures["dbh_rmse"]))
    assert shown["Matched: on the sheet and in the scan"][0] == float(figures["matched"])


def test_the_summary_has_each_figure_with_its_interval_and_basis(folder, book):
    shown = lines_of(book["Summary"])
    area, *figures = read_table(folder / "full/stand.csv")
    assert shown["Area (m²)"][0] == float(area["value"])
    for row in figures:
        heading = columns.STAND_FIGURES[row["figure"]].title
        names = ("value", "low", "high", "basis", "standard_error", "estimated_percent", "trees")
        for cell, name in zip(shown[heading], names, strict=True):
            factor = 1 if name in ("estimated_percent", "trees") else factor_of(name, heading)
            assert_agrees(cell, row[name], factor)
    links = [cell.hyperlink.location for cell in book["Summary"]["A"] if cell.hyperlink]
    assert links == [f"'{title}'!A1" for title in book.sheetnames[1:-1]]


def test_the_charts_draw_the_tables(folder, book):
    def cells_at(reference):
        return [cell.value for (cell,) in book["Chart data"][reference.f.partition("!")[2]]]

    charts = {chart.title.tx.rich.p[0].r[0].t: chart for chart in book["Summary"]._charts}
    assert len(charts) == 4
    for title, file, label, name in (
        ("Stem volume (m³/ha) by stand", "stands.csv", "stand", "stem_volume"),
        ("Basal area (m²/ha) by species", "species.csv", "species", "basal_area"),
        ("Volume (m³/ha) by assortment", "log_totals.csv", "assortment", "volume"),
    ):
        rows, (bars,) = read_table(folder / "full" / file), charts[title].series
        values = column(rows, name)
        assert cells_at(bars.cat.strRef) == [row[label].removeprefix("'") for row in rows]
        assert cells_at(bars.val.numRef) == values.tolist()
        assert [float(point.v) for point in bars.val.numRef.numCache.pt] == values.tolist()
        assert values + cells_at(bars.errBars.plus.numRef) == pytest.approx(column(rows, f"{name}_high"), abs=0.002)
        assert values - cells_at(bars.errBars.minus.numRef) == pytest.approx(column(rows, f"{name}_low"), abs=0.002)
    stems = np.sum([cells_at(bars.val.numRef) for bars in charts["Stems per hectare by DBH"].series], axis=0)
    assert stems == pytest.approx(column(read_table(folder / "full/diameter_classes.csv"), "stems"), abs=0.002)


def test_a_table_is_laid_out_for_the_screen_and_for_paper(book):
    tab = book["Trees"]
    assert (tab.freeze_panes, tab.auto_filter.ref, tab.print_title_rows) == ("B2", tab.dimensions, "$1:$1")
    formats = {heading.value: cell.number_format for heading, cell, *_ in tab.columns}
    assert (formats["DBH (cm)"], formats["X"], formats["Tree id"]) == ("#,##0.0", "0.00", "General")
    hidden = {heading.value for heading in tab[1] if tab.column_dimensions[heading.column_letter].hidden}
    assert "Field height (m)" in hidden
    assert hidden == {heading for heading, values in columns_of(tab).items() if set(values) == {None}}


def test_users_texts_stay_text(book):
    stands = columns_of(book["Stands"])
    assert (stands["Stand"], stands["Owner"]) == (["007", "=west"], ["#N/A"] * 2)
    assert "=1+1" in columns_of(book["Trees"])["remark"]
    assert {cell.data_type for tab in book for row in tab for cell in row} == {"n", "s"}


def test_what_a_cell_cannot_hold(tmp_path):
    names = Column("=name", np.array(["bell\a", "file\udcff", "\uffff"]))
    ids = Column("id", np.array([1, 10**15 - 1, 2**63 + 1], np.uint64))
    note = " ".join(map(str, range(9000)))  # Too long for a cell, and far too high for a row.
    page = PageTab("Page", [50, 50], [[Cell(note, fills_row=True)]])
    write_workbook(tmp_path / "odd.xlsx", [TableTab("Table", [names, ids]), page])
    book = openpyxl.load_workbook(tmp_path / "odd.xlsx")
    assert columns_of(book["Table"]) == {
        "=name": ["bell\ufffd", "file\ufffd", "\ufffd"],
        "id": [1, 10**15 - 1, str(2**63 + 1)],
    }
    assert " ".join(lines_of(book["Page"])) == note
    assert max(row.height for row in book["Page"].row_dimensions.values()) <= 409


def test_the_summary_says_why_a_figure_is_empty_and_gives_the_notes(folder, tmp_path):
    cloud = laspy.read(folder / "trees.laz")
    cloud.points = cloud.points[np.flatnonzero((cloud.TreeID == 0) | (cloud.HeightAboveGround > 6))[::20]]
    cloud.write(tmp_path / "crowns.laz")
    take_inventory(tmp_path / "crowns.laz", tmp_path / "out")
    shown = lines_of(openpyxl.load_workbook(tmp_path / "out/inventory.xlsx")["Summary"])
    assert "field plots" in shown["Basal area (m²/ha)"][0]
    assert "which are broken" in shown["Broken stems per hectare"][0]
    assert shown["Canopy cover (%)"][0] > 0
    assert any(line.startswith("• The scan shows too few stems") for line in shown)


def test_an_inventory_without_trees_has_a_workbook(folder, tmp_path):
    cloud = laspy.read(folder / "trees.laz")
    cloud.points = cloud.points[cloud.TreeID == 0]
    cloud.write(tmp_path / "bare.laz")
    take_inventory(tmp_path / "bare.laz", tmp_path / "out")
    book = openpyxl.load_workbook(tmp_path / "out/inventory.xlsx")
    assert (book["Trees"].max_row, book["Summary"]._charts) == (1, [])


@pytest.mark.parametrize("open_tab", ["Summary", "Stem curves", "Field trees"])
def test_it_is_read_as_its_tree_table_whichever_tab_was_open(folder, tmp_path, open_tab):
    book = openpyxl.load_workbook(folder / "full/inventory.xlsx")
    book.active = book[open_tab]
    book.save(tmp_path / "saved.xlsx")
    files = tmp_path / "saved.xlsx", folder / "full/trees.csv"
    assert read_sheet(files[0]).ids.tolist() == read_sheet(files[1]).ids.tolist()  # The known ids.
    from_workbook, from_csv = (of_sheet(read_sheet(file, by_our_ids=True), unit=1) for file in files)
    assert from_workbook.is_scanned
    for name in from_csv.table.dtype.names:
        expected = from_csv.table[name]
        is_a_number = expected.dtype.kind in "fc"
        assert from_workbook.table[name].tolist() == (
            pytest.approx(expected, nan_ok=True) if is_a_number else list(expected)
        )


def test_a_tab_that_the_user_added_can_be_read(folder, tmp_path):
    book = openpyxl.load_workbook(folder / "full/inventory.xlsx")
    book.active = book.create_sheet("Crew")
    for row in (["id", "x", "y", "dbh_cm"], ["a", 1, 2, 30]):
        book.active.append(row)
    book.save(tmp_path / "saved.xlsx")
    assert read_sheet(tmp_path / "saved.xlsx").ids.tolist() == ["a"]


def test_a_table_that_is_too_long_is_left_out_whole_and_that_is_said(folder, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(table_tabs, "MOST_ROWS", len(TREES) - 2)
    assert treex("inventory", folder / "trees.laz", tmp_path) == 0
    assert re.search(r"The workbook leaves out .* trees\.csv", capsys.readouterr().err)
    book = openpyxl.load_workbook(tmp_path / "inventory.xlsx")
    _, (remark, *_) = book["Trees"].values
    assert remark.startswith(f"The {len(read_table(tmp_path / 'trees.csv'))} rows of trees.csv are too many")
    assert lines_of(book["Summary"])["Trees"][0] == remark
    with pytest.raises(InputError, match=r"lacks trees.*trees\.csv"):
        read_sheet(tmp_path / "inventory.xlsx")
