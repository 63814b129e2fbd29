"""Figures by stand from the air: empty without field plots, and true with them."""

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from estate import CENTRES, STANDS, Estate
from helpers import ORIGIN, column, read_table

from pdal_treex import InputError, SettingError, tree_biomass
from pdal_treex.io.text.assortments import read_assortments
from pdal_treex.stand.logs import cut_logs

TOTALS = ("stems", "basal_area", "stem_volume", "merchantable_volume", "biomass")
EQUATION = "species,form,a,b,c,dbh_unit,unit\nconifer,power,0.3,2,1,m,m3\n"


@pytest.fixture(scope="module")
def estate(tmp_path_factory):
    return Estate.written(tmp_path_factory.mktemp("estate"))


@pytest.fixture(scope="module")
def calibrated(estate):
    logs = estate.folder / "assortments.csv"
    logs.write_text(
        "assortment,length_m,min_top_diameter_m,species,price\nsawlog,4,0.2,Picea abies,90\npulpwood,3,0.07,,30\n"
    )
    estate.inventory(estate.folder / "out", field=estate.write_sheet(estate.folder / "sheet.csv"), assortments=logs)
    return estate.folder / "out"


def rows_by(name, path):
    return {row[name]: row for row in read_table(path)}


def assert_intervals_hold(estate, folder, widest):
    stands = rows_by("stand", folder / "stands.csv")
    for name in list(STANDS)[:3]:
        for figure, true in estate.truth(name).items():
            assert float(stands[name][f"{figure}_low"]) < true < float(stands[name][f"{figure}_high"]) < widest * true
        assert stands[name]["basis"] == "calibrated"


def test_without_field_plots_the_totals_are_empty(estate, tmp_path, caplog):
    estate.inventory(tmp_path)
    figures = rows_by("figure", tmp_path / "stand.csv")
    assert {figures[name][cell] for name in (*TOTALS, "carbon") for cell in ("value", "low", "basis")} == {""}
    stand = rows_by("stand", tmp_path / "stands.csv")["A 1"]
    assert float(stand["top_height"]) == pytest.approx(25, abs=1.5)
    assert 0 < float(stand["trees_seen"]) < 0.7 * estate.truth("A 1")["stems"]
    assert "tape every tree" in caplog.text
    assert "needs field plots" in (tmp_path / "report.html").read_text()
    assert not (tmp_path / "basal_area.tif").exists()


def test_calibrated_stands_hold_the_hidden_trees(estate, calibrated):
    assert_intervals_hold(estate, calibrated, widest=1.5)
    stands = read_table(calibrated / "stands.csv")
    assert [row["stand"] for row in stands] == ["007", "A 1", "felled", "Süd"]
    assert column(stands, "basal_area")[2] < 1.5  # Only its neighbours' crowns reach in.
    assert column(stands, "stem_volume_total") == pytest.approx(0.36 * column(stands, "stem_volume"), abs=0.01)
    assert column(stands, "own_area").tolist() == [0.36] * 4

    whole = rows_by("figure", calibrated / "stand.csv")
    assert float(whole["area"]["value"]) == 14_400
    for figure in ("stems", "basal_area"):
        assert float(whole[figure]["value"]) == pytest.approx(column(stands, figure).mean(), abs=0.01)
        true = np.mean([estate.truth(name)[figure] for name in STANDS])
        assert float(whole[figure]["value"]) == pytest.approx(true, rel=0.1)
    mean_dbh = np.sqrt(np.mean(estate.dbh**2))
    assert float(whole["quadratic_mean_dbh"]["low"]) < mean_dbh < float(whole["quadratic_mean_dbh"]["high"])
    assert float(whole["mean_height"]["low"]) < estate.heights.mean() < float(whole["mean_height"]["high"])
    # The few trees at the felled stand's edge don't count for a whole stand.
    assert float(whole["top_height"]["value"]) == pytest.approx(column(stands, "top_height")[[0, 1, 3]].mean(), abs=0.3)


