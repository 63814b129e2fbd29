"""Notices an input that is replaced while a job reads it. A remote one is checked with each request."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .remote import Source
from .remote.requests import changed


@dataclass(frozen=True)
class Stamp:
    """A file as it was at one moment."""

    path: Source
    version: tuple[int, ...] = ()  # Its inode, size and time of change. Empty for a remote or unreadable file.

    @classmethod
    def of(cls, path: Source) -> Stamp:
        if isinstance(path, Path):
            with suppress(OSError):  # Whoever reads it will say why it can't.
                status = path.stat()
                return cls(path, (status.st_ino, status.st_size, status.st_mtime_ns))
        return cls(path)

    def check(self) -> None:
        if Stamp.of(self.path) != self:
            raise changed(self.path)


@contextmanager
def unchanged(paths: Iterable[Source]) -> Iterator[None]:
    """Raises if a file changes during the block. That error replaces any other, which the change may have caused."""
    stamps = list(map(Stamp.of, paths))
    try:
        yield
    finally:
        for stamp in stamps:
            stamp.check()
