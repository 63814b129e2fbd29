"""Each kind of correction, on a plot whose labels are spoiled or whose trees are hard."""

import json
from types import SimpleNamespace

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, TREES, between, gathered, las_of, read_table, run_pdal, shared_columns, template, treex
from hypothesis import given, settings
from hypothesis import strategies as st

from pdal_treex import InputError, segment, steps, take_inventory, tile
from pdal_treex.cloud import Cloud
from pdal_treex.corrections.edits import TreeLabels
from pdal_treex.corrections.rows import Correction
from pdal_treex.io.las.reading import read_header
from pdal_treex.io.provenance import Provenance
from pdal_treex.io.text.corrections import read_corrections
from pdal_treex.settings import PRESETS, CloudSettings

HEADER = "x,y,z,action,to_x,to_y"


@pytest.fixture(scope="module")
def scene(small):
    """The small plot, with a bare limb that leaves the last tree 4 m up and heads for the third."""
    limb = np.linspace([7.3, 3.0, 5.1], [7.0, 5.6, 5.6], 300) + np.random.default_rng(0).normal(0, 0.008, (300, 3))
    xyz = np.vstack([small.xyz, limb])
    return xyz, np.arange(len(xyz)) >= len(small.xyz), segment(xyz)


def corrected(scene, *rows, tree_ids=None, seeds=None):
    xyz, _, result = scene
    cloud, seeds = Cloud.of(list(xyz.T), CloudSettings()), result.stem_ids if seeds is None else seeds
    grown = TreeLabels(result.tree_ids if tree_ids is None else tree_ids, seeds)
    corrections = [Correction(line, *row) for line, row in enumerate(rows, 2)]
    outcome = steps.corrected(cloud, result.heights, grown, corrections, PRESETS["auto"])
    trees = SimpleNamespace(**vars(outcome.labels), new_trees=outcome.new_trees, edits=outcome.edits)
    assert set(trees.tree_ids) == set(trees.seeds) == set(range(trees.tree_ids.max() + 1))
    assert np.array_equal(trees.seeds[trees.seeds != 0], trees.tree_ids[trees.seeds != 0])
    return trees


def on_stem(scene, number, height=1.3):
    xyz, _, result = scene
    own = np.flatnonzero(result.stem_ids == number)
    return tuple(xyz[own[abs(result.heights[own] - height).argmin()]])


def at(number):
    return TREES[number - 1].x, TREES[number - 1].y


@pytest.mark.parametrize(("action", "target", "label"), [("join", at(3), 3), ("none", (), 0)])
def test_a_limb_goes_whole_and_nothing_else_moves(action, target, label, scene):
    xyz, limb, result = scene
    assert (result.tree_ids[limb] == 4).mean() > 0.95
    ids = corrected(scene, (tuple(xyz[limb][150]), action, target)).tree_ids
    assert (ids[limb] == label).mean() > 0.9
    assert (ids != result.tree_ids)[~limb].sum() < 20


def test_a_part_of_a_crown_comes_back(scene):
    xyz, _, result = scene
    wrong = (result.tree_ids == 2) & (np.linalg.norm(xyz - [3.4, 4.9, 6.6], axis=1) < 0.8) & (result.stem_ids == 0)
    middle = xyz[wrong][np.linalg.norm(xyz[wrong] - xyz[wrong].mean(axis=0), axis=1).argmin()]
    ids = corrected(
        scene, (tuple(middle), "join", at(2)), tree_ids=np.where(wrong, np.uint32(1), result.tree_ids)
    ).tree_ids
    assert wrong.sum() > 30
    assert (ids != result.tree_ids).sum() < 0.3 * wrong.sum()


def test_two_trees_become_one_and_a_false_one_goes(scene):
    foot = scene[2].trees[2]
    rows = (on_stem(scene, 1), "join", at(2)), ((foot["x"], foot["y"], foot["z"] + 1.3), "none")
    assert np.array_equal(corrected(scene, *rows).tree_ids, np.array([0, 1, 1, 0, 2])[scene[2].tree_ids])


