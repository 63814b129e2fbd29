"""The inventory's measures and files."""

import os
import subprocess

import laspy
import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
from helpers import COMMAND, ORIGIN, TREES, column, read_table, treex

from pdal_treex import InputError, TreexError, take_inventory
from pdal_treex.synthetic import Forest, Tree, make_forest


@pytest.fixture(scope="module")
def folder(plot, tmp_path_factory):
    folder = tmp_path_factory.mktemp("inventory")
    assert treex("inventory", plot, folder, "--id", "ReferenceID", "--per-tree", "--coloured") == 0
    return folder


@pytest.mark.parametrize(("seed", "density", "noise"), [(5, 2000, 0.003), (6, 400, 0.01)])
def test_measures_match_the_known_values(seed, density, noise, tmp_path):
    forest = make_forest(seed, size=14, density=density, noise=noise)
    forest.write(tmp_path / "plot.las")
    table = take_inventory(tmp_path / "plot.las", tmp_path, "ReferenceID")

    def known(name):
        return [getattr(tree, name) for tree in forest.trees]

    assert table["height_m"] == pytest.approx(known("height"), abs=0.2)
    assert table["crown_area_m2"] == pytest.approx(known("crown_area"), rel=0.1)
    assert table["stem_volume_m3"] == pytest.approx(known("stem_volume"), rel=0.1)
    assert table["crown_base_m"] == pytest.approx(known("crown_base"), abs=0.5)
    assert table["dbh_m"] == pytest.approx(known("dbh"), abs=0.006)
    # The crowns are halves of ellipsoids.
    assert table["crown_volume_m3"] == pytest.approx(
        [2 / 3 * t.crown_area * (t.height - t.crown_base) for t in forest.trees], rel=0.4
    )


def test_stem_curves_follow_the_taper(folder):
    rows = [
        row for row in read_table(folder / "stem_curves.csv") if row["tree_id"] == "2" and float(row["height_m"]) < 8
    ]
    heights, tree = column(rows, "height_m"), TREES[1]
    assert heights.max() > 6
    assert column(rows, "diameter_m") == pytest.approx(2 * tree.radius_at(heights), abs=0.008)
    assert column(rows, "x") == pytest.approx(ORIGIN[0] + tree.x + tree.lean[0] * (heights - 1.3), abs=0.01)


def test_strays_set_neither_height_nor_crown_and_a_cut_tree_is_flagged(tmp_path):
    whole = make_forest(size=12, trees=[Tree(3.5, 6), Tree(8.5, 6)], density=500)
    strays, kept = (
        np.array([[3.5, 6, 15.4], [3.5, 6, 40], [3.6, 6, 40], [3.5, 6.1, 40], [3.5, 11, 9]]),
        whole.xyz[:, 0] < 9.5,
    )
    ids = np.concatenate([whole.tree_ids[kept], [1] * 5])
    Forest(np.vstack([whole.xyz[kept], strays]), 0 * ids, ids, None, []).write(tmp_path / "plot.las")
    table = take_inventory(tmp_path / "plot.las", tmp_path, "ReferenceID")
    assert table["height_m"][0] == pytest.approx(14, abs=0.2)
    assert table["crown_area_m2"][0] == pytest.approx(4 * np.pi, rel=0.1)
    assert list(table["cut_by_edge"]) == [False, True]


@pytest.mark.parametrize(("epsg", "unit"), [(25832, 1), (2992, 0.3048)])
def test_layers_lie_on_the_points(epsg, unit, forest, tmp_path):
    Forest(forest.xyz / unit, forest.intensity, forest.tree_ids, None, []).write(tmp_path / "plot.las", epsg=epsg)
    assert treex("inventory", tmp_path / "plot.las", tmp_path, "--id", "ReferenceID") == 0
    expected = np.array([(tree.x, tree.y) for tree in TREES]) / unit + ORIGIN[:2]
    for layer in ("stems", "crowns"):
        assert pyproj.CRS(pyogrio.read_info(tmp_path / "trees.gpkg", layer=layer)["crs"]).to_epsg() == epsg
    assert (
        pytest.approx(expected, abs=0.02 / unit) == pyogrio.read_bounds(tmp_path / "trees.gpkg", layer="stems")[1][:2].T
    )
    west, _, east, _ = pyogrio.read_bounds(tmp_path / "trees.gpkg", layer="crowns")[1]
    assert (east - west) * unit == pytest.approx([2 * tree.crown_radius for tree in TREES], rel=0.1)
    soil = forest.xyz[np.abs(forest.heights) < 0.01][::50] / unit + ORIGIN
    with rasterio.open(tmp_path / "terrain.tif") as terrain, rasterio.open(tmp_path / "canopy_height.tif") as canopy:
        assert terrain.crs.to_epsg() == canopy.crs.to_epsg() == epsg
        assert np.concatenate(list(terrain.sample(soil[:, :2]))) == pytest.approx(soil[:, 2], abs=0.1 / unit)
        assert canopy.read(1).max() == pytest.approx(12, abs=0.25)
        assert np.concatenate(list(canopy.sample(expected))) == pytest.approx([tree.height for tree in TREES], abs=0.8)


