"""Lists of trees, as crews and spreadsheets write them."""

import datetime

import numpy as np
import openpyxl
import pytest

from pdal_treex import InputError
from pdal_treex.io.text.field_sheets import read_sheet

KNOWN = {
    "plain": "id,x,y,dbh_m\nÄ-1,10.5,20.25,0.3\n007,11,21,\n",
    "spreadsheet": "Plot 7;;;\r\n\r\nTree ID;X;Y;DBH (cm)\r\nÄ-1;10,5;20,25;30\r\n;;;\r\n007;11;21;n/a\r\n",
    "tabs": "species\tNorthing\tEASTING\tTag\tdbh_mm\nScots pine\t20.25\t10.5\tÄ-1\t300\noak\t21\t11\t007\n",
    "line breaks": 'id,x,y,dbh_cm,"my\nnotes"\r\nÄ-1,10.5,20.25,30,"forked,\r\n\r\nsee ""photo"" 2"\r\n007,11,21,,\r\n',
    "inch marks": 'id,x,y,dbh_cm,notes\nÄ-1,10.5,20.25,30,12" scar\n007,11,21,,3" limb\n',
    "R": '"id" "x" "y" "dbh_m"\n"1" "Ä-1" 10.5 20.25 0.3\n"2" "007" 11 21 NA\n',
    "units and totals": "id,x,y,dbh_cm\n,m,m,cm\nÄ-1,10.5,20.25,30 cm\n007,11,21,\nTotal,21.5,41.25,30\n",
    "separator line": 'sep=,\n"ID","X","Y","DBH_cm"\n"Ä-1","10,5","20,25","30"\n"007","11","21",""\n',
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", KNOWN)
def test_known_stems_as_a_spreadsheet_saves_them(form, encoding, tmp_path):
    tree_id = "Süd-1" if encoding == "cp1252" else "Ä-1"  # A lone Ä is valid Shift-JIS too: see test_decoding.py.
    (tmp_path / "known.csv").write_bytes(KNOWN[form].replace("Ä-1", tree_id).encode(encoding))
    known = read_sheet(tmp_path / "known.csv")
    assert (known.ids.tolist(), known.xy.tolist()) == ([tree_id, "007"], [[10.5, 20.25], [11, 21]])
    assert known.dbh == pytest.approx([0.3, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x,y,dbh\n1,2,3,4\n", "doesn't state its unit. Add --columns dbh=dbh:cm"),
        ("id,x,y,dbh_m\n1,2,3,45\n", "45 m across"),
        ("id,x,y\na,1,2\na,3,4\n", "line 3: the id 'a' is also on line 2"),
        ("id,x,y\na,1,2\nb,3,\n", "line 3: x or y is empty"),
        ("id,x,y\nb,3,\na,1,2\n", "line 2: x or y is empty"),
        ("id,up,across\na,1,2\n", "needs columns named x and y"),
        ("id,azimuth,distance\na,10,2\nb,385,3\n", "line 3: the bearing is over 360. If it is in gon"),
        ("id,azimuth,distance\na,10,2\nb,85,-3\n", "line 3: the distance is negative"),
        ("id;x;y\na;1,5;2,5\nb;1.234;2,5\n", "line 3: x is '1.234'"),
    ],
)
def test_an_ambiguous_list_gets_a_message(text, message, tmp_path):
    (tmp_path / "known.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_sheet(tmp_path / "known.csv")


def sheet_of(text, tmp_path):
    (tmp_path / "sheet.csv").write_text(text)
    return read_sheet(tmp_path / "sheet.csv")


@pytest.mark.parametrize(
    "text",
    [
        "id,azimuth,distance\na,90,3.048\nb,180,6.096\n",
        "Tree no;Bearing (gon);Distance (cm)\na;100;304,8\nb;200;609,6\n",
        "tag,Azi,Dist (ft)\na,90,10\nb,180,20\n",
    ],
)
def test_bearings_run_clockwise_from_north(text, tmp_path):
    sheet = sheet_of(text, tmp_path)
    assert sheet.lacks_centre
    assert sheet.centred((100, 200)).trees(0.5).places == pytest.approx([53.048 + 100j, 50 + 93.904j])


def test_plots_may_repeat_ids_and_bring_their_centres(tmp_path):
    sheet = sheet_of("plot_id,tree,azimuth,distance,centre_x,centre_y\nA,1,0,2,10,20\nB,1,0,2,50,20\n", tmp_path)
    assert sheet.trees(1).places == pytest.approx([10 + 22j, 50 + 22j])


def test_heights_and_other_columns(tmp_path):
    sheet = sheet_of(
        "id;x;y;Height (ft);Sp;Code;Crown diameter\na;1,5;2;100;PISY;007;2,5\nb;3;4,5;broken;;12;\n", tmp_path
    )
    assert sheet.heights == pytest.approx([30.48, np.nan], nan_ok=True)
    assert "'broken' on line 3" in sheet.notes[0]
    assert np.isnan(sheet.dbh).all()
    columns = dict(sheet.columns)
    assert (columns["species"].tolist(), columns["code"].tolist()) == (["PISY", ""], ["007", "12"])
    assert columns["crown_diameter"] == pytest.approx([2.5, np.nan], nan_ok=True)


def test_a_surveyors_height_is_not_the_trees(tmp_path):
    sheet = sheet_of("id,x,y,height\na,1,2,412.5\nb,3,4,413.1\n", tmp_path)
    assert np.isnan(sheet.heights).all()
    assert "isn't taken for the trees' height" in sheet.notes[0]
    assert [name for name, _ in sheet.columns] == ["height"]


def test_a_workbook_behind_its_cover(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Inventory of", 2026])
    trees = book.create_sheet("Trees")
    for row in (
        ["Plot 7"],
        [],
        ["ID", "X", "Y", "DBH (cm)", "Date", "Notes"],
        [1, 500000.125, 5400000.5, 30, datetime.datetime(2026, 5, 4), 'a 12" scar,\nforked'],
        ["007", "500001.5", 5400001, None],
    ):
        trees.append(row)
    book.save(tmp_path / "sheet.xlsx")
    sheet = read_sheet(tmp_path / "sheet.xlsx")
    assert (sheet.ids.tolist(), sheet.xy.tolist()) == (["1", "007"], [[500000.125, 5400000.5], [500001.5, 5400001]])
    assert sheet.dbh == pytest.approx([0.3, np.nan], nan_ok=True)
    assert [values[0] for _, values in sheet.columns] == ["2026-05-04", 'a 12" scar, forked']
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "sheet.xlsx").read_bytes()[:900])
    with pytest.raises(InputError, match="isn't an Excel workbook"):
        read_sheet(tmp_path / "cut.xlsx")


def workbook_of(rows, tmp_path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "sheet.xlsx")
    return tmp_path / "sheet.xlsx"


def test_a_workbooks_numbers_are_exact_whatever_the_decimal_sign_of_its_texts(tmp_path):
    rows = [["id", "x", "y", "dbh_cm"], ["a", "10,5", "20,25", "30,5"], ["b", 1.234, 1 / 3, "31,5"]]
    sheet = read_sheet(workbook_of(rows, tmp_path))
    assert sheet.xy.tolist() == [[10.5, 20.25], [1.234, 1 / 3]]


def test_a_workbooks_texts_are_never_split(tmp_path):
    rows = [["id", "x", "y", "notes"], ["a", 1, 2, "1;2;3;4;5;6"], ["b", 3, 4, '7;8;9;10;11;"12']]
    sheet = read_sheet(workbook_of(rows, tmp_path))
    assert sheet.xy.tolist() == [[1, 2], [3, 4]]
    assert dict(sheet.columns)["notes"].tolist() == ["1;2;3;4;5;6", '7;8;9;10;11;"12']


def test_a_workbooks_units_comments_and_totals_are_no_trees(tmp_path):
    header = ["id", "x", "y"]
    rows = [header, [None, "m", "m"], [1, 2, 3], ["# moved", 4, 5], header, [2, 6, 7], ["Total", 8, 10]]
    assert read_sheet(workbook_of(rows, tmp_path)).ids.tolist() == ["1", "2"]
    with pytest.raises(InputError, match="line 9: y is 'far'"):
        read_sheet(workbook_of([*rows, [], [3, 1, "far"]], tmp_path))
