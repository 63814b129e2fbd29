"""Files on a web server.

fsspec gives the session, its configuration and its event loop, and aiohttp follows the redirects. We send the GET
ourselves: fsspec's `cat_file` logs the address with its secrets, drops the ETag, and takes a whole file for the range.
"""

from __future__ import annotations

import asyncio
import base64
import io
import logging
import os
import re
import socket
import string
import sys
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from ...errors import InputError
from ...system.addresses import Address
from ...system.atomic import cannot_write
from .requests import (
    CONNECT_TIMEOUT,
    PAST_THE_END,
    READ_TIMEOUT,
    RemoteStat,
    TransientFault,
    asked_pause,
    changed,
    import_extra,
    refusal,
)

_PARTIAL_CONTENT = 206
_download_lock = threading.Lock()  # Threads share a download, and the position in it.
log = logging.getLogger("pdal_treex")


@dataclass(frozen=True)
class _Reply:
    status: int
    headers: Mapping[str, str]

    @property
    def is_range(self) -> bool:
        return self.status == _PARTIAL_CONTENT

    @property
    def tag(self) -> str:
        return self.headers.get("ETag", "")

    @property
    def version(self) -> str:
        return self.headers.get("Last-Modified") or self.tag

    @property
    def file_size(self) -> int | None:
        """The size of the whole file, or None if the server doesn't say or has compressed it."""
        if self.headers.get("Content-Encoding", "identity") != "identity":
            return None
        size = re.search(r"\d+$", self.headers.get("Content-Range" if self.is_range else "Content-Length", ""))
        return int(size[0]) if size else None


def stat(address: Address, head_size: int) -> RemoteStat:
    """Asks with a GET, as a signed address allows no HEAD."""
    buffer = io.BytesIO()
    reply = _get(address, buffer, span=range(head_size))
    head = buffer.getvalue()
    if reply.status == PAST_THE_END:  # The file is empty.
        return RemoteStat(0, reply.version, head=b"", tag=reply.tag)
    if not reply.is_range and len(head) < head_size:  # The whole file has come.
        return RemoteStat(len(head), reply.version, head, tag=reply.tag)
    if reply.file_size is not None:
        return RemoteStat(reply.file_size, reply.version, head, has_ranges=reply.is_range, tag=reply.tag)
    with _download_lock:
        copy, _ = _download(address, reply.version, reply.tag)
        size = copy.seek(0, io.SEEK_END)
    return RemoteStat(size, reply.version, head=b"", has_ranges=False, tag=reply.tag)


def read_all(address: Address) -> bytes:
    buffer = io.BytesIO()
    _get(address, buffer, may_compress=True)
    return buffer.getvalue()


def read_range(address: Address, known: RemoteStat, start: int, end: int) -> bytes:
    if known.has_ranges:
        buffer = io.BytesIO()
        reply = _get(address, buffer, span=range(start, end))
        is_resized = reply.status == PAST_THE_END or reply.file_size not in (None, known.size)
        if is_resized or known.is_outdated_by(reply.version, reply.tag):
            raise changed(address)
        if reply.is_range:
            starts_right = reply.headers.get("Content-Range", "").startswith(f"bytes {start}-")
            if not starts_right or buffer.tell() != end - start:
                raise TransientFault("the server sends other bytes than it is asked for")
            return buffer.getvalue()
    with _download_lock:
        copy, reply = _download(address, known.version, known.tag)
        if copy.seek(0, io.SEEK_END) != known.size or known.is_outdated_by(reply.version, reply.tag):
            raise changed(address)
        copy.seek(start)
        return copy.read(end - start)


@lru_cache(2)
def _download(address: Address, version: str, tag: str) -> tuple[IO[bytes], _Reply]:
    """Fetches all of a file into a temporary one. `version` and `tag` serve only as the cache's key."""
    log.warning(f"The server gives no parts of {address}, so all of it is fetched.")
    copy = tempfile.TemporaryFile()  # noqa: SIM115 - closed when the cache drops it
    try:
        return copy, _get(address, copy)
    except OSError as error:
        raise cannot_write(Path(tempfile.gettempdir()), error) from None


