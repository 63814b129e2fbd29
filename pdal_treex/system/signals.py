"""The signals that ask a job to stop."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


def _stopping() -> list[signal.Signals]:
    """Only the main thread may handle them. One that is ignored, as under nohup, stays so."""
    names = {"SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"} & set(vars(signal))
    numbers = [getattr(signal, name) for name in names if threading.current_thread() is threading.main_thread()]
    return [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]


def stop_as_by_ctrl_c() -> None:
    """So that partial files are removed."""
    for number in _stopping():
        signal.signal(number, signal.default_int_handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A stop waits for the block's end. Processes that it starts never get the terminal's, and leave that to us."""
    received: list[int] = []
    with ExitStack() as undo:
        for number in _stopping():
            undo.callback(signal.signal, number, signal.signal(number, lambda own, _: received.append(own)))
        if sys.platform != "win32":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield
    if received:
        signal.raise_signal(received[0])
