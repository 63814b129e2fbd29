"""Outputs appear whole or not at all, and never in an input's place."""

from __future__ import annotations

import errno
import os
import secrets
import shutil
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


def cannot_write(path: Path, error: OSError) -> TreexError:
    cure = _CURES.get(error.errno or 0, "Choose a place that you can write to.")
    return TreexError(f"Can't write {path}: {error.strerror or error}. {cure}")


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}{PARTIAL}")


def remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yields a hidden name beside `path`. The file or folder made there takes its place if the block succeeds."""
    partial, replaced = _beside(path), _beside(path)
    try:
        yield partial
        if partial.is_dir():
            if path.exists():
                path.rename(replaced)
        elif durable:
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        remove(partial)
        remove(replaced)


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
        probe = _beside(path)
        try:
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
