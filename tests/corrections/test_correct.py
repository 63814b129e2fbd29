"""`correct`: on files and surveys, ours and other tools'."""

import json

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, gathered, read_table, shared_columns, treex

from pdal_treex import InputError, TreexError, correct, take_inventory, tile
from pdal_treex.io.las.reading import read_header
from pdal_treex.io.provenance import Provenance


@pytest.fixture(scope="module")
def labelled(thin, tmp_path_factory):
    path = tmp_path_factory.mktemp("labelled") / "trees.laz"
    assert treex("segment", thin, path, "--wood") == 0
    return path


def written(folder, *rows):
    """A row is a place, an action, a scope, and maybe a target and a radius."""
    lines = ["x,y,z,action,scope,to_x,to_y,to_z,radius"]
    for place, action, scope, *rest in rows:
        target, radius = (*rest, None, "")[0], (*rest, "", "")[1]
        lines.append(",".join(map(str, [*place, action, scope, *(["", "", ""] if target is None else target), radius])))
    (folder / "c.csv").write_text("\n".join(lines))
    return folder / "c.csv"


def point_of(las, tree, height=3.0, name="ReferenceID"):
    own = np.flatnonzero(las[name] == tree)
    return las.xyz[own[abs(las.z[own] - las.z[own].min() - height).argmin()]]


def every_kind(las, folder):
    return written(
        folder,
        (point_of(las, 2), "none", "tree"),
        (point_of(las, 3, 8), "join", "ball", point_of(las, 4), 0.8),
        (point_of(las, 1, 9), "new", "ball", None, 1.0),
        (point_of(las, 4, 8), "none", "limb"),
        (ORIGIN - 40, "none", "limb"),
    )


def test_no_rows_change_no_point(labelled, tmp_path):
    done = correct(labelled, tmp_path / "out.laz", written(tmp_path))
    assert laspy.read(tmp_path / "out.laz").points.array.tobytes() == laspy.read(labelled).points.array.tobytes()
    assert done == {"rows": 0, "applied": 0, "points": 0, "notes": []}


def test_ids_are_kept_and_the_record_says_what_took_effect(labelled, tmp_path, capsys):
    before = laspy.read(labelled)
    assert treex("correct", labelled, tmp_path / "out.laz", "--corrections", every_kind(before, tmp_path)) == 0
    after, said = laspy.read(tmp_path / "out.laz"), capsys.readouterr()
    changed = np.asarray(after.TreeID != before.TreeID)
    assert f"4 of 5 corrections applied, {changed.sum():,} points changed" in said.out
    assert "line 6 is left out: no point lies" in said.err
    assert set(zip(before.TreeID[changed], after.TreeID[changed], strict=True)) == {(2, 0), (3, 4), (1, 5), (4, 0)}
    assert set(after.StemID) == {0, 1, 3, 4, 5}
    for name in set(before.points.array.dtype.names) - {"TreeID", "StemID", "StemConfidence", "Wood"}:
        assert np.array_equal(after.points.array[name], before.points.array[name])
    assert np.array_equal(after.StemConfidence != 0, (after.StemID != 0) & (after.StemID != 5))
    record = Provenance.in_file(read_header(tmp_path / "out.laz"))
    assert (record.options, len(record.corrections), list(record.left_out), record.new_trees) == (
        ["--wood"],
        5,
        ["4"],
        [5],
    )
    assert sorted(record.parties.values()) == [[1, 5], [2, 0], [3, 4], [4, 0]]
    assert list(take_inventory(tmp_path / "out.laz", tmp_path)["found_by"]) == ["stem", "stem", "stem", "user"]

    assert treex("segment", labelled, tmp_path / "anew.laz", "--wood", "--corrections", tmp_path / "c.csv") == 0
    anew = laspy.read(tmp_path / "anew.laz")
    assert np.array_equal(np.array([0, 1, 0, 2, 3, 4])[after.TreeID], anew.TreeID)
    assert np.array_equal(after.Wood, anew.Wood)


def test_a_file_that_is_carried_on_does_only_its_new_rows(labelled, tmp_path):
    las = laspy.read(labelled)
    first = (point_of(las, 1, 9), "new", "ball", None, 1.0)
    correct(labelled, tmp_path / "a.laz", written(tmp_path, first))
    done = correct(tmp_path / "a.laz", tmp_path / "b.laz", written(tmp_path, first, (point_of(las, 2), "none", "tree")))
    assert set(laspy.read(tmp_path / "b.laz").TreeID) == {0, 1, 3, 4, 5}
    assert "in the cloud's record already" in done["notes"][0]
    assert len(Provenance.in_file(read_header(tmp_path / "b.laz")).corrections) == 2


