"""Points that a file rules out take no part, whichever way it is run."""

import laspy
import numpy as np
import pytest
from helpers import TREES, between, run_pdal, template, treex

from pdal_treex import SettingError, segment, take_inventory, tile
from pdal_treex.synthetic import make_forest


@pytest.fixture(scope="module")
def sparse():
    return make_forest(seed=3, size=10, trees=TREES, density=400)


def written(forest, path, point_format):
    """Tree 1 is noise, tree 2 is withheld, and a withheld sheet lies under the ground. Soil is synthetic,
    and some of it has the old formats' class for overlap."""
    sheet = forest.xyz[forest.heights < 0.02] - [0, 0, 1]
    owners = np.concatenate([forest.tree_ids, np.full(len(sheet), 2)])
    header = laspy.LasHeader(version="1.4" if point_format > 5 else "1.2", point_format=point_format)
    header.scales, header.global_encoding.wkt = np.full(3, 0.001), point_format > 5
    las = laspy.LasData(header)
    las.xyz, las.gps_time = np.vstack([forest.xyz, sheet]), np.arange(len(owners), dtype=float)
    # Class 134 has the bits of a withheld 6 in the old formats.
    overlap = (owners == 0) & (np.arange(len(owners)) % 3 == 0)
    las.classification = np.select([owners == 1, owners == 4, overlap], [18, 134 if point_format > 5 else 5, 12], 1)
    las.withheld, las.synthetic = owners == 2, owners == 0
    las.write(path)
    return owners


@pytest.mark.parametrize("point_format", [1, 6])
def test_the_command_the_stages_and_tiles_agree(client, point_format, sparse, pdal_program, tmp_path):
    owners = written(sparse, tmp_path / "in.laz", point_format)
    assert treex("segment", tmp_path / "in.laz", tmp_path / "labelled.laz") == 0
    labelled = laspy.read(tmp_path / "labelled.laz")
    kept = ~np.isin(owners, (1, 2))
    assert np.array_equal(labelled.TreeID[kept], segment(labelled.xyz[kept]).tree_ids)
    assert labelled.TreeID.max() == 2
    assert not labelled.TreeID[~kept].any()

    run_pdal(between(tmp_path / "in.laz", tmp_path / "staged.las", template("auto")[1:-1]))
    tile(tmp_path / "in.laz", tmp_path / "run", scheduler=client)
    tiled = np.concatenate([laspy.read(path).points.array for path in (tmp_path / "run/tiles").iterdir()])
    for name in ("TreeID", "HeightAboveGround", "classification", "withheld", "synthetic"):
        assert np.array_equal(laspy.read(tmp_path / "staged.las")[name], labelled[name]), name
    assert np.array_equal(tiled["TreeID"][np.argsort(tiled["gps_time"])], labelled.TreeID)


def test_later_stages_take_the_list_and_the_inventory_goes_by_the_ids(sparse, pdal_program, tmp_path):
    written(sparse, tmp_path / "in.laz", 6)
    option = '--stage.terrain_height.pdalargs={"ignored_classes": [7]}'
    run_pdal(between(tmp_path / "in.laz", tmp_path / "out.las", template("auto")[1:-1]), option)
    assert take_inventory(tmp_path / "out.las", tmp_path)["dbh_m"] == pytest.approx([0.3, 0.24, 0.36], abs=0.01)


@pytest.mark.parametrize(("ignored", "trees"), [("[]", 4), ("[18, 5, 5]", 2), ([6], 3)])
def test_the_list_is_a_setting(ignored, trees, sparse):
    classes = np.array([1, 6, 18, 5, 1])[sparse.tree_ids]
    assert len(segment(sparse.xyz, classification=classes, settings={"cloud.ignored_classes": ignored}).trees) == trees


@pytest.mark.parametrize("ignored", [6, "6,7", [256], [1.5], ["building"], None])
def test_a_bad_list_is_refused(ignored):
    with pytest.raises(SettingError, match=r"a list of whole numbers from 0 to 255, such as \[7, 18\]"):
        segment(np.zeros((0, 3)), settings={"cloud.ignored_classes": ignored})
