"""Lists of known stems: laid on the scan, and the same in every command."""

import json

import laspy
import numpy as np
import pytest
from helpers import between, column, read_table, run_pdal, shared_columns, template, treex

from pdal_treex import InputError, segment, tile
from pdal_treex.synthetic import Tree, make_forest

ORIGIN = 500_000 + 5_400_000j


def write_list(path, places, dbh, numbers):
    rows = (f"T{n},{places[n].real:.2f},{places[n].imag:.2f},{100 * dbh[n]:.1f}" for n in numbers)
    path.write_text("\n".join(["id,x,y,dbh_cm", *rows]))
    return path


@pytest.mark.parametrize("settings", [[], ["--preset", "tls", "--set", "stems.min_cluster_points=9999999"]])
def test_trees_grow_from_known_stems_whether_detected_or_not(settings, plot, tmp_path, capsys):
    (tmp_path / "known.csv").write_text("id,x,y\n=1+1,500007.45,5400002.75\nP4,500002.6,5400003\ngone,500090,5400000\n")
    words = "--stems", tmp_path / "known.csv", "--table", tmp_path / "t.csv", *settings
    assert treex("segment", plot, tmp_path / "out.laz", *words) == 0
    out, table = laspy.read(tmp_path / "out.laz"), read_table(tmp_path / "t.csv")
    assert [(row["tree_id"], row["known_id"]) for row in table] == [("1", "P4"), ("2", "'=1+1")]
    assert column(table, "dbh_m") == pytest.approx([0.3, 0.36], abs=0.012)
    assert (out.TreeID[out.ReferenceID == 4] == 2).mean() > 0.95
    assert "1 of 3 known stems were not found, and have no points: gone" in capsys.readouterr().err


def test_a_shifted_list_gives_one_answer_in_every_command(wood, client, pdal_program, tmp_path, capsys):
    trees, places, scan, _ = wood
    off = (places - 12 - 12j) * np.exp(0.1j) + ORIGIN + 14 + 10.5j
    known = write_list(tmp_path / "known.csv", off, [tree.dbh for tree in trees], range(0, 25, 2))
    assert treex("segment", scan, tmp_path / "out.laz", "--stems", known, "--table", tmp_path / "t.csv") == 0
    assert "in y) and turned by 5.7° clockwise" in capsys.readouterr().err
    table, out = read_table(tmp_path / "t.csv"), laspy.read(tmp_path / "out.laz")
    true = np.array([0, *(int(row["known_id"][1:]) + 1 for row in table)])
    assert sorted(true[1:]) == list(range(1, 26, 2))
    assert (true[out.TreeID] == out.ReferenceID)[out.TreeID != 0].mean() > 0.95

    tile(scan, tmp_path / "tiles", stems=known, tile_size=12, scheduler=client)
    assert treex("inventory", tmp_path / "out.laz", tmp_path / "inventory", "--stems", known) == 0
    options = {"stem_detect": {"stems": str(known)}, "crown_grow": {"table": str(tmp_path / "stages.csv")}}
    flags = (f"--stage.{tag}.pdalargs={json.dumps(own)}" for tag, own in options.items())
    run_pdal(between(scan, tmp_path / "stages.laz", template("auto")[1:-1]), *flags)
    for other in ("tiles/trees.csv", "inventory/trees.csv", "stages.csv"):
        assert shared_columns(read_table(tmp_path / other), table) == table, other


@pytest.mark.parametrize("preset", ["auto", "tls"])
def test_a_felled_tree_is_not_brought_back(preset, tmp_path):
    trees = [
        Tree(2 + 3.2 * i + j, 2 + 3.1 * j + i**2 / 4, 0.2 + 0.03 * i, 12, 2.4, 5) for i in range(3) for j in range(3)
    ]
    forest = make_forest(1, 13, trees, 1500, shrubs=0.4)
    xyz = forest.xyz[~np.isin(forest.tree_ids, [2, 5]) | (forest.heights < 0.4)]
    places, dbh = [complex(tree.x, tree.y) for tree in trees], [tree.dbh for tree in trees]
    dbh[8] *= 2
    result = segment(xyz, preset=preset, stems=write_list(tmp_path / "known.csv", places, dbh, range(9)))
    assert sorted(result.trees["known_id"]) == [f"T{number}" for number in (0, 2, 3, 5, 6, 7, 8)]
    assert "2 of 9 known stems were not found, and have no points: T1, T4." in result.summary["notes"]
    assert any("far from their listed DBH" in note and note.endswith(": T8.") for note in result.summary["notes"])


def test_bearings_need_their_centre_if_they_are_few(small, tmp_path):
    ways = [complex(tree.y - 5, tree.x - 5) for tree in small.trees[1:3]]
    rows = (f"{name},{np.degrees(np.angle(way)) % 360},{abs(way)}" for name, way in zip("ab", ways, strict=True))
    (tmp_path / "polar.csv").write_text("\n".join(["id,azimuth,distance", *rows]))
    with pytest.raises(InputError, match="--centre X,Y"):
        segment(small.xyz, stems=tmp_path / "polar.csv")
    table = segment(small.xyz, stems=tmp_path / "polar.csv", settings={"stems.sheet_centre": [5, 5]}).trees
    assert table["known_id"].tolist() == ["a", "b"]
    assert table["x"] == pytest.approx([3.4, 6.9], abs=0.03)


def test_the_notes_tell_a_listed_tree_from_a_click(small, tmp_path):
    xyz = small.xyz[(small.tree_ids != 3) | (small.heights > 5.5)]
    xyz = xyz[(np.hypot(xyz[:, 0] - 6.9, xyz[:, 1] - 7.1) > 0.25) | (xyz[:, 2] < 2)]
    (tmp_path / "known.csv").write_text("id,x,y\nhidden,6.9,7.1\nplain,7.4,2.8\n")
    top = small.xyz[small.tree_ids == 1][-1]
    (tmp_path / "marks.csv").write_text("x,y,z,action,to_x,to_y\n{},{},{},new,,\n".format(*top))
    result = segment(xyz, stems=tmp_path / "known.csv", corrections=tmp_path / "marks.csv")
    assert result.trees[["known_id", "found_by"]].tolist() == [("hidden", "user"), ("plain", "stem"), ("", "user")]
    assert [note.split(" found_by user")[1] for note in result.summary["notes"] if "found_by" in note] == [
        ": hidden.",
        " because a correction made them: 3.",
    ]
