"""Runs tasks on dask.distributed. Only paths and indexes pass through the scheduler; points go through files."""

from __future__ import annotations

import asyncio
import logging
import os
import secrets
import time
import traceback
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from ..errors import TreexError
from ..system.addresses import without_secrets
from ..system.progress import progress
from .sizing import Budget

Key = TypeVar("Key", bound=Hashable)
Task = Callable[[int], None]  # Takes the number of threads.
_PATIENCE, _GLANCE = 60, 2  # Seconds: without any worker, and between looks at the workers.
_AGAIN = "Run the same command again: a tile run resumes where it stopped."
log = logging.getLogger("pdal_treex")


class Failure(NamedTuple):
    reason: str = ""  # Empty for none.
    traceback: str = ""  # If the fault is ours.


def _attempt(task: Task, threads: int) -> Failure:
    os.environ.setdefault("RAYON_NUM_THREADS", str(threads))  # The LAZ codec's.
    try:
        task(threads)
    except TreexError as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("The memory ran out. Lower --workers or --tile-size.")
    except OSError as error:
        return Failure(f"{error.filename or 'The system reports'}: {error.strerror or error}.")
    except Exception as error:
        reason = f"{type(error).__name__}: {error}. This is a fault of pdal_treex. Report it, with the traceback."
        return Failure(without_secrets(reason), without_secrets(traceback.format_exc()))
    return Failure()


def patience() -> float:
    """Seconds to wait for a worker. A queue may need longer, and Dask has a setting for that."""
    import dask

    return dask.utils.parse_timedelta(dask.config.get("distributed.scheduler.no-workers-timeout", None) or _PATIENCE)


@contextmanager
def demanding(client: Any) -> Iterator[None]:
    """An adaptive cluster starts and keeps a worker only for a task."""
    future = client.submit(int, pure=False)
    try:
        yield
    finally:
        future.release()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except TreexError:
        raise
    except (Exception, asyncio.CancelledError) as error:
        raise TreexError(f"The Dask cluster failed ({without_secrets(repr(error))}). {_AGAIN}") from None


def _outcome(future: Any) -> Failure | None:
    """That of `_attempt`. None if it was lost with its worker, so that the task runs again."""
    from distributed import KilledWorker

    with _explained():
        try:
            return future.result(_GLANCE)
        except (TimeoutError, asyncio.TimeoutError):
            return None
        except KilledWorker:
            return Failure(
                "It killed each worker that took it, probably for lack of memory. Lower --workers. If a worker has "
                "printed a traceback, report that."
            )


@dataclass
class Engine:
    client: Any
    budget: Budget
    threads: int

    def run(self, phase: str, unit: str, keys: list[Key], task_for: Callable[[Key], Task]) -> dict[Key, str]:
        """Runs every task, whatever happens to the others. Returns the failures."""
        failures, waiting, running, finished = dict[Key, str](), iter(keys), dict[str, Any](), SimpleQueue[Any]()
        try:
            with progress(phase, len(keys), unit) as advance:
                while True:
                    # Only a few tasks wait at a time, so that memory doesn't grow with the survey.
                    for key in islice(waiting, max(4 * self._slots() + 4 - len(running), 0)):
                        work, name = partial(_attempt, task_for(key), self.threads), f"{phase}-{secrets.token_hex(8)}"
                        with _explained():
                            (future := self.client.submit(work, key=name)).add_done_callback(finished.put)
                        running[name] = key, future
                    if not running:
                        return {key: failures[key] for key in keys if failures[key]}
                    try:
                        future = finished.get(timeout=_GLANCE)
                    except Empty:
                        continue
                    if (outcome := _outcome(future)) is None:
                        future.add_done_callback(finished.put)
                    else:
                        if outcome.traceback and outcome.reason not in failures.values():
                            log.error(outcome.traceback.rstrip())
                        failures[running.pop(future.key)[0]] = outcome.reason
                        advance(1)
        finally:
            for _, future in running.values():  # The cluster may be the user's, and go on.
                future.release()

    def _slots(self) -> int:
        """How many tasks can run at once. If none can, it waits for a worker."""
        started, warned = time.monotonic(), False
        with _explained(), ExitStack() as waiting:
            if not (slots := sum(self.client.nthreads().values())):
                waiting.enter_context(demanding(self.client))
            while not (slots := slots or sum(self.client.nthreads().values())):
                if (waited := time.monotonic() - started) > patience():
                    raise TreexError(
                        f"The last worker is gone, and none came in {patience():g} s. Start some. {_AGAIN}"
                    )
                if waited > min(_GLANCE, patience() / 2) and not warned:  # A nanny may be restarting it.
                    log.warning(f"The last worker is gone. Waiting up to {patience():g} s for another.")
                    warned = True
                time.sleep(0.1)
        return slots