def test_a_field_plot_has_its_crews_figures(estate, calibrated):
    plots = rows_by("plot", calibrated / "plots.csv")
    totals = rows_by("plot", calibrated / "field_totals.csv")
    for name in CENTRES:
        assert plots[name]["basis"] == "measured"
        for figure, true in estate.truth(name).items():
            assert float(plots[name][figure]) == float(totals[name][f"field_{figure}"]) == pytest.approx(true, rel=1e-3)
            assert 0.001 < abs(float(totals[name][figure]) / true - 1) < 0.6


def test_the_classes_add_up_to_the_totals(estate, calibrated):
    classes = read_table(calibrated / "diameter_classes.csv")
    whole = rows_by("figure", calibrated / "stand.csv")
    for name in (*TOTALS, "trees_seen"):
        assert column(classes, name).sum() == pytest.approx(float(whole[name]["value"]), abs=0.02)
    stems = column(classes, "stems")
    assert column(classes, "trees_seen") + column(classes, "unseen_stems") == pytest.approx(stems, abs=0.002)
    true, _ = np.histogram(estate.dbh, [*column(classes, "from_m"), 9])
    assert abs(stems - true / 1.44).sum() < 0.25 * stems.sum()


def test_the_species_add_up_to_the_totals_and_hold_the_hidden_beeches(estate, calibrated):
    species = rows_by("species", calibrated / "species.csv")
    whole = rows_by("figure", calibrated / "stand.csv")
    by_stand = read_table(calibrated / "species_by_stand.csv")
    for name in ("stems", "basal_area", "stem_volume", "biomass"):
        assert column(species.values(), name).sum() == pytest.approx(float(whole[name]["value"]), abs=0.01)
        assert column(by_stand, f"{name}_total").sum() == pytest.approx(1.44 * float(whole[name]["value"]), rel=1e-3)
    beech = species["Fagus sylvatica"]
    true_stems = np.sum(estate.species == "Fagus sylvatica") / 1.44
    assert float(beech["stems"]) == pytest.approx(true_stems, rel=0.2)
    assert float(beech["stems_low"]) < true_stems < float(beech["stems_high"])
    assert (beech["leaf_type"], species["PIAB"]["leaf_type"]) == ("broadleaf", "conifer")
    stands = rows_by("stand", calibrated / "stands.csv")
    assert float(stands["A 1"]["conifer_percent"]) > float(stands["Süd"]["conifer_percent"]) + 15
    assert stands["A 1"]["main_species"] == "PIAB"


def test_the_assortments_are_those_of_all_true_trees(estate, calibrated):
    true = cut_logs(
        read_assortments(estate.folder / "assortments.csv"),
        dbh=estate.dbh,
        heights=estate.heights,
        volumes=0.48 * np.pi / 4 * estate.dbh**2 * estate.heights,
        species=estate.species,
        leaf_types=np.full(len(estate.dbh), ""),
    )
    totals = read_table(calibrated / "log_totals.csv")
    assert column(totals, "volume_total") == pytest.approx(true.volumes.sum(axis=0), rel=0.12)
    assert column(totals, "value") == pytest.approx(column(totals, "volume") * [90, 30], rel=1e-3)
    stands = read_table(calibrated / "stands.csv")
    assert np.nansum(column(stands, "value_total")) == pytest.approx(column(totals, "value_total").sum(), rel=1e-3)
    assert {row["basis"] for row in read_table(calibrated / "logs.csv")} == {"modelled"}


