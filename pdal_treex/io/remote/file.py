"""An open remote file. This module needs fsspec, so import it only where a remote file is read."""

from __future__ import annotations

import errno
import io
from collections.abc import Callable

from fsspec.spec import AbstractBufferedFile

from ...errors import InputError
from .requests import RemoteStat


class RemoteFile(AbstractBufferedFile):
    def __init__(self, name: str, stat: RemoteStat, read_range: Callable[[int, int], bytes]) -> None:
        # fsspec's caches would fetch the head again, and read beyond every large range.
        super().__init__(fs=None, path=name, size=stat.size, cache_type="none")
        self._head_size = len(stat.head)
        self._read_range = read_range
        self.failure: InputError | None = None  # The LAZ decoder reports a failed read without its cause.

    def seek(self, loc: int, whence: int = io.SEEK_SET) -> int:
        try:
            return super().seek(loc, whence)
        except ValueError:  # A damaged header can lead here. The readers expect what a local file raises.
            raise OSError(errno.EINVAL, "it points to a place before its start") from None

    def _fetch_range(self, start: int, end: int) -> bytes:
        if start < self._head_size:  # Stop where the head ends, so that reading a header takes no request.
            end = min(end, self._head_size)
        try:
            return self._read_range(start, end - start)
        except InputError as error:
            self.failure = error
            raise
