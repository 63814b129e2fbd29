"""Outputs appear whole or not at all, and never in an input's place."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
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
_DENIED, _IN_USE = 5, 32  # Windows gives either for a file that a program has open.
_PAUSES = (0.05, 0.15, 0.4, 1.4)  # Seconds.


def _may_be_open(error: OSError) -> bool:
    return getattr(error, "winerror", None) in (_DENIED, _IN_USE)


def cannot_write(path: Path, error: OSError) -> TreexError:
    cure = _CURES.get(error.errno or 0, "Choose a place that you can write to.")
    if _may_be_open(error):
        cure = "If a program such as Excel or QGIS has it open, close it there. Or give another name."
    return TreexError(f"Can't write {path}: {error.strerror or error}. {cure}")


def beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}{PARTIAL}")


def remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


def _move(source: Path, target: Path) -> None:
    """Virus scanners on Windows hold a new file for a moment."""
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
    """Yields a hidden name beside `path`. The file or folder made there takes its place if the block succeeds."""
    partial, replaced = beside(path), beside(path)
    try:
        yield partial
        if partial.is_dir():
            if path.exists():
                _move(path, replaced)
        elif durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        _move(partial, path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        remove(partial)
        with suppress(OSError):
            remove(replaced) if path.exists() else _move(replaced, path)


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[object] = ()) -> None:
    """Fails before the work, not after it, if an output can't be written or would replace another file of the job."""
    taken = [path for path in inputs if isinstance(path, Path)]
    for path in filter(None, outputs):
        for other in taken:
            if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise TreexError(
                    f"Writing {path} would overwrite {other}, which this job also uses. Give another name."
                )
        if path.exists() and not path.is_file():
            raise TreexError(f"Can't write {path}: it is a folder or a device. Give the name of a file.")
        probe = beside(path)
        try:
            if sys.platform == "win32" and path.exists():
                _move(path, path)  # This fails, as replacing it would, while a program has it open.
            probe.touch()
        except OSError as error:
            raise cannot_write(path, error) from None
        remove(probe)
        taken.append(path)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
