"""Sheets as national inventories and other crews keep them."""

import datetime
import math
import re

import numpy as np
import openpyxl
import pytest

from pdal_treex import InputError, SettingError
from pdal_treex.io.gis.areas import read_plot_file
from pdal_treex.io.text.equations import read_equations
from pdal_treex.io.text.field_sheets import read_sheet, read_stems
from pdal_treex.io.text.reading import UserTables

FOOT, INCH = 0.3048, 0.0254


@pytest.fixture
def read(tmp_path):
    """Reads a text as a sheet. The account is then in `read.said`."""

    def read(text, *columns):
        (tmp_path / "sheet.csv").write_text(text, encoding="utf-8")
        tables = UserTables.of(columns)
        sheet = read_sheet(tmp_path / "sheet.csv", columns=tables)
        tables.check_choices()
        read.said = " ".join(tables.understood + sheet.notes)
        return sheet

    return read


def workbook(path, active=0, **tabs):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in tabs.items():
        tab = book.create_sheet(title)
        for row in rows:
            tab.append(row)
    book.active = active
    book.save(path)
    return path


def test_the_us_national_inventory(read):
    sheet = read(
        "INVYR,PLOT,SUBP,TREE,AZIMUTH,DIST,STATUSCD,SPCD,DIA,HT,ACTUALHT,PREVDIA,TPA_UNADJ\n"
        "2021,12,1,1,90,10,1,122,10,60,60,9,6.018046\n2021,12,1,2,0,20,2,202,20,90,40,20,6.018046\n"
        "2021,12,3,1,180,5,1,122,2,12,12,,74.965282\n2021,12,3,2,10,15,0,122,,,,7,\n"
    )
    assert (sheet.plots.tolist(), sheet.is_dead.tolist()) == (["12-1", "12-1", "12-3"], [False, True, False])
    assert sheet.dbh == pytest.approx(np.array([10, 20, 2]) * INCH)
    assert sheet.heights == pytest.approx(np.array([60, 90, 12]) * FOOT)
    assert sheet.xy[0] == pytest.approx([10 * FOOT, 0], abs=1e-9)
    # A subplot has a radius of 24 feet.
    assert sheet.per_hectare[0] == pytest.approx(1e4 / (math.pi * (24 * FOOT) ** 2), rel=1e-5)
    assert "no trees of this census: line 5" in read.said


@pytest.mark.parametrize(
    "text",
    [
        "Probefläche;Baum-Nr.;Baumart;Azimut [gon];Entfernung [dm];BHD in mm;Höhe [dm];Zustand\n"
        "7;1;Fi;100;50;300;250;\n7;2;Bu;200;80;200;180;tot\n",
        "Placette;N° arbre;Essence;Azimut (gr);Distance (m);Circonférence (cm);Hauteur (m);État\n"
        "7;1;Fi;100;5;94,248;25;vivant\n7;2;Bu;200;8;62,832;18;mort\n",
        "Parcela,nArbol,Especie,Rumbo (°),Distancia,Dn1 (mm),Dn2,Altura,Estado\n"
        "7,1,Fi,90,5,290,310,25,vivo\n7,2,Bu,180,8,200,,18,muerto\n",
        "Provyta\tTrädnr\tTrädslag\tRiktning\tAvstånd (m)\tDiameter (mm)\tHöjd (dm)\tStatus\n"
        "7\t1\tFi\t90\t5\t300\t250\tlevande\n7\t2\tBu\t180\t8\t200\t180\tdöd\n",
        "koeala,puu,puulaji,suunta,etäisyys_cm,lpm_mm,pituus_dm,tila\n"
        "7,1,Fi,90,500,300,250,\n7,2,Bu,180,800,200,180,kuollut\n",
        "Plot,Tree,Species,Position,,DBH,Height,Alive\n,,,Azimuth,Distance,cm,m,\n"
        "7,1,Fi,90,5,30,25,yes\n,2,Bu,180,8,20,18,no\n",
    ],
)
def test_the_same_trees_in_other_languages(read, text):
    sheet = read(text)
    assert (sheet.plots.tolist(), sheet.ids.tolist(), sheet.species.tolist()) == (["7", "7"], ["1", "2"], ["Fi", "Bu"])
    assert sheet.xy == pytest.approx(np.array([[5, 0], [0, -8]]), abs=1e-9)
    assert (sheet.dbh, sheet.heights) == (pytest.approx([0.3, 0.2], abs=1e-5), pytest.approx([25, 18]))
    assert sheet.is_dead.tolist() == [False, True]


