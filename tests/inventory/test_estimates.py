"""Estimated diameters, volumes and biomass, top height, and broken stems."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from helpers import TREES, column, read_table, treex
from hypothesis import given
from hypothesis import strategies as st
from sklearn.isotonic import isotonic_regression

from pdal_treex import segment, take_inventory, tree_biomass
from pdal_treex.inventory.curves import never_rising
from pdal_treex.inventory.volumes import STUMP, cylinders, merchantable_shares, volume_of
from pdal_treex.stand.allometry import DbhModel, unseen_factors
from pdal_treex.stand.top_height import top_trees
from pdal_treex.synthetic import Forest, make_forest, random_trees


def stand_in(folder):
    return {row["figure"]: row for row in read_table(folder / "stand.csv")}


def written(forest, kept, path):
    Forest(forest.xyz[kept], forest.intensity[kept], forest.tree_ids[kept], None, ()).write(path)
    return path


@pytest.fixture(scope="module")
def half_hidden(tmp_path_factory):
    """Seven of the 25 trees show only their crowns."""
    trees = [replace(tree, arc=min(number % 4, 1)) for number, tree in enumerate(random_trees(2, 22))]
    make_forest(2, 22, trees, 500).write(path := tmp_path_factory.mktemp("hidden") / "plot.laz")
    return trees, path


def test_every_tree_gets_a_diameter_and_a_volume(half_hidden, tmp_path, caplog):
    trees, path = half_hidden
    table = take_inventory(path, tmp_path, "ReferenceID", area=500, top_diameter=0.12)
    shows, dbh = np.array([tree.arc == 1 for tree in trees]), np.array([tree.dbh for tree in trees])
    for name in ("dbh_{}m", "stem_volume_{}m3", "merchantable_volume_{}m3"):
        assert np.array_equal(np.isfinite(table[name.format("")]), shows)
        assert np.array_equal(np.isnan(table[name.format("estimated_")]), shows)
    assert (abs(table["dbh_estimated_m"] - dbh) < 3 * table["dbh_estimated_error_m"])[~shows].all()
    assert [record for record in caplog.records if record.name == "pdal_treex"] == []

    def merchantable(tree):
        heights = np.linspace(STUMP, tree.height, 2000)
        return (np.pi * tree.radius_at(heights) ** 2 * (tree.radius_at(heights) > 0.06)).mean() * np.ptp(heights)

    stand, (model,) = stand_in(tmp_path), read_table(tmp_path / "estimates.csv")
    heights = np.array([tree.height for tree in trees])
    truth = {
        "basal_area": np.pi / 4 * dbh**2,
        "stem_volume": np.array([tree.stem_volume for tree in trees]),
        "merchantable_volume": np.array(list(map(merchantable, trees))),
        "biomass": tree_biomass(dbh, heights) / 1000,
    }
    for name, values in (truth | {"carbon": 0.47 * truth["biomass"]}).items():
        assert float(stand[name]["value"]) == pytest.approx(20 * values.sum(), rel=0.06), name
        estimated_share = 1 if name in ("biomass", "carbon") else values[~shows].sum() / values.sum()
        assert float(stand[name]["estimated_percent"]) == pytest.approx(100 * estimated_share, abs=3)
    assert (model["fitted_on"], int(model["trees"])) == ("scan", shows.sum())
    classes = read_table(tmp_path / "diameter_classes.csv")
    for name in ("stems", "basal_area", "stem_volume", "biomass"):
        assert column(classes, name).sum() == pytest.approx(float(stand[name]["value"]), abs=0.01)


def test_without_stems_a_general_model_serves_until_there_is_a_sheet(half_hidden, tmp_path, caplog):
    trees = [replace(tree, arc=0) for tree in half_hidden[0]]
    make_forest(2, 22, trees, 100).write(tmp_path / "plot.laz")
    table = take_inventory(tmp_path / "plot.laz", tmp_path, "ReferenceID", min_dbh=0.05)
    assert "general model (Jucker" in caplog.text
    general = 0.00557 * (table["height_m"] * table["crown_diameter_m"]) ** 0.809
    general *= np.where(table["leaf_type"] == "conifer", 1.33, 1)
    assert table["dbh_estimated_m"] == pytest.approx(general, rel=0.01)
    assert table["counted"].all()

    rows = (f"{500_000 + tree.x},{5_400_000 + tree.y},{tree.dbh},Picea_abies" for tree in trees[:12])
    (tmp_path / "sheet.csv").write_text("\n".join(["x,y,dbh_m,species", *rows]))
    (tmp_path / "mine.csv").write_text("Species;Density\npicea;0,74\n")
    table = take_inventory(tmp_path / "plot.laz", tmp_path, "ReferenceID", field=tmp_path / "sheet.csv")
    errors = np.array([general, table["dbh_estimated_m"]])[:, 12:] - [tree.dbh for tree in trees[12:]]
    assert abs(errors[1]).mean() < min(0.03, abs(errors[0]).mean() / 2)
    words = "--id", "ReferenceID", "--field", tmp_path / "sheet.csv", "--densities", tmp_path / "mine.csv"
    assert treex("inventory", tmp_path / "plot.laz", tmp_path, *words) == 0
    heavier = column(read_table(tmp_path / "trees.csv"), "biomass_kg")
    assert heavier == pytest.approx(table["biomass_kg"] * (740 / 370) ** 0.976, rel=1e-3)


def test_the_stems_that_show_are_no_fair_sample():
    random = np.random.default_rng(0)
    heights, scatter = random.uniform(10, 30, 3000), random.normal(0, 1, 3000)
    crowns = heights / 5 * np.exp(random.normal(0, 0.2, 3000))
    dbh = 0.01 * heights**0.9 * crowns**0.4 * np.exp(0.2 * scatter)
    shows = (heights - 22) / 6 + 0.25 * scatter + random.normal(0, 0.97, 3000) > 0
    unknown, zeros = np.full(3000, np.nan), np.zeros(shows.sum())
    model = DbhModel.fitted("scan", heights[shows], crowns[shows], unknown[shows], dbh[shows], zeros, zeros)
    plain, factors = (
        model(heights, crowns, unknown)[~shows],
        unseen_factors(heights, crowns, shows, model.relative_error)[~shows],
    )
    assert np.linalg.norm(plain) / np.linalg.norm(dbh[~shows]) > 1.06
    assert np.linalg.norm(plain * factors) / np.linalg.norm(dbh[~shows]) == pytest.approx(1, abs=0.025)
    assert model.relative_error == pytest.approx(0.2, abs=0.02)


def test_a_snag_is_marked_and_left_out_of_the_heights(forest, tmp_path):
    kept = (forest.tree_ids != 4) | (forest.heights < 5)
    table = take_inventory(written(forest, kept, tmp_path / "plot.laz"), tmp_path, "ReferenceID")
    assert table["broken"].tolist() == segment(forest.xyz[kept]).trees["broken"].tolist() == [False] * 3 + [True]
    stand = {name: float(row["value"]) for name, row in stand_in(tmp_path).items()}
    assert (stand["mean_height"], stand["top_height"]) == pytest.approx((10, 11), abs=0.2)
    assert stand["broken_stems"] == pytest.approx(stand["stems"] / 4, abs=0.01)
    leaning = TREES[1]
    top = np.add([500_000 + leaning.x, 5_400_000 + leaning.y], np.multiply(leaning.lean, leaning.height - 1.3))
    assert (table["top_x"][1], table["top_y"][1]) == pytest.approx(top, abs=0.15)


@pytest.mark.parametrize("outline", [shapely.box(0, 0, 100, 60), shapely.Point(50, 30).buffer(12.62)])
def test_top_height_takes_one_tree_from_each_100_square_metres(outline):
    xy = np.random.default_rng(0).uniform([0, 0], [100, 60], (6000, 2))
    xy = xy[shapely.contains_xy(outline, *xy.T)]
    top = top_trees(xy, np.where(xy[:, 0] < 50, 30, 10) + xy[:, 1] / 1000, outline)
    assert len(top) == round(outline.area / 100)
    assert len(top) < 10 or (xy[top, 0] < 50).mean() == pytest.approx(0.5, abs=0.11)  # Not the best stand alone.


@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0.1, 1)), min_size=1, max_size=30))
def test_a_curve_never_rises(pairs):
    values, weights = np.transpose(pairs)
    expected = isotonic_regression(values, sample_weight=weights, increasing=False)
    assert never_rising(values, weights) == pytest.approx(expected, abs=1e-9)


@given(st.floats(0.1, 1), st.floats(8, 40), st.floats(0.36, 0.7), st.floats(0, 0.3))
def test_the_merchantable_share_is_that_of_the_stems_profile(dbh, height, form, top):
    lengths = np.linspace(0, height, 4000)
    diameters = dbh * ((height - lengths) / (height - 1.3)) ** ((1 / form - 1) / 2)
    share = merchantable_shares(np.array([dbh]), np.array([height]), form, top, 1.3)[0]
    assert share == pytest.approx(volume_of(lengths, diameters, top) / volume_of(lengths, diameters), abs=0.005)


def test_no_stem_of_a_drone_plot_widens_upwards(scans, tmp_path):
    assert treex("segment", scans / "plots/slope_uls.laz", tmp_path / "trees.laz") == 0
    table, curves = take_inventory(tmp_path / "trees.laz", tmp_path), read_table(tmp_path / "stem_curves.csv")
    assert 0.3 < np.nanmax(table["stem_volume_m3"] / cylinders(table["dbh_m"], table["height_m"])) < 0.8
    assert (np.diff(column(curves, "diameter_m"))[np.diff(column(curves, "tree_id")) == 0] <= 0).all()
