"""What a crew found on each plot, from its sheet and its design."""

import json
from collections import Counter

import numpy as np
import pyproj
import pytest
import shapely
from helpers import read_table

from pdal_treex import InputError
from pdal_treex.inventory.table import TREE
from pdal_treex.io.stand_options import Counting, boundary_on, read_stand_options, with_plots
from pdal_treex.io.text.reading import UserTables
from pdal_treex.settings import resolve
from pdal_treex.stand.field_survey import compare_with_sheet
from pdal_treex.stand.scans import MeasuredScan

ORIGIN = 500_000 + 5_400_000j
WKT = pyproj.CRS(25832).to_wkt()
NESTED = "plot,x,y,radius_m,min_dbh_cm\n" + "".join(f"A,500020,5400020,{row}\n" for row in ("5,0", "10,20", "18,35"))


def scan_of(places, dbh, name="scan", shows_stems=True, box=(0, 0, 40, 40)):
    """A scan that has found these trees without fault."""
    table = np.zeros(len(places), TREE)
    table["tree_id"] = np.arange(1, len(places) + 1)
    table["x"], table["y"] = (places + ORIGIN).real, (places + ORIGIN).imag
    table["dbh_m"], table["dbh_quality"] = (dbh, 1) if shows_stems else (np.nan, 0)
    table["height_m"], table["crown_diameter_m"] = 8 + 36 * dbh, 1.5 + 8 * dbh
    scanned = shapely.box(*np.add(box, [ORIGIN.real, ORIGIN.imag] * 2))
    return MeasuredScan(name, table, [], None, None, None, None, scanned, scanned.area, 1, WKT)


@pytest.fixture(scope="module")
def stand():
    rng = np.random.default_rng(3)
    grid = (np.mgrid[2:40:4, 2:40:4].reshape(2, -1).T + rng.uniform(-1.3, 1.3, (100, 2))) @ [1, 1j]
    return grid, (0.09 + 0.45 * rng.beta(1.3, 2.2, 100)).round(3)


@pytest.fixture
def compare(tmp_path):
    def compare(scans, sheet, plots=None, columns=(), min_dbh=None, within=None):
        paths = []
        for name, table in (("sheet.csv", sheet), ("plots.csv", plots)):
            if isinstance(table, str):
                (tmp_path / name).write_text(table)
            paths.append(tmp_path / name if isinstance(table, str) else table)
        tables = UserTables.of(columns)
        counting = Counting.read(within, None, min_dbh)
        options = read_stand_options(counting, resolve("auto").stems, field=paths[0], tables=tables)
        options, named = with_plots(options, counting, paths[1], paths[0], tables)
        named = named or {scan.name if len(scans) > 1 else "": counting.within for scan in scans}
        boundaries = [
            {name: boundary_on(scan, area) for name, area in named.items() if len(scans) == 1 or name == scan.name}
            for scan in scans
        ]
        compare.tables, parts = compare_with_sheet(options.sheet, [s.table for s in scans], scans, boundaries, options)
        compare.notes = " ".join(parts[0].sheet_notes)
        results = Counter(result for part in parts for result in part.rows["result"].tolist())
        return results, {tally.plot: tally for part in parts for tally in part.tallies}

    return compare


def sheet_of(rows=slice(None), **columns):
    cells = [np.broadcast_to(values, np.broadcast(*columns.values()).shape)[rows] for values in columns.values()]
    return "\n".join([",".join(columns), *(",".join(map(str, row)) for row in zip(*cells, strict=True))])


def mapped(places):
    return {"id": np.arange(len(places)), "x": (places + ORIGIN).real, "y": (places + ORIGIN).imag}


def polar(offsets):
    return {"azimuth": np.degrees(np.angle(1j * offsets.conj())) % 360, "distance": abs(offsets)}


def basal_area(dbh, hectares):
    return np.sum(np.pi / 4 * dbh**2) / hectares