def with_ids(source, kind, ids, **more):
    las = laspy.read(source)
    las.add_extra_dim(laspy.ExtraBytesParams("theirs", kind, **more))
    las.theirs = np.array(ids, kind)[las.ReferenceID]
    return las


@pytest.mark.parametrize(
    ("kind", "ids", "new"),
    [
        ("i4", [-1, 0, 1, 2, 7], 8),
        ("f8", [np.nan, 3, 5, 9, 4], 10),
        ("u8", [0, 2**60, 2**60 + 2, 3, 1], 2**60 + 3),
    ],
)
def test_another_tools_ids_without_heights_or_seeds(kind, ids, new, thin, tmp_path):
    (las := with_ids(thin, kind, ids)).write(tmp_path / "in.laz")
    correct(tmp_path / "in.laz", tmp_path / "out.laz", every_kind(las, tmp_path), "theirs")
    after, expected = laspy.read(tmp_path / "out.laz").theirs, np.array([*ids, new], kind)

    def near(tree, height, radius):
        return (las.ReferenceID == tree) & (np.linalg.norm(las.xyz - point_of(las, tree, height), axis=1) <= radius)

    numbers = np.select([las.ReferenceID == 2, near(3, 8, 0.8), near(1, 9, 1)], [0, 4, 5], las.ReferenceID.astype(int))
    limb = (las.ReferenceID == 4) & (after != expected[4])
    assert 0 < limb.sum() < 0.3 * (las.ReferenceID == 4).sum()
    assert np.array_equal(after, expected[np.where(limb, 0, numbers)], equal_nan=True)


def test_a_dimension_with_no_room_for_a_new_tree(thin, tmp_path):
    (las := with_ids(thin, "u1", [0, 1, 2, 3, 255])).write(tmp_path / "in.laz")
    with pytest.raises(InputError, match="no room for a new tree with the id 256"):
        correct(tmp_path / "in.laz", tmp_path / "out.laz", every_kind(las, tmp_path), "theirs")
    assert {path.name for path in tmp_path.iterdir()} == {"in.laz", "c.csv"}


def test_a_tile_run_gives_the_labels_of_one_file_and_a_true_table(thin, labelled, client, tmp_path):
    rows, run, out = every_kind(laspy.read(labelled), tmp_path), tmp_path / "run", tmp_path / "out"
    tile(thin, run, tile_size=5, scheduler=client, wood=True)
    before = {path: path.read_bytes() for path in run.rglob("*.*")}
    correct(labelled, tmp_path / "whole.laz", rows)
    for _ in range(2):  # The second replaces the first.
        correct(run, out, rows)
    assert {path: path.read_bytes() for path in run.rglob("*.*")} == before
    for name in ("TreeID", "StemID", "Wood"):
        assert np.array_equal(gathered(out)[name], laspy.read(tmp_path / "whole.laz")[name])
    take_inventory(out, tmp_path / "inventory", scheduler=client)
    table, measured = read_table(out / "trees.csv"), read_table(tmp_path / "inventory/trees.csv")
    assert shared_columns(table, measured) == shared_columns(measured, table)
    assert len(json.loads((out / "survey.vpc").read_text())["features"]) == len(list((run / "tiles").iterdir()))
    with pytest.raises(TreexError, match="a run that `correct` has written"):
        tile(thin, out, tile_size=5, scheduler=client, wood=True)

    correct(run / "survey.vpc", tmp_path / "plain/tiles", rows)
    assert np.array_equal(gathered(tmp_path / "plain"), gathered(out))


def test_a_run_of_an_area_without_rows_stays_as_it_is(thin, client, tmp_path):
    tile(thin, tmp_path / "run", within="500003,5400004,3", scheduler=client)
    correct(tmp_path / "run", tmp_path / "out", written(tmp_path))
    assert np.array_equal(gathered(tmp_path / "out"), gathered(tmp_path / "run"))
    assert read_table(tmp_path / "out/trees.csv") == read_table(tmp_path / "run/trees.csv")


def test_nothing_of_the_users_is_replaced(labelled, thin, tmp_path):
    rows = written(tmp_path)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/trees.laz").write_bytes(labelled.read_bytes())
    for source, output, message in (
        (labelled, labelled, "would overwrite"),
        (labelled.parent, labelled.parent, "holds an input"),
        (labelled.parent, tmp_path / "mine", "holds more than an earlier result"),
        (labelled.parent, tmp_path / "out.laz", "the output is a folder"),
        (thin, tmp_path / "out.laz", "has no dimension 'TreeID'"),
    ):
        with pytest.raises(TreexError, match=message):
            correct(source, output, rows)
    assert (tmp_path / "mine/trees.laz").read_bytes() == labelled.read_bytes()
