"""`inventory` and `evaluate` take the ids that other tools write."""

import json

import laspy
import numpy as np
import pyogrio
import pytest
from helpers import las_of, read_table, treex

BIG = 2**63 + 2**40 + 1
# The type, the ids for no tree and the four trees, and a declared no-data value.
IDS = {
    "from 0": ("i8", [-1, 0, 1, 2, 3], None),
    "from 0, with NaN for none": ("f4", [np.nan, 0, 1, 2, 3], None),
    "64 bits": ("u8", [0, 5, 2**32 + 5, 2**53 + 1, BIG], None),
    "doubles": ("f8", [np.finfo(float).max, 1, 2, 3, 2.0**40], None),
    "no data": ("u2", [9999, 1, 2, 3, 4], 9999),
    "no data in a float": ("f4", [0.1, 1, 2, 3, 4], 0.1),
}


def written(small, path, kind, values, no_data):
    las = las_of(small.xyz)
    las.add_extra_dims([laspy.ExtraBytesParams("theirs", kind, no_data=no_data and [no_data])])
    las.theirs, las.point_source_id = values, small.tree_ids
    las.write(path)


def scored(path, capsys):
    capsys.readouterr()
    assert treex("evaluate", path, "--id", "theirs", "--reference", "PointSourceId", "--fully-labelled", "--json") == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("case", IDS)
def test_each_tree_keeps_its_id(case, small, tmp_path, capsys):
    kind, ids, no_data = IDS[case]
    written(small, tmp_path / "in.las", kind, np.array(ids, kind)[small.tree_ids], no_data)
    assert treex("inventory", tmp_path / "in.las", tmp_path, "--id", "theirs", "--per-tree") == 0
    names, rows = [str(int(number)) for number in ids[1:]], read_table(tmp_path / "trees.csv")
    assert [row["tree_id"] for row in rows] == names
    assert [int(row["points"]) for row in rows] == list(np.bincount(small.tree_ids)[1:])
    assert {row["tree_id"] for row in read_table(tmp_path / "stem_curves.csv")} == set(names)
    assert {path.name for path in (tmp_path / "trees").iterdir()} == {f"tree_{name}.laz" for name in names}
    assert list(map(str, pyogrio.raw.read(tmp_path / "trees.gpkg", layer="stems")[3][0])) == names
    assert names[-1] in (tmp_path / "report.html").read_text()
    assert [scored(tmp_path / "in.las", capsys)[name] for name in ("f1", "miou")] == [1, 1]


def test_0_is_no_tree_where_it_is_the_ground_and_minus_1_the_rest(small, tmp_path, capsys):
    values = np.where((small.tree_ids == 0) & (small.heights > 0.1), -1, small.tree_ids.astype(int))
    written(small, tmp_path / "in.las", "i4", values, None)
    assert scored(tmp_path / "in.las", capsys)["fp"] == 0


def test_fractions_are_no_ids(small, tmp_path, capsys):
    written(small, tmp_path / "in.las", "f8", small.heights, None)
    assert treex("evaluate", tmp_path / "in.las", "--id", "theirs", "--reference", "PointSourceId") == 1
    assert "holds fractions" in capsys.readouterr().err
