"""Scans that would give a wrong result without a word."""

import numpy as np
import pytest
from helpers import ORIGIN, TREES, column, las_of, read_table, treex

from pdal_treex import InputError, correct, segment, take_inventory, tile
from pdal_treex.synthetic import make_forest, random_trees
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand


def notes_of_every_command(las, folder, client, capsys):
    las.write(folder / "in.laz")
    assert treex("segment", folder / "in.laz", folder / "out.laz", "--table", folder / "table.csv") == 0
    said = capsys.readouterr().err
    take_inventory(folder / "out.laz", folder / "inventory")
    tiled = tile(folder / "in.laz", folder / "run", scheduler=client)["notes"]
    return said, " ".join(tiled), (folder / "inventory/report.html").read_text()


@pytest.mark.parametrize(("number", "step"), [(15, 1), (6, 8)])
def test_vegetation_in_a_class_that_is_left_out(number, step, small, client, tmp_path, capsys):
    las = las_of(small.xyz)
    las.classification = number * ((small.heights > 5) & (np.arange(len(las)) % step == 0))
    for said in notes_of_every_command(las, tmp_path, client, capsys):
        assert f"Class {number} holds" in said
        assert "cloud.ignored_classes=[" in said


def test_a_real_building_is_left_out_without_a_note(small):
    roof = np.random.default_rng(0).uniform([12, 0, 4], [18, 8, 4], (len(small.xyz), 3))
    classes = np.repeat([0, 6], [len(small.xyz), len(roof)])
    assert segment(np.vstack([small.xyz, roof]), classification=classes).summary["notes"] == []


def test_a_scan_that_ends_low_has_diameters_and_no_heights(forest, client, tmp_path, capsys):
    notes = notes_of_every_command(las_of(forest.xyz[forest.heights < 4]), tmp_path, client, capsys)
    assert all("The scan ends about 4 m above the ground" in said for said in notes)
    x, y, z = forest.xyz[(forest.heights > 3) & (forest.heights < 4) & (forest.tree_ids == 1)][0]
    (tmp_path / "marks.csv").write_text(f"x,y,z,action,scope,radius\n{x},{y},{z},none,ball,0.2\n")
    assert correct(tmp_path / "run", tmp_path / "corrected", tmp_path / "marks.csv")["points"]
    for name in ("table.csv", "run/trees.csv", "corrected/trees.csv", "inventory/trees.csv"):
        rows = read_table(tmp_path / name)
        assert column(rows, "dbh_m") == pytest.approx([tree.dbh for tree in TREES], abs=0.01)
        assert {(row["height_m"], row["broken"]) for row in rows} == {("", "0")}
    stand = {row["figure"]: row["value"] for row in read_table(tmp_path / "inventory/stand.csv")}
    assert (stand["mean_height"], stand["stem_volume"], float(stand["basal_area"]) > 20) == ("", "", True)


@pytest.fixture(scope="module")
def pines():
    return make_stand(5, ["pine"], 40, 1.0, False, grain=5)


@pytest.mark.parametrize("density", [1, 5])
def test_a_scan_too_sparse_to_count_on(density, pines):
    xyz = scan(pines, Scanner("aircraft", 1, 8, 0.05, 1), 0).xyz
    xyz = xyz[np.random.default_rng(0).permutation(len(xyz))[: density * 1600]]
    assert any("too sparse to count on" in note for note in segment(xyz).summary["notes"]) == (density == 1)


@pytest.mark.parametrize("other", ["in line", "shifted", "another plot"])
def test_files_that_cover_the_same_ground(other, client, tmp_path):
    trees = random_trees(1, 12, 3)
    second = (
        make_forest(5, 12, random_trees(5, 12, 3), 150) if other == "another plot" else make_forest(2, 12, trees, 150)
    ).xyz
    las_of(make_forest(2, 12, trees, 250).xyz + ORIGIN).write(tmp_path / "a.laz")
    las_of(second + ORIGIN + np.array([0.5, -0.3, 0]) * (other == "shifted")).write(tmp_path / "b.laz")
    notes = tile([tmp_path / "a.laz", tmp_path / "b.laz"], tmp_path / "run", "uls", scheduler=client)["notes"]
    said = "".join(note for note in notes if "a.laz and b.laz cover the same ground" in note)
    assert ("offset of 0.6 m" in said, "don't show the same trees" in said) == (
        other == "shifted",
        other == "another plot",
    )
    assert ("`pdal-treex plots`" in said) == (other != "in line")


@pytest.mark.parametrize(
    ("axes", "signs", "said"), [([0, 2, 1], [1, 1, -1], "Y up"), ([0, 1, 2], [1, -1, -1], "Z down")]
)
def test_stems_show_that_a_cloud_without_ground_is_tipped(axes, signs, said):
    forest = make_forest(4, 16, random_trees(4, 16, 3), 200)
    xyz = forest.xyz[forest.heights > 0.5]
    assert not any("Z must be up" in note for note in segment(xyz).summary["notes"])
    with pytest.raises(InputError, match=f"seems to have {said}"):
        segment(xyz[:, axes] * signs)
