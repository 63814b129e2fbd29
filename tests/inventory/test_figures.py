"""The stand's figures within a boundary, and how contested each tree is."""

import json

import numpy as np
import pytest
import shapely
from helpers import ORIGIN, column, read_table, treex
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import SettingError, take_inventory
from pdal_treex.cloud.patch import Patch, ticks
from pdal_treex.inventory.contest import contested_shares
from pdal_treex.synthetic import make_forest

CORNERS = np.array([[1, 1], [17, 2], [16, 9], [9, 9], [9, 17], [1, 16], [1, 1]])
SHAPES = {"circle": shapely.Point(9, 9).buffer(7.3, quad_segs=999), "polygon": shapely.Polygon(CORNERS)}


@pytest.fixture(scope="module")
def stand(tmp_path_factory):
    folder, forest = tmp_path_factory.mktemp("stand"), make_forest(seed=1, size=18, density=900)
    forest.write(folder / "in.laz")
    assert treex("segment", folder / "in.laz", folder / "trees.laz") == 0
    (folder / "plot.geojson").write_text(
        json.dumps({"type": "Polygon", "coordinates": [(CORNERS + ORIGIN[:2]).tolist()]})
    )
    return folder, forest.trees


@pytest.mark.parametrize("kind", SHAPES)
def test_figures_per_hectare_are_true_within_3_percent(kind, stand, tmp_path):
    (folder, trees), shape = stand, SHAPES[kind]
    within = "500009,5400009,7.3" if kind == "circle" else folder / "plot.geojson"
    diameters = np.sort([tree.dbh for tree in trees])
    least = diameters[(gap := np.diff(diameters[:6]).argmax()) : gap + 2].mean()
    assert treex("inventory", folder / "trees.laz", tmp_path, "--within", within, "--min-dbh", least) == 0
    inside = [tree for tree in trees if shape.contains(shapely.Point(tree.x, tree.y))]
    counted, hectares = [tree for tree in inside if tree.dbh >= least], shape.area / 1e4
    assert 0 < len(counted) < len(inside) < len(trees)
    crowns = shapely.union_all([shapely.Point(tree.x, tree.y).buffer(tree.crown_radius) for tree in trees])
    truth = {
        "area": shape.area,
        "stems": len(counted) / hectares,
        "basal_area": sum(np.pi / 4 * tree.dbh**2 for tree in counted) / hectares,
        "quadratic_mean_dbh": np.sqrt(np.mean([tree.dbh**2 for tree in counted])),
        "mean_height": np.mean([tree.height for tree in counted]),
        "stem_volume": sum(tree.stem_volume for tree in counted) / hectares,
    }
    figures = {row["figure"]: row for row in read_table(tmp_path / "stand.csv")}
    assert {name: float(figures[name]["value"]) for name in truth} == pytest.approx(truth, rel=0.03)
    assert float(figures["canopy_cover"]["value"]) == pytest.approx(
        100 * crowns.intersection(shape).area / shape.area, abs=5
    )
    assert [int(figures[name]["trees"]) for name in ("stem_volume", "top_height")] == [
        len(counted),
        round(100 * hectares),
    ]
    rows = read_table(tmp_path / "trees.csv")
    assert (len(rows), column(rows, "counted").sum()) == (len(trees), len(counted))


def test_a_boundary_beyond_the_scan_and_a_threshold_in_centimetres(thin, tmp_path, caplog):
    take_inventory(thin, tmp_path, "ReferenceID", within=(500_000, 5_400_000, 500_020, 5_400_010))
    assert "covers only 49 % of the area" in caplog.text
    assert not take_inventory(thin, tmp_path, "ReferenceID", within=(0, 0, 9))["counted"].any()
    assert "in the cloud's coordinates" in caplog.text
    with pytest.raises(SettingError, match=r"0\.07 for 7 cm"):
        take_inventory(thin, tmp_path, "ReferenceID", min_dbh=7)


@given(st.integers(0, 999))
def test_contested_shares_match_a_plain_search(seed):
    random = np.random.default_rng(seed)
    xyz = 0.2 * np.unique(random.integers(-9, 9, (150, 3)), axis=0) + 0.05
    labels = random.integers(0, 4, len(xyz)).astype(np.uint32)
    cells = xyz // 0.3
    rivals = (abs(cells[:, None] - cells).max(axis=2) <= 1) & (labels[:, None] != labels) & (labels != 0)
    shares = contested_shares(Patch(ticks(xyz), np.zeros(3), np.ones(3), None, 1), labels, np.array([1, 3]))
    assert shares == pytest.approx([rivals.any(axis=1)[labels == number].mean() for number in (1, 3)])
