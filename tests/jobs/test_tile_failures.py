"""Tile runs that lose tiles, inputs, workers or their own process."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import dask
import laspy
import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import COMMAND, posix_only, read_table, treex

from pdal_treex import SettingError, TreexError, steps, tile
from pdal_treex.survey.clusters import shares

# The quickest preset, as these tests are about the runs and not the trees.
OPTIONS = {"preset": "uls", "tile_size": 4, "buffer": 3, "block_size": 4}
FLAGS = ["--preset", "uls", "--tile-size", "4", "--buffer", "3", "--block-size", "4"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def process(*command):
    started = subprocess.Popen([*map(str, command)], stderr=subprocess.DEVNULL)
    own = psutil.Process(started.pid)
    try:
        yield started
    finally:
        with suppress(psutil.NoSuchProcess):
            own.suspend()  # Or it would start new workers.
            for member in (*own.children(recursive=True), own):
                with suppress(psutil.NoSuchProcess):
                    member.kill()
        started.wait()


def worker(address):
    return process(sys.executable, "-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny", *LOOPBACK)


@contextmanager
def bare_scheduler(folder):
    file = folder / "scheduler.json"
    with process(sys.executable, "-m", "dask", "scheduler", "--port", "0", "--scheduler-file", file, *LOOPBACK) as own:
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        yield json.loads(file.read_text())["address"], own


@contextmanager
def meanwhile(*steps):
    """Each step is a condition, and what to do once it holds."""

    def follow():
        for condition, action in steps:
            wait_for(condition)
            action()

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(follow)
        yield
        done.result()


def outputs(folder):
    return {path.name: path.read_bytes() for path in [*(folder / "tiles").iterdir(), folder / "trees.csv"]}


def has_results(folder, phase):
    return lambda: any((folder / "work" / phase).glob("*_*.npz"))


@pytest.fixture(scope="module")
def undisturbed(thin, client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert tile(thin, folder, scheduler=client, **OPTIONS)["trees"] == 4
    assert client.status == "running"
    return outputs(folder)


def test_losing_a_worker_then_the_last_one_then_the_scheduler(thin, undisturbed, client, tmp_path, caplog):
    out = tmp_path / "out"
    with bare_scheduler(tmp_path) as (address, scheduler), worker(address) as first, worker(address) as last:
        with Client(address, set_as_default=False) as own:
            own.wait_for_workers(2, timeout=90)
        with (
            dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"}),
            meanwhile((has_results(out, "stems"), first.kill), (has_results(out, "labels"), last.kill)),
            pytest.raises(TreexError, match=r"last worker is gone, and none came in 1 s.*resumes"),
        ):
            tile(thin, out, scheduler=address, **OPTIONS)
        assert "The last worker is gone. Waiting up to 1 s for another." in caplog.text
        done = out / f"tiles/{next((out / 'work/labels').glob('*_*.npz')).stem}.laz"
        written = done.stat().st_mtime_ns
        with (
            worker(address),
            meanwhile((has_results(out, "trees"), scheduler.kill)),
            dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
            pytest.raises(TreexError, match=r"The Dask cluster failed.*resumes"),
        ):
            tile(thin, out, scheduler=address, **OPTIONS)
    tile(thin, out, scheduler=client, **OPTIONS)
    assert outputs(out) == undisturbed
    assert done.stat().st_mtime_ns == written


def test_a_killed_run_resumes(thin, undisturbed, tmp_path):
    command = [*COMMAND, "tile", thin, tmp_path, *FLAGS]
    with process(*command, "--workers", "1"):
        wait_for(has_results(tmp_path, "labels"))
    assert not (tmp_path / "trees.csv").exists()
    done = tmp_path / f"tiles/{next((tmp_path / 'work/labels').glob('*_*.npz')).stem}.laz"
    written = done.stat().st_mtime_ns
    assert subprocess.run(command, capture_output=True, check=True).stderr == b""
    assert outputs(tmp_path) == undisturbed
    assert done.stat().st_mtime_ns == written


@pytest.mark.parametrize("obstacle", ["work/stems/125001_1350001.heights", "tiles/125001_1350001.laz"])
def test_a_failed_tile_is_named_and_the_others_finish(obstacle, thin, undisturbed, client, tmp_path, capsys):
    with pytest.raises(TreexError, match=r"would need about.*Raise --memory"):
        tile(thin, tmp_path, scheduler=client, memory="100MB", **OPTIONS)
    (tmp_path / obstacle).mkdir()
    assert treex("tile", thin, tmp_path, *FLAGS, "--scheduler", client.scheduler.address) == 1
    assert "tile 125001_1350001: Can't write" in capsys.readouterr().err
    assert sum(path.is_file() for path in (tmp_path / "tiles").iterdir()) == len(undisturbed) - 2
    assert not (tmp_path / "trees.csv").exists()
    (tmp_path / obstacle).rmdir()
    tile(thin, tmp_path, scheduler=client, **OPTIONS)
    assert outputs(tmp_path) == undisturbed


@pytest.mark.parametrize("per_file", [False, True])
def test_a_damaged_input_is_named_and_can_be_replaced(per_file, thin, client, tmp_path):
    (tmp_path / "bad.laz").write_bytes(thin.read_bytes()[:9999])
    words = [thin, tmp_path / "bad.laz"], tmp_path / "out", "uls"
    with pytest.raises(TreexError, match=r"bad\.laz is truncated"):
        tile(*words, scheduler=client, per_file=per_file)
    assert len(read_table(tmp_path / "out/trees.incomplete.csv")) == 4
    assert sum(len(laspy.read(path)) for path in (tmp_path / "out/tiles").iterdir()) == len(laspy.read(thin))
    laspy.read(thin)[:50].write(tmp_path / "bad.laz")
    assert tile(*words, scheduler=client, per_file=per_file)["points"] == len(laspy.read(thin)) + 50


def test_workers_on_one_machine_share_its_cores_and_memory():
    def on(pool, slots=1, limit=None, cores=32, memory=64e9):
        return {"pool": [pool], "slots": slots, "limit": limit, "cores": cores, "memory": memory}

    def share(*workers, memory=None):
        budget, threads = shares(list(workers), memory)
        return budget.most / 1e9, threads

    assert share(on("a")) == (48, 32)
    assert share(*[on("a")] * 8) == (6, 4)
    assert share(on("a", 4, 16e9), on("a", 4, 16e9)) == (3, 4)
    assert share(on("job 1", cores=2), on("job 2", cores=2), memory=5e9) == (5, 2)


def test_what_is_no_scheduler(thin, tmp_path):
    with pytest.raises(SettingError, match=r"give Client\(cluster\)"):
        tile(thin, tmp_path, scheduler=object())


def test_an_adaptive_cluster_starts_a_worker(thin, tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://", "processes": False}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as own,
    ):
        with (
            dask.config.set({"distributed.scheduler.no-workers-timeout": "0.2s"}),
            pytest.raises(TreexError, match="no worker"),
        ):
            tile(thin, tmp_path, "uls", scheduler=own)
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=20)
        assert tile(thin, tmp_path, "uls", scheduler=own)["trees"] == 4


def test_a_fault_of_ours_leaves_one_traceback(thin, client, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(steps, "stem_detect", lambda *_, **__: 1 / 0)
    with pytest.raises(TreexError, match=r"ZeroDivisionError.*Report it"):
        tile(thin, tmp_path, scheduler=client, **OPTIONS)
    told = "".join(record.message for record in caplog.records if record.name == "pdal_treex")
    assert told.count("Traceback") == told.count("in find_stems") == 1


def test_no_room_for_dasks_own_files(thin, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("distributed.diskutils.WorkSpace.new_work_dir", full)
    with pytest.raises(TreexError, match=r"can't start.*No space left.*TMPDIR"):
        tile(thin, tmp_path, workers=1)


@posix_only
@pytest.mark.parametrize("moment", ["starting", "working"])
def test_ctrl_c_in_a_surveys_inventory(moment, thin, tmp_path):
    command = [*COMMAND, "inventory", thin, tmp_path, "--id", "ReferenceID", "--workers", "1", "--tile-size", "3"]
    options = {"start_new_session": True, "preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as job:
        has_a_worker = lambda: len(psutil.Process(job.pid).children()) > 1  # noqa: E731
        wait_for(has_a_worker if moment == "starting" else lambda: any(tmp_path.glob(".*/work/spool/*.npz")))
        os.killpg(job.pid, signal.SIGINT)  # As a terminal does.
        assert job.communicate()[1] == "pdal-treex: stopped. No output is half written.\n"
    assert list(tmp_path.iterdir()) == []