def _get(address: Address, sink: IO[bytes], *, span: range | None = None, may_compress: bool = False) -> _Reply:
    """Writes the file, or the bytes in `span`, into `sink`."""
    aiohttp = import_extra("aiohttp", address)
    yarl = import_extra("yarl", address)
    fsspec = import_extra("fsspec", address)
    filesystem = _filesystem(fsspec, address.scheme)

    headers = dict(filesystem.kwargs.get("headers", {}))
    if span:
        headers["Range"] = f"bytes={span.start}-{span.stop - 1}"
    if not may_compress:  # A server may give the compressed file another ETag.
        headers["Accept-Encoding"] = "identity"
    if address.login:
        login = ":".join(address.credentials).encode()
        headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
    timeout = aiohttp.ClientTimeout(sock_connect=CONNECT_TIMEOUT, sock_read=READ_TIMEOUT)
    options = {"timeout": timeout, **filesystem.kwargs, "headers": headers}

    async def get() -> _Reply:
        # A signature holds only for the very bytes that were signed, so the address isn't quoted again.
        url = yarl.URL(f"{address}?{address.query}".rstrip("?"), encoded=True)
        session = await filesystem.set_session()
        async with session.get(url, **options) as response:
            reply = _Reply(response.status, response.headers)
            if reply.status >= 300 and reply.status != PAST_THE_END:
                raise refusal(address, reply.status, asked_pause(reply.headers))
            async for data in response.content.iter_any():
                sink.write(data)
                if span and not reply.is_range and sink.tell() >= len(span):
                    break  # The server ignores the range, and is sending the whole file.
            return reply

    try:
        return fsspec.asyn.sync(filesystem.loop, get)
    except InputError:
        raise
    except (aiohttp.ClientError, asyncio.TimeoutError, ValueError) as error:
        fault = _explained(address, error)
    raise fault  # Outside the handler, so that it carries no trace of the library's message.


def _filesystem(fsspec: Any, scheme: str) -> Any:
    configured = fsspec.config.conf.get(scheme) or fsspec.config.conf.get("http", {})
    client_options = {
        "trust_env": True,  # Proxies and .netrc count.
        "requote_redirect_url": False,  # That would void a signature.
        "request_class": _request_class(),
        **configured.get("client_kwargs", {}),
    }
    return fsspec.filesystem("http", **configured | {"client_kwargs": client_options})


@cache
def _request_class() -> type:
    import aiohttp
    import yarl

    class QuotingRequest(aiohttp.ClientRequest):
        """Quotes the spaces and accents that some servers leave in a redirect, and nothing else."""

        def __init__(self, method: str, url: yarl.URL, **options: Any) -> None:
            path_and_query = quote(url.raw_path_qs, safe=string.punctuation, errors="surrogateescape")
            super().__init__(method, yarl.URL(f"{url.origin()}{path_and_query}", encoded=True), **options)

    return QuotingRequest


def _explained(address: Address, error: Exception) -> Exception:
    import aiohttp

    if isinstance(error, aiohttp.ClientSSLError):
        return InputError(
            f"Can't read {address}: its certificate isn't trusted. Name its authority's in SSL_CERT_FILE."
        )
    if isinstance(error, aiohttp.ClientHttpProxyError):
        return refusal(address, error.status)
    if isinstance(error, ValueError | aiohttp.TooManyRedirects | aiohttp.RedirectClientError):
        return InputError(
            f"Can't read {address}: it leads to no usable address. "
            "Check it, and give a password either there or in .netrc."
        )
    if isinstance(error, asyncio.TimeoutError):
        return TransientFault("the server is silent")
    if isinstance(error, aiohttp.ClientConnectorError):
        return TransientFault(f"there is no connection ({_why_unconnected(error.os_error)})")
    return TransientFault("the connection breaks")


def _why_unconnected(error: OSError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "Connection refused"
    if isinstance(error, socket.gaierror) or not error.errno or error.errno < 0:
        return "unknown host"
    return str(error.strerror) if sys.platform == "win32" else os.strerror(error.errno)