def test_the_users_species_and_equation_serve_the_crews_trees_too(estate, tmp_path):
    sheet = estate.write_sheet(tmp_path / "sheet.csv", plots=["p1"])
    sheet.write_text(sheet.read_text().replace("PIAB", "").replace("Fagus sylvatica", ""))
    (tmp_path / "own.csv").write_text(EQUATION)
    table = estate.inventory(tmp_path / "out", field=sheet, species="Pinus sylvestris", equations=tmp_path / "own.csv")
    assert set(table["leaf_type"]) == {"conifer"}
    is_in_plot = shapely.intersects_xy(estate.outline("p1"), *estate.xy.T)
    dbh = estate.dbh[is_in_plot]
    heights = estate.heights[is_in_plot]
    plot = rows_by("plot", tmp_path / "out/plots.csv")["p1"]
    assert float(plot["stem_volume"]) == pytest.approx(25 * np.sum(0.3 * dbh**2 * heights), rel=2e-3)
    assert float(plot["biomass"]) == pytest.approx(
        0.025 * tree_biomass(dbh, heights, "Pinus sylvestris").sum(), rel=2e-3
    )
    assert float(plot["biomass_high"]) > 1.2 * float(plot["biomass"])
    assert [row["species"] for row in read_table(tmp_path / "out/species.csv")] == ["Pinus sylvestris"]


def test_the_maps_agree_with_the_stands(calibrated):
    stands = rows_by("stand", calibrated / "stands.csv")
    with rasterio.open(calibrated / "basal_area.tif") as raster:
        assert raster.crs.to_epsg() == 25832
        assert raster.res == (20, 20)
        west, south = ORIGIN[:2]
        means = [
            raster.read(1, window=raster.window(west + x, south + y, west + x + 60, south + y + 60)).mean()
            for x, y, *_ in (STANDS[name] for name in stands)
        ]
    assert means == pytest.approx(column(list(stands.values()), "basal_area"), rel=0.06, abs=0.5)
    assert "m³/ha" in (calibrated / "stem_volume.qml").read_text("utf-8")
    assert pyogrio.read_info(calibrated / "trees.gpkg", "stands")["features"] == 4


def test_tiles_give_the_same_stands(estate, calibrated, client, tmp_path):
    estate.inventory(tmp_path, field=estate.folder / "sheet.csv", tile_size=70, scheduler=client)
    tiled = read_table(tmp_path / "stands.csv")
    for name in TOTALS:  # One local maximum at the scan's edge is 0.6 % of a stand's.
        assert column(tiled, name) == pytest.approx(column(read_table(calibrated / "stands.csv"), name), rel=0.01)


def test_one_plots_totals_give_wide_intervals_and_mark_the_rest(estate, tmp_path):
    true = estate.truth("p1")
    (tmp_path / "totals.csv").write_text(f"plot,stems_ha,basal_area_m2_ha\np1,{true['stems']},{true['basal_area']}\n")
    estate.inventory(tmp_path / "out", field=tmp_path / "totals.csv")
    assert_intervals_hold(estate, tmp_path / "out", widest=3.5)
    stands = rows_by("stand", tmp_path / "out/stands.csv")
    assert float(stands["A 1"]["extrapolated_percent"]) < 35 < 50 < float(stands["Süd"]["extrapolated_percent"])
    assert float(stands["A 1"]["stem_volume"]) > 0
    # The trees' types come from a model, and the hidden ones' from nowhere.
    assert float(stands["Süd"]["conifer_percent_low"]) < float(stands["Süd"]["conifer_percent_high"]) - 15


def test_a_total_that_no_field_plot_states_is_empty_and_named(estate, tmp_path, caplog):
    (tmp_path / "totals.csv").write_text("plot,merchantable_volume_m3_ha\np1,300\n")
    estate.inventory(tmp_path / "out", field=tmp_path / "totals.csv", min_dbh=1.5)
    figures = rows_by("figure", tmp_path / "out/stand.csv")
    assert (figures["merchantable_volume"]["basis"], figures["stem_volume"]["value"]) == ("calibrated", "")
    assert "left empty: stems, basal area, stem volume, biomass" in caplog.text
    assert "No tree of the scan reaches --min-dbh" in caplog.text


