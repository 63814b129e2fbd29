"""The inventory of a survey equals that of the same cloud in one piece."""

import json
import re
import shutil

import laspy
import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
from helpers import ORIGIN, las_of, read_table, treex

from pdal_treex import InputError, TreexError, take_inventory, tile
from pdal_treex.inventory.surfaces import Surfaces
from pdal_treex.io.gis.rasters import layer_of, write_raster
from pdal_treex.synthetic import make_forest


def page_data(folder):
    return json.loads(re.search(r'application/json">(.*?)</script>', (folder / "report.html").read_text())[1])


def check_same(tiled, whole):
    assert {path.name for path in tiled.glob("*.*")} - {"coloured.laz"} == {p.name for p in whole.glob("*.*")} - {
        "coloured.laz"
    }
    assert len(read_table(whole / "trees.csv")) > 0
    for name in ("trees.csv", "stand.csv", "stem_curves.csv"):
        assert read_table(tiled / name) == read_table(whole / name)
    for layer in ("stems", "crowns"):
        ours, theirs = (pyogrio.raw.read(folder / "trees.gpkg", layer=layer) for folder in (tiled, whole))
        assert (ours[0]["crs"], list(ours[2])) == (theirs[0]["crs"], list(theirs[2]))
    for path in whole.glob("*.tif"):
        with rasterio.open(tiled / path.name) as ours, rasterio.open(path) as theirs:
            assert (ours.transform, ours.crs, ours.shape) == (theirs.transform, theirs.crs, theirs.shape)
            assert np.array_equal(ours.read(1), theirs.read(1))
    own = {"commands": None, "cloud": None, "treeless": None}  # The last is a sample.
    assert page_data(tiled) | own == page_data(whole) | own


