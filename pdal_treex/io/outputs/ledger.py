"""The list of the files that we have written into a folder. docs/formats.md describes it."""

from __future__ import annotations

import json
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...errors import TreexError
from ...system.atomic import cannot_write

LEDGER = ".pdal-treex"
FORMAT_VERSION = 1
_BLOCK = 1 << 20
_SQLITE_HEADER = 100  # Bytes. A GIS may change the counters in them though it only shows the layers.
_LITTER = (".DS_Store", "Thumbs.db")  # File managers leave these in any folder.


def checksum(path: Path, suffix: str) -> str:
    """The file's size and CRC-32. `suffix` is that of its final name."""
    crc = 0
    with path.open("rb") as file:
        if suffix == ".gpkg":
            file.seek(_SQLITE_HEADER)
        while block := file.read(_BLOCK):
            crc = zlib.crc32(block, crc)
        return f"{file.tell()}:{crc:08x}"


def files_in(path: Path) -> Iterator[Path]:
    """The file itself, or all those in the folder."""
    if path.is_dir():
        yield from (file for file in sorted(path.rglob("*")) if not file.is_dir() and file.name not in _LITTER)
    elif path.exists():
        yield path


class Ledger:
    """Lines are only ever added, so that jobs which write side by side into one folder need no lock."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._jobs: dict[Path, dict[str, str]] = defaultdict(dict)  # For each file, the job by the checksum.
        with suppress(OSError):
            for line in (folder / LEDGER).read_bytes().splitlines():
                self._read(line)

    def _read(self, line: bytes) -> None:
        # A line that is cut short vouches for no file.
        with suppress(ValueError, KeyError, TypeError):
            entry = json.loads(line)
            if entry["format_version"] > FORMAT_VERSION:
                raise TreexError(f"A later release has written into {self._folder}. Upgrade pdal_treex.")
            name = Path(entry["file"])
            if not (name.anchor or ".." in name.parts):  # A list has no say outside its folder.
                self._jobs[self._folder / name][entry["checksum"]] = entry["job"]

    def lists(self, file: Path) -> bool:
        return file in self._jobs

    def writer_of(self, file: Path) -> str | None:
        """The job that wrote the file as it is now. None if it isn't ours, or has been changed."""
        if not self.lists(file):
            return None
        return self._jobs[file].get(checksum(file, file.suffix))

    def files_of(self, job: str) -> list[Path]:
        """The files that the job has written at any time, whatever has become of them."""
        return [file for file, jobs in self._jobs.items() if job in jobs.values()]

    def add(self, path: Path, content: Path, job: str) -> None:
        """Lists a file or a folder's files. `content` is where they are now, and `path` where they will be."""
        lines = []
        for source in files_in(content):
            file = path / source.relative_to(content)
            new = checksum(source, file.suffix)
            if self._jobs[file].get(new) != job:
                self._jobs[file][new] = job
                name = file.relative_to(self._folder).as_posix()
                lines.append(json.dumps({"format_version": FORMAT_VERSION, "file": name, "checksum": new, "job": job}))
        try:
            with (self._folder / LEDGER).open("ab") as ledger:
                ledger.write("".join(f"{line}\n" for line in lines).encode())
        except OSError as error:
            raise cannot_write(self._folder / LEDGER, error) from None
