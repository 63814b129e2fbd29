"""Tells a damaged file from a failing disk, and both from a fault of our own."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import laszip
import lazrs

from ...errors import InputError
from ..remote import Remote, Source


class Damage(Exception):
    """Says what is wrong with a file's bytes."""


class _Input(io.FileIO):
    """Remembers a failed read, which the LAZ decoders report without its cause."""

    failure: OSError | None = None

    def readinto(self, buffer: Any) -> int:
        try:
            return super().readinto(buffer)
        except OSError as error:
            self.failure = error
            raise


@contextmanager
def explained(path: Source) -> Iterator[None]:
    """Turns a failure to read or decode the file into an InputError that says what to do."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the name.") from None
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror or error}. Check its disk or network drive.") from None
    except BaseException as error:
        if not _shows_damage(error):
            raise
        raise InputError(f"{path} is truncated or damaged ({error}). Copy or export it again.") from None


def _shows_damage(error: BaseException) -> bool:
    if type(error).__name__ == "PanicException":  # lazrs raises it, and its class can't be imported.
        return True
    return isinstance(error, Damage | struct.error | lazrs.LazrsError | laszip.LaszipError)


@contextmanager
def opened(path: Source) -> Iterator[BinaryIO]:
    """Opens a file for reading. Its faults within the block are `explained`."""
    with explained(path):
        if isinstance(path, Remote):
            with path.open("rb") as file:
                yield file
            return
        raw = _Input(path)
        try:
            with io.BufferedReader(raw) as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure from None
