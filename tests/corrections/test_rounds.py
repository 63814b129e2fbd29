"""Rows of format version 2, in files that hold more than one report's."""

import laspy
import numpy as np
import pytest
from helpers import gathered, treex

from pdal_treex import InputError, correct, tile
from pdal_treex.corrections.rows import COLUMNS, PLAIN_COLUMNS, Correction
from pdal_treex.io.text.corrections import read_corrections


@pytest.fixture(scope="module")
def labelled(thin, tmp_path_factory):
    path = tmp_path_factory.mktemp("labelled") / "trees.laz"
    assert treex("segment", thin, path) == 0
    return path


@pytest.fixture(scope="module")
def rows(labelled):
    """The first round paints a new tree on tree 1, and a part of that back. The second joins the rest to tree 3."""
    las = laspy.read(labelled)

    def point_of(tree, height):
        own = np.flatnonzero(las.TreeID == tree)
        return tuple(las.xyz[own[abs(las.HeightAboveGround[own] - height).argmin()]].round(4).tolist())

    middle, low = point_of(1, 3), point_of(1, 2.5)
    return [
        Correction(2, middle, "new", (), "ball", 1.0, "r1", target_name="n1"),
        Correction(3, low, "join", middle, "ball", 0.2, "r1", source_name="n1"),
        Correction(4, low, "none", (), "ball", 0.1, "r1", source=point_of(1, 8)),
        Correction(5, middle, "join", point_of(3, 3), "tree", 0, "r2"),
    ]


def written(path, rows, columns=COLUMNS):
    path.write_text("\n".join([",".join(columns), *(row.text() for row in rows)]))
    return path


@pytest.mark.parametrize("columns", [COLUMNS, PLAIN_COLUMNS])
def test_rows_are_read_back_also_from_the_end_of_a_file_of_version_1(columns, rows, tmp_path):
    mixed = [Correction(2, (1, 2, 3), "none"), *rows[1:]]
    assert read_corrections(written(tmp_path / "c.csv", mixed, columns)) == mixed


def test_two_rounds_in_one_file_do_what_they_do_one_by_one(thin, labelled, rows, client, tmp_path):
    both = written(tmp_path / "both.csv", rows)
    assert correct(labelled, tmp_path / "first.laz", written(tmp_path / "first.csv", rows[:3]))["applied"] == 3
    assert correct(tmp_path / "first.laz", tmp_path / "second.laz", both)["applied"] == 1
    correct(labelled, tmp_path / "both.laz", both)
    tile(thin, tmp_path / "run", corrections=both, tile_size=6, scheduler=client)

    las = laspy.read(labelled)
    from_middle, from_low = (np.linalg.norm(las.xyz - row.place, axis=1) for row in rows[:2])
    in_first_ball = np.select([from_low <= 0.1, from_low <= 0.2], [0, 1], 3)
    expected = np.where((las.TreeID == 1) & (from_middle <= 1), in_first_ball, las.TreeID)
    assert np.array_equal(laspy.read(tmp_path / "second.laz").TreeID, expected)
    assert np.array_equal(laspy.read(tmp_path / "both.laz").TreeID, expected)
    assert np.array_equal(gathered(tmp_path / "run")["TreeID"], expected)


def test_a_round_is_not_applied_in_two_parts(labelled, rows, tmp_path):
    correct(labelled, tmp_path / "first.laz", written(tmp_path / "c.csv", rows[:1]))
    with pytest.raises(InputError, match="line 3: this cloud has had other marks from the same report"):
        correct(tmp_path / "first.laz", tmp_path / "second.laz", written(tmp_path / "c.csv", rows))


def test_a_row_whose_new_tree_was_never_made_is_left_out(labelled, rows, tmp_path):
    done = correct(labelled, tmp_path / "out.laz", written(tmp_path / "c.csv", rows[1:2]))
    assert done["points"] == 0
    assert "no earlier row of its round makes the tree n1" in done["notes"][0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["limb,,,3,r1"], "line 2: the row has the format_version 3"),
        (["limb,,,2,"], "line 2: a row of format_version 2 needs a round and a scope"),
        ([",,,2,r1"], "line 2: a row of format_version 2 needs a round and a scope"),
        (["limb,,,2,r1,4"], "line 2: from_x and from_y go together"),
        (["limb,,,2,r-1"], "line 2: round is 'r-1'"),
        (["limb,,,2,r1", "limb,,,,", "limb,,,2,r1"], "line 4: other rows stand between those of the round r1"),
    ],
)
def test_a_bad_row_is_named(lines, message, tmp_path):
    (tmp_path / "c.csv").write_text("\n".join([",".join(COLUMNS), *(f"1,2,3,none,,,{line}" for line in lines)]))
    with pytest.raises(InputError, match=message):
        read_corrections(tmp_path / "c.csv")
