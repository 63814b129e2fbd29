"""A failure loses nothing, and says what to do."""

import os
import shutil
import signal
import subprocess
import sys

import laspy
import numpy as np
import pyproj
import pytest
from helpers import COMMAND, between, posix_only, run_pdal, template, treex, write_ept

from pdal_treex.io.outputs import Outputs

ARGUMENTS = {"segment": ["out.laz"], "inventory": ["out", "--id", "ReferenceID"], "tile": ["out", "--workers", "1"]}
commands = pytest.mark.parametrize("command", ARGUMENTS)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def limited(limits, *words):
    import resource

    def apply():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        for kind, limit in limits.items():
            resource.setrlimit(getattr(resource, f"RLIMIT_{kind}"), (limit, limit))

    done = subprocess.run([*COMMAND, *map(str, words)], preexec_fn=apply, capture_output=True, text=True, timeout=100)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    return done.stderr


@commands
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("cut laz", "truncated"),
        ("cut las", "truncated"),
        ("cut header", "truncated"),
        ("no cloud", "isn't a LAS"),
        ("empty", "isn't a LAS"),
        ("absent", "Check the name"),
    ],
)
def test_a_file_that_is_not_whole(command, damage, message, plot, tmp_path, capsys):
    laspy.read(plot).write("whole.las")
    contents = {
        "cut laz": plot.read_bytes()[:200_000],
        "cut las": (tmp_path / "whole.las").read_bytes()[:200_000],
        "cut header": plot.read_bytes()[:150],
        "no cloud": b"%PDF-1.4" * 99,
        "empty": b"",
    }
    if damage in contents:
        (tmp_path / "in.laz").write_bytes(contents[damage])
    assert treex(command, "in.laz", *ARGUMENTS[command]) == 1
    assert message in capsys.readouterr().err
    assert set(files_in(tmp_path)) <= {"in.laz", "whole.las"}


@pytest.fixture
def in_degrees(plot):
    las = laspy.read(plot)
    header = laspy.LasHeader(version="1.4", point_format=las.point_format)
    header.scales = np.array([1e-8, 1e-8, 1e-3])
    header.add_crs(pyproj.CRS("EPSG:4326"))
    degrees = laspy.LasData(header)
    degrees.xyz = (las.xyz - las.header.offsets) / [74_000, 111_000, 1] + [8, 9, 0]
    degrees.write("degrees.laz")


@commands
def test_degrees(command, in_degrees, capsys):
    assert treex(command, "degrees.laz", *ARGUMENTS[command]) == 1
    assert "filters.reprojection" in capsys.readouterr().err


def test_degrees_in_a_stage(in_degrees, pdal_program):
    assert (
        "filters.reprojection"
        in run_pdal(between("degrees.laz", "out.laz", template("auto")[1:-1]), check=False).stderr
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["in.laz"], "would overwrite"),
        (["link.laz"], "would overwrite"),
        (["out.laz", "--table", "./in.laz"], "would overwrite"),
        (["out.laz", "--table", "out.laz"], "ends in .csv"),
        (["missing/out.laz"], "Create its folder first"),
        (["/proc/out.laz"], "Can't write"),  # Read-only, even for root.
        (["out.ply"], "must be a .las, .laz"),
        (["out.laz", "--set", "stems.max_diamter=1"], "Did you mean 'stems.max_diameter'"),
    ],
)
def test_mistakes_are_refused_before_the_work(words, message, plot, tmp_path, capsys):
    (tmp_path / "in.laz").write_bytes(plot.read_bytes())
    os.link("in.laz", "link.laz") if sys.platform == "win32" else (tmp_path / "link.laz").symlink_to("in.laz")
    before = files_in(tmp_path)
    assert treex("segment", "in.laz", *words) == 1
    assert message in capsys.readouterr().err
    assert files_in(tmp_path) == before


@posix_only
@pytest.mark.parametrize(
    "words", [["segment", "out.laz", "--table", "t.csv"], ["inventory", "out", "--id", "ReferenceID", "--coloured"]]
)
def test_a_full_disk_leaves_the_earlier_outputs_whole(words, plot, tmp_path):
    assert treex(words[0], plot, *words[1:]) == 0
    before = files_in(tmp_path)
    for size in (50_000, 450_000):
        assert "Can't write" in limited({"FSIZE": size}, words[0], plot, *words[1:], "--set", "terrain.method=cloth")
        assert files_in(tmp_path) == before