@pytest.mark.parametrize("shows_stems", [True, False])
def test_with_the_design_no_tree_is_extra(compare, stand, shows_stems):
    places, dbh = stand
    scan, offsets = scan_of(places, dbh, shows_stems=shows_stems), places - 20 - 20j
    radii = np.select([dbh < 0.2, dbh < 0.35], [5, 10], 18)
    is_listed = abs(offsets) < radii
    nested = sheet_of(is_listed, **polar(offsets), dbh_cm=100 * dbh)
    with_radii = sheet_of(is_listed, **polar(offsets), dbh_cm=100 * dbh, plot_radius=radii)
    for sheet, plots, within in ((nested, NESTED, None), (with_radii, None, (500_020, 5_400_020, 18))):
        results, tallies = compare([scan], sheet, plots, within=within)
        (tally,) = tallies.values()
        assert (results, tally.is_sampled) == ({"matched": is_listed.sum()}, True)
        assert tally.trees["per_hectare"] == pytest.approx(1e4 / np.pi / radii[is_listed] ** 2)

    is_counted = abs(offsets) < 25 * dbh
    results, tallies = compare(
        [scan], sheet_of(is_counted, **polar(offsets), dbh_cm=100 * dbh), "plot,x,y,baf\nA,500020,5400020,4\n"
    )
    assert results == {"matched": is_counted.sum()}
    assert tallies["A"].totals()["basal_area"] == pytest.approx(4 * is_counted.sum())


def test_a_tree_that_the_design_takes_in_is_extra_if_the_crew_lacks_it(compare, stand):
    places, dbh = stand
    offsets = places - 20 - 20j
    is_listed = abs(offsets) < np.select([dbh < 0.2, dbh < 0.35], [5, 10], 18)
    is_listed[abs(offsets).argmin()] = False
    sheet = sheet_of(is_listed, **polar(offsets), dbh_cm=100 * dbh)
    assert compare([scan_of(places, dbh)], sheet, NESTED)[0]["extra"] == 1
    assert compare([scan_of(places, dbh)], sheet, "plot,x,y,radius\nA,500020,5400020,18\n")[1] == {}
    assert "thin trees only near the centre" in compare.notes


@pytest.mark.parametrize("design", ["nested", "angle count"])
def test_samples_give_the_stands_basal_area_on_average(compare, design):
    """The stand repeats itself every 100 m, so that no plot meets an edge."""
    rng = np.random.default_rng(0)
    places, dbh = rng.uniform(0, 100, (600, 2)), (0.07 + 0.6 * rng.beta(1.2, 3, 600)).round(3)
    centres = np.mgrid[0:100:8.3334, 0:100:8.3334].reshape(2, -1).T
    distances = np.hypot(*((places - centres[:, None] + 50) % 100 - 50).T).T
    reach = np.select([dbh < 0.2, dbh < 0.35], [5, 10], 18) if design == "nested" else 25 * dbh
    plot_rows, tree_rows = np.nonzero(distances < reach)
    circles = ["5,0,", "10,20,", "18,35,"] if design == "nested" else [",,4"]
    lines = [f"{n},{500_000 + x},{5_400_000 + y},{own}" for n, (x, y) in enumerate(centres) for own in circles]
    _, tallies = compare(
        [scan_of(np.zeros(0), np.zeros(0), box=(0, 0, 100, 100))],
        sheet_of(plot=plot_rows, dbh_mm=(1000 * dbh[tree_rows]).round()),
        "\n".join(["plot,x,y,radius,min_dbh_cm,baf", *lines]),
    )
    totals = [tally.totals() for tally in tallies.values()]
    assert len(totals) == len(centres)
    assert np.mean([own["basal_area"] for own in totals]) == pytest.approx(basal_area(dbh, 1), rel=0.02)
    assert np.mean([own["stems"] for own in totals]) == pytest.approx(600, rel=0.04)


