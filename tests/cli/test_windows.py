"""What differs on Windows. Elsewhere, stand-ins play its part."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from helpers import treex

from pdal_treex import TreexError
from pdal_treex.cli.arguments import parser
from pdal_treex.system import addresses, atomic, shells, subprocesses


@pytest.fixture
def windows(monkeypatch):
    for module in (addresses, atomic, shells, subprocesses):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))


@pytest.fixture
def held(windows, monkeypatch):
    """For each name that a program has open, how many attempts to move or replace it will fail."""
    attempts, replace = {}, Path.replace

    def replace_unless_held(source, target):
        for name in (source.name, target.name):
            if attempts.get(name):
                attempts[name] -= 1
                error = PermissionError(errno.EACCES, "Access is denied")
                error.winerror = 5
                raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_held)
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0))
    return attempts


def test_a_table_that_is_open_elsewhere_is_refused_before_the_work(held, tmp_path, capsys):
    (tmp_path / "trees.csv").write_text("earlier")
    (tmp_path / "in.laz").write_text("This would fail when it is read.")
    held["trees.csv"] = 100
    assert treex("segment", tmp_path / "in.laz", tmp_path / "out.laz", "--table", tmp_path / "trees.csv") == 1
    assert "has it open, close it" in capsys.readouterr().err
    assert (tmp_path / "trees.csv").read_text() == "earlier"


def test_a_file_that_is_held_for_a_moment_is_written(held, tmp_path):
    held["out"] = 2
    with atomic.atomic(tmp_path / "out") as partial:
        partial.write_text("new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_a_folder_that_cannot_be_replaced_is_kept(held, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/earlier").touch()
    with pytest.raises(TreexError, match="has it open"), atomic.atomic(tmp_path / "out") as partial:
        partial.mkdir()
        held[partial.name] = 100
    assert sorted(tmp_path.rglob("*")) == [tmp_path / "out", tmp_path / "out/earlier"]


def test_wildcards_that_the_shell_left_are_expanded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b [1].laz", "a [1].laz", "a [1].txt"):
        Path(name).touch()
    words = ["* [1].laz", "none*.laz", "https://host/a.laz?key"]
    assert parser().parse_args(["tile", *words, "out"]).inputs == ["a [1].laz", "b [1].laz", *words[1:]]


def test_commands_are_given_for_its_shells(windows):
    words = ["tile", "C:\\my scans\\", "D:\\out", "--within=1,2,3"]
    assert shells.command_line(words) == 'tile "C:\\my scans\\\\" D:\\out "--within=1,2,3"'
    assert shells.command_line(["tile", "D:\\$Ann's"]).startswith("tile 'D:\\$Ann''s'  # For PowerShell")
    advice = shells.how_to_set("PATH", "C:\\env", in_front=True)
    assert f'`set "PATH=C:\\env{os.pathsep}%PATH%"`' in advice
    assert f'`$env:PATH = "C:\\env{os.pathsep}$env:PATH"`' in advice


def test_a_remote_name_becomes_one_that_a_file_can_have(windows):
    assert addresses.Address.of("s3://bucket/2024-05-01T10:30|a.laz").name == "2024-05-01T10_30_a.laz"


def test_an_environments_python_is_found(windows, tmp_path):
    assert subprocesses.python_in(str(tmp_path)) == tmp_path / "python.exe"
    (tmp_path / "Scripts").mkdir()
    (tmp_path / "Scripts/python.exe").touch()
    assert subprocesses.python_in(str(tmp_path)) == tmp_path / "Scripts/python.exe"
