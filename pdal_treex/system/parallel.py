"""Runs tasks side by side, as many as the cores and the memory allow."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")
_SILENCED = threading.local()


def within_memory(
    tasks: Sequence[Callable[[int], Result]], sizes: Sequence[float], memory: float, cores: int
) -> Iterator[tuple[int, Future[Result]]]:
    """Yields each task's number and outcome as it ends. A task takes its number of threads. The largest go first."""
    waiting, running = sorted(range(len(tasks)), key=lambda number: -sizes[number]), dict[Future[Result], int]()
    pool = ThreadPoolExecutor(cores)
    try:
        while waiting or running:
            free = memory - sum(sizes[number] for number in running.values())
            ready = [number for number in waiting if sizes[number] <= free or not running]
            if ready and len(running) < cores:
                waiting.remove(number := ready[0])
                sharing = max(min(len(tasks), cores, int(memory // max(sizes[number], 1))), 1)
                if sharing == 1 and not running:  # Here Ctrl-C stops it at once, and its progress shows.
                    yield number, _done_here(tasks[number], cores)
                else:
                    running[pool.submit(tasks[number], cores // sharing)] = number
                continue
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future
    finally:
        pool.shutdown(cancel_futures=True)


def _done_here(task: Callable[[int], Result], threads: int) -> Future[Result]:
    future = Future[Result]()
    try:
        future.set_result(task(threads))
    except Exception as error:
        future.set_exception(error)
    return future


def _is_heard(_: logging.LogRecord) -> bool:
    return not getattr(_SILENCED, "is_on", False)


@contextmanager
def silenced(log: logging.Logger) -> Iterator[None]:
    """For this thread alone."""
    log.addFilter(_is_heard)
    _SILENCED.is_on = True
    try:
        yield
    finally:
        _SILENCED.is_on = False
