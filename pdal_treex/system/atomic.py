"""Files and folders that appear whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import TreexError

PARTIAL = ".partial"
_CURES = {
    errno.ENOSPC: "Free some space, or choose another disk.",
    errno.EDQUOT: "Free some space, or choose another disk.",
    errno.EFBIG: "Choose a disk, or lift the limit, that allows larger files.",
    errno.ENOENT: "Create its folder first.",
}
# Windows gives either of these errors for a file that a program has open.
_ACCESS_DENIED = 5
_SHARING_VIOLATION = 32
_PAUSES = (0.05, 0.15, 0.4, 1.4)  # Seconds between the tries to move such a file.


def _may_be_open(error: OSError) -> bool:
    return getattr(error, "winerror", None) in (_ACCESS_DENIED, _SHARING_VIOLATION)


def cannot_write(path: Path, error: OSError) -> TreexError:
    cure = _CURES.get(error.errno or 0, "Choose a place that you can write to.")
    if _may_be_open(error):
        cure = "If a program such as Excel or QGIS has it open, close it there. Or give another name."
    return TreexError(f"Can't write {path}: {error.strerror or error}. {cure}")


def beside(path: Path) -> Path:
    """A new, hidden name in the same folder."""
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}{PARTIAL}")


def remove(path: Path) -> None:
    """Deletes a file or a folder, if it is there."""
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _move(source: Path, target: Path) -> None:
    # Virus scanners on Windows hold a new file for a moment.
    for pause in _PAUSES:
        try:
            source.replace(target)
            return
        except OSError as error:
            if not _may_be_open(error):
                raise
            time.sleep(pause)
    source.replace(target)


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yields a hidden name beside `path`. The file or folder made there takes its place if the block succeeds.

    It replaces whatever is there, so it is for work files. What a user gets goes through `io.outputs`.
    """
    partial = beside(path)
    old_folder = beside(path)
    try:
        yield partial
        if partial.is_dir():
            if path.exists():
                _move(path, old_folder)
        elif durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        _move(partial, path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        remove(partial)
        if path.exists():
            remove(old_folder)
        else:
            with suppress(OSError):
                _move(old_folder, path)


def check_writable(path: Path) -> None:
    probe = beside(path)
    try:
        if sys.platform == "win32" and path.is_file():
            _move(path, path)  # This fails, as replacing it would, while a program has it open.
        probe.touch()
    except OSError as error:
        raise cannot_write(path, error) from None
    remove(probe)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