def test_a_forestgeo_census(read):
    text = (
        "treeID,stemID,tag,StemTag,sp,quadrat,gx,gy,CensusID,dbh,hom,DFstatus,status\n"
        "1,1,001,1,faraoc,0000,1.5,2.5,8,120,1.3,alive,A\n1,2,001,2,faraoc,0000,1.5,2.5,8,35,1.3,alive,A\n"
        "2,3,002,1,hybapr,0000,4,9,8,NA,NA,dead,D\n3,4,003,1,hybapr,0001,24,9,8,NA,NA,prior,P\n"
    )
    with pytest.raises(InputError, match=r"'dbh' runs from 35 to 120 .* --columns dbh=dbh:cm, or the same with mm"):
        read(text)
    sheet = read(text, "dbh=dbh:mm")
    assert (sheet.ids.tolist(), sheet.tags.tolist()) == (["1", "1.2", "2.3"], ["1", "1", "2"])
    assert (sheet.is_dead.tolist(), sheet.dbh[:2].tolist()) == ([False, False, True], [0.12, 0.035])


def test_no_row_is_dropped_without_a_word(read):
    sheet = read(
        "id,plot,x,y,dbh_cm\n# 2,Sum,1,2,30\n3,Sum,4,6,20\n# moved later\n4,B,7,3,10\nid,plot,x,y,dbh_cm\n"
        "5,B,,,15\n6,B,,,\n,Total,,,75\nMeasured in May 2026\n"
    )
    assert sheet.ids.tolist() == ["# 2", "3", "4", "5"]
    assert "4 rows are used, in which plot is 'plot'; dbh is 'dbh_cm' in cm" in read.said
    for said in ("comment: line 4", "again: line 6", "without a tree: line 8", "total: line 9", "remark: line 10"):
        assert said in read.said
    assert "no place, and aren't paired: 7." in read.said


def test_a_plot_named_sum_is_a_plot(tmp_path):
    (tmp_path / "plots.csv").write_text("plot,x,y,radius\nA,500010,5400010,12\nSum,500050,5400010,12\n")
    assert list(read_plot_file(tmp_path / "plots.csv", UserTables())[0]) == ["A", "Sum"]


