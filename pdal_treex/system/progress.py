"""Progress on a terminal, silence in a log."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, total: int, unit: str, shown: bool = True) -> Iterator[Callable[[int], object]]:
    """Yields the function that advances the bar."""
    shown = shown and threading.current_thread() is threading.main_thread()  # Or bars would overwrite each other.
    if not (shown and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda done: None
        return
    from tqdm import tqdm

    shape = "{desc} ..." if total == 0 else None
    with tqdm(desc=label, total=total, unit=f" {unit}", unit_scale=total > 9999, leave=False, bar_format=shape) as bar:
        yield bar.update


class Stopwatch:
    """Times the steps of a job, and names the one in hand."""

    def __init__(self, shown: bool = True) -> None:
        self.seconds: dict[str, float] = {}
        self._shown = shown

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        with progress(f"step {len(self.seconds) + 1}: {name}", 0, "", self._shown):
            yield
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - started