@posix_only
def test_a_full_disk_in_a_tile_run(plot, tmp_path):
    assert "Can't write" in limited({"FSIZE": 500_000}, "tile", plot, "out", "--workers", "1")
    assert set(files_in(tmp_path)) == {"out/run.json"}


@pytest.mark.parametrize(
    "name", [*(["SIGBREAK"] if sys.platform == "win32" else ["SIGKILL", "SIGHUP"]), "SIGTERM", "SIGINT"]
)
def test_a_kill_while_writing_leaves_the_earlier_output_whole(name, plot, tmp_path):
    with Outputs("segment", []) as outputs:
        outputs.new(tmp_path / "out.laz").write_bytes(b"earlier")
    before = files_in(tmp_path)
    script = f"""
import signal, sys, time
from pdal_treex.cli import main
from pdal_treex.io.las.contents import Contents
Contents.back = lambda self: (signal.raise_signal(signal.{name}), time.sleep(30))
{name!r} == "SIGKILL" or signal.signal(signal.{name}, signal.SIG_DFL)
sys.exit(main(["segment", {str(plot)!r}, "out.laz", "--table", "t.csv"]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == (-9 if name == "SIGKILL" else 130)
    assert "Traceback" not in done.stderr
    after = files_in(tmp_path)
    assert {file: data for file, data in after.items() if name != "SIGKILL" or not file.endswith(".partial")} == before


CAPS = {"AS": 2_000_000_000, "CPU": 20}


@pytest.mark.skipif(sys.platform != "linux", reason="address space limits are read on Linux only")
@pytest.mark.parametrize("command", ["segment", "inventory"])
def test_a_job_too_large_is_refused_with_the_estimate(command, plot):
    laspy.read(plot).write("big.las")
    with open("big.las", "r+b") as file:  # noqa: PTH123
        file.seek(247)
        file.write((100_000_000).to_bytes(8, "little"))
    os.truncate("big.las", 4_000_000_000)
    said = limited(CAPS, command, "big.las", *ARGUMENTS[command])
    assert "100,000,000 points would need about" in said
    assert "pdal-treex tile" in said


@pytest.mark.skipif(sys.platform != "linux", reason="address space limits are read on Linux only")
@pytest.mark.parametrize("setting", ["terrain.resolution", "terrain.cloth_resolution"])
def test_a_raster_too_fine_is_refused(setting, plot):
    assert f"Raise {setting}" in limited(
        CAPS, "segment", plot, "out.laz", "--preset", "tls", "--set", f"{setting}=0.001"
    )


@posix_only
def test_progress_shows_on_a_terminal_only(plot):
    command = [*COMMAND, "segment", plot, "out.laz"]
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    ours, theirs = os.openpty()
    subprocess.run(["stty", "cols", "80", "rows", "24"], stdin=theirs, check=True)
    subprocess.run(command, stderr=theirs, check=True)
    assert b"reading plot.laz" in os.read(ours, 1 << 16)


def test_no_command_writes_outside_its_outputs_and_the_temporary_folder(small, tmp_path):
    small.write(tmp_path / "plot.laz")
    write_ept(laspy.read(tmp_path / "plot.laz"), tmp_path / "index")
    for name in ("ept-addon.json", "cloth_nodes.txt"):
        (tmp_path / name).write_text("The user's own.")
    for name in ("home", "temporary", "out"):
        (tmp_path / name).mkdir()
    before = set(tmp_path.rglob("*")), files_in(tmp_path)
    runs = [
        "segment index out/trees.laz --preset uls --set terrain.engine=library --table out/t.csv",
        "tile index out/run --workers 1",
        "inventory out/trees.laz out/inventory --per-tree --coloured",
        "evaluate plot.laz --id ReferenceID --reference ReferenceID",
        "pipeline auto",
    ]
    script = "from pdal_treex.cli import main\nif __name__ == '__main__':\n"
    script += f"    assert not any(main(run.split()) for run in {runs})\n    main(['doctor'])"
    places = {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path / "temporary")}
    subprocess.run([sys.executable, "-c", script], env=os.environ | places, check=True, capture_output=True)
    for name in ("temporary", "out"):
        shutil.rmtree(tmp_path / name)
        (tmp_path / name).mkdir()
    assert (set(tmp_path.rglob("*")), files_in(tmp_path)) == before
