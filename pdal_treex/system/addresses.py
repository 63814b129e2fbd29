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
# Our own schemes may have a single slash, as pathlib leaves one of the two. A scheme of one letter is a drive.
_SCHEME = re.compile(r"(https?|s3):[/\\]+|([a-z][a-z0-9+.-]+)://", re.IGNORECASE)
_HOST = re.compile(r"(\[[^\]]*\]|[^:@]*)(:\d*)?")  # A name or a bracketed IPv6 address, perhaps with a port.
_UNESCAPED_IN_PATHS = "/%:@!$&'()*+,;=~"


@dataclass(frozen=True, order=True)
class Address:
    scheme: str
    host: str  # A server with its port, or a bucket.
    path: str  # A web path keeps its percent escapes.
    login: str = field(default="", repr=False)  # As in "user:password".
    query: str = field(default="", repr=False)

    @classmethod
    def of(cls, text: str) -> Address | None:
        """Parses an address. Returns None if the text is a local path."""
        match = _SCHEME.match(text)
        if not match:
            return None
        scheme = (match[1] or match[2]).lower()
        login, rest = _split_login(text[match.end() :])
        if scheme != "s3":  # In a key on S3, "#" starts no fragment.
            rest = rest.partition("#")[0]
        host_and_path, _, query = rest.partition("?")
        host, _, path = host_and_path.partition("/")
        if scheme != "s3":
            path = quote(path, safe=_UNESCAPED_IN_PATHS)
        return cls(scheme, host, f"/{path}", login, query)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}{self.path}"

    @property
    def name(self) -> str:
        """The last part of the path, made fit to name a local file."""
        name = posixpath.basename(self.path.rstrip("/"))
        if self.scheme != "s3":
            name = unquote(name)
        forbidden = r'[/\\\0-\x1f<>:"|?*]' if sys.platform == "win32" else r"[/\\\0]"
        return re.sub(forbidden, "_", name)

    @property
    def credentials(self) -> tuple[str, str]:
        user, _, password = self.login.partition(":")
        return unquote(user), unquote(password)

    def joined(self, relative: str) -> Address:
        """Appends a relative path. The login and the query go along, as one token usually opens a whole index."""
        if self.scheme == "s3":
            query = ""  # On S3 it names a version, which belongs to one file.
        else:
            query = self.query
            relative = quote(relative)
        return replace(self, path=posixpath.normpath(posixpath.join(self.path, relative)), query=query)

    def checked(self) -> Address:
        """Returns this address, or raises InputError if its scheme or its host is of no use."""
        if self.scheme not in _SCHEMES:
            raise InputError(f"Can't read {self}: an address must start with http://, https:// or s3://.")
        if not self.host or not _HOST.fullmatch(self.host):
            raise InputError(f"Can't read an address that starts with {self.scheme}:// and names no host. Check it.")
        return self


def _split_login(text: str) -> tuple[str, str]:
    """Splits what follows the scheme into the login, which may be empty, and the rest."""
    before_slash = text.partition("/")[0]
    if "@" in before_slash:
        login = before_slash.rpartition("@")[0]
    elif "@" in text and not _HOST.fullmatch(before_slash):  # A secret key may hold slashes.
        login = text.partition("@")[0]
    else:
        login = ""
    return login, text[len(login) :].removeprefix("@")


def local_path(path: PathLike) -> Path:
    """Returns the path, or raises InputError if it is an address."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path can't be of the type {type(path).__name__}. Give a string or a pathlib.Path.")
    if address := Address.of(os.fspath(path)):
        raise InputError(f"{address} is an address, which only an input cloud can have. Give a local path.")
    return Path(path)


def without_secrets(text: str) -> str:
    """Removes the login and the query from each address in a text."""
    return re.sub(r"\b(?:https?|s3):/+\S+", lambda match: str(Address.of(match[0])), text, flags=re.IGNORECASE)
