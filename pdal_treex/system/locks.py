"""One job at a time in a folder. The system lifts the lock when its process ends, however that happens."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import TreexError
from .atomic import cannot_write, make_folder, remove

_LOCK = ".pdal-treex.lock"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    make_folder(folder)
    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise TreexError(f"Another run is working in {folder}. Wait for it, or stop it.") from None
    except OSError as error:
        raise cannot_write(folder, error) from None
    try:
        yield
    finally:
        remove(folder / _LOCK)
        lock.release()
