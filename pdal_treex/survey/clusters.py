"""The Dask cluster of a job: one on this machine, or the user's own."""

from __future__ import annotations

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import __version__
from ..cloud import thread_count
from ..errors import SettingError, TreexError
from ..options import Option
from .engine import Engine, asking_for_a_worker, worker_timeout
from .local_cluster import local_client
from .sizing import Budget, local_workers, parse_memory

_TASKS_SHARE = 0.75  # The share of a worker's memory limit that its tasks may use. Dask pauses it at 0.8.
_CONNECT_TIMEOUT = 10  # Seconds.
WorkerReport = dict[str, Any]  # What a worker tells of itself; see `_worker_reports`.


@dataclass(frozen=True)
class Cluster:
    """Where the user wants a job's tasks to run. Nothing starts or connects until `engine` is entered."""

    scheduler: Any  # An address, a distributed.Client, or None for a local cluster.
    memory: float | None  # Bytes for all local workers together, or for each remote one.
    workers: int | None
    cores: int | None  # For all local workers together.

    @classmethod
    def of(cls, scheduler: Any, memory: str | float | None, workers: int | None, cores: int | None = None) -> Cluster:
        workers = Option("Local processes.", low=1, high=1024).read("workers", "int | None", workers)
        if workers and scheduler:
            raise SettingError("A scheduler brings its own workers. Give either --workers or --scheduler.")
        if not (scheduler is None or isinstance(scheduler, str) or hasattr(scheduler, "submit")):
            raise SettingError(
                "scheduler must be an address or a distributed.Client. For a cluster, give Client(cluster)."
            )
        return cls(scheduler or None, parse_memory(memory), workers, cores)

    @contextmanager
    def engine(self, shared: Path) -> Iterator[Engine]:
        """Yields an engine on this cluster. Every worker must see the path `shared`. A user's client stays open."""
        try:
            import_module("distributed")
        except ImportError:
            raise TreexError("Tiles need Dask. Install it: `pip install dask distributed cryptography`.") from None
        with self._local_engine() if self.scheduler is None else self._users_engine(shared) as engine:
            yield engine

    @contextmanager
    def _local_engine(self) -> Iterator[Engine]:
        import dask.system

        cores = thread_count(self.cores) if self.cores else dask.system.CPU_COUNT
        workers, budget = local_workers(self.memory, self.workers, cores)
        threads = max(cores // workers, 1)
        with local_client(workers, threads) as client:
            yield Engine(client, budget, threads)

    @contextmanager
    def _users_engine(self, shared: Path) -> Iterator[Engine]:
        with ExitStack() as stack:
            client = self.scheduler
            if isinstance(client, str):
                client = stack.enter_context(_connect(client))
            if client.status != "running":
                raise TreexError("The Dask client is closed. Give an open one.")
            with asking_for_a_worker(client):
                _wait_for_a_worker(client)
                reports = _worker_reports(client, str(shared))
            _check_workers(reports, shared)
            budget, threads = shares(list(reports.values()), self.memory)
            yield Engine(client, budget, threads)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TreexError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None


def _wait_for_a_worker(client: Any) -> None:
    try:
        client.wait_for_workers(1, timeout=worker_timeout())
    except (TimeoutError, asyncio.TimeoutError):  # These are two classes on Python 3.10.
        raise TreexError(
            f"The scheduler has had no worker for {worker_timeout():g} s. Start some with `dask worker ADDRESS`."
        ) from None


def _worker_reports(client: Any, shared: str) -> dict[str, WorkerReport]:
    """Asks each worker about itself. Returns the answers by the workers' addresses."""

    def report(dask_worker: Any) -> WorkerReport:
        # This is nested and self-contained, as it also has to run on a worker that lacks this package.
        import os
        import socket

        from dask.system import cpu_count
        from distributed.system import MEMORY_LIMIT

        try:
            from pdal_treex import __version__ as version
        except ImportError:
            version = "missing"
        allowed_cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else ()
        slurm_cores = int(os.environ.get("SLURM_CPUS_ON_NODE", cpu_count()))
        return {
            "version": version,
            "sees": os.access(shared, os.R_OK),
            "slots": dask_worker.state.nthreads,  # How many tasks it takes at once.
            "limit": dask_worker.memory_manager.memory_limit,
            # Workers of one pool share the pool's cores and memory.
            "pool": (socket.gethostname(), os.environ.get("SLURM_JOB_ID"), *allowed_cores),
            "cores": min(cpu_count(), slurm_cores),
            "memory": MEMORY_LIMIT,
        }

    return client.run(report)


def _check_workers(reports: dict[str, WorkerReport], shared: Path) -> None:
    for address, worker in reports.items():
        if worker["version"] != __version__:
            raise TreexError(
                f"On the worker {address}, pdal_treex is {worker['version']}. Install {__version__} there."
            )
        if not worker["sees"]:
            raise TreexError(
                f"The worker {address} can't see {shared.parent}. Use a folder that all share, under one path."
            )


def shares(workers: list[WorkerReport], memory: float | None) -> tuple[Budget, int]:
    """Returns the memory and the threads that a task can count on, whichever worker takes it."""
    slots_by_pool: Counter[tuple[Any, ...]] = Counter()
    for worker in workers:
        slots_by_pool[tuple(worker["pool"])] += worker["slots"]
    task_bytes = []
    task_threads = []
    for worker in workers:
        pool_slots = slots_by_pool[tuple(worker["pool"])]
        task_bytes.append(_bytes_per_task(worker, pool_slots, memory))
        task_threads.append(max(worker["cores"] // pool_slots, 1))
    budget = Budget(usual=min(task_bytes), most=min(task_bytes), tasks=slots_by_pool.total())
    return budget, min(task_threads)


def _bytes_per_task(worker: WorkerReport, pool_slots: int, memory: float | None) -> float:
    if memory:
        return memory / worker["slots"]
    limit = worker["memory"] / pool_slots
    if worker["limit"]:
        limit = min(worker["limit"] / worker["slots"], limit)
    return _TASKS_SHARE * limit
