import json

import laspy
import numpy as np
import pytest
from helpers import treex
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex.cloud import Cloud
from pdal_treex.inventory.scores import match, match_cloud, pooled, tree_labels
from pdal_treex.settings import CloudSettings


def labels(*values):
    return np.array(values, np.uint32)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3)), max_size=25))
def test_metrics_match_their_definitions(pairs):
    predicted, reference = (labels(*(pair[i] for pair in pairs)) for i in (0, 1))
    found, real = ([set(np.flatnonzero(ids == i)) for i in set(ids) - {0}] for ids in (predicted, reference))
    matched = [p for p in found if any(len(p & r) / len(p | r) > 0.5 for r in real)]
    false = [p for p in found if p not in matched and len(p & set(np.flatnonzero(reference))) > len(p) / 2]
    result = pooled([match(predicted, reference)])
    assert (result["tp"], result["fp"], result["fn"]) == (len(matched), len(false), len(real) - len(matched))
    best = [max((len(p & r) / len(p | r) for p in found), default=0) for r in real]
    assert result["miou"] == pytest.approx(np.mean(best) if best else 0)


def test_pooling_weighs_each_file_by_its_trees():
    perfect = match(labels(1, 2, 3), labels(5, 6, 7))
    half = match(labels(1, 1, 1, 0, 0), labels(0, 4, 4, 4, 0))  # An IoU of exactly 0.5 is no match.
    expected = {"tp": 3, "fp": 1, "fn": 1, "precision": 0.75, "recall": 0.75, "f1": 0.75, "miou": 0.875}
    assert pooled([perfect, half]) == pytest.approx(expected | {"mprecision": 11 / 12, "mrecall": 11 / 12})


def test_an_unlabelled_tree_is_false_only_in_fully_labelled_data():
    assert [len(match(labels(1, 2), labels(1, 0), partly).false_ids) for partly in (True, False)] == [0, 1]


def test_a_dense_spot_counts_once():
    xyz = np.vstack([np.outer(np.arange(30), [0.1, 0, 0]), np.full((400, 3), 1.0)])
    cloud = Cloud.of(list(xyz.T), CloudSettings())
    assert match_cloud(cloud, labels(*[1] * 30, *[0] * 400), np.ones(430)).iou == pytest.approx([30 / 31])


def test_other_tools_marks_for_no_tree():
    assert list(tree_labels(np.array([3, 0, -1, np.nan, 1.79e308, 2**31 - 1]))) == [3, 0, 0, 0, 0, 0]


def test_the_command_pools_files(plot, tmp_path, capsys):
    las = laspy.read(plot)
    las.add_extra_dim(laspy.ExtraBytesParams("TreeID", np.uint32))
    for name, ids in (("a", las.ReferenceID), ("b", las.ReferenceID % 4)):
        las.TreeID = ids
        las.write(tmp_path / f"{name}.las")
    assert treex("evaluate", tmp_path / "a.las", tmp_path / "b.las", "--reference", "ReferenceID", "--json") == 0
    assert json.loads(capsys.readouterr().out)["miou"] == 7 / 8
    assert treex("evaluate", tmp_path / "a.las", "--reference", "RefID") == 1
    assert "are: ReferenceID, ReferenceWood, TreeID" in capsys.readouterr().err
