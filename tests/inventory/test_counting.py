"""A plot's figures and their errors from a table of trees, and the ground that they stand on."""

import numpy as np
import pytest
import shapely
from helpers import read_table

from pdal_treex import take_inventory
from pdal_treex.cloud.arrays import cell_keys, table_of
from pdal_treex.inventory.ground_seen import GroundSeen
from pdal_treex.inventory.table import TREE, with_column
from pdal_treex.inventory.tops import ALL_ROUND, FROM_ABOVE
from pdal_treex.stand.allometry import DbhModel
from pdal_treex.stand.counting import count_plot
from pdal_treex.stand.estimates import COLUMNS, Estimation, best
from pdal_treex.stand.figures import TOTALS
from pdal_treex.stand.height_curve import HeightCurve
from pdal_treex.stand.hidden_trees import only_reach_in
from pdal_treex.stand.scanned_ground import area_in_view, area_of_cells, ground_under_stems, without_fringe
from pdal_treex.synthetic import Forest, Tree, make_forest

PLOT = shapely.box(0, 0, 40, 40)
ESTIMATION = Estimation(DbhModel.general(), HeightCurve.fitted(np.zeros(0), np.zeros(0)), 0.48, 50, [])


def sound_trees(count=100, size=40):
    random = np.random.default_rng(0)
    table = np.zeros(count, TREE)
    for name in (*COLUMNS, "stem_volume_m3"):
        table = with_column(table, name, np.full(count, np.nan))
    table["x"], table["y"] = random.uniform(0.5, size - 0.5, (2, count))
    table["dbh_m"] = random.uniform(0.15, 0.45, count)
    table["height_m"] = 35 * table["dbh_m"] ** 0.5
    table["stem_volume_m3"] = table["merchantable_volume_m3"] = 0.38 * table["dbh_m"] ** 2 * table["height_m"]
    table["biomass_kg"] = 600 * table["stem_volume_m3"]
    table["dbh_quality"] = 0.8
    table["confidence"] = 1
    table["top_quality"] = ALL_ROUND
    table["found_by"] = "stem"
    return table


def counted(trees, **options):
    return count_plot(trees, trees, PLOT, 1, ESTIMATION, **options)


def margin(figure):
    return 1.96 * np.hypot(figure.own_error, figure.shared_error)


def test_well_seen_stems_are_summed_as_they_are():
    trees = sound_trees()
    figures = counted(trees)
    assert (figures["stems"].value, figures["stems"].unseen, figures["stems"].basis) == (100, 0, "measured")
    assert figures["basal_area"].value == pytest.approx(np.pi / 4 * (trees["dbh_m"] ** 2).sum())
    assert 0.02 < margin(figures["basal_area"]) / figures["basal_area"].value < 0.1
    assert figures["quadratic_mean_dbh"].value == pytest.approx(np.sqrt(np.mean(trees["dbh_m"] ** 2)))
    assert figures["mean_height"].value == pytest.approx(trees["height_m"].mean())


def test_diameters_from_a_drone_are_less_sure():
    trees = sound_trees()
    from_below = margin(counted(trees)["basal_area"])
    trees["top_quality"] = FROM_ABOVE
    assert margin(counted(trees)["basal_area"]) > 2 * from_below


def test_barely_found_trees_stand_for_missed_ones():
    trees = sound_trees()
    clear = counted(trees)
    trees["confidence"][:15] = 0.5
    figures = counted(trees)
    for name in TOTALS:
        assert figures[name].unseen > 0
        assert figures[name].value == pytest.approx(clear[name].value + figures[name].unseen)
        assert margin(figures[name]) > figures[name].unseen
    squares = 4 / np.pi * figures["basal_area"].value / figures["stems"].value
    assert figures["quadratic_mean_dbh"].value == pytest.approx(squares**0.5)


def test_ground_out_of_view_is_stocked_like_the_rest_unless_it_is_most_of_the_plot():
    trees = sound_trees()
    trees = trees[trees["x"] < 30]
    stems = counted(trees, in_view=shapely.box(0, 0, 30, 40))["stems"]
    assert stems.value == pytest.approx(len(trees) * 4 / 3)
    assert abs(stems.value - 100) < margin(stems)
    assert all(np.isnan(figure.value) for figure in counted(trees, in_view=shapely.box(0, 0, 15, 40)).values())


def test_without_sound_stems_only_the_heights_are_given():
    trees = sound_trees()
    trees["dbh_quality"][20:] = 0.1
    assert {name for name, figure in counted(trees).items() if figure.value > 0} == {"mean_height", "top_height"}


