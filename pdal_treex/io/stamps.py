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
    path: Source
    facts: tuple[int, ...] = ()

    @classmethod
    def of(cls, path: Source) -> Stamp:
        with suppress(OSError):  # Whoever reads it will say why it can't.
            if isinstance(path, Path):
                return cls(path, ((found := path.stat()).st_ino, found.st_size, found.st_mtime_ns))
        return cls(path)

    def check(self) -> None:
        if Stamp.of(self.path) != self:
            raise changed(self.path)


@contextmanager
def unchanged(paths: Iterable[Source]) -> Iterator[None]:
    """A change also explains any error of the block."""
    stamps = list(map(Stamp.of, paths))
    try:
        yield
    finally:
        for stamp in stamps:
            stamp.check()
