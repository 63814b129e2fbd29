"""Files on web servers and S3, with as much of pathlib's interface as the readers use."""

from __future__ import annotations

import io
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from itertools import islice
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any, Literal, TypeVar

from ...system.addresses import Address, PathLike
from .requests import RemoteStat, Unavailable, with_retries

_HEAD_BYTES = 1 << 13  # The first request fetches this much. Most headers fit.
_BUFFER_BYTES = 1 << 16
_COPIED_BYTES = 1 << 24  # For each request of a download.
_REQUESTS_AT_ONCE = 8
_ITEMS_AHEAD = 4 * _REQUESTS_AT_ONCE  # Bounds the results that wait in memory.
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(unsafe_hash=True)
class Remote:
    address: Address
    _stat: RemoteStat | None = field(default=None, repr=False, compare=False)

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
    def facts(self) -> RemoteStat:
        """The file's size, version and first bytes. The server is asked only once."""
        if self._stat is None:
            self._stat = with_retries(self.address, lambda: self._protocol.stat(self.address, _HEAD_BYTES))
        return self._stat

    @property
    def known_tag(self) -> str:
        """The ETag, if the server has been asked already. This makes no request."""
        return self._stat.tag if self._stat else ""

    def is_file(self) -> bool:
        try:
            return bool(self.facts)
        except Unavailable:
            return False

    def iterdir(self) -> list[Remote]:
        """The files of a folder on S3. A web server has no listing to rely on, and gives none."""
        if self.address.scheme != "s3":
            return []
        names = with_retries(self.address, lambda: self._protocol.list_files(self.address))
        return [self / name for name in names]

    def read_bytes(self) -> bytes:
        return with_retries(self.address, lambda: self._protocol.read_all(self.address))

    def read_range(self, start: int, count: int) -> bytes:
        """Returns `count` bytes, or fewer at the file's end."""
        stat = self.facts
        end = min(start + count, stat.size)
        if start >= end or end <= len(stat.head):
            return stat.head[start:end]
        return with_retries(self.address, lambda: self._protocol.read_range(self.address, stat, start, end))

    @contextmanager
    def open(self, mode: Literal["rb"]) -> Iterator[Any]:
        stat = self.facts  # Before the import, as this says what to install if fsspec is missing.
        from .file import RemoteFile

        raw = RemoteFile(str(self), stat, self.read_range)
        try:
            with io.BufferedReader(raw, _BUFFER_BYTES) as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure from None

    @property
    def _protocol(self) -> ModuleType:
        # Imported here, as a job on local files needs neither.
        return import_module(".s3" if self.address.scheme == "s3" else ".http", __name__)


Source = Path | Remote


def source_of(path: PathLike) -> Source:
    address = Address.of(os.fspath(path))
    return Remote(address.checked()) if address else Path(path)


def size_of(source: Source) -> int:
    return source.facts.size if isinstance(source, Remote) else source.stat().st_size


def fetched(source: Source) -> Source:
    """Fetches a small remote file in one request, and holds it in memory. A local file is returned as it is."""
    if isinstance(source, Path):
        return source
    data = source.read_bytes()
    return Remote(source.address, RemoteStat(size=len(data), version="", head=data))


def download(source: Remote, target: Path) -> None:
    with source.open("rb") as file, target.open("wb") as copy:
        shutil.copyfileobj(file, copy, _COPIED_BYTES)


def overlapped(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Works like `map`, but on a few items at a time, so that their requests wait together."""
    waiting = iter(items)
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        while batch := list(islice(waiting, _ITEMS_AHEAD)):
            yield from pool.map(work, batch)