def test_dead_trees_further_stems_and_trees_without_a_place(compare, stand):
    places, dbh = stand
    is_dead = np.arange(100) % 10 == 0
    columns = mapped(np.where(np.arange(100) == 5, complex(np.nan, np.nan), places))
    sheet = sheet_of(**columns, dbh_m=dbh, status=np.where(is_dead, "D", "A"))
    sheet += f"\n3,{columns['x'][3]},{columns['y'][3]},0.04,A"
    results, tallies = compare([scan_of(places, dbh, shows_stems=False)], sheet)
    assert results == {"matched": 89, "dead": 10, "no place": 1, "extra": 1, "missed": 1}
    assert (compare.tables[0]["field_dead"].tolist(), compare.tables[0]["field_dbh_m"][3]) == (is_dead.tolist(), dbh[3])
    expected = {"stems": 91 / 0.16, "basal_area": basal_area(np.append(dbh[~is_dead], 0.04), 0.16)}
    assert tallies[""].totals() == pytest.approx(expected)


def test_from_the_air_a_thin_tree_is_not_extra(compare, stand):
    places, dbh = stand
    is_listed = dbh >= 0.2
    is_listed[dbh.argmax()] = False
    scan, sheet = scan_of(places, dbh, shows_stems=False), sheet_of(is_listed, **mapped(places), dbh_m=dbh)
    assert compare([scan], sheet, min_dbh=0.2, within=(500_000, 5_400_000, 500_040, 5_400_040))[0]["extra"] == 1


def test_plots_go_by_name_in_any_case_and_the_others_are_named(compare, stand):
    places, dbh = stand
    scans = [scan_of(places, dbh, "south"), scan_of(places[:0], dbh[:0], "plot_07", box=(100, 0, 140, 40))]
    sheet = sheet_of(plot="South", **mapped(places), dbh_m=dbh) + "\n7,,,,\nFar,1,600000,5400000,0.3"
    results, tallies = compare(scans, sheet)
    assert (results, len(tallies["south"].trees)) == ({"matched": 100}, 100)
    assert tallies["plot_07"].totals() == {"stems": 0, "basal_area": 0}
    assert "1 of the 101 trees of sheet.csv are left out, as their plots are none of this run's: Far" in compare.notes


def test_a_plots_trees_count_in_it_unless_the_boundary_is_a_smaller_one(compare, stand):
    places, dbh = stand
    distances = abs(places - 20 - 20j)
    sheet = sheet_of(distances < 15.5, plot="A", **mapped(places + 3), dbh_m=dbh)
    for radius, count in ((15, (distances < 15.5).sum()), (9, (distances < 9).sum())):
        _, tallies = compare([scan_of(places, dbh)], sheet, f"plot,x,y,radius\nA,500020,5400020,{radius}\n")
        assert tallies["A"].totals()["stems"] == pytest.approx(1e4 * count / np.pi / radius**2, rel=1e-4)


def test_trees_without_places_need_a_plot_to_give_totals(compare, stand):
    assert compare([scan_of(*stand)], "dbh_cm\n30\n40\n")[1] == {}
    assert "give no totals, as their ground isn't known" in compare.notes
    for sheet, stems in (("plot,dbh_cm\nScan,30\nScan,40\n", 12.5), ("dbh_cm,plot_area_m2\n30,500\n40,\n", 40)):
        assert compare([scan_of(*stand)], sheet)[1][""].totals()["stems"] == pytest.approx(stems)


def test_a_few_trees_are_placed_from_the_centre_of_their_circle(compare, stand):
    places, dbh = stand
    offsets = places - 20 - 20j
    sheet = sheet_of(abs(offsets) < 4.5, plot="A", x=offsets.real, y=offsets.imag, dbh_m=dbh)
    results, _ = compare([scan_of(places, dbh)], sheet, "plot,x,y,radius\nA,500020,5400020,4.5\n")
    assert results == {"matched": (abs(offsets) < 4.5).sum()}


