"""Clouds on a web server and on S3."""

import base64
import logging
import shutil
import socket
import sys

import laspy
import numpy as np
import pytest
from helpers import gathered, read_table, treex
from hypothesis import given
from hypothesis import strategies as st
from octrees import write_copc, write_deep_ept
from servers import aws_environment, bucket_of, serving

from pdal_treex import InputError, TreexError, segment, tile
from pdal_treex.io.remote import requests, source_of
from pdal_treex.survey import sources
from pdal_treex.system.addresses import Address, without_secrets

SECRET = "hunter2"
KINDS = ["index/ept.json", "index", "plot.copc.laz", "plot one.laz", "plot.las"]


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(requests, "PAUSES", (0.001,) * 6)


@pytest.fixture(scope="module")
def shelf(thin, tmp_path_factory):
    folder, las = tmp_path_factory.mktemp("shelf"), laspy.read(thin)
    write_deep_ept(las, folder / "index", 1000)
    write_copc(las, folder / "plot.copc.laz", 1000)
    (folder / "private").mkdir()
    for name in ("plot one.laz", "plot.las"):
        las.write(folder / name)
    las[las.x < 500_005].write(folder / "private/west.laz")
    las[las.x >= 500_005].write(folder / "private/east.laz")
    np.savetxt(folder / "plot.xyz", las.xyz, "%.3f")
    return folder


@pytest.fixture(scope="module")
def labels(thin):
    ids = segment(laspy.read(thin).xyz).tree_ids
    assert ids.max() == 4
    return ids


@pytest.fixture(scope="module")
def bucket(shelf):
    with bucket_of(shelf, fails_every=7) as site:
        yield site


def segmented(address, folder):
    assert treex("segment", address, folder / "out.laz") == 0
    las = laspy.read(folder / "out.laz")
    return las.TreeID[np.argsort(las.gps_time, kind="stable")]


def test_the_tests_copc_is_one_that_laspy_queries(shelf, thin):
    with laspy.CopcReader.open(shelf / "plot.copc.laz") as reader:
        points = reader.query(laspy.Bounds(np.array([500_001, 5_400_001]), np.array([500_004, 5_400_004])))
    las = laspy.read(thin)
    assert len(points) == ((abs(las.X - 2500) <= 1500) & (abs(las.Y - 2500) <= 1500)).sum() > 0


@pytest.mark.parametrize("name", [*KINDS, "plot.xyz"])
def test_segment_over_http_with_faults(name, shelf, labels, tmp_path):
    with serving(shelf, fails_every=2) as site:
        assert np.array_equal(segmented(f"{site.address}/{name}", tmp_path), labels)
    assert site.faults > 0


