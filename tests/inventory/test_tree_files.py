"""A file for each tree, in each format and at the origin."""

import laspy
import numpy as np
import pytest

from pdal_treex import SettingError, take_inventory
from pdal_treex.cli import main


def points_in(path):
    if path.suffix == ".laz":
        return laspy.read(path).xyz
    if path.suffix == ".xyz":
        return np.loadtxt(path)
    head, _, body = path.read_bytes().partition(b"end_header\n")
    assert f"element vertex {len(body) // 24}\n" in head.decode()
    return np.frombuffer(body, "<f8").reshape(-1, 3)


@pytest.fixture(scope="module")
def labelled(small, tmp_path_factory):
    small.write(path := tmp_path_factory.mktemp("tree_files") / "plot.laz")
    return path


def test_each_format_holds_the_trees_points_and_replaces_the_one_before(labelled, tmp_path):
    source = laspy.read(labelled)
    for suffix in ("ply", "xyz"):
        assert main(["inventory", str(labelled), str(tmp_path), "--id", "ReferenceID", "--tree-format", suffix]) == 0
        assert {path.name for path in (tmp_path / "trees").iterdir()} == {
            f"tree_{number}.{suffix}" for number in set(source.ReferenceID) - {0}
        }
        assert points_in(tmp_path / f"trees/tree_1.{suffix}") == pytest.approx(
            source.xyz[source.ReferenceID == 1], abs=1e-4
        )


@pytest.mark.parametrize(("suffix", "options"), [("laz", {}), ("xyz", {}), ("ply", {"tile_size": 5, "workers": 1})])
def test_at_the_origin_a_tree_is_in_metres_from_its_row_in_the_table(labelled, tmp_path, suffix, options):
    source, settings = laspy.read(labelled), {"cloud.horizontal_unit": 0.9}
    table = take_inventory(
        labelled, tmp_path, "ReferenceID", settings=settings, tree_format=suffix, to_origin=True, **options
    )
    for row in table:
        expected = (source.xyz[source.ReferenceID == row["tree_id"]] - row[["x", "y", "z"]].tolist()) * 0.9
        found = points_in(path := tmp_path / f"trees/tree_{row['tree_id']}.{suffix}")
        assert np.allclose(np.sort(found, axis=0), np.sort(expected, axis=0), atol=1e-4)
        assert abs(found[:, 2].min()) < 0.3
    if suffix == "laz":
        assert source.header.parse_crs() is not None
        assert laspy.read(path).header.parse_crs() is None


def test_an_unknown_format_is_refused_before_any_work(labelled, tmp_path):
    with pytest.raises(SettingError, match="Did you mean 'ply'"):
        take_inventory(labelled, tmp_path / "out", "ReferenceID", tree_format="PLY")
    assert not (tmp_path / "out").exists()
