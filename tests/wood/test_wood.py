"""Wood and leaves, through the API and the commands."""

import json

import laspy
import numpy as np
import pytest
from helpers import gathered, read_table, treex
from train import wood as training

from pdal_treex import TreexError, segment, take_inventory, tile
from pdal_treex.inventory.scores import wood_counts, wood_scores
from pdal_treex.io.las.reading import read_header
from pdal_treex.io.provenance import Provenance
from pdal_treex.jobs.tile import tasks
from pdal_treex.synthetic import Tree, make_forest
from pdal_treex.synthetic.close_scans import scan_specimen
from pdal_treex.synthetic.specimens import grow_specimen
from pdal_treex.wood import network


def miou(predicted, reference):
    return wood_scores(wood_counts(np.asarray(predicted), np.asarray(reference)))["miou"]


def lone_tree(kind, foliage, points):
    """The training has seen neither the kind nor the seed."""
    return scan_specimen(grow_specimen(5001, kind, foliage, 12, 60_000), points, 5001)


@pytest.fixture(scope="module")
def labelled(thin, tmp_path_factory):
    path = tmp_path_factory.mktemp("wood") / "labelled.laz"
    assert treex("segment", thin, path, "--wood") == 0
    return path


@pytest.mark.parametrize(("foliage", "points"), [("broad", 80_000), ("needles", 80_000), ("tufts", 12_000)])
def test_a_lone_tree_without_ground(foliage, points):
    tree = lone_tree("umbrella", foliage, points)
    assert miou(segment(tree.xyz, wood=True).wood, tree.wood) > 0.75


@pytest.mark.parametrize("points", [80_000, 8_000])
def test_a_bare_tree_is_wood(points):
    assert segment(lone_tree("umbrella", None, points).xyz, wood=True).wood.mean() >= 0.95


def test_it_is_off_unless_asked_for_and_changes_nothing_else(forest, results):
    result = segment(forest.xyz, forest.intensity, wood=True)
    assert results["auto"].wood is None
    assert np.array_equal(result.tree_ids, results["auto"].tree_ids)
    assert result.wood.dtype == np.uint8
    assert not result.wood[result.tree_ids == 0].any()
    assert miou(result.wood, forest.wood) > 0.85


def test_threads_order_and_unit_change_nothing(small):
    first, order = segment(small.xyz, threads=1, wood=True).wood, np.random.default_rng(0).permutation(len(small.xyz))
    assert np.array_equal(segment(small.xyz[order], threads=3, wood=True).wood, first[order])
    in_feet = segment(small.xyz / 0.3048, wood=True, settings={"cloud.horizontal_unit": 0.3048})
    assert (in_feet.wood == first).mean() > 0.99


def test_the_command_writes_the_dimension_and_replaces_an_older_one(thin, labelled, tmp_path):
    las = laspy.read(thin)
    expected = segment(las.xyz, las.intensity, wood=True).wood
    assert np.array_equal(laspy.read(labelled).Wood, expected)
    assert Provenance.in_file(read_header(labelled)).options == ["--wood"]
    las.add_extra_dim(laspy.ExtraBytesParams("Wood", np.float32))
    las.Wood[:] = np.nan
    las.write(tmp_path / "in.las")
    assert treex("segment", tmp_path / "in.las", tmp_path / "new.las", "--wood") == 0
    assert np.array_equal(laspy.read(tmp_path / "new.las").Wood, expected)
    assert treex("segment", tmp_path / "in.las", tmp_path / "kept.las") == 0
    assert np.isnan(laspy.read(tmp_path / "kept.las").Wood).all()


@pytest.mark.parametrize("per_file", [False, True])
def test_tiles_give_the_same(per_file, thin, labelled, client, tmp_path):
    tile(thin, tmp_path, wood=True, tile_size=10 if per_file else 5, per_file=per_file, scheduler=client)
    assert np.array_equal(gathered(tmp_path)["Wood"], laspy.read(labelled).Wood)
    with pytest.raises(TreexError, match="wood was True"):
        tile(thin, tmp_path, tile_size=10 if per_file else 5, per_file=per_file, scheduler=client)


def test_no_tile_is_written_without_the_wood_of_a_tree_that_failed(thin, client, tmp_path, monkeypatch):
    options = {"preset": "uls", "wood": True, "tile_size": 5, "buffer": 4, "scheduler": client}
    sound, calls = tasks.steps.wood_leaf, iter(range(99))
    with monkeypatch.context() as patched:
        patched.setattr(tasks.steps, "wood_leaf", lambda *given: sound(*given) if next(calls) else 1 / 0)
        with pytest.raises(TreexError, match="ZeroDivisionError"):
            tile(thin, tmp_path, **options)
    early = [laspy.read(path) for path in (tmp_path / "tiles").iterdir()]
    tile(thin, tmp_path, **options)
    whole = gathered(tmp_path)
    assert 0 < sum(map(len, early)) < len(whole)
    assert all(np.array_equal(part.Wood, whole["Wood"][part.gps_time.astype(int)]) for part in early)