def test_stands_in_and_round_one_field_plot(estate, tmp_path, caplog):
    field_plot = estate.outline("p1")
    outlines = {
        "half": field_plot & shapely.box(0, 0, 15, 30),
        "wider": field_plot.buffer(1.5),
        "across": shapely.box(15, 8, 29, 22),
        "low": estate.outline("Süd"),
        "sliver": shapely.box(70, 10, 110, 10.05),
    }
    sheet = estate.write_sheet(tmp_path / "sheet.csv", plots=["p1"])
    estate.inventory(tmp_path / "out", field=sheet, stands=estate.write_stands("near.geojson", outlines))
    stands = rows_by("stand", tmp_path / "out/stands.csv")
    are_in = {name: shapely.intersects_xy(outline, *estate.xy.T) for name, outline in outlines.items()}
    stems = {name: 1e4 * are_in[name].sum() / outline.area for name, outline in outlines.items()}
    assert (float(stands["half"]["stems"]), stands["half"]["basis"]) == (pytest.approx(stems["half"], 2e-3), "measured")
    for name in ("wider", "across"):
        assert float(stands[name]["stems_low"]) < stems[name] < float(stands[name]["stems_high"])
        assert float(stands[name]["stems_high"]) > 1.15 * float(stands[name]["stems"])
    assert float(stands["low"]["mean_height"]) == pytest.approx(estate.heights[are_in["low"]].mean(), rel=0.12)
    assert "too narrow to have figures, and are left out: sliver" in caplog.text


def test_a_sample_of_trees_calibrates_nothing(estate, tmp_path, caplog):
    estate.inventory(tmp_path / "out", field=estate.write_sheet(tmp_path / "some.csv", every=8))
    assert "sample of trees" in caplog.text
    assert rows_by("figure", tmp_path / "out/stand.csv")["basal_area"]["value"] == ""


def test_the_interval_allows_for_a_part_without_returns(estate, calibrated, tmp_path):
    outlines = {"scanned": shapely.box(0, 0, 60, 60), "with a lake": shapely.box(-9, 0, 60, 60)}
    estate.inventory(tmp_path, stands=estate.write_stands("lake.geojson", outlines), field=estate.folder / "sheet.csv")
    stands = read_table(tmp_path / "stands.csv")
    values = column(stands, "basal_area")
    margins = values - column(stands, "basal_area_low")
    assert values[1] == pytest.approx(values[0], rel=0.01)
    assert margins[1] == pytest.approx(np.hypot(margins[0], values[0] * 9 / 69), rel=0.06)


def test_stands_that_are_off_the_scan_or_overlap(estate, tmp_path, caplog):
    outlines = {"in": shapely.box(0, 0, 50, 50), "half": shapely.box(90, 0, 150, 50), "in ": shapely.box(40, 0, 80, 50)}
    stands = estate.write_stands("odd.geojson", outlines, owner=["=1+1", None, "Åsa"], planted=[1950, None, 1987])
    estate.inventory(tmp_path, stands=stands)
    rows = read_table(tmp_path / "stands.csv")
    assert [(row["stand"], row["owner"], row["planted"], row["top_height"] != "") for row in rows] == [
        ("half", "", "", False),
        ("in [1]", "'=1+1", "1950", True),
        ("in [3]", "Åsa", "1987", True),
    ]
    assert column(rows, "scanned_percent") == pytest.approx([50, 100, 100], abs=1)
    assert float(rows_by("figure", tmp_path / "stand.csv")["area"]["value"]) == 4500
    assert "overlap" in caplog.text

    with pytest.raises(InputError, match="No stand"):
        estate.inventory(tmp_path, stands=estate.write_stands("far.geojson", {"far": shapely.box(500, 0, 550, 50)}))
    with pytest.raises(SettingError, match="--within"):
        estate.inventory(tmp_path, within=(0, 0, 5))
