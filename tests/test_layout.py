"""Imports run down the layers of docs/development.md."""

import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT

NATIVE_LAYERS = {
    "base": 0,
    "spatial": 1,
    "io": 1,
    "cloud": 2,
    "canopy": 3,
    "tubes": 3,
    "terrain": 4,
    "stems": 4,
    "crowns": 4,
    "wood": 4,
    "inventory": 5,
}


def lint_imports(folder):
    script = "import sys; from importlinter.cli import lint_imports; sys.exit(lint_imports(no_cache=True))"
    # The installed package would otherwise be found before the one in the folder.
    local = "import sys; sys.meta_path = [f for f in sys.meta_path if 'editable' not in f.__module__]; "
    return subprocess.run([sys.executable, "-c", local + script], cwd=folder, capture_output=True, text=True)


def test_imports_run_down():
    done = lint_imports(ROOT)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("module", "line", "said"),
    [
        ("io/job.py", "from ..jobs import demo", "pdal_treex.io is not allowed to import pdal_treex.jobs"),
        ("jobs/change/new.py", "from ..inventory import commands", "No job reaches into another BROKEN"),
        ("jobs/change/new.py", "from ...io.outputs import ledger", "what may be replaced BROKEN"),
        ("jobs/change/new.py", "from ...labelled import ids", "ids, heights and wood BROKEN"),
        ("jobs/change/new.py", "from ...inventory import broken", "completes a tree table BROKEN"),
        ("io/text/new.py", "import laspy", "pdal_treex.io.text is not allowed to import laspy"),
        (
            "stages/new.py",
            "from ..io.las import fields",
            "pdal_treex.stages is not allowed to import pdal_treex.io.las",
        ),
    ],
)
def test_a_forbidden_import_is_caught(module, line, said, tmp_path):
    shutil.copytree(ROOT / "pdal_treex", tmp_path / "pdal_treex")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    (tmp_path / "pdal_treex" / module).write_text(line)
    assert said in lint_imports(tmp_path).stdout


def test_stages_load_no_library_that_clashes_with_pdals():
    script = "import sys, pdal_treex.stages.adapters; sys.exit(len({'pyproj', 'laspy', 'rasterio'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_includes_run_down():
    for path in (ROOT / "native").rglob("*.?pp"):
        folder, text = path.relative_to(ROOT / "native").parts[0], path.read_text()
        if folder != "bindings":
            assert "pybind11" not in text, path
            for other in set(re.findall(r'#include "(\w+)/', text)) - {folder}:
                assert NATIVE_LAYERS[other] < NATIVE_LAYERS[folder], path
