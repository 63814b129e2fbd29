import os
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, TREES
from hypothesis import HealthCheck, settings

from pdal_treex import segment
from pdal_treex.cli.doctor import stages_work
from pdal_treex.jobs.synthetic import make_forest

settings.register_profile(
    "quick", max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def require(present, what):
    """What a developer may lack, CI may not."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def pdal_program():
    require(stages_work(), "a pdal with filters.python; run the tests through scripts/run")


@pytest.fixture(scope="session")
def chromium():
    programs = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    require(all(programs), "chromium and chromedriver on PATH")
    return programs


@pytest.fixture(scope="session")
def scans():
    folder = Path(os.environ.get("PDAL_TREEX_DATA", ROOT.parent / "shared/forest"))
    if not (folder / "stands").is_dir():
        pytest.skip("the real scans are absent; name their folder in PDAL_TREEX_DATA")
    return folder


@pytest.fixture(scope="session")
def forest():
    return make_forest(seed=3, size=10, trees=TREES)


@pytest.fixture(scope="session")
def small():
    """The same trees, thinly scanned."""
    return make_forest(size=10, trees=TREES, density=250)


@pytest.fixture(scope="session")
def plot(forest, tmp_path_factory):
    path = tmp_path_factory.mktemp("plot") / "plot.laz"
    forest.write(path)
    return path


@pytest.fixture(scope="session")
def results(forest):
    return {preset: segment(forest.xyz, forest.intensity, preset) for preset in ("auto", "tls", "uls")}
