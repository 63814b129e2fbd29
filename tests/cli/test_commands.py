"""doctor, demo and pipeline."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from helpers import COMMAND, ROOT, posix_only, read_table, slow, treex
from PIL import Image


def doctor(**variables):
    done = subprocess.run([*COMMAND, "doctor"], env=os.environ | variables, capture_output=True, text=True)
    return done.returncode, done.stdout


def test_doctor_passes_a_working_set_up(pdal_program):
    status, said = doctor()
    assert (status, said.splitlines()[-1]) == (0, "ok    the three stages run")


def test_doctor_without_pdal(tmp_path):
    status, said = doctor(PATH=str(tmp_path))
    assert status == 1
    assert "isn't on PATH.\nfix   Install PDAL" in said


def test_doctor_with_the_plugins_path_wrong(pdal_program, tmp_path):
    status, said = doctor(PDAL_DRIVER_PATH=str(tmp_path))
    assert status == 1
    assert doctor(PDAL_DRIVER_PATH=re.findall(r'PDAL_DRIVER_PATH="?([^"]+)"', said)[0])[0] == 0


@posix_only
def test_doctor_with_the_package_missing_from_the_embedded_python(pdal_program, tmp_path):
    import numpy

    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    site = next(tmp_path.glob("lib/*/site-packages"))
    (site / "numpy.pth").write_text(str(os.path.dirname(numpy.__path__[0])))  # noqa: PTH120
    (site / "pdal_treex.py").write_text("raise ModuleNotFoundError(\"No module named 'pdal_treex'\")")
    status, said = doctor(PATH=f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    assert status == 1
    assert "That Python can't import pdal_treex" in said
    assert f"`{tmp_path}/bin/python3" in said


@pytest.mark.parametrize("with_pdal", [True, slow(False)])
def test_the_demo(with_pdal, tmp_path, monkeypatch, capsys, request):
    request.getfixturevalue("pdal_program") if with_pdal else monkeypatch.setattr(shutil, "which", lambda name: None)
    assert treex("demo", tmp_path) == 0
    said = capsys.readouterr().out
    assert ("pdal pipeline" if with_pdal else "through laspy") in said
    assert "Found 36 of the 36 trees and 0 false" in said
    assert said.rstrip().endswith("report.html")
    assert len(read_table(tmp_path / "trees.csv")) == 36
    assert len(Image.open(tmp_path / "trees.png").getcolors(1 << 24)) > 36


def test_the_demo_spares_files_of_the_same_name(tmp_path):
    (tmp_path / "plot.laz").write_text("mine")
    assert treex("demo", tmp_path) == 1
    assert (tmp_path / "plot.laz").read_text() == "mine"


@pytest.mark.parametrize("name", [path.stem.removeprefix("treex_") for path in sorted((ROOT / "pipelines").iterdir())])
def test_pipeline_prints_each_template(name, capsys):
    assert treex("pipeline", name) == 0
    assert capsys.readouterr().out.strip() == (ROOT / f"pipelines/treex_{name}.json").read_text().strip()


def test_segment_imports_only_what_it_needs(plot, tmp_path):
    script = (
        f"import sys; from pdal_treex.cli import main; main(['segment', {str(plot)!r}, 'o.laz']); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    ).stdout.split()
    assert {"laspy", "sklearn", "dask", "rasterio", "pyogrio", "PIL", "tqdm", "asyncio"} & set(loaded) == {"laspy"}


def test_the_reports_commands_keep_the_folder_of_a_list(thin, tmp_path):
    (tmp_path / "stems.csv").write_text("id,x,y\nA,500002.6,5400003\n")
    assert treex("inventory", thin, tmp_path, "--id", "ReferenceID", "--stems", tmp_path / "stems.csv") == 0
    assert json.dumps(f"--stems={tmp_path / 'stems.csv'}")[1:-1] in (tmp_path / "report.html").read_text()