@pytest.mark.parametrize("into", [0, 1])
@pytest.mark.parametrize("height", [1.3, 7])
def test_a_tree_that_was_missed_or_swallowed(into, height, scene):
    ids, seeds = scene[2].tree_ids, scene[2].stem_ids
    spoiled = {"tree_ids": np.where(ids == 2, np.uint32(into), ids), "seeds": seeds * (seeds != 2)}
    trees = corrected(scene, (on_stem(scene, 2, height), "new"), **spoiled)
    assert list(trees.new_trees) == [4]
    found, true = trees.tree_ids == 4, ids == 2
    assert (found & true).sum() / (found | true).sum() > (0.85 if height < 2 else 0.6)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4)), min_size=1, max_size=5))
def test_a_correction_holds_at_its_place_or_is_named(scene, clicks):
    xyz, _, result = scene
    high = np.flatnonzero(result.heights > 2.5)
    clicked = [high[int(share * (len(high) - 1))] for share, _ in clicks]
    rows = [
        (tuple(xyz[i]), "join", at(n)) if n else (tuple(xyz[i]), "none")
        for i, (_, n) in zip(clicked, clicks, strict=True)
    ]
    trees = corrected(scene, *rows)
    for line, (row, (_, number)) in enumerate(zip(clicked, clicks, strict=True), 2):
        is_overruled = any(np.linalg.norm(xyz[later] - xyz[row]) < 0.2 for later in clicked[line - 1 :])
        assert trees.tree_ids[row] == number or is_overruled or line in trees.edits.left_out


def test_a_later_row_overrules_an_earlier_one(scene):
    ids, limb = scene[2].tree_ids, tuple(scene[0][scene[1]][150])
    first, low, second, third = on_stem(scene, 1), on_stem(scene, 1, 0.8), on_stem(scene, 2), on_stem(scene, 3)
    for rows, numbering in (
        ([(first, "none"), (low, "join", at(2))], [0, 1, 1, 2, 3]),
        ([(first, "join", second, "tree"), (low, "join", third, "tree")], [0, 2, 1, 2, 3]),
        ([(first, "join", second, "tree"), (second, "join", low, "tree")], [0, 1, 1, 2, 3]),
        ([(first, "join", second, "tree"), (second, "join", third, "tree")], [0, 1, 1, 1, 2]),
        ([(first, "none", (), "tree"), (low, "new", (), "tree")], [0, 1, 2, 3, 4]),
        ([(limb, "none"), (limb, "join", at(4))], [0, 1, 2, 3, 4]),
    ):
        assert np.array_equal(corrected(scene, *rows).tree_ids, np.array(numbering)[ids])


def test_a_tuft_beside_the_stem_goes_alone(small):
    foot = np.array([*at(1), segment(small.xyz).trees["z"][0]])
    tuft = foot + np.array([0.35, 0, 1.4]) + np.random.default_rng(0).uniform(-0.1, 0.1, (200, 3))
    xyz = np.vstack([tuft, small.xyz])
    result, is_tuft = segment(xyz), np.arange(len(xyz)) < 200
    before = np.where(is_tuft, np.uint32(1), result.tree_ids)
    ids = corrected((xyz, None, result), (tuple(tuft[0]), "none", (), "limb"), tree_ids=before).tree_ids
    assert (ids[is_tuft] == 0).mean() > 0.95
    assert (ids != before)[~is_tuft].sum() < 10


@settings(max_examples=10)
@given(st.lists(st.tuples(st.floats(0, 1), st.floats(0.05, 1.2), st.integers(0, 4)), min_size=1, max_size=6))
def test_balls_do_what_numpy_does(scene, balls):
    xyz, _, result = scene
    high, expected, rows = np.flatnonzero(result.heights > 3), result.tree_ids.copy(), []
    centres = {high[int(share * (len(high) - 1))]: rest for share, *rest in balls}
    for centre, (radius, taker) in centres.items():
        action = ("join", on_stem(scene, taker)) if taker else ("none", ())
        rows.append((tuple(xyz[centre]), *action, "ball", radius))
        expected[(expected == expected[centre]) & (np.linalg.norm(xyz - xyz[centre], axis=1) <= radius)] = taker
    assert (corrected(scene, *rows).tree_ids != expected).sum() <= 2  # Those on a ball's very edge.


