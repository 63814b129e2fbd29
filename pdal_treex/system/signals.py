"""The signals that ask a job to stop."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # No system has all of them.


def _signals_to_handle() -> list[signal.Signals]:
    """Returns the stop signals that this thread may handle. One that is ignored, as under nohup, stays so."""
    if threading.current_thread() is not threading.main_thread():
        return []
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    return [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]


def stop_as_by_ctrl_c() -> None:
    """Makes every stop signal raise KeyboardInterrupt, so that partial files are removed."""
    for number in _signals_to_handle():
        signal.signal(number, signal.default_int_handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds a stop signal back until the block ends.

    Processes that start within the block never get the terminal's signals, so it is for us to stop them.
    """
    received: list[int] = []

    def hold_back(number: int, _frame: object) -> None:
        received.append(number)

    with ExitStack() as undo:
        for number in _signals_to_handle():
            earlier_handler = signal.signal(number, hold_back)
            undo.callback(signal.signal, number, earlier_handler)
        if sys.platform != "win32":
            earlier_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGHUP])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, earlier_mask)
        yield
    if received:
        signal.raise_signal(received[0])
