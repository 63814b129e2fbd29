"""A second pass over a file's points that doesn't decompress them again."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from ...cloud.array_types import Records
from ...cloud.arrays import Array
from ..remote import Remote, Source
from .reading import POINTS_AT_ONCE, chunks, read_header

# The copy is kept only if the disk has room for this many times its size, as the output needs room there too.
_ROOM_FACTOR = 4


class Replay:
    """Keeps the first pass's raw points in a nameless file in `folder`. Without room, it reads the source again."""

    def __init__(self, source: Source, folder: Path) -> None:
        header = read_header(source)
        self._source = source
        self._dtype = header.dtype
        self._file: IO[bytes] | None = None
        self._writer = ThreadPoolExecutor(1)
        self._last_write = self._writer.submit(lambda: None)
        is_slow_to_read = header.laszip or isinstance(source, Remote)
        copy_size = header.point_count * header.dtype.itemsize
        if is_slow_to_read and shutil.disk_usage(folder).free > _ROOM_FACTOR * copy_size:
            with suppress(OSError):
                self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 - closed by close()

    def keep(self, records: Records) -> None:
        """Adds the next points to the copy. The write runs beside the caller's work on them."""
        self._last_write.result()
        self._last_write = self._writer.submit(self._write, records)

    def _write(self, records: Records) -> None:
        try:
            if self._file:
                self._file.write(records.view(np.uint8).data)
                self._file.flush()
        except OSError:
            self._discard()

    def __iter__(self) -> Iterator[Array]:
        """Yields the points again. Each array is valid only until the next is taken."""
        self._last_write.result()
        if not self._file:
            yield from (chunk.array for chunk in chunks(self._source))
            return
        self._file.seek(0)
        records = np.empty(POINTS_AT_ONCE, self._dtype)
        while size := self._file.readinto(records.view(np.uint8).data):  # type: ignore[attr-defined]
            yield records[: size // records.itemsize]

    def close(self) -> None:
        self._writer.shutdown()
        self._discard()

    def _discard(self) -> None:
        with suppress(OSError):
            if self._file:
                self._file.close()
        self._file = None
