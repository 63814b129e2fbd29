"""The Dask cluster of a job: one on this machine, or the user's own."""

from __future__ import annotations

import asyncio
import logging
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from .. import __version__
from ..cloud import thread_count
from ..errors import SettingError, TreexError
from ..options import Option
from ..system.signals import uninterrupted
from .engine import Engine, demanding, patience
from .sizing import Budget, local_workers, parse_memory

_TASKS_SHARE = 0.75  # Of a worker's memory limit. Dask pauses it at 0.8.
# Nobody reads what a local cluster measures of itself, and that takes a few per cent of two cores.
_QUIET: Mapping[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.memory.monitor-interval": "10s",
}
# Dask would keep its last thousand messages, each with a tile's part of the index.
_FORGETFUL: Mapping[str, Any] = {"distributed.admin.low-level-log-length": 0}
# Dask's own setting has glibc return each freed array to the system, so that every batch of points needs fresh pages.
_REUSING: Mapping[str, Any] = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


@dataclass(frozen=True)
class Cluster:
    scheduler: Any  # An address, a distributed.Client, or None for a local cluster.
    memory: float | None
    workers: int | None
    cores: int | None  # For all local workers together.

    @classmethod
    def of(cls, scheduler: Any, memory: str | float | None, workers: int | None, cores: int | None = None) -> Cluster:
        workers = Option("Local processes.", 1, 1024).read("workers", "int | None", workers)
        if workers and scheduler:
            raise SettingError("A scheduler brings its own workers. Give either --workers or --scheduler.")
        if not (scheduler is None or isinstance(scheduler, str) or hasattr(scheduler, "submit")):
            raise SettingError(
                "scheduler must be an address or a distributed.Client. For a cluster, give Client(cluster)."
            )
        return cls(scheduler or None, parse_memory(memory), workers, cores)

    @contextmanager
    def engine(self, shared: Path) -> Iterator[Engine]:
        """`shared` is a path that every worker must see. A client of the user's stays open."""
        try:
            import distributed
        except ImportError:
            raise TreexError("Tiles need Dask. Install it: `pip install dask distributed`.") from None
        with ExitStack() as stack:
            if self.scheduler is None:
                yield self._local(stack)
                return
            client = self.scheduler
            if isinstance(client, str):
                client = stack.enter_context(_connect(distributed, client))
            if client.status != "running":
                raise TreexError("The Dask client is closed. Give an open one.")
            with demanding(client):
                engine = _inspected(client, shared, self.memory)
            yield engine

    def _local(self, stack: ExitStack) -> Engine:
        import dask
        import dask.system
        import distributed

        cores = thread_count(self.cores) if self.cores else dask.system.CPU_COUNT
        count, budget = local_workers(self.memory, self.workers, cores)
        threads = max(cores // count, 1)
        stack.enter_context(dask.config.set({**_QUIET, **_FORGETFUL, **_REUSING}))
        running = ExitStack()
        stack.callback(uninterrupted()(running.close))
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # Its start would let the signals through again.
        with uninterrupted(), _starting():  # Dask can't close a cluster that is half started.
            cluster = distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=0,  # Dask would pause a worker that is merely using its share.
                silence_logs=logging.CRITICAL,
                env={"RAYON_NUM_THREADS": str(threads), "PYTHONFAULTHANDLER": "1"},
            )
            running.enter_context(cluster)
            return Engine(running.enter_context(distributed.Client(cluster, set_as_default=False)), budget, threads)


@contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise TreexError(
            f"Dask's workers can't start: {error.__cause__ or error}. They need room in the temporary folder, which "
            "TMPDIR names. A script must call this under `if __name__ == '__main__':`."
        ) from None


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TreexError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None


def _inspected(client: Any, shared: Path, memory: float | None) -> Engine:
    try:
        client.wait_for_workers(1, timeout=patience())
    except (TimeoutError, asyncio.TimeoutError):  # Two classes on Python 3.10.
        raise TreexError(
            f"The scheduler has had no worker for {patience():g} s. Start some with `dask worker ADDRESS`."
        ) from None
    name = str(shared)

    def inspect(dask_worker: Any) -> dict[str, Any]:
        # Self-contained, as it also has to run on a worker that lacks this package.
        import os
        import socket

        from dask.system import cpu_count
        from distributed.system import MEMORY_LIMIT

        try:
            from pdal_treex import __version__ as version
        except ImportError:
            version = "missing"
        cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else ()
        return {
            "version": version,
            "sees": os.access(name, os.R_OK),
            "slots": dask_worker.state.nthreads,
            "limit": dask_worker.memory_manager.memory_limit,
            "pool": (socket.gethostname(), os.environ.get("SLURM_JOB_ID"), *cores),
            "cores": min(cpu_count(), int(os.environ.get("SLURM_CPUS_ON_NODE", 1 << 20))),
            "memory": MEMORY_LIMIT,
        }

    answers = client.run(inspect)
    for address, worker in answers.items():
        if worker["version"] != __version__:
            raise TreexError(
                f"On the worker {address}, pdal_treex is {worker['version']}. Install {__version__} there."
            )
        if not worker["sees"]:
            raise TreexError(
                f"The worker {address} can't see {shared.parent}. Use a folder that all share, under one path."
            )
    return Engine(client, *shares(list(answers.values()), memory))


def shares(workers: list[dict[str, Any]], memory: float | None) -> tuple[Budget, int]:
    """The memory and threads that a task has on every worker. Workers of one `pool` share its cores."""
    slots: Counter[tuple[Any, ...]] = Counter()
    for worker in workers:
        slots[tuple(worker["pool"])] += worker["slots"]
    sizes, threads = [], []
    for worker in workers:
        sharing = slots[tuple(worker["pool"])]
        limit = min(
            worker["limit"] / worker["slots"] if worker["limit"] else worker["memory"], worker["memory"] / sharing
        )
        sizes.append(memory / worker["slots"] if memory else _TASKS_SHARE * limit)
        threads.append(max(worker["cores"] // sharing, 1))
    return Budget(min(sizes), min(sizes), slots.total()), min(threads)
