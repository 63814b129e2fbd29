"""Web and S3 addresses. A password or a signed query is held apart, so that printing an address shows neither."""

from __future__ import annotations

import os
import posixpath
import re
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import quote, unquote

from ..errors import InputError

PathLike = str | os.PathLike[str]
_SCHEMES = ("http", "https", "s3")
# pathlib leaves one slash of the two. A scheme of one letter is a drive.
_START = re.compile(r"(https?|s3):[/\\]+|([a-z][a-z0-9+.-]+)://", re.IGNORECASE)
_HOST = re.compile(r"(\[[^\]]*\]|[^:@]*)(:\d*)?")


@dataclass(frozen=True, order=True)
class Address:
    scheme: str
    host: str  # With its port, or a bucket.
    path: str  # On the web, with its escapes.
    login: str = field(default="", repr=False)
    query: str = field(default="", repr=False)

    @classmethod
    def of(cls, text: str) -> Address | None:
        """None for a local path."""
        if not (start := _START.match(text)):
            return None
        scheme, rest, login = (start[1] or start[2]).lower(), text[start.end() :], ""
        head = rest.partition("/")[0]
        if "@" in head:
            login = head.rpartition("@")[0]
        elif "@" in rest and not _HOST.fullmatch(head):  # A secret key may hold slashes.
            login = rest.partition("@")[0]
        rest = rest[len(login) :].removeprefix("@")
        place, _, query = (rest if scheme == "s3" else rest.partition("#")[0]).partition("?")
        host, _, path = place.partition("/")
        return cls(scheme, host, f"/{path}" if scheme == "s3" else quote(f"/{path}", "/%:@!$&'()*+,;=~"), login, query)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}{self.path}"

    @property
    def name(self) -> str:
        last = posixpath.basename(self.path.rstrip("/"))
        # It may become a local file's.
        forbidden = r'[/\\\0-\x1f<>:"|?*]' if sys.platform == "win32" else r"[/\\\0]"
        return re.sub(forbidden, "_", last if self.scheme == "s3" else unquote(last))

    @property
    def credentials(self) -> tuple[str, str]:
        user, _, password = self.login.partition(":")
        return unquote(user), unquote(password)

    def joined(self, relative: str) -> Address:
        """The login and the query go along, as one token usually opens a whole index. A version on S3 is one file's."""
        step, query = (relative, "") if self.scheme == "s3" else (quote(relative), self.query)
        return replace(self, path=posixpath.normpath(posixpath.join(self.path, step)), query=query)

    def checked(self) -> Address:
        if self.scheme not in _SCHEMES:
            raise InputError(f"Can't read {self}: an address must start with http://, https:// or s3://.")
        if not self.host or not _HOST.fullmatch(self.host):
            raise InputError(f"Can't read an address that starts with {self.scheme}:// and names no host. Check it.")
        return self


def local_path(path: PathLike) -> Path:
    if address := Address.of(os.fspath(path)):
        raise InputError(f"{address} is an address, which only an input cloud can have. Give a local path.")
    return Path(path)


def without_secrets(text: str) -> str:
    return re.sub(r"\b(?:https?|s3):/+\S+", lambda found: str(Address.of(found[0])), text, flags=re.IGNORECASE)