def test_a_ball_on_what_has_no_tree_leaves_the_ground(scene):
    ids, seeds = scene[2].tree_ids, scene[2].stem_ids
    spoiled = {"tree_ids": ids * (ids != 2), "seeds": seeds * (seeds != 2)}
    taken = corrected(scene, (on_stem(scene, 2, 0.6), "new", (), "ball", 1.0), **spoiled).tree_ids == 4
    assert 0.15 <= scene[2].heights[taken].min() < 0.3


def test_rows_that_do_nothing_are_named(scene):
    stem, limb = on_stem(scene, 1), tuple(scene[0][scene[1]][150])
    ground = tuple(scene[0][np.flatnonzero((scene[2].tree_ids == 0) & (scene[0][:, 0] < 0.5))[0]])
    causes = {
        ((50, 50, 5), "none"): "no point lies",
        (stem, "none"): None,
        (limb, "join", at(1), "ball", 0.1): "that line 3 removes",
        (limb, "join", (90, 0), "ball", 0.2): "no tree stands",
        (limb, "join", (90, 0, 0), "ball", 0.3): "within 0.5 m of to_x, to_y, to_z",
        (limb, "join", ground, "ball", 0.4): "has no tree. Name a point",
        (ground, "none", (), "tree"): "its point has no tree",
        (limb, "join", at(3)): "line 10 overrules it",
        (limb, "join", at(4)): "would change nothing",
    }
    left_out = corrected(scene, *causes).edits.left_out
    for line, cause in enumerate(causes.values(), 2):
        assert cause in left_out[line] if cause else line not in left_out


@pytest.mark.parametrize(
    "data",
    [
        f"{HEADER}\n1.5,2,3,join,4,5.5\n6,7,8,none,,\n".encode(),
        b"1.5, 2, 3, join, 4, 5.5\n6, 7, 8, none\n",
        "\ufeffAction;X;Y;Z;To X;To Y;Note\r\nJOIN;1,5;2;3;4;5,5;limb\r\n;;;;;;\r\nNone ;6;7;8;;;\r\n".encode(),
        "x\ty\tz\taction\tto_x\tto_y\n1.5\t2\t3\tjoin\t4\t5.5\n6\t7\t8\tnone\n".encode("utf-16"),
    ],
)
def test_files_typed_by_hand_or_saved_from_a_spreadsheet(data, tmp_path):
    (tmp_path / "c.csv").write_bytes(data)
    assert [one.text() for one in read_corrections(tmp_path / "c.csv")] == ["1.5,2,3,join,4,5.5", "6,7,8,none,,"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("4,5,6,jion,1,2", "line 3: there is no action 'jion'. Did you mean 'join'"),
        ("4,5,6,join,,", "line 3: join needs x, y, z, to_x and to_y"),
        ("4,5,,none,,", "line 3: none needs x, y and z"),
        ("4,5,high,none,,", "line 3: z is 'high'"),
        ("4,5,6,none,,,bal", "line 3: there is no scope 'bal'. Did you mean 'ball'"),
        ("4,5,6,none,,,ball", "line 3: a ball needs a radius in metres"),
        ("4,5,6,none,,,ball,50", "line 3: a ball needs a radius in metres"),
    ],
)
def test_a_bad_row_is_named(row, message, tmp_path):
    (tmp_path / "c.csv").write_text(f"{HEADER},scope,radius,to_z\n1,2,3,new,,\n{row}\n")
    with pytest.raises(InputError, match=message):
        read_corrections(tmp_path / "c.csv")
    (tmp_path / "c.csv").write_text(f"{HEADER}\n")
    assert read_corrections(tmp_path / "c.csv") == []


