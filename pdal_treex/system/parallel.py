"""Runs tasks side by side, as many as the cores and the memory allow."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

Result = TypeVar("Result")
_THIS_THREAD = threading.local()


def within_memory(
    tasks: Sequence[Callable[[int], Result]], sizes: Sequence[float], memory: float, cores: int
) -> Iterator[tuple[int, Future[Result]]]:
    """Runs the tasks, the largest first, and yields each one's number and outcome as it ends.

    A task takes its number of threads. `sizes` has the bytes that each needs. One that exceeds `memory` runs alone.
    """
    waiting = sorted(range(len(tasks)), key=lambda number: -sizes[number])
    running: dict[Future[Result], int] = {}
    pool = ThreadPoolExecutor(cores)
    try:
        while waiting or running:
            free = memory - sum(sizes[number] for number in running.values())
            ready = [number for number in waiting if sizes[number] <= free or not running]
            if not ready or len(running) >= cores:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future
                continue
            number = ready[0]
            waiting.remove(number)
            fit_in_memory = int(memory // max(sizes[number], 1))
            side_by_side = max(min(len(tasks), cores, fit_in_memory), 1)
            if side_by_side == 1 and not running:
                # In the caller's thread, Ctrl-C stops it at once and its progress shows.
                yield number, _run_in_this_thread(tasks[number], cores)
            else:
                future = pool.submit(tasks[number], cores // side_by_side)
                running[future] = number
    finally:
        pool.shutdown(cancel_futures=True)


def _run_in_this_thread(task: Callable[[int], Result], threads: int) -> Future[Result]:
    future = Future[Result]()
    try:
        future.set_result(task(threads))
    except Exception as error:
        future.set_exception(error)
    return future


def _thread_may_log(_: logging.LogRecord) -> bool:
    return not getattr(_THIS_THREAD, "is_silenced", False)


@contextmanager
def silenced(log: logging.Logger) -> Iterator[None]:
    """Drops what this thread logs within the block. Other threads are still heard."""
    log.addFilter(_thread_may_log)
    _THIS_THREAD.is_silenced = True
    try:
        yield
    finally:
        _THIS_THREAD.is_silenced = False