def test_subplots_share_their_plots_hectare(compare, stand):
    sheet = "PLOT,SUBP,TREE,STATUSCD,DIA,TPA_UNADJ\n9,1,1,1,10,6.018046\n9,1,2,2,9,6.018046\n9,3,1,1,12,6.018046\n"
    per_hectare = 6.018046 * 2.4710538
    _, tallies = compare([scan_of(*stand)], sheet, "plot,x,y,radius_ft\n9,500020,5400020,144\n")
    assert tallies["9"].totals()["stems"] == pytest.approx(2 * per_hectare)
    _, tallies = compare([scan_of(*stand)], sheet, "plot,x,y,radius_ft\n9_1,500010,5400010,24\n9_3,500030,5400030,24")
    assert [tally.totals()["stems"] for tally in tallies.values()] == pytest.approx([4 * per_hectare] * 2)


def test_plots_that_have_only_their_totals(compare, stand):
    table = "plot,x,y,radius,Basal area (ft²/ac),volume_m3_ha,stems\nA,500020,5400020,10,100,250,12\n"
    for sheet, plots in ((table, None), (None, table)):
        tally = compare([scan_of(*stand)], sheet, plots)[1]["A"]
        expected = {"stems": np.nan, "basal_area": 22.957, "stem_volume": 250}
        assert tally.totals() == pytest.approx(expected, rel=1e-4, nan_ok=True)
        assert tally.outline.area == pytest.approx(100 * np.pi, rel=1e-4)


def test_degrees_and_points_with_a_radius(compare, stand, tmp_path):
    places, dbh = stand
    to_degrees = pyproj.Transformer.from_crs(25832, 4326, always_xy=True).transform
    longitudes, latitudes = to_degrees((places + ORIGIN).real, (places + ORIGIN).imag)
    point = {"type": "Point", "coordinates": to_degrees(500_020, 5_400_020)}
    feature = {"type": "Feature", "properties": {"plot": "A", "radius": 11.28}, "geometry": point}
    (tmp_path / "centres.json").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    sheet = sheet_of(x=longitudes, y=latitudes, dbh_m=dbh)
    results, tallies = compare([scan_of(places, dbh)], sheet, tmp_path / "centres.json")
    assert results["matched"] == len(tallies["A"].trees) == (abs(places - 20 - 20j) < 11.28).sum()
    assert tallies["A"].outline.area == pytest.approx(400, abs=0.5)


def test_the_scan_contradicts_a_unit_that_isnt_stated(compare, stand):
    places, dbh = stand
    sheet = sheet_of(**mapped(places), height=(8 + 36 * dbh) / 0.3048)
    with pytest.raises(InputError, match=r"3\.3 times the scan's.*--columns height=height:"):
        compare([scan_of(places, dbh)], sheet)
    assert compare([scan_of(places, dbh)], sheet, columns=["height=height:ft"])[0] == {"matched": 100}


def test_a_boundary_far_larger_than_the_scan_is_refused(compare, stand):
    with pytest.raises(InputError, match=r"25 km across\. The limit is 10 km"):
        compare([scan_of(*stand)], "dbh_cm\n30\n", within=(490_000, 5_390_000, 515_000, 5_415_000))


@pytest.mark.parametrize("name", ["vercors", "amazon"])
def test_real_sheets_give_their_crews_totals(compare, scans, name):
    """Only the areas matter here, so the scans are empty. Amazon's plots come with their areas, and no boundaries."""
    truth = read_table(scans / name / "truth.csv")
    empty = [scan_of(np.zeros(0), np.zeros(0), row["plot"], box=(0, 0, 50, 50)) for row in truth]
    plots = scans / "vercors/plots.csv"
    sheet = scans / name / "field.csv"
    if name == "amazon":
        plots = "plot,area_m2\n" + "".join(f"{row['plot']},{row['area_m2']}\n" for row in truth)
    _, tallies = compare(empty, sheet, plots, columns=["x=", "y="] if name == "amazon" else ())
    for row in truth:
        expected = {"stems": float(row["stems_ha"]), "basal_area": float(row["basal_area_m2_ha"])}
        assert tallies[row["plot"]].totals() == pytest.approx(expected, rel=1e-3)