@pytest.mark.parametrize("name", KINDS[1:4])
def test_tile_over_http_when_one_request_in_seven_fails(name, shelf, labels, client, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PIECE_POINTS", 5000)
    with serving(shelf, fails_every=7) as site:
        tile(f"{site.address}/{name}", tmp_path, scheduler=client)
    assert site.faults > 0
    assert np.array_equal(gathered(tmp_path)["TreeID"], labels)


@pytest.mark.parametrize(("name", "signed"), [("index", False), ("plot.copc.laz", True), ("private/", True)])
def test_tile_over_s3_when_one_request_in_seven_fails(name, signed, bucket, labels, client, tmp_path, monkeypatch):
    aws_environment(bucket, monkeypatch, signed)
    before = bucket.faults
    tile(f"s3://forest/{name}", tmp_path, scheduler=client, within="500005,5400005,20" if signed else None)
    assert bucket.faults > before
    assert np.array_equal(gathered(tmp_path)["TreeID"], labels)


def test_segment_over_s3_and_its_refusals(bucket, labels, tmp_path, monkeypatch, capsys):
    aws_environment(bucket, monkeypatch, signed=False)
    assert np.array_equal(segmented("s3://forest/plot one.laz", tmp_path), labels)
    for name, cause in (
        ("private/west.laz", "403 Forbidden. Check the address and the credentials"),
        ("no.laz", "404"),
    ):
        assert treex("segment", f"s3://forest/{name}", tmp_path / "out.laz") == 1
        assert f"s3://forest/{name}: the server answers {cause}" in capsys.readouterr().err
    assert treex("segment", f"s3://key:a/{SECRET}@forest/private/west.laz", tmp_path / "out.laz") == 0


def test_a_server_that_gives_no_ranges_is_asked_for_the_file_once(shelf, labels, tmp_path, capsys):
    with serving(shelf, ranges=False) as site:
        assert np.array_equal(segmented(f"{site.address}/plot.copc.laz", tmp_path), labels)
    assert len(site.requests) == 2
    assert "gives no parts" in capsys.readouterr().err


def test_a_lasting_fault_is_named_and_the_run_resumes(shelf, labels, client, tmp_path, capsys):
    with serving(shelf, broken="west.laz") as site:
        assert treex("segment", f"{site.address}/private/west.laz", tmp_path / "out.laz") == 1
        assert "west.laz: the server answers 503 Service Unavailable, in 7 attempts" in capsys.readouterr().err
        assert list(tmp_path.iterdir()) == []
        addresses = [f"{site.address}/private/{name}.laz" for name in ("east", "west")]
        with pytest.raises(TreexError, match=r"west\.laz: the server answers 503"):
            tile(addresses, tmp_path, scheduler=client)
        site.broken, site.sent = "", 0
        tile(addresses, tmp_path, scheduler=client)
    assert np.array_equal(gathered(tmp_path)["TreeID"], labels)
    assert site.sent < sum(path.stat().st_size for path in (shelf / "private").iterdir()) + 20_000


def test_pauses_grow_and_only_passing_faults_are_tried_again(shelf, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(requests, "time", type("Clock", (), {"sleep": (pauses := []).append}))
    with serving(shelf) as site, pytest.raises(InputError, match="404 Not Found"):
        source_of(f"{site.address}/absent.laz").read_bytes()
    assert pauses == []
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"no connection \(Connection refused\)"):
            source_of(f"http://127.0.0.1:{closed.getsockname()[1]}/plot.laz").read_bytes()
    assert len(pauses) == 6
    assert pauses == sorted(pauses)


def test_a_file_that_changes_is_noticed(shelf, client, tmp_path):
    shutil.copy(shelf / "plot.las", tmp_path)
    with serving(tmp_path) as site:
        file = source_of(f"{site.address}/plot.las")
        assert file.is_file()
        tile(str(file), tmp_path / "out", scheduler=client)
        (tmp_path / "plot.las").write_bytes((shelf / "plot.las").read_bytes() + b"more")
        with pytest.raises(InputError, match="changed while it was read"):
            file.read_range(20_000, 10)
        with pytest.raises(TreexError, match=r"plot\.las has changed"):
            tile(str(file), tmp_path / "out", scheduler=client)


def test_secrets_reach_the_server_and_nothing_else(shelf, client, tmp_path, capsys, caplog):
    caplog.set_level(logging.DEBUG)
    login, query = base64.b64encode(f"ann:p@{SECRET}".encode()).decode(), f"sig=a%2F{SECRET}%3D&v=1"
    with serving(shelf, query=query, authorization=f"Basic {login}", fails_every=7) as site:
        start = site.address.replace("//", f"//ann:p%40{SECRET}@")
        tile(f"{start}/index?{query}", tmp_path / "run", scheduler=client)
        assert treex("inventory", f"{start}/plot.las?{query}", tmp_path / "inventory", "--id", "ReferenceID") == 0
        site.query = "sig=renewed"
        assert tile(f"{start}/index?sig=renewed", tmp_path / "run", scheduler=client)["trees"] == 4
        for command in ("segment", "tile", "inventory"):
            assert treex(command, f"{start}/plot.las?{query}", tmp_path / f"{command}.laz") == 1
        for words in (
            ["segment", "a.laz", f"{start}/b.laz?{query}"],
            ["segment", "a.laz", "b.laz", f"{start}/?{query}"],
        ):
            with pytest.raises(SystemExit):
                treex(*words)
    printed = "".join(capsys.readouterr()) + caplog.text
    assert f"{site.address}/plot.las: the server answers 403" in printed
    assert SECRET not in printed
    assert len(read_table(tmp_path / "inventory/trees.csv")) == 4
    assert [path for path in tmp_path.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()] == []


@given(
    st.sampled_from(["http", "https", "S3"]), st.text("ab+=%:~", max_size=5), st.sampled_from(["", "/", "@", "?", "#"])
)
def test_no_form_of_password_is_shown(scheme, filler, odd):
    text = f"{scheme}://ann:x{filler}{odd}{SECRET}@host/a/b.laz?token={SECRET}"
    address = Address.of(text)
    assert str(address) == f"{scheme.lower()}://host/a/b.laz"
    assert SECRET not in repr(address) + without_secrets(f"Can't open {text} now")


def test_mistakes_name_their_cure(shelf, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="must start with http"):
        tile("ftp://127.0.0.1/plot.laz", tmp_path)
    with pytest.raises(InputError, match="Give a local path"):
        tile(shelf / "plot.las", "s3://forest/out")
    with serving(shelf) as site:
        with pytest.raises(InputError, match=r"name its files, or a \.vpc"):
            tile(f"{site.address}/private/", tmp_path)
        monkeypatch.setitem(sys.modules, "aiohttp", None)
        with pytest.raises(TreexError, match="pip install fsspec aiohttp"):
            tile(f"{site.address}/plot.las", tmp_path)
