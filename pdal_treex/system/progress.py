"""Progress on a terminal, silence in a log."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(label: str, total: int, unit: str, shown: bool = True) -> Iterator[Callable[[int], object]]:
    """Shows a progress bar, and yields the function that advances it. With a `total` of 0, only the label shows."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    in_main_thread = threading.current_thread() is threading.main_thread()  # Threads' bars would overwrite each other.
    if not (shown and on_terminal and in_main_thread):
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = "{desc} ..." if total == 0 else None
    with tqdm(desc=label, total=total, unit=f" {unit}", unit_scale=total > 9999, leave=False, bar_format=layout) as bar:
        yield bar.update


class Stopwatch:
    """Times the steps of a job, and shows the name of the one in hand. Use it as `with stopwatch("name"):`."""

    def __init__(self, shown: bool = True) -> None:
        self.seconds: dict[str, float] = {}
        self._shown = shown

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        with progress(f"step {len(self.seconds) + 1}: {name}", total=0, unit="", shown=self._shown):
            yield
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - started