def test_clouds_per_tree_and_in_colour(folder, plot):
    source, coloured = laspy.read(plot), laspy.read(folder / "coloured.laz")
    assert np.array_equal(
        laspy.read(folder / "trees/tree_3.laz").points.array, source.points.array[source.ReferenceID == 3]
    )
    assert len(list((folder / "trees").iterdir())) == 4
    assert np.array_equal(coloured.xyz, source.xyz)
    colours = np.column_stack([coloured.red, coloured.green, coloured.blue, coloured.ReferenceID])
    assert len(np.unique(colours, axis=0)) == len(np.unique(colours[:, :3], axis=0)) == 5


def test_another_tools_labels_in_two_far_plots(forest, tmp_path):
    header = laspy.LasHeader(version="1.2", point_format=0)
    header.scales = np.full(3, 0.001)
    header.add_extra_dims(
        [laspy.ExtraBytesParams("treeID", np.float64, no_data=[9999]), laspy.ExtraBytesParams("noise", np.float32)]
    )
    las = laspy.LasData(header)
    las.xyz = np.vstack([forest.xyz, forest.xyz + np.array([80_000, 80_000, 0])])
    las.treeID = np.concatenate([np.array([9999, 5, -1, np.nan, 3e9])[forest.tree_ids], 7.0 * (forest.tree_ids == 1)])
    las.treeID[0], las.noise = 12, np.linspace(0, 9, len(las))
    las.write(tmp_path / "in.las")
    table = take_inventory(tmp_path / "in.las", tmp_path / "out", "treeID")
    assert list(table["tree_id"]) == [5, 7, 12, 3_000_000_000]
    assert table["dbh_m"] == pytest.approx([0.3, 0.3, np.nan, 0.36], abs=0.005, nan_ok=True)
    assert (tmp_path / "out/terrain_2.tif").stat().st_size < 50_000
    with pytest.raises(InputError, match="fractions"):
        take_inventory(tmp_path / "in.las", tmp_path / "out", "noise")
    with pytest.raises(InputError, match="Label it first"):
        take_inventory(tmp_path / "in.las", tmp_path / "out")


def test_a_cloud_without_trees_gets_empty_outputs(plot, tmp_path):
    assert len(take_inventory(plot, tmp_path, "UserData")) == 0
    assert pyogrio.read_info(tmp_path / "trees.gpkg", layer="crowns")["features"] == 0


def test_a_folder_of_the_users_is_not_replaced(plot, tmp_path):
    (tmp_path / "trees").mkdir()
    (tmp_path / "trees/notes.txt").touch()
    with pytest.raises(TreexError, match=r"notes\.txt is a file that pdal-treex hasn't listed"):
        take_inventory(plot, tmp_path, "ReferenceID", per_tree=True)


def test_rasters_keep_their_system_beside_another_programs_proj_data(small, tmp_path):
    if not rasterio.env.PROJDataFinder().search_wheel():
        pytest.skip("this rasterio has no PROJ data of its own")
    small.write(tmp_path / "plot.las", epsg=25832)
    (tmp_path / "proj.db").write_text("Of another release.")
    command = [*COMMAND, "inventory", tmp_path / "plot.las", tmp_path, "--id", "ReferenceID"]
    subprocess.run(command, env=os.environ | {"PROJ_DATA": str(tmp_path)}, check=True)
    with rasterio.open(tmp_path / "terrain.tif") as terrain:
        assert terrain.crs.to_epsg() == 25832
