"""A click of "a tree of its own" on a treetop, in a scan from the air."""

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, gathered, las_of, scores, treex

from pdal_treex import correct, steps, tile
from pdal_treex.cloud import Cloud
from pdal_treex.corrections.edits import TreeLabels
from pdal_treex.corrections.rows import Correction
from pdal_treex.settings import PRESETS, CloudSettings
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand


@pytest.fixture(scope="module", params=["spruce", "broadleaf"])
def flight(request):
    stand = make_stand(20_011, [request.param], size=28, cover=0.8, layered=False)
    return scan(stand, Scanner("aircraft", 2, 10, 0.08, 1))


def top_of(forest, tree, below=0.0):
    """The tree's point that lies nearest to a place so far below its highest."""
    points = forest.xyz[forest.tree_ids == tree]
    place = points[points[:, 2].argmax()] - [0, 0, below]
    return tuple(points[np.linalg.norm(points - place, axis=1).argmin()])


def neighbours(forest):
    """Up to five pairs of large trees that stand next to each other."""
    trees = np.flatnonzero(np.bincount(forest.tree_ids) >= 150)[1:].tolist()
    tops = {tree: complex(*top_of(forest, tree)[:2]) for tree in trees}
    pairs = []
    while len(trees) > 1 and len(pairs) < 5:
        tree = trees.pop()
        nearest = min(trees, key=lambda other: abs(tops[other] - tops[tree]))
        trees.remove(nearest)
        pairs.append((tree, nearest))
    return pairs


def clicked(forest, tree_ids, places):
    cloud = Cloud.of(list(forest.xyz.T), CloudSettings(checks=False))
    rows = [Correction(line, place, "new") for line, place in enumerate(places, 2)]
    labels = TreeLabels(tree_ids, np.zeros_like(tree_ids))
    outcome = steps.corrected(cloud, forest.heights.astype(np.float32), labels, rows, PRESETS["auto"])
    return outcome.labels.tree_ids, outcome.new_trees


def iou(found, true):
    return (found & true).sum() / (found | true).sum()


@pytest.mark.parametrize("below", [0, 0.7])
def test_two_crowns_in_one_tree_come_apart_and_no_other_changes(below, flight):
    pairs, merged = neighbours(flight), flight.tree_ids.astype(np.uint32)
    for missed, holder in pairs:
        merged[merged == missed] = holder
    ids, new_trees = clicked(flight, merged, [top_of(flight, missed, below) for missed, _ in pairs])
    assert len(pairs) >= 3
    for (missed, holder), new in zip(pairs, new_trees, strict=True):
        assert set(merged[ids == new]) == {holder}
        assert iou(ids == new, flight.tree_ids == missed) > 0.5
        assert flight.xyz[ids == new, 2].max() == top_of(flight, missed)[2]
    in_pairs = np.isin(flight.tree_ids, pairs)
    assert scores(ids[in_pairs], flight.tree_ids[in_pairs])["miou"] > 0.75  # Some of the crowns are interwoven.


def test_a_crown_in_no_tree_becomes_one_without_the_ground(flight):
    missed = neighbours(flight)[0][0]
    before = np.where(flight.tree_ids == missed, 0, flight.tree_ids).astype(np.uint32)
    ids, (new,) = clicked(flight, before, [top_of(flight, missed)])
    assert not before[ids == new].any()
    assert flight.heights[ids == new].min() > 1
    assert iou(ids == new, flight.tree_ids == missed) > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("flight", ["broadleaf"], indirect=True)
def test_correct_segment_and_tiles_share_a_crown_alike(flight, client, tmp_path):
    las = las_of(flight.xyz + ORIGIN)
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(source := tmp_path / "in.las")
    assert treex("segment", source, tmp_path / "trees.las") == 0
    before = np.array(laspy.read(tmp_path / "trees.las").TreeID)
    largest = np.flatnonzero((before == np.bincount(before)[1:].argmax() + 1) & (flight.heights > 5))
    x, y, z = las.xyz[largest[np.argmax(flight.xyz[largest] @ [1, 0, 1])]]
    (file := tmp_path / "c.csv").write_text(f"x,y,z,action\n{x},{y},{z},new")

    correct(tmp_path / "trees.las", tmp_path / "mended.las", file)
    assert treex("segment", source, tmp_path / "whole.las", "--corrections", file) == 0
    tile(source, tmp_path / "run", corrections=file, tile_size=16, scheduler=client)
    mended = np.array(laspy.read(tmp_path / "mended.las").TreeID)
    assert 0.05 < (mended[largest] == before.max() + 1).mean() < 0.95
    assert np.array_equal(laspy.read(tmp_path / "whole.las").TreeID, mended)
    assert np.array_equal(gathered(tmp_path / "run")["TreeID"], mended)
