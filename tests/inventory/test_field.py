"""`inventory --field`."""

from collections import Counter

import numpy as np
import pyogrio
import pytest
from helpers import column, read_table, treex

ORIGIN = 500_000 + 5_400_000j


def figures_in(folder):
    return {row["figure"]: float(row["value"] or "nan") for row in read_table(folder / "field_summary.csv")}


def results_in(folder):
    return Counter(row["result"] for row in read_table(folder / "field.csv"))


def write_sheet(path, rows, header="id,x,y,dbh_cm"):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_a_sheet_that_covers_a_part_of_the_scan(wood, tmp_path):
    trees, places, _, labelled = wood
    numbers = [number for number in range(15) if number != 7]  # The western three rows, but for their middle tree.
    phantom, beyond = (places[1] + places[7]) / 2, -9 + 12j
    off = np.append(places[numbers], [phantom, beyond]) * np.exp(-0.2j) + ORIGIN + 3
    sizes = [*((100 * trees[n].dbh - 1, trees[n].height + 0.5) for n in numbers), (8, 6), (30, 15)]
    rows = [
        (f"T{n}", z.real, z.imag, *own, "<b>Pinus", "=1+1", 5)
        for n, z, own in zip([*numbers, 98, 99], off, sizes, strict=True)
    ]
    sheet = write_sheet(tmp_path / "sheet.csv", rows, "id,x,y,dbh_cm,height,Species,row,points")
    assert treex("inventory", labelled, tmp_path, "--field", sheet) == 0

    assert results_in(tmp_path) == {"matched": 14, "missed": 1, "extra": 1, "outside": 1}
    table, figures = {row["tree_id"]: row for row in read_table(tmp_path / "trees.csv")}, figures_in(tmp_path)
    for row in read_table(tmp_path / "field.csv"):
        if row["tree_id"]:
            own, true = table[row["tree_id"]], trees[int(row["field_id"][1:] or 7)]
            assert float(own["x"]) == pytest.approx(true.x + ORIGIN.real, abs=0.05)
            carried = [own[name] for name in ("field_id", "species", "row", "field_points")]
            assert carried == ([row["field_id"], "<b>Pinus", "'=1+1", "5"] if row["field_id"] else [""] * 4)
    assert (figures["dbh_bias"], figures["height_bias"]) == (
        pytest.approx(0.01, abs=0.003),
        pytest.approx(-0.5, abs=0.2),
    )
    assert figures["dbh_bias"] <= figures["dbh_rmse"] < 0.015
    assert (figures["turn"], figures["residual"]) == (pytest.approx(-11.46, abs=0.1), pytest.approx(0, abs=0.03))
    classes = read_table(tmp_path / "field_classes.csv")
    assert (classes[0]["to_m"], classes[0]["missed"], classes[0]["detection_rate"]) == ("0.100", "1", "0.000")
    assert column(classes, "matched").sum() == 14
    assert "species" in pyogrio.read_info(tmp_path / "trees.gpkg", "stems")["fields"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert (
        page.partition('id="field"')[2].partition("on-paper")[0].count("<svg"),
        "<b>Pinus" in page,
        "sheet.csv" in page.partition('"commands"')[2],
    ) == (3, False, True)

    assert (
        treex(
            "inventory",
            labelled,
            tmp_path,
            "--field",
            sheet,
            "--min-dbh",
            0.1,
            "--within",
            "500000,5400000,500024,5400024",
        )
        == 0
    )
    assert results_in(tmp_path) == {"matched": 14, "too thin": 1, "extra": 11, "outside": 1}


def test_a_round_plot_by_bearing_and_distance(wood, tmp_path):
    trees, places, _, labelled = wood
    inside = np.flatnonzero(abs(places - 12 - 12j) < 9.5)
    ways = (places - 12 - 12j).conj() * 1j * np.exp(0.05j)  # With a compass that is off.
    rows = [(n, np.degrees(np.angle(ways[n])) % 360, abs(ways[n]), 100 * trees[n].dbh) for n in inside]
    sheet = write_sheet(tmp_path / "sheet.csv", rows, "id,azimuth,distance,dbh_cm")
    assert treex("inventory", labelled, tmp_path, "--field", sheet, "--centre", "500013,5400011") == 0
    assert results_in(tmp_path) == {"matched": len(inside)}
    assert figures_in(tmp_path)["area"] == pytest.approx(np.pi * abs(ways[inside]).max() ** 2, rel=0.01)


def test_each_plot_has_its_own_shift(wood, tmp_path):
    trees, places, _, labelled = wood
    off = places + ORIGIN + np.where(np.arange(25) < 10, 2, -1.5j)
    rows = [(n % 15, off[n].real, off[n].imag, 100 * trees[n].dbh, n < 10) for n in [*range(10), *range(15, 25)]]
    assert (
        treex("inventory", labelled, tmp_path, "--field", write_sheet(tmp_path / "s.csv", rows, "id,x,y,dbh_cm,plot"))
        == 0
    )
    assert results_in(tmp_path) == {"matched": 20}


def test_x_for_north(wood, tmp_path, capsys):
    trees, places, _, labelled = wood
    rows = [(n, z.imag, z.real, 100 * trees[n].dbh) for n, z in enumerate(places + ORIGIN)]
    assert treex("inventory", labelled, tmp_path, "--field", write_sheet(tmp_path / "sheet.csv", rows)) == 0
    assert results_in(tmp_path) == {"matched": 25}
    assert "were swapped" in capsys.readouterr().err


def test_all_plots_without_a_fit_share_one_note(wood, tmp_path, capsys):
    random = np.random.default_rng(0)
    places = random.uniform([500_902, 5_400_002, 14], [500_922, 5_400_022, 45], (60, 3))
    rows = [(number, "abc"[number % 3], *place) for number, place in enumerate(places)]
    sheet = write_sheet(tmp_path / "sheet.csv", rows, "id,plot,x,y,dbh_cm")
    assert treex("inventory", wood[3], tmp_path, "--field", sheet) == 0
    (note,) = [line for line in capsys.readouterr().err.splitlines() if "no fit" in line]
    assert "3 plots: plot a of sheet.csv, plot b of sheet.csv, plot c of sheet.csv" in note


def test_another_plots_sheet_gives_no_figures(wood, tmp_path, capsys):
    rows = np.random.default_rng(0).uniform([0, 500_002, 5_400_002, 14], [1, 500_022, 5_400_022, 45], (20, 4))
    sheet = write_sheet(tmp_path / "sheet.csv", rows)
    assert treex("inventory", wood[3], tmp_path, "--field", sheet) == 0
    assert "There is no fit between sheet.csv and the scan" in capsys.readouterr().err
    assert results_in(tmp_path) == {"no fit": 20}
    assert np.isnan(figures_in(tmp_path)["dbh_rmse"])
    assert treex("inventory", wood[3], tmp_path, "--field", sheet, "--no-shift") == 0
    assert results_in(tmp_path)["missed"] > 12


def test_columns_reach_the_sheet_and_the_report_says_what_was_understood(wood, tmp_path, capsys):
    trees, places, _, labelled = wood
    rows = [(n, z.real, z.imag, 100 * trees[n].dbh, 1 + (n < 3)) for n, z in enumerate(places + ORIGIN)]
    sheet = write_sheet(tmp_path / "sheet.csv", rows, "id,x,y,thickness,class")
    choices = ["--columns=dbh=thickness:cm", "--columns=dead=class:2"]
    assert treex("inventory", labelled, tmp_path, "--field", sheet, *choices) == 0
    assert "25 rows are used, in which dead is 'class'; dbh is 'thickness' in cm" in capsys.readouterr().err
    assert results_in(tmp_path) == {"matched": 22, "dead": 3}
    assert column(read_table(tmp_path / "trees.csv"), "counted").sum() == 22
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ("25 rows are used" in page, "dbh=thickness:cm" in page) == (True, True)
