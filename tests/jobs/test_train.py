"""`train`, from a user's corrections to a better result on another plot."""

import json
import re
from dataclasses import replace

import laspy
import numpy as np
import pytest
from helpers import between, run_pdal, scores, template, treex
from user import User

from pdal_treex import InputError, TreexError, segment, train
from pdal_treex.canopy.model import Model, shipped_model
from pdal_treex.corrections.rows import COLUMNS
from pdal_treex.io.gis.areas import read_area
from pdal_treex.jobs.train.plots import plot_files, plots_in
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand
from pdal_treex.training.lessons import BY_LABELS


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    """Two plots of one stand, of a kind that the shipped model has never seen."""
    folder = tmp_path_factory.mktemp("halves")
    forest = scan(make_stand(20_031, ["umbrella"], 76, 1.1, False, grain=5), Scanner("aircraft", 1, 8, 0.08, 1))
    for name, rows in (("first", forest.xyz[:, 1] < 38), ("second", forest.xyz[:, 1] >= 38)):
        type(forest)(*(values[rows] for values in list(vars(forest).values())[:4]), ()).write(folder / f"{name}.laz")
    return folder / "first.laz", folder / "second.laz"


def shorten(monkeypatch, **effort):
    method = replace(BY_LABELS, usual_effort=replace(BY_LABELS.usual_effort, **effort))
    monkeypatch.setattr("pdal_treex.jobs.train.BY_LABELS", method)


@pytest.fixture
def brief(monkeypatch):
    shorten(monkeypatch, variants=4, steps=4)
    monkeypatch.setattr("pdal_treex.training.rehearsal._STANDS", (3, 5))


def test_a_corrected_plot_teaches_the_next(halves, pdal_program, tmp_path, capsys, monkeypatch):
    shorten(monkeypatch, variants=16, steps=400)  # Less than usual, for CI's sake.
    monkeypatch.setattr("pdal_treex.training.rehearsal._STANDS", (0, 2, 3, 5))
    first, second = map(laspy.read, halves)
    assert treex("segment", halves[0], tmp_path / "trees.laz") == 0
    user = User.of(first.xyz, segment(first.xyz), np.array(first.ReferenceID))
    for _ in range(400):
        user.attempt()
    (tmp_path / "marks.csv").write_text("\n".join([",".join(COLUMNS), *(one.text() for one in user.kept)]))
    assert (
        treex("correct", tmp_path / "trees.laz", tmp_path / "mended.laz", "--corrections", tmp_path / "marks.csv") == 0
    )
    assert treex("train", tmp_path / "mended.laz", tmp_path / "forest.npz") == 0
    assert re.search(r"F1 +0\.\d+ before, [01]\.\d+ after\nmIoU", capsys.readouterr().out)

    option = f"--stage.stem_detect.pdalargs={json.dumps({'model': str(tmp_path / 'forest.npz')})}"
    run_pdal(between(halves[1], tmp_path / "second.laz", template("auto")[1:-1]), option)
    before = scores(segment(second.xyz).tree_ids, second.ReferenceID)
    after = scores(laspy.read(tmp_path / "second.laz").TreeID, second.ReferenceID)
    assert after["f1"] > before["f1"] + 0.05
    assert after["miou"] > before["miou"]


def test_the_model_depends_on_neither_the_run_nor_the_threads(halves, brief, tmp_path, monkeypatch):
    monkeypatch.setattr("pdal_treex.training.validation.Trials.supported_share", lambda trials: 0.5)
    done = [train(halves, tmp_path / f"{threads}.npz", "ReferenceID", threads=threads) for threads in (1, 3)]
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "3.npz").read_bytes()
    assert not is_shipped(tmp_path / "1.npz")
    assert done[0] == done[1]
    assert done[0]["held_out"] == done[0]["trees"]


def is_shipped(path):
    shipped_model().save(path.with_name("shipped.npz"))
    return path.read_bytes() == path.with_name("shipped.npz").read_bytes()


def test_too_few_trees_leave_the_model_as_it_is(thin, tmp_path):
    done = train(plots=thin, output=tmp_path / "model.npz", id="ReferenceID")
    assert [note[:10] for note in done["notes"]] == ["Too little"]
    assert (done["share"], done["after"]) == (0, done["before"])
    assert is_shipped(tmp_path / "model.npz")


def test_a_lesson_that_does_harm_is_not_taken(halves, tmp_path, monkeypatch, capsys):
    def spoiled(model: Model, *_):
        return replace(model, margins=model.margins - 8)

    monkeypatch.setattr("pdal_treex.jobs.train.BY_LABELS", replace(BY_LABELS, teach=spoiled))
    monkeypatch.setattr("pdal_treex.training.rehearsal._STANDS", (5,))
    assert treex("train", halves[0], tmp_path / "model.npz", "--id", "ReferenceID") == 0
    printed = capsys.readouterr()
    assert "is the model that it started from" in printed.out
    assert "No gain on the held-out trees is sure: the best trial changed F1 by -0." in printed.err
    assert is_shipped(tmp_path / "model.npz")


def test_only_the_trees_within_an_area_count_as_labelled(thin):
    (plot,) = plots_in(thin, "ReferenceID", read_area([500_000, 5_400_000, 500_005, 5_400_010]), True, None, 1)
    assert len(plot.axes) == 2
    assert plot.unlabelled[plot.points[:, 0] > plot.points[:, 0].min() + 60_000].all()


def test_for_instances_layout_is_read_without_its_test_split(thin, tmp_path):
    (tmp_path / "site").mkdir()
    las = laspy.read(thin)
    las.add_extra_dim(laspy.ExtraBytesParams("treeID", float))
    las.treeID = las.ReferenceID * (las.ReferenceID != 4)
    las.classification = np.select([las.ReferenceID == 4, las.ReferenceID != 0], [3, 6], 2)
    for name in ("a", "b"):
        las.write(tmp_path / f"site/{name}.laz")
    (tmp_path / "data_split_metadata.csv").write_text("path,folder,split\nsite/a.las,site,dev\nsite/b.las,site,test\n")
    (file,) = plot_files([tmp_path])
    (plot,) = plots_in(file, "treeID", None, False, None, 1)
    assert (file.name, len(plot.axes)) == ("a.laz", 3)
    assert plot.unlabelled[(plot.tree_ids == 0) & (plot.heights > 3)].all()


def test_mistakes_are_refused_before_the_work(halves, thin, tmp_path):
    (tmp_path / "notes").write_text("mine")
    for output in (halves[1], tmp_path / "notes", tmp_path / "new.laz"):
        with pytest.raises(TreexError, match="won't be replaced"):
            train(halves[0], output, "ReferenceID")
    with pytest.raises(InputError, match="no dimension 'TreeID'"):
        train(halves[0], tmp_path / "model.npz")
    with pytest.raises(InputError, match="labels no tree"):
        train(halves[0], tmp_path / "model.npz", "UserData")
    with pytest.raises(InputError, match="too little to learn from"):
        train(thin, tmp_path / "model.npz", "ReferenceID", within=[500_000, 5_400_000, 500_005, 5_400_010])
    assert [path.name for path in tmp_path.iterdir()] == ["notes"]
