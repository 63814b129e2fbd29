"""Labels in FOR-instance's layout."""

import laspy
import numpy as np
from helpers import TREES, read_table, treex

from pdal_treex.synthetic import Forest, make_forest


def test_the_copy_has_its_classes_and_marks_the_cut_trees(tmp_path):
    forest = make_forest(size=16, trees=TREES, density=500, shrubs=0.2)
    rows = forest.xyz[:, 0] > 2
    xyz, true, heights = forest.xyz[rows], forest.tree_ids[rows], forest.heights[rows]
    Forest(xyz, forest.intensity[rows], true * (true != 4), heights, ()).write(tmp_path / "in.laz")
    assert treex("inventory", tmp_path / "in.laz", tmp_path, "--id", "ReferenceID", "--for-instance") == 0
    out, stem = laspy.read(tmp_path / "for_instance.laz"), TREES[2]
    classes = np.array(out.classification)
    assert np.array_equal(out.xyz, laspy.read(tmp_path / "in.laz").xyz)
    assert np.array_equal(out.treeID, out.ReferenceID)
    assert np.array_equal(classes >= 4, out.treeID != 0)
    for number, where in (
        (1, (true == 0) & (heights > 0.3)),
        (2, (true == 0) & (heights < 0.05)),
        (3, (true == 4) & (heights > 3.2)),
        (4, (true == 3) & (heights > 0.5) & (heights < stem.crown_base - 0.5)),
    ):
        assert (classes[where] == number).mean() > 0.98
    assert {5, 6} <= set(classes[true == 3])
    cut = [int(row["tree_id"]) for row in read_table(tmp_path / "trees.csv") if row["cut_by_edge"] == "1"]
    assert 1 in cut
    assert 3 not in cut
    assert np.array_equal(out.cut_by_edge, np.isin(out.treeID, cut))


def test_a_survey_is_refused(thin, tmp_path, capsys):
    assert treex("inventory", thin.parent, tmp_path / "out", "--id", "ReferenceID", "--for-instance") == 1
    assert "Name one cloud" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