def cut_up(las, folder, side=4):
    folder.mkdir()
    sheets = ((las.xyz[:, :2] - las.xyz[:, :2].min(axis=0)) // side).astype(int) @ [1000, 1]
    for sheet in np.unique(sheets):
        las[sheets == sheet].write(folder / f"{sheet}.laz")
    return folder


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    """Longer than a tile with all that it loads, and segmented."""
    folder = tmp_path_factory.mktemp("strip")
    make_forest(seed=2, size=34, density=200).write(folder / "in.laz")
    las = laspy.read(folder / "in.laz")
    las[las.Y < 7000].write(folder / "in.laz")
    assert treex("segment", folder / "in.laz", folder / "trees.laz") == 0
    return folder


def test_a_tile_runs_folder(strip, client, tmp_path):
    tile(strip / "in.laz", tmp_path / "run", tile_size=20, scheduler=client)
    words = ["--per-tree", "--coloured"]
    assert treex("inventory", strip / "trees.laz", tmp_path / "whole", *words) == 0
    words += ["--tile-size", 7.5, "--scheduler", client.scheduler.address]
    assert treex("inventory", tmp_path / "run", tmp_path / "tiled", *words) == 0
    check_same(tmp_path / "tiled", tmp_path / "whole")
    assert {path.name for path in (tmp_path / "tiled").iterdir() if path.is_dir()} == {"trees", "coloured"}

    def points(paths):
        rows = np.concatenate([laspy.read(path).points.array for path in paths])
        return np.sort(rows[[name for name in rows.dtype.names if name != "HeightAboveGround"]], order=["X", "Y", "Z"])

    assert np.array_equal(points((tmp_path / "tiled/coloured").iterdir()), points([tmp_path / "whole/coloured.laz"]))
    names = sorted(path.name for path in (tmp_path / "whole/trees").iterdir())
    assert sorted(path.name for path in (tmp_path / "tiled/trees").iterdir()) == names
    for name in names:
        assert np.array_equal(points([tmp_path / "tiled/trees" / name]), points([tmp_path / "whole/trees" / name]))

    with pytest.raises(TreexError, match="would overwrite"):
        take_inventory(tmp_path / "run", tmp_path / "run")
    state = json.loads((tmp_path / "run/run.json").read_text())
    del state["summary"]
    (tmp_path / "run/run.json").write_text(json.dumps(state))
    with pytest.raises(InputError, match="isn't finished"):
        take_inventory(tmp_path / "run", tmp_path / "other")


@pytest.mark.parametrize(("kind", "ids"), [("i8", [-1, 0, 1, 2, 3]), ("u8", [0, 5, 2**32 + 5, 2**53 + 1, 2**63 + 1])])
def test_another_tools_tiles_without_heights(kind, ids, small, client, tmp_path):
    las = las_of(small.xyz + ORIGIN, crs="EPSG:25832")
    las.add_extra_dims([laspy.ExtraBytesParams("theirs", kind)])
    las.theirs = np.array(ids, kind)[small.tree_ids]
    las.write(tmp_path / "whole.las")
    take_inventory(tmp_path / "whole.las", tmp_path / "whole", "theirs")
    table = take_inventory(cut_up(las, tmp_path / "in", 5), tmp_path / "tiled", "theirs", scheduler=client, tile_size=8)
    assert table["tree_id"].tolist() == ids[1:]
    check_same(tmp_path / "tiled", tmp_path / "whole")


def test_two_plots_in_web_mercator_and_a_far_point_of_a_tree(small, client, tmp_path):
    xyz = np.vstack([small.xyz, small.xyz[small.tree_ids < 3] + [300, 0, 0], [[55, 3, 4]]])
    x, y = pyproj.Transformer.from_crs(25832, 3857).transform(*(xyz + ORIGIN).T[:2])
    las = las_of(np.column_stack([x, y, xyz[:, 2]]), crs="EPSG:3857")
    second = small.tree_ids[small.tree_ids < 3]
    las.point_source_id = np.concatenate([small.tree_ids, second + 10 * (second != 0), [2]])
    las.write(tmp_path / "in.laz")
    take_inventory(tmp_path / "in.laz", tmp_path / "whole", "PointSourceId")
    take_inventory(tmp_path / "in.laz", tmp_path / "tiled", "PointSourceId", scheduler=client, tile_size=12.5)
    assert (tmp_path / "tiled/terrain_2.tif").exists()
    check_same(tmp_path / "tiled", tmp_path / "whole")


def test_what_is_no_labelled_survey_is_refused(thin, client, tmp_path):
    (folder := tmp_path / "in").mkdir()
    las = laspy.read(thin)
    las.write(folder / "a.laz")
    las.X += 30_000
    las.write(folder / "b.laz")
    with pytest.raises(InputError, match="no dimension 'TreeID'"):
        take_inventory(folder, tmp_path / "out", scheduler=client)
    with pytest.raises(InputError, match="seems to start again in each file"):
        take_inventory(folder, tmp_path / "out", "ReferenceID", scheduler=client)
    (folder / "b.laz").write_bytes(thin.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"b\.laz is truncated"):
        take_inventory(folder, tmp_path / "out", "ReferenceID", scheduler=client)
    assert list((tmp_path / "out").iterdir()) == []


def test_a_survey_without_points_or_trees(thin, client, tmp_path):
    (tmp_path / "in").mkdir()
    laspy.read(thin)[:0].write(tmp_path / "in/a.laz")
    assert len(take_inventory(tmp_path / "in", tmp_path / "out", "ReferenceID", scheduler=client)) == 0
    shutil.copy(thin, tmp_path / "in/b.laz")
    assert len(take_inventory(tmp_path / "in", tmp_path / "out", "UserData", scheduler=client)) == 0
    assert (tmp_path / "out/terrain.tif").exists()


def test_parts_make_one_cloud_optimised_raster(tmp_path):
    values = np.random.default_rng(0).random((1100, 700), np.float32)
    whole = Surfaces((-50, 30, 1050, 730), values, values, np.zeros(values.shape, np.uint32))
    windows = [(x, y, x + 301, y + 301) for x in range(-50, 1050, 300) for y in range(30, 730, 300)][1:]
    mosaic = [(part.pixels, lambda part=part: part) for part in map(whole.cropped, windows)]
    write_raster(tmp_path / "a.tif", layer_of(mosaic, "terrain"), "terrain", 0.5, pyproj.CRS(25832).to_wkt())
    values[:300, :300] = -9999
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert tuple(raster.bounds) == (-25, 15, 525, 365)
        assert np.array_equal(raster.read(1), values.T[::-1])
        assert (raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], raster.overviews(1)) == ("COG", [2, 4])
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]
