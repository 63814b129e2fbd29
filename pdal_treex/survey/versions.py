"""What tells a later run whether its inputs are still the same."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ..errors import InputError
from ..io.remote import Remote, Source, overlapped


def describe(files: Iterable[Source]) -> dict[str, list[Any]]:
    """Each input's size and time of change, or nothing if it can't be reached."""
    described: dict[str, list[Any]] = {}
    for path, version in overlapped(lambda path: (path, _size_and_time(path)), files):
        # Addresses may differ in their queries alone, which their names leave out.
        described.setdefault(str(path), []).extend(version)
    return described


def _size_and_time(path: Source) -> list[Any]:
    """A local Entwine index is described by all its files."""
    with suppress(InputError, OSError):  # Whoever reads it will say why it can't.
        if isinstance(path, Remote):
            return [path.facts.size, path.facts.version]
        members = [path, *path.parent.glob("ept-*/*")] if path.name == "ept.json" else [path]
        stats = [member.stat() for member in members]
        return [sum(stat.st_size for stat in stats), max(stat.st_mtime_ns for stat in stats)]
    return []


def tags_of(files: Iterable[Source]) -> dict[str, str]:
    """The ETags of the remote files that `describe` has reached. One may change though the size and the time don't."""
    return {str(path): path.known_tag for path in files if isinstance(path, Remote) and path.known_tag}
