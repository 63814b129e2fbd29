"""A user's model: its file, and its way through the commands, the stages and a cluster."""

import hashlib
import json
import pickle
import shutil
from dataclasses import replace

import laspy
import numpy as np
import pytest
from helpers import between, gathered, run_pdal, template, treex
from hypothesis import given
from hypothesis import strategies as st

from pdal_treex import InputError, TreexError, correct, segment, tile
from pdal_treex.canopy.model import SHIPPED, model_file, model_of, shipped_model
from pdal_treex.canopy.network import Network
from pdal_treex.io.las.reading import read_header
from pdal_treex.io.provenance import Provenance
from pdal_treex.synthetic.scanner import Scanner, scan
from pdal_treex.synthetic.stands import make_stand


def same(a, b):
    def arrays_of(model):
        networks = [part for part in vars(model).values() if isinstance(part, Network)]
        return [model.margins, *(array for network in networks for array in network.weights + network.biases)]

    return all(np.array_equal(ours, theirs) for ours, theirs in zip(arrays_of(a), arrays_of(b), strict=True))


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    """The shipped model with its votes shaken, which changes both the trees and how they grow."""
    model, random, path = shipped_model(), np.random.default_rng(0), tmp_path_factory.mktemp("model") / "other.npz"
    weights = [own * random.normal(1, 0.1, own.shape) for own in model.votes.weights]
    replace(model, votes=Network.of([*weights, *model.votes.biases])).save(path)
    return path


@pytest.fixture(scope="module")
def flown(other, tmp_path_factory):
    """An airborne plot, and the labels that the other model gives it."""
    folder = tmp_path_factory.mktemp("flown")
    scan(make_stand(20_021, ["broadleaf"], size=30, cover=1.4, grain=5), Scanner("aircraft", 2, 8, 0.08, 1)).write(
        folder / "in.laz"
    )
    las = laspy.read(folder / "in.laz")
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(folder / "in.laz")
    assert treex("segment", folder / "in.laz", folder / "out.laz", "--model", other) == 0
    return folder / "in.laz", folder / "out.laz", np.array(laspy.read(folder / "out.laz").TreeID)


def test_a_model_is_the_same_once_saved_and_loaded(tmp_path):
    shipped_model().save(tmp_path / "model.npz")
    assert same(shipped_model(), model_of(model_file(tmp_path / "model.npz")))


def test_the_api_takes_it(other, flown):
    xyz = laspy.read(flown[0]).xyz
    assert np.array_equal(segment(xyz, model=other).tree_ids, flown[2])
    assert not np.array_equal(segment(xyz).tree_ids, flown[2])
    by_paper = segment(xyz, preset="tls", model=other, settings={"cloud.checks": False})  # No stem shows.
    assert "The model has no effect" in by_paper.summary["notes"][0]


@pytest.mark.parametrize(("name", "tag"), [("auto", "stem_detect"), ("one_stage", "segment")])
def test_one_stage_of_a_pipeline_is_told_it(name, tag, other, flown, pdal_program, tmp_path):
    option = f"--stage.{tag}.pdalargs={json.dumps({'model': str(other)})}"
    run_pdal(between(flown[0], tmp_path / "out.laz", template(name)[1:-1]), option, f"--metadata={tmp_path / 'm.json'}")
    assert np.array_equal(laspy.read(tmp_path / "out.laz").TreeID, flown[2])
    assert hashlib.sha256(other.read_bytes()).hexdigest() in (tmp_path / "m.json").read_text()


def test_its_hash_stays_in_the_clouds_record(other, flown, tmp_path):
    x, y, z = laspy.read(flown[1]).xyz[flown[2].argmax()]
    (tmp_path / "marks.csv").write_text(f"x,y,z,action,scope\n{x},{y},{z},none,tree\n")
    correct(flown[1], tmp_path / "mended.laz", tmp_path / "marks.csv")
    for path in (flown[1], tmp_path / "mended.laz"):
        record = Provenance.in_file(read_header(path))
        assert (record.options, record.model_sha256) == (["--model", "other.npz"], model_file(other).sha256)


def test_a_tile_run_uses_it_and_resumes_with_no_other(other, flown, client, tmp_path):
    tile(flown[0], tmp_path / "run", model=other, scheduler=client)
    assert np.array_equal(gathered(tmp_path / "run")["TreeID"], flown[2])
    assert json.loads((tmp_path / "run/run.json").read_text())["options"]["model"] == model_file(other).sha256
    for model in (None, SHIPPED):
        with pytest.raises(TreexError, match="the model differs"):
            tile(flown[0], tmp_path / "run", model=model, scheduler=client)
    assert tile(flown[0], tmp_path / "run", model=shutil.copy(other, tmp_path / "renamed"))["trees"] == flown[2].max()


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        (lambda own, trap: {"format_version": np.array(3)}, "format version 3.*Upgrade"),
        (lambda own, trap: {"votes_0": np.array([trap])}, "isn't a pdal_treex model"),
        (lambda own, trap: {"votes_0": own["votes_0"][1:]}, "isn't a pdal_treex model"),
        (lambda own, trap: {"score_1": own["score_1"] * np.nan}, "isn't a pdal_treex model"),
        (lambda own, trap: {"score_9": own["score_1"]}, "isn't a pdal_treex model"),
        (lambda own, trap: {"score_3": own["score_3"][:, None]}, "isn't a pdal_treex model"),
        (lambda own, trap: {"margins": own["margins"][1:]}, "isn't a pdal_treex model"),
        (lambda own, trap: {"links_0": own["links_0"] * np.nan}, "isn't a pdal_treex model"),
        (lambda own, trap: {"more": np.zeros(3_000_000)}, "isn't a pdal_treex model"),
    ],
)
def test_a_foreign_archive_is_refused_and_runs_no_code(changes, said, tmp_path):
    with np.load(SHIPPED) as own:
        np.savez_compressed(tmp_path / "model.npz", **dict(own) | changes(own, Trap(tmp_path / "ran")))
    with pytest.raises(InputError, match=said):
        model_file(tmp_path / "model.npz")
    assert not (tmp_path / "ran").exists()


@given(st.floats(0, 0.99), st.booleans())
def test_a_damaged_file_is_refused(tmp_path, share, is_cut):
    data = SHIPPED.read_bytes()
    at = int(share * len(data))
    (tmp_path / "model.npz").write_bytes(data[:at] if is_cut else data[:at] + bytes(200) + data[at + 200 :])
    with pytest.raises(InputError, match="is damaged"):
        model_file(tmp_path / "model.npz")


def test_the_command_refuses_other_files_before_any_work(flown, tmp_path, capsys):
    (tmp_path / "model.pkl").write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    for model, said in (
        (tmp_path / "model.pkl", "isn't a pdal_treex"),
        (flown[0], "isn't a pdal_treex"),
        (tmp_path / "none", "Check the name"),
    ):
        assert treex("segment", flown[0], tmp_path / "out.laz", "--model", model) == 1
        assert said in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["model.pkl"]
