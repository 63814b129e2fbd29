"""Files on web servers and S3, with as much of pathlib's interface as the readers use."""

from __future__ import annotations

import errno
import io
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any, Literal, TypeVar

from ...errors import InputError
from ...system.addresses import Address, PathLike
from . import http, s3
from .requests import Facts, Unavailable, persistently

_HEAD = 1 << 13  # Bytes. Most headers fit.
_BLOCK = 1 << 16
_COPIED_AT_ONCE = 1 << 24
_AT_ONCE = 8  # Requests.
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(unsafe_hash=True)
class Remote:
    address: Address
    _facts: Facts | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return str(self.address)

    def __truediv__(self, relative: str) -> Remote:
        return Remote(self.address.joined(relative))

    @property
    def parent(self) -> Remote:
        return self / ".."

    @property
    def name(self) -> str:
        return self.address.name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def facts(self) -> Facts:
        if self._facts is None:
            self._facts = persistently(self.address, lambda: self._protocol.facts(self.address, _HEAD))
        return self._facts

    @property
    def known_tag(self) -> str:
        """Without a request."""
        return self._facts.tag if self._facts else ""

    def is_file(self) -> bool:
        try:
            return bool(self.facts)
        except Unavailable:
            return False

    def iterdir(self) -> list[Remote]:
        """A web server has no listing to rely on."""
        if self._protocol is http:
            return []
        return [self / name for name in persistently(self.address, lambda: s3.names_in(self.address))]

    def read_bytes(self) -> bytes:
        return persistently(self.address, lambda: self._protocol.whole(self.address))

    def read_range(self, start: int, count: int) -> bytes:
        """Fewer bytes only at the file's end."""
        facts, end = self.facts, min(start + count, self.facts.size)
        if start >= end or end <= len(facts.head):
            return facts.head[start:end]
        return persistently(self.address, lambda: self._protocol.part(self.address, facts, start, end))

    @contextmanager
    def open(self, mode: Literal["rb"]) -> Iterator[Any]:
        raw = _File(self)
        try:
            with io.BufferedReader(raw, _BLOCK) as file:
                yield file
        finally:
            if raw.failure:  # The LAZ decoder reports a failed read without its cause.
                raise raw.failure from None

    @property
    def _protocol(self) -> ModuleType:
        return s3 if self.address.scheme == "s3" else http


class _File(io.RawIOBase):
    def __init__(self, source: Remote) -> None:
        self._source, self._place = source, 0
        self.failure: InputError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        base = self._place if whence == io.SEEK_CUR else self._source.facts.size if whence == io.SEEK_END else 0
        if base + offset < 0:
            raise OSError(errno.EINVAL, "it points to a place before its start")
        self._place = base + int(offset)
        return self._place

    def readinto(self, buffer: Any) -> int:
        try:
            in_head = len(self._source.facts.head) - self._place
            data = self._source.read_range(self._place, min(len(buffer), in_head) if in_head > 0 else len(buffer))
        except InputError as error:
            self.failure = error
            raise
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


Source = Path | Remote


def source_of(given: PathLike) -> Source:
    address = Address.of(os.fspath(given))
    return Remote(address.checked()) if address else Path(given)


def size_of(source: Source) -> int:
    return source.facts.size if isinstance(source, Remote) else source.stat().st_size


def fetched(source: Source) -> Source:
    """A small remote file, held whole after one request."""
    if isinstance(source, Path):
        return source
    data = source.read_bytes()
    return Remote(source.address, Facts(len(data), "", data))


def download(source: Remote, target: Path) -> None:
    with source.open("rb") as file, target.open("wb") as copy:
        shutil.copyfileobj(file, copy, _COPIED_AT_ONCE)


def overlapped(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, a few items at a time, so that their requests wait together."""
    waiting = iter(items)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        while batch := list(islice(waiting, 4 * _AT_ONCE)):
            yield from pool.map(work, batch)
