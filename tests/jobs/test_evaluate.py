"""`evaluate` with other files and crown boxes for a reference, and its tables."""

import runpy

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, TREES, read_table, treex

from pdal_treex import InputError, SettingError, evaluate, segment
from pdal_treex.inventory.boxes import match_boxes
from pdal_treex.inventory.scores import pooled


@pytest.fixture(scope="module")
def merged(thin, tmp_path_factory):
    """The true labels, but that tree 2 has gone to tree 1, and the west of tree 4's crown is a tree 9."""
    las, path = laspy.read(thin), tmp_path_factory.mktemp("merged") / "thin.laz"
    las.add_extra_dim(laspy.ExtraBytesParams("TreeID", np.uint32))
    true = np.array(las.ReferenceID)
    las.TreeID = np.select([true == 2, (true == 4) & (las.x < ORIGIN[0] + 6.6)], [1, 9], true.astype(int))
    las.write(path)
    return path


def test_each_file_and_each_tree_gets_a_row(merged, tmp_path):
    tables = "--file-table", tmp_path / "files.csv", "--tree-table", tmp_path / "trees.csv"
    assert treex("evaluate", merged, "--reference", "ReferenceID", *tables) == 0
    assert [(row["file"], row["tp"], row["fp"], row["fn"]) for row in read_table(tmp_path / "files.csv")] == [
        (str(merged), "3", "1", "1")
    ]
    assert [(row["reference_id"], row["tree_id"], row["result"]) for row in read_table(tmp_path / "trees.csv")] == [
        ("1", "1", "matched"), ("2", "1", "missed"), ("3", "3", "matched"), ("4", "4", "matched"), ("", "9", "false")
    ]  # fmt: skip
    assert treex("evaluate", merged, "--reference", "ReferenceID", "--tree-table", merged) == 1


@pytest.mark.parametrize("kept", ["all", "trees", "a tenth"])
def test_a_reference_in_another_file_gives_the_same_scores(kept, merged, thin, tmp_path):
    las = laspy.read(thin)
    rows = np.random.default_rng(0).permutation(len(las))
    las.points = las.points[{"all": rows, "trees": rows[las.ReferenceID[rows] != 0], "a tenth": rows[::10]}[kept]]
    las.write(tmp_path / "thin.las")
    expected = evaluate(merged, "ReferenceID")
    for reference in (tmp_path / "thin.las", tmp_path):
        found = evaluate(merged, "ReferenceID", reference_file=reference)
        assert list(found["trees"]["result"]) == list(expected["trees"]["result"])
        assert found["miou"] == pytest.approx(expected["miou"], abs=0.02 if kept == "a tenth" else 0.002)


def test_a_reference_that_lies_elsewhere_is_refused(merged, small, tmp_path):
    small.write(tmp_path / "other.laz", ORIGIN + np.array([0, 0, 40]))
    with pytest.raises(InputError, match="same scan"):
        evaluate(merged, "ReferenceID", reference_file=tmp_path / "other.laz")
    with pytest.raises(InputError, match="0 references named like thin"):
        evaluate(merged, "ReferenceID", reference_file=tmp_path)
    with pytest.raises(SettingError, match="either"):
        evaluate(merged)


def test_crown_boxes_are_a_reference(thin, tmp_path):
    rows = [
        f"thin;{name};" + ";".join(f"{edge:.2f}".replace(".", ",") for edge in box)
        for name, tree in zip("abc", TREES, strict=False)
        for box in [np.tile(ORIGIN[:2] + np.array([tree.x, tree.y]), 2) + np.repeat([-1, 1], 2) * tree.crown_radius]
    ]
    (tmp_path / "boxes.csv").write_text("\n".join(["plot;id;xmin;ymin;xmax;ymax", *rows, "other" + rows[0][4:]]))
    found = evaluate(thin, id="ReferenceID", boxes=tmp_path / "boxes.csv")
    assert found["trees"][["reference_id", "tree_id"]].tolist() == [("a", "1"), ("b", "2"), ("c", "3")]
    assert found["f1"] == 1
    for text, said in (
        ("xmin,ymin,xmax,ymax\n0,0,1,1", "No box"),
        ("xmin,ymin,xmax,ymax\n2,0,1,1", "line 2"),
        ("a,b,c,d\n0,0,1,1", "needs one column"),
    ):
        (tmp_path / "boxes.csv").write_text(text)
        with pytest.raises(InputError, match=said):
            evaluate(thin, id="ReferenceID", boxes=tmp_path / "boxes.csv")


def test_boxes_are_counted_as_the_data_sets_own_script_counts_them(scans):
    counts, crowns = runpy.run_path(str(scans / "crown_boxes.py"))["counts"], read_table(scans / "neon/crowns.csv")
    for path in sorted(scans.glob("neon/*.laz"))[::4]:
        xyz, own = laspy.read(path).xyz, [row for row in crowns if row["plot"] == path.stem]
        boxes = np.array([[float(row[edge]) for edge in ("xmin", "ymin", "xmax", "ymax")] for row in own])
        found = pooled([match_boxes(xyz, ids := segment(xyz).tree_ids, boxes)])
        assert [found["tp"], found["fp"], found["fn"]] == list(counts(xyz, ids, boxes))