@pytest.mark.parametrize(("quality", "is_counted"), [(0.45, False), (0.8, True)])
def test_a_slim_majority_of_sound_stems_is_enough_only_if_they_were_seen_from_close_by(quality, is_counted):
    trees = sound_trees()
    trees["dbh_quality"] = np.where(np.arange(100) < 60, quality, 0.1)
    assert np.isfinite(counted(trees)["stems"].value) == is_counted


def test_an_empty_plot_goes_by_its_scan():
    trees = sound_trees()
    assert count_plot(trees[:0], trees, PLOT, 1, ESTIMATION)["basal_area"].value == 0
    trees["dbh_m"] = np.nan
    assert np.isnan(count_plot(trees[:0], trees, PLOT, 1, ESTIMATION)["basal_area"].value)


def test_a_stemless_crown_at_the_edge_counts_only_where_no_stems_show():
    trees = sound_trees()
    trees["found_by"][:4] = "crown"
    trees["cut_by_edge"][2:6] = True
    assert np.flatnonzero(only_reach_in(trees)).tolist() == [2, 3]
    trees["found_by"] = "crown"
    assert not only_reach_in(trees).any()


def test_a_tripods_far_fringe_is_no_area_but_a_clearing_is():
    trees = sound_trees(600, size=120)
    distances = np.hypot(trees["x"] - 60, trees["y"] - 60)
    trees["top_quality"] = 0.5
    trees["dbh_quality"][distances > 25] = 0
    trees = trees[(distances > 12) & ((distances < 25) | (np.arange(600) % 4 == 0))]
    cells = np.argwhere(np.ones((60, 60)))
    cells = cells[np.hypot(*(2 * cells.T - 59)) < 22]
    corners = shapely.get_coordinates(scanned := shapely.box(0, 0, 120, 120))
    ground = GroundSeen(table_of(key=cell_keys(cells), pixels=np.full(len(cells), 16)), corners, corners)
    area = without_fringe(ground_under_stems(ground, trees, scanned, 1), area_in_view(ground, trees, scanned, 1))
    assert area.contains(shapely.Point(60, 60).buffer(20))
    assert area.area == pytest.approx(np.pi * 25**2, rel=0.2)


def test_the_area_of_cells_is_their_union():
    cells = np.argwhere(np.random.default_rng(0).random((9, 9)) < 0.6) - 4
    assert area_of_cells(cells, 0.5).equals(shapely.union_all(shapely.box(*(4 * cells.T), *(4 * cells.T + 4))))


@pytest.mark.parametrize("is_cut", [False, True])
def test_overhang_is_no_area_and_a_crown_that_reaches_in_is_no_tree(is_cut, tmp_path):
    """Nine trees stand on 12 by 12 m, three of them half a metre from its edge. A tenth stands outside."""
    trees = [Tree(x, y) for x in (0.5, 5, 9) for y in (2.5, 6, 9.5)] + [Tree(12.8, 6)] * is_cut
    forest = make_forest(0, 12, trees, 600)
    kept = (abs(forest.xyz[:, :2] - 6) <= 6).all(axis=1) | (not is_cut)
    Forest(forest.xyz[kept], forest.intensity[kept], forest.tree_ids[kept], None, ()).write(tmp_path / "plot.laz")
    table = take_inventory(tmp_path / "plot.laz", tmp_path, "ReferenceID")
    stand = {row["figure"]: row["value"] for row in read_table(tmp_path / "stand.csv")}
    assert table["counted"].tolist() == [True] * 9 + [False] * is_cut
    assert float(stand["area"]) == pytest.approx(144, rel=0.02)


def test_a_taped_tree_takes_the_tapes_values_and_its_volume_follows(tmp_path):
    trees = [Tree(3, 3), Tree(3, 8, dbh=0.2), Tree(8, 5, dbh=0.4)]
    make_forest(0, 11, trees, 800).write(tmp_path / "plot.laz")
    (tmp_path / "sheet.csv").write_text("x,y,dbh_m,height_m\n500003,5400003,0.33,\n500003,5400008,0.2,15.4\n")
    table = take_inventory(tmp_path / "plot.laz", tmp_path, "ReferenceID", field=tmp_path / "sheet.csv")
    assert best(table, "dbh_m") == pytest.approx([0.33, 0.2, 0.4], abs=0.005)
    assert best(table, "height_m") == pytest.approx([14, 15.4, 14], abs=0.2)
    gains = best(table, "stem_volume_m3") / table["stem_volume_m3"]
    assert gains[[0, 2]] == pytest.approx([1.21, 1], abs=0.03)
    assert 1 < gains[1] < 1.1
