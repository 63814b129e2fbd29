"""Runs tasks on dask.distributed. Only paths and indexes pass through the scheduler; points go through files."""

from __future__ import annotations

import logging
import secrets
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ... import __version__
from ...cloud import thread_count
from ...errors import TreexError
from ...io.progress import progress
from .sizing import Budget, local_workers

Key = TypeVar("Key", bound=Hashable)
Task = Callable[[int], None]  # Takes the number of threads.
_WAIT = 30  # Seconds.


def _attempt(task: Task, threads: int) -> str:
    """An empty text, or why the task failed."""
    try:
        task(threads)
    except TreexError as error:
        return str(error)
    except MemoryError:
        return "The memory ran out. Lower --workers or --tile-size."
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return ""


@dataclass
class Engine:
    client: Any
    budget: Budget
    threads: int

    def run(self, phase: str, unit: str, keys: list[Key], task_for: Callable[[Key], Task]) -> dict[Key, str]:
        """Runs every task, whatever happens to the others. Returns the failures."""
        from distributed import KilledWorker, as_completed

        failures, waiting, key_of = {}, iter(keys), {}
        running = as_completed(loop=self.client.loop)

        def submit(count: int) -> None:
            for key in islice(waiting, count):
                work = partial(_attempt, task_for(key), self.threads)
                future = self.client.submit(work, key=f"{phase}-{secrets.token_hex(8)}")
                key_of[future.key] = key
                running.add(future)

        with progress(phase, len(keys), unit) as advance:
            # Only a few tasks wait at a time, so that memory doesn't grow with the survey.
            submit(4 * sum(self.client.nthreads().values()) + 4)
            for future in running:
                try:
                    failure = future.result()
                except KilledWorker:
                    failure = "It killed each worker that took it, probably for lack of memory. Lower --workers."
                except Exception as error:
                    raise TreexError(
                        f"The Dask cluster failed ({error!r}). Run the same command again to resume."
                    ) from None
                if failure:
                    failures[key_of[future.key]] = failure
                advance(1)
                submit(1)
        return failures


@contextmanager
def engine(folder: Path, scheduler: str | None, memory: float | None, workers: int | None) -> Iterator[Engine]:
    try:
        import dask
        import distributed
    except ImportError:
        raise TreexError("Tiles need Dask. Install it: `pip install dask distributed`.") from None
    with ExitStack() as stack:
        if scheduler:
            yield _remote(stack.enter_context(_connect(distributed, scheduler)), folder, memory)
            return
        count, budget = local_workers(memory, workers)
        threads = max(thread_count(None) // count, 1)
        quiet: Mapping[str, Any] = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.limit": "1h"}
        stack.enter_context(dask.config.set(quiet))
        cluster = distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=0,  # Dask would pause a worker that is merely using its share.
            silence_logs=logging.CRITICAL,
            env={"RAYON_NUM_THREADS": str(threads)},
        )
        stack.enter_context(cluster)
        yield Engine(stack.enter_context(distributed.Client(cluster, set_as_default=False)), budget, threads)


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TreexError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None


def _remote(client: Any, folder: Path, memory: float | None) -> Engine:
    try:
        client.wait_for_workers(1, timeout=_WAIT)
    except TimeoutError:
        raise TreexError(
            f"The scheduler has had no worker for {_WAIT} s. Start some with `dask worker ADDRESS`."
        ) from None
    state = str(folder / "run.json")

    def inspect(dask_worker: Any) -> tuple[str, bool, int, float, int]:
        # Self-contained, as it also has to run on a worker that lacks this package.
        import os

        import psutil

        try:
            from pdal_treex import __version__ as version
        except ImportError:
            version = "missing"
        limit = dask_worker.memory_manager.memory_limit or psutil.virtual_memory().total
        return version, os.access(state, os.R_OK), dask_worker.state.nthreads, limit, os.cpu_count() or 1

    answers = client.run(inspect)
    for address, (version, sees_folder, *_) in answers.items():
        if version != __version__:
            raise TreexError(f"On the worker {address}, pdal_treex is {version}. Install {__version__} there.")
        if not sees_folder:
            raise TreexError(f"The worker {address} can't see {folder}. Use a folder that all share, under one path.")
    share = min((memory or 0.75 * limit) / slots for _, _, slots, limit, _ in answers.values())
    return Engine(
        client, Budget(share, share), min(max(cores // slots, 1) for _, _, slots, _, cores in answers.values())
    )
