import logging
import os
import re
import subprocess
from pathlib import Path

import dask
import laspy
import numpy as np
import pytest
from helpers import ROOT, TREES, require
from hypothesis import HealthCheck, settings

from pdal_treex import segment
from pdal_treex.cli.doctor import stages_work
from pdal_treex.jobs.tile import blocks
from pdal_treex.synthetic import make_forest

os.environ["PROJ_NETWORK"] = "OFF"  # Under conda, PROJ would fetch grids for a change of datum.
settings.register_profile(
    "quick", max_examples=20, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
# The shared cluster's housekeeping would otherwise slow down every other test.
IDLE = {
    "worker.profile.enabled": False,
    "admin.tick.interval": "1s",
    "admin.tick.limit": "1h",
    "admin.system-monitor.interval": "1h",
    "admin.system-monitor.gil.enabled": False,
    "scheduler.work-stealing": False,
    "scheduler.active-memory-manager.start": False,
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "scans" in item.fixturenames:
            item.add_marker("scans")


@pytest.fixture(scope="session", autouse=True)
def tiles_one_by_one():
    """A test's survey is so small that it would be one block, without a seam. A test of blocks names their size."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "USUAL_BLOCK", 0)
        yield


@pytest.fixture(scope="session")
def pdal_program():
    require(stages_work(), "a pdal with filters.python; run the tests through scripts/run")


@pytest.fixture(scope="session")
def pdal_version(pdal_program):
    said = subprocess.run(["pdal", "--version"], capture_output=True, text=True).stdout
    return tuple(map(int, re.search(r"(\d+)\.(\d+)", said).groups()))


@pytest.fixture(scope="session")
def scans():
    folder = Path(os.environ.get("PDAL_TREEX_DATA", ROOT.parent / "shared/forest"))
    require((folder / "stands").is_dir(), "the real scans; name their folder in PDAL_TREEX_DATA")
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


@pytest.fixture(scope="session")
def client():
    """Its worker is a thread of this process, which saves starting one for each run."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "memory_limit": 0}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        dask.config.set({f"distributed.{name}": value for name, value in IDLE.items()}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, silence_logs=logging.ERROR, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="session")
def thin(tmp_path_factory):
    """A small plot with touching crowns. GpsTime numbers the points."""
    path = tmp_path_factory.mktemp("thin") / "thin.laz"
    make_forest(size=10, trees=TREES, density=250).write(path)
    las = laspy.read(path)
    las.gps_time = np.arange(len(las), dtype=float)
    las.write(path)
    return path
