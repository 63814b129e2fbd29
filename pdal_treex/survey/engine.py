"""Runs tasks on dask.distributed. Only paths and indexes pass through the scheduler; points go through files."""

from __future__ import annotations

import asyncio
import logging
import os
import secrets
import time
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from ..errors import TreexError
from ..system.addresses import without_secrets
from ..system.progress import progress
from .sizing import Budget
from .state import Summary

Key = TypeVar("Key", bound=Hashable)
# A task takes the number of threads that it may use. It may leave it to the engine to save its summary.
Task = Callable[[int], Summary | None]
_WORKER_TIMEOUT = 60  # Seconds without any worker, after which a run fails.
_POLL_INTERVAL = 2  # Seconds between looks at the workers.
_TASKS_PER_SLOT = 4  # Only so many are submitted at a time, so that memory doesn't grow with the survey.
_CODEC_THREADS = "RAYON_NUM_THREADS"  # lazrs reads it once, and our own LAZ coder each time.
_HOW_TO_RESUME = "Run the same command again: a tile run resumes where it stopped."
log = logging.getLogger("pdal_treex")


class _Outcome(NamedTuple):
    failure: str = ""  # Why the task failed. Empty if it succeeded.
    traceback: str = ""  # Empty unless the fault is ours.


@dataclass
class Engine:
    """A running cluster, with the memory and the threads that each task may use."""

    client: Any
    budget: Budget
    threads: int

    def run(self, phase: str, unit: str, keys: list[Key], task_for: Callable[[Key], Task]) -> dict[Key, str]:
        """Runs the task of each key, whatever happens to the others. Returns the reason for each that failed."""
        waiting = enumerate(keys)
        running: dict[str, tuple[Key, Any]] = {}  # Our key and the future, by Dask's name for the task.
        finished: SimpleQueue[Any] = SimpleQueue()
        failures: dict[Key, str] = {}
        try:
            with progress(phase, len(keys), unit) as advance:
                while True:
                    room = _TASKS_PER_SLOT * (self._slots() + 1) - len(running)
                    for number, key in islice(waiting, max(room, 0)):
                        future = self._submit(phase, task_for(key), self.threads_for(number, len(keys)), finished)
                        running[future.key] = key, future
                    if not running:
                        return {key: failures[key] for key in keys if key in failures}
                    try:
                        future = finished.get(timeout=_POLL_INTERVAL)
                    except Empty:
                        continue
                    outcome = _outcome_of(future)
                    if outcome is None:
                        future.add_done_callback(finished.put)
                        continue
                    key, _ = running.pop(future.key)
                    if outcome.traceback and outcome.failure not in failures.values():
                        log.error(outcome.traceback.rstrip())
                    if outcome.failure:
                        failures[key] = outcome.failure
                    advance(1)
        finally:
            for _, future in running.values():  # The cluster may be the user's, which goes on after this job.
                future.release()

    def threads_for(self, number: int, count: int) -> int:
        """Returns the threads for one of `count` tasks. The last ones get the cores of the workers that stay idle."""
        in_last_round = count % self.budget.tasks
        if self.budget.lends_cores and number >= count - in_last_round:
            return self.threads * self.budget.tasks // in_last_round
        return self.threads

    def _submit(self, phase: str, task: Task, threads: int, finished: SimpleQueue[Any]) -> Any:
        """Returns the task's future, which puts itself into `finished` when it is done."""
        name = f"{phase}-{secrets.token_hex(8)}"
        with _cluster_failures_explained():
            future = self.client.submit(partial(_attempt, task, threads, self.budget.lends_cores), key=name)
            future.add_done_callback(finished.put)
        return future

    def _slots(self) -> int:
        """Returns how many tasks can run at once. If none can, it first waits for a worker."""
        with _cluster_failures_explained():
            return self._slots_now() or self._wait_for_slots()

    def _slots_now(self) -> int:
        return sum(self.client.nthreads().values())

    def _wait_for_slots(self) -> int:
        started = time.monotonic()
        timeout = worker_timeout()
        warn_after = min(_POLL_INTERVAL, timeout / 2)  # Not at once, as a nanny may be restarting the worker.
        has_warned = False
        with asking_for_a_worker(self.client):
            while not (slots := self._slots_now()):
                waited = time.monotonic() - started
                if waited > timeout:
                    raise TreexError(
                        f"The last worker is gone, and none came in {timeout:g} s. Start some. {_HOW_TO_RESUME}"
                    )
                if waited > warn_after and not has_warned:
                    log.warning(f"The last worker is gone. Waiting up to {timeout:g} s for another.")
                    has_warned = True
                time.sleep(0.1)
        return slots


def worker_timeout() -> float:
    """Returns the seconds to wait for a worker. A batch queue may need longer, and Dask has a setting for that."""
    import dask

    configured = dask.config.get("distributed.scheduler.no-workers-timeout", None)
    return dask.utils.parse_timedelta(configured or _WORKER_TIMEOUT)


@contextmanager
def asking_for_a_worker(client: Any) -> Iterator[None]:
    """Holds an empty task, as an adaptive cluster starts and keeps a worker only for a task."""
    future = client.submit(int, pure=False)
    try:
        yield
    finally:
        future.release()


def _attempt(task: Task, threads: int, is_our_worker: bool) -> _Outcome:
    """Runs a task in its worker, and turns any error into a message."""
    from distributed import secede

    if is_our_worker or _CODEC_THREADS not in os.environ:
        os.environ[_CODEC_THREADS] = str(threads)
    try:
        if summary := task(threads):
            secede()  # The worker starts its next task while this one waits for the disk.
            summary.save()
    except TreexError as error:
        return _Outcome(str(error))
    except MemoryError:
        return _Outcome("The memory ran out. Lower --memory, --workers or --tile-size.")
    except OSError as error:
        return _Outcome(f"{error.filename or 'The system reports'}: {error.strerror or error}.")
    except Exception as error:
        failure = f"{type(error).__name__}: {error}. This is a fault of pdal_treex. Report it, with the traceback."
        return _Outcome(without_secrets(failure), without_secrets(traceback.format_exc()))
    return _Outcome()


def _outcome_of(future: Any) -> _Outcome | None:
    """Fetches a finished task's outcome. Returns None if that was lost with its worker: Dask then runs it again."""
    from distributed import KilledWorker

    with _cluster_failures_explained():
        try:
            return future.result(timeout=_POLL_INTERVAL)
        except (TimeoutError, asyncio.TimeoutError):
            return None
        except KilledWorker:
            return _Outcome(
                "It killed each worker that took it, probably for lack of memory. Lower --workers. If a worker has "
                "printed a traceback, report that."
            )


@contextmanager
def _cluster_failures_explained() -> Iterator[None]:
    try:
        yield
    except TreexError:
        raise
    except (Exception, asyncio.CancelledError) as error:
        raise TreexError(f"The Dask cluster failed ({without_secrets(repr(error))}). {_HOW_TO_RESUME}") from None