def trees(*sizes, header):
    return header + "\n" + "".join(f"{n},{3 * n},{n % 3},{row}\n" for n, row in enumerate(sizes, 1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x,y,dbh_2018_cm,dbh_2023_cm\n1,2,3,20,22\n", "as with --columns dbh=dbh_2023_cm"),
        (trees(20, 999, 30, header="id,x,y,dbh_cm"), "line 3: dbh_cm is 999"),
        (trees(20, 30, 2650, header="id,x,y,dbh_cm"), "line 4: dbh_cm is 2650"),
        (trees(*["12,75"] * 6, header="id,x,y,dbh_cm,height"), "--columns height=height:"),
        ("id,x,y,dbh_cm\n,m,m,mm\n1,2,3,200\n", "'dbh_cm' is in cm further up, and in mm here"),
        ("id,azimuth,distance,dbh_in\n1,10,20,12\n", "--columns distance=distance:ft"),
        ("id,azimuth,distance\n1,10,750\n2,20,420\n", "--columns distance=distance:cm"),
        ("id,x,y,status\n1,2,3,1\n2,5,3,2\n", "line 2: status is '1', which may mean alive or dead"),
        ("id,x,y,dbh_cm,baf\n1,2,3,30,10\n", "--columns baf=baf:ft2/ac"),
        ("id,x,y,dbh_cm,year\n1,2,3,30,2018\n1,2,3,32,2023\n", "--columns year=year:2023"),
        ("id,x,y,dbh_cm\n" + "".join(f"{n % 6},{n % 6},1,{20 + n}\n" for n in range(12)), "also on line 2"),
        ("id,x,y,dbh_cm\n1,2,3,30\n1,2,3,30\n", "line 3: the id '1' is also on line 2"),
        ("id,x,y\n1,1e300,3\n", "line 2: x or y is beyond the limit"),
    ],
)
def test_doubt_is_a_stop_with_its_cure(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_columns_says_what_headings_dont(read):
    text = "Kennung,Ost-West,Nord-Süd,Stärke,Lage,Jahr\na,10,20,30,2,2023\nb,20,30,40,1,2023\nb,20,30,38,1,2018\n"
    sheet = read(text, "id=Kennung", "x=ost west:ft", "y=Nord-Süd", "dbh=Stärke:cm", "dead=Lage:2", "year=Jahr:2023")
    assert sheet.trees(1).places == pytest.approx(np.array([10 + 20j, 20 + 30j]) * FOOT)
    assert (sheet.dbh.tolist(), sheet.is_dead.tolist()) == ([0.3, 0.4], [True, False])
    assert not read("id,x,y,status\n1,2,3,1\n2,5,3,2\n", "status=").has_status
    for choice, message in (("dhb=d", "Did you mean 'dbh'"), ("dbh=e:cm", "fits no column"), ("dbh=d:rods", "Choose")):
        with pytest.raises(SettingError, match=message):
            read("id,x,y,d_cm,d\n1,2,3,4,5\n" if "rods" in choice else "id,x,y\n1,2,3\n", choice)


def test_a_sheet_says_when_it_yields_no_dbh_or_an_odd_one(read, tmp_path):
    read("id,x,y,Stärke\n1,2,3,30\n")
    assert "gives no DBH, as none of its headings names one: id, x, y, Stärke" in read.said
    assert read(trees(*range(200, 400, 20), 2650, header="id,x,y,dbh_mm")).dbh[-1] == 2.65
    assert "'2650' on line 12" in read.said
    path = workbook(tmp_path / "f.xlsx", trees=[["id", "x", "y", "dbh_cm"], [1, 2, 3, "=94/PI()"]])
    with pytest.raises(InputError, match="'dbh_cm' holds formulas whose values aren't stored"):
        read_sheet(path)


def test_units_that_the_values_leave_no_doubt_of(read):
    sheet = read(trees(*[f"{d},{8 + d / 2}" for d in range(12, 40, 4)], header="n,x,y,d,h"))
    assert (sheet.dbh[0], sheet.heights[0]) == (0.12, 14)
    assert "'d' in cm, going by its values" in read.said


def test_a_stated_unit_of_coordinates_holds_in_any_scan(read):
    assert read("id,x_m,y_m\n1,3.048,0\n").trees(FOOT).places == pytest.approx([3.048])
    survey_foot = 1200 / 3937
    assert read("id,x_ft,y_ft\n1,2000000,0\n").trees(survey_foot).places[0] == 2e6 * survey_foot


def test_coordinates_on_every_row_are_the_centre(read):
    sheet = read("plot,tree,azimuth,distance,easting,northing\nA,1,0,2,10,20\nA,2,90,3,10,20\nB,1,0,2,50,20\n")
    assert sheet.trees(1).places == pytest.approx([10 + 22j, 13 + 20j, 50 + 22j])


def test_a_tally_by_classes(read, tmp_path):
    sheet = read("plot,genus,species,dbh_cm,count\nA,Picea,abies,20,3\nA,Abies,Abies alba,30,1\nB,,,,\n")
    assert (sheet.dbh.tolist(), list(sheet.records)) == ([0.2, 0.2, 0.2, 0.3], ["A", "B"])
    assert sheet.species[2:].tolist() == ["Picea abies", "Abies alba"]
    with pytest.raises(InputError, match="gives no tree a place"):
        read_stems(tmp_path / "sheet.csv", UserTables())


def test_known_stems_of_one_tag_and_place_are_one_tree(tmp_path):
    (tmp_path / "known.csv").write_text("tag,stem,x,y,dbh_cm\n1,1,5,5,9\n1,2,5,5,30\n1,3,5.6,5,12\n2,1,,,20\n")
    assert read_stems(tmp_path / "known.csv", UserTables()).ids.tolist() == ["1.2", "1.3"]


def test_tabs_are_plots_but_not_censuses(tmp_path):
    header = ["tree", "x", "y", "dbh_cm"]
    west, east, later = [header, [1, 2, 3, 20]], [header, [1, 30, 3, 25]], [header, [1, 2, 3, 22]]
    plots = [["plot", "x", "y", "radius"], ["west", 0, 0, 10], ["east", 30, 0, 10]]
    path = workbook(tmp_path / "a.xlsx", plots=plots, west=west, east=east)
    assert read_sheet(path).plots.tolist() == ["west", "east"]
    assert list(read_plot_file(path, UserTables())[0]) == ["west", "east"]
    tables = UserTables()
    assert read_sheet(workbook(path, active=1, before=west, after=later), columns=tables).dbh.tolist() == [0.22]
    assert "Not read: before" in tables.understood[0]


# For each column: its headings, and its units with the factor from the true value.
LENGTHS = {"m": 1, "cm": 100, "mm": 1000, "in": 1 / INCH, "ft": 1 / FOOT, "dm": 10}
SHEET = {
    "plot": (["plot", "Plot ID", "Placette", "Probefläche"], {}),
    "id": (["id", "Tree no.", "TAG", "Baum-Nr"], {}),
    "x": (["x", "Easting", "Rechtswert"], {unit: LENGTHS[unit] for unit in ("m", "ft")}),
    "y": (["y", "Northing", "Hochwert"], {unit: LENGTHS[unit] for unit in ("m", "ft")}),
    "dbh": (["dbh", "BHD", "Diameter", "d"], {unit: LENGTHS[unit] for unit in ("m", "cm", "mm", "in")}),
    "height": (["height", "HT", "Höhe", "h"], {unit: LENGTHS[unit] for unit in ("m", "dm", "ft")}),
    "species": (["species", "Baumart", "Essence"], {}),
}
PLOTS = {"plot": SHEET["plot"], "x": (["x"], {"m": 1}), "y": (["y"], {"m": 1})}
PLOTS["radius"] = (["radius", "Rayon"], {unit: LENGTHS[unit] for unit in ("m", "cm", "ft")})
DENSITIES = {"species": SHEET["species"], "density": (["density", "Wood density"], {"kg/m³": 1, "g/cm3": 0.001})}


def saved_somehow(rng, columns, values, folder, unstated=()):
    """Writes a table in random spellings, units and layout. The columns in `unstated` may keep their unit secret."""
    header, unit_row, cells = [], [], []
    has_unit_row = rng.random() < 0.3
    case = [str, str.upper, str.lower][rng.integers(3)]
    for name in rng.permutation(list(columns)):
        headings, units = columns[name]
        heading, unit = case(str(rng.choice(headings))), str(rng.choice(list(units) or [""]))
        cells.append([round(value * units[unit], 6) for value in values[name]] if units else values[name])
        unit = "" if name in unstated and rng.random() < 0.5 else unit
        form = rng.choice(["{}_{}", "{} ({})", "{} [{}]", "{} in {}"]) if unit and not has_unit_row else "{}"
        header.append(form.format(heading, unit))
        unit_row.append(unit and f"({unit})")
    rows = [list(row) for row in zip(*cells, strict=True)]
    rows.insert(rng.integers(len(rows)), [])
    title = [[], [["Inventory 2026"], []], [["Date", datetime.date(2026, 5, 4)], ["Crew", 2]]][rng.integers(3)]
    rows = [*title, header, *[unit_row] * has_unit_row, *rows]
    if rng.random() < 0.2:
        return workbook(folder / "table.xlsx", data=rows)
    separator, decimal = [(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", ".")][rng.integers(5)]
    lines = [
        separator.join(f"{c:.6f}".replace(".", decimal) if isinstance(c, float) else str(c) for c in r) for r in rows
    ]
    text = str(rng.choice(["\n", "\r\n"])).join(lines)
    (folder / "table.csv").write_bytes(text.encode(str(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))))
    return folder / "table.csv"


def test_a_sheet_gives_the_same_trees_however_it_is_written_or_stops_at_the_column(tmp_path):
    stops = 0
    for seed in range(80):
        rng = np.random.default_rng(seed)
        dbh = rng.uniform(0.1, 0.6, 8)
        values = {"plot": ["Süd"] * 4 + ["Sum"] * 4, "id": [f"# {n}" for n in range(8)], "species": ["Abies alba"] * 8}
        values |= {"x": rng.uniform(0, 30, 8), "y": rng.uniform(0, 30, 8), "dbh": dbh, "height": 8 + 40 * dbh}
        path = saved_somehow(rng, SHEET, values, tmp_path, unstated=("dbh", "height") if seed % 2 else ())
        try:
            sheet = read_sheet(path)
        except InputError as error:
            assert seed % 2 and re.search('--columns "?(dbh|height)=', str(error)), seed
            stops += 1
            continue
        assert [sheet.plots.tolist(), sheet.ids.tolist()] == [values["plot"], values["id"]], seed
        assert sheet.trees(1).places == pytest.approx(values["x"] + 1j * values["y"], abs=1e-5), seed
        assert (sheet.dbh, sheet.heights) == (pytest.approx(dbh, abs=1e-5), pytest.approx(values["height"])), seed
    assert 0 < stops < 20


def test_plots_and_densities_are_the_same_however_they_are_written(tmp_path):
    plots = {"plot": ["Süd", "Sum", "7"], "x": [500012.5, 500050.0, 500090.0], "y": [5.4e6] * 3, "radius": [12.62] * 3}
    densities = {"species": ["Abies alba", "Hêtre"], "density": [365.0, 585.5]}
    for seed in range(25):
        rng = np.random.default_rng(seed)
        boundaries, _ = read_plot_file(saved_somehow(rng, PLOTS, plots, tmp_path), UserTables())
        circles = [boundary.in_system("", None) for boundary in boundaries.values()]
        assert (list(boundaries), [circle.centre[0] for circle in circles]) == (plots["plot"], plots["x"]), seed
        assert [circle.radius for circle in circles] == pytest.approx(plots["radius"]), seed
        equations = read_equations(saved_somehow(rng, DENSITIES, densities, tmp_path, unstated=["density"]))
        biomass = equations.biomass(np.full(2, 0.3), np.full(2, 20.0), np.array(densities["species"]))
        assert biomass.densities == pytest.approx(densities["density"]), seed