@pytest.mark.parametrize("preset", ["auto", "uls"])
def test_the_command_the_stages_and_tiles_agree(preset, scene, client, pdal_program, tmp_path):
    las = las_of(scene[0] + ORIGIN)
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(source := tmp_path / "in.laz")
    limb, crown = las.xyz[scene[1]][150], las.xyz[np.linalg.norm(scene[0] - [1.3, 3, 7], axis=1).argmin()]
    rows = [
        (limb, "join,500006.9,5400007.1"),
        (ORIGIN + on_stem(scene, 2), "none"),
        (crown, "new"),
        (ORIGIN - 9, "none"),
        (las.xyz[scene[1]][20], "none,,,ball,0.1"),
    ]
    (file := tmp_path / "c.csv").write_text(
        "\n".join([f"{HEADER},scope,radius", *(f"{x},{y},{z},{rest}" for (x, y, z), rest in rows)])
    )
    words = ["--corrections", file, "--preset", preset]
    assert treex("segment", source, tmp_path / "whole.laz", "--table", tmp_path / "whole.csv", *words) == 0
    whole, table = laspy.read(tmp_path / "whole.laz"), read_table(tmp_path / "whole.csv")
    assert [row["found_by"] for row in table] == ["stem", "stem", "stem", "user"]
    assert whole.TreeID[scene[1]][150] == 2
    assert treex("inventory", tmp_path / "whole.laz", tmp_path) == 0
    assert shared_columns(read_table(tmp_path / "trees.csv"), table) == table

    options = json.dumps({"corrections": str(file), "table": str(tmp_path / "stage.csv")})
    done = run_pdal(
        between(source, tmp_path / "stage.laz", template(preset)[1:-1]), f"--stage.crown_grow.pdalargs={options}"
    )
    assert "line 5 is left out" in done.stderr
    assert read_table(tmp_path / "stage.csv") == table
    others = [laspy.read(tmp_path / "stage.laz").points.array]
    if preset == "auto":
        summary = tile(source, tmp_path / "run", corrections=file, tile_size=6, scheduler=client)
        assert any("line 5 is left out" in note for note in summary["notes"])
        assert read_table(tmp_path / "run/trees.csv") == [row | {"cut_by_buffer": "0"} for row in table]
        others.append(gathered(tmp_path / "run"))
        records = {Provenance.in_file(read_header(path)).encoded() for path in (tmp_path / "run/tiles").iterdir()}
        assert records == {Provenance.in_file(read_header(tmp_path / "whole.laz")).encoded()}
    for points in others:
        assert np.array_equal(points["TreeID"], whole.TreeID)
        assert np.array_equal(points["StemID"], whole.StemID)


def test_a_tree_without_a_stem_is_named_by_its_foot_in_the_inventory(small, tmp_path):
    seen = (small.tree_ids == 0) | ((small.heights > 6) & ~small.wood)
    las_of(small.xyz[seen]).write(tmp_path / "in.las")
    assert treex("segment", tmp_path / "in.las", tmp_path / "a.las") == 0
    tree = take_inventory(tmp_path / "a.las", tmp_path)[1]
    assert tree["found_by"] == "crown"
    (tmp_path / "c.csv").write_text(f"{HEADER}\n{tree['x']},{tree['y']},{tree['z'] + 1.3},none")
    before, after = (
        laspy.read(tmp_path / "a.las").TreeID,
        segment(laspy.read(tmp_path / "in.las").xyz, corrections=tmp_path / "c.csv").tree_ids,
    )
    assert np.array_equal(after, np.where(before == 2, 0, before - (before > 2)))


def test_a_tree_that_is_brushed_away_leaves_no_gap_in_a_surveys_ids(thin, client, tmp_path):
    (tmp_path / "c.csv").write_text(f"{HEADER},scope,radius\n500003.4,5400006,305,none,,,ball,9")
    tile(thin, tmp_path / "run", corrections=tmp_path / "c.csv", tile_size=6, scheduler=client)
    assert list(np.unique(gathered(tmp_path / "run")["TreeID"])) == [0, 1, 2, 3]