@pytest.mark.parametrize("in_tiles", [False, True])
@pytest.mark.parametrize("has_wood", [False, True])
def test_the_inventory_writes_the_wood_alone(has_wood, in_tiles, labelled, client, tmp_path):
    las = laspy.read(labelled)
    wood = np.array(las.Wood)
    if has_wood:
        las.Wood = wood = wood * (las.z < 305)
    else:
        las.remove_extra_dim("Wood")
    las.write(tmp_path / "in.las")
    cluster = {"scheduler": client, "tile_size": 5} if in_tiles else {}
    take_inventory(tmp_path / "in.las", tmp_path, wood_only=True, **cluster)
    for row in read_table(tmp_path / "trees.csv"):
        own = laspy.read(tmp_path / f"trees/tree_{row['tree_id']}.laz")
        assert sorted(own.gps_time) == list(np.flatnonzero((las.TreeID == int(row["tree_id"])) & (wood == 1)))
        assert len(own) < int(row["points"])


def test_each_trees_cloud_keeps_the_dimension(labelled, tmp_path):
    assert treex("inventory", labelled, tmp_path, "--per-tree") == 0
    las = laspy.read(labelled)
    assert np.array_equal(laspy.read(tmp_path / "trees/tree_2.laz").Wood, las.Wood[las.TreeID == 2])


def test_evaluate_scores_wood(labelled, capsys):
    las = laspy.read(labelled)
    ours, truth = las.Wood == 1, las.ReferenceWood == 1
    assert treex("evaluate", labelled, labelled, "--wood", "--reference", "ReferenceWood", "--json") == 0
    scores = json.loads(capsys.readouterr().out)
    ious = [(a & b).sum() / (a | b).sum() for a, b in ((ours, truth), (~ours, ~truth))]
    assert [scores[name] for name in ("wood_iou", "leaf_iou", "miou")] == pytest.approx([*ious, np.mean(ious)])
    assert (scores["points"], scores["recall"]) == pytest.approx((2 * len(las), ours[truth].mean()))
    assert treex("evaluate", labelled, "--id", "Wood", "--reference", "Wood") == 0
    assert "mIoU       1.000" in capsys.readouterr().out
    assert treex("evaluate", labelled, "--wood", "--reference", "ReferenceID") == 1
    assert "must be 1 for wood" in capsys.readouterr().err


def test_the_training_makes_the_examples_that_the_networks_read():
    scans, first = [scan for seed in range(5000, 5004) for scan in training.scans_of(seed, 30_000)], network("shapes")
    for judge, before in ((first, None), (network("loads"), first)):
        rows, truth = training.examples(scans, before, np.random.default_rng(0))
        assert ((judge(rows, 1) > 0) == truth).mean() > max(truth.mean(), 1 - truth.mean())


@pytest.mark.parametrize(("name", "peer"), [("beech", 0.743), ("br01", 0.56), ("spruce", 0.622), ("tropical", 0.706)])
def test_real_trees(name, peer, scans):
    las = laspy.read(scans / f"wood/{name}_wood.laz")
    assert miou(segment(las.xyz, wood=True).wood, las.ReferenceWood) > peer + 0.05


def test_only_a_lone_trees_terrain_stays_at_its_foot():
    tree = scan_specimen(grow_specimen(7043, "veteran", "needles", 13, 60_000), 80_000, 7043)
    assert abs(segment(tree.xyz).heights - tree.heights).max() < 0.3
    sapling = segment(tree.xyz * [0.2, 0.2, 0.3])
    assert abs(sapling.heights - 0.3 * tree.heights).max() < 0.1
    trees = [Tree(3, 5, crown_radius=3), Tree(9, 5, crown_radius=3)]
    slope = make_forest(size=12, trees=trees, density=400, slope=0.5, shrubs=0)
    upper = segment(slope.xyz[slope.tree_ids != 0]).heights[slope.tree_ids[slope.tree_ids != 0] == 2]
    assert upper.min() < 0.5


def test_another_dimension_of_that_name_is_no_obstacle(thin, tmp_path):
    las = laspy.read(thin)
    las.add_extra_dim(laspy.ExtraBytesParams("Wood", "3f4"))
    las.write(tmp_path / "in.las")
    assert len(take_inventory(tmp_path / "in.las", tmp_path, "ReferenceID")) == 4
