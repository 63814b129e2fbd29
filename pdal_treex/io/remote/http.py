"""Files on a web server, through fsspec's session. Its own calls would log the address, and hide a refused range."""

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
from functools import lru_cache
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from ...errors import InputError
from ...system.addresses import Address
from ...system.atomic import cannot_write
from .requests import CONNECTING, SILENCE, Facts, Passing, asked_pause, changed, needed, refusal

_PARTIAL, _PAST_THE_END = 206, 416
_REDIRECTS, _MOST_REDIRECTS = (301, 302, 303, 307, 308), 10
_PRIVATE = ("authorization", "cookie")  # Headers that no other server gets.
_downloading = threading.Lock()
log = logging.getLogger("pdal_treex")


def facts(address: Address, head_size: int) -> Facts:
    """By a GET, as a signed address allows nothing else."""
    status, headers = _get(address, head := io.BytesIO(), (0, head_size))
    version, tag = _version_in(headers)
    if status == _PAST_THE_END or (status != _PARTIAL and head.tell() < head_size):
        whole = head.getvalue() * (status != _PAST_THE_END)
        return Facts(len(whole), version, whole, tag=tag)
    if (size := _size_in(status, headers)) is None:
        with _downloading:
            return Facts(_downloaded(address, version, tag)[0].seek(0, io.SEEK_END), version, b"", False, tag)
    return Facts(size, version, head.getvalue(), status == _PARTIAL, tag)


def whole(address: Address) -> bytes:
    _get(address, data := io.BytesIO())
    return data.getvalue()


def part(address: Address, known: Facts, start: int, end: int) -> bytes:
    if known.in_parts:
        status, headers = _get(address, data := io.BytesIO(), (start, end))
        is_resized = status == _PAST_THE_END or _size_in(status, headers) not in (None, known.size)
        if is_resized or known.is_outdated_by(*_version_in(headers)):
            raise changed(address)
        if status == _PARTIAL:
            if data.tell() != end - start or not headers.get("Content-Range", "").startswith(f"bytes {start}-"):
                raise Passing("the server sends other bytes than it is asked for")
            return data.getvalue()
    with _downloading:
        copy, headers = _downloaded(address, known.version, known.tag)
        if copy.seek(0, io.SEEK_END) != known.size or known.is_outdated_by(*_version_in(headers)):
            raise changed(address)
        copy.seek(start)
        return copy.read(end - start)


def _version_in(headers: Mapping[str, str]) -> tuple[str, str]:
    return headers.get("Last-Modified") or headers.get("ETag", ""), headers.get("ETag", "")


def _size_in(status: int, headers: Mapping[str, str]) -> int | None:
    size = re.search(r"\d+$", headers.get("Content-Range" if status == _PARTIAL else "Content-Length", ""))
    return int(size[0]) if size and headers.get("Content-Encoding", "identity") == "identity" else None


@lru_cache(2)
def _downloaded(address: Address, *version: str) -> tuple[IO[bytes], Mapping[str, str]]:
    log.warning(f"The server gives no parts of {address}, so all of it is fetched.")
    copy = tempfile.TemporaryFile()  # noqa: SIM115 - closed when the cache drops it
    try:
        return copy, _get(address, copy, packed=False)[1]
    except OSError as error:
        raise cannot_write(Path(tempfile.gettempdir()), error) from None


def _get(
    address: Address, sink: IO[bytes], span: tuple[int, int] | None = None, packed: bool = True
) -> tuple[int, Mapping[str, str]]:
    aiohttp, yarl, fsspec = (needed(module, address) for module in ("aiohttp", "yarl", "fsspec"))
    configured = fsspec.config.conf.get(address.scheme) or fsspec.config.conf.get("http", {})
    # With trust_env, proxies and .netrc count.
    system = fsspec.filesystem(
        "http", **configured | {"client_kwargs": {"trust_env": True} | configured.get("client_kwargs", {})}
    )
    headers = dict(system.kwargs.get("headers", {}))
    if span:
        headers["Range"] = f"bytes={span[0]}-{span[1] - 1}"
    if span or not packed:  # A server may give the packed file another tag.
        headers["Accept-Encoding"] = "identity"
    if address.login:
        headers["Authorization"] = f"Basic {base64.b64encode(':'.join(address.credentials).encode()).decode()}"
    waits = aiohttp.ClientTimeout(sock_connect=CONNECTING, sock_read=SILENCE)

    async def get() -> tuple[int, Mapping[str, str]]:
        # Encoded already: a signature holds only for the very bytes that were signed.
        url = yarl.URL(f"{address}?{address.query}".rstrip("?"), encoded=True)
        options = {"timeout": waits} | system.kwargs | {"headers": headers}
        async with await _followed(await system.set_session(), url, options) as reply:
            if reply.status >= 300 and reply.status != _PAST_THE_END:
                raise refusal(address, reply.status, asked_pause(reply.headers))
            async for data in reply.content.iter_any():
                sink.write(data)
                if span and reply.status != _PARTIAL and sink.tell() >= span[1] - span[0]:
                    break  # The whole file is coming.
            return reply.status, reply.headers

    try:
        return fsspec.asyn.sync(system.loop, get)
    except aiohttp.ClientSSLError:
        cause = "its certificate isn't trusted. Name its authority's in SSL_CERT_FILE."
    except aiohttp.ClientHttpProxyError as error:
        raise refusal(address, error.status) from None
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        cause = "it leads to no usable address. Check it, and give a password either there or in .netrc."
    except (aiohttp.ClientError, asyncio.TimeoutError) as error:
        raise Passing(_cause_of(error, aiohttp)) from None
    raise InputError(f"Can't read {address}: {cause}")


async def _followed(session: Any, url: Any, options: dict[str, Any]) -> Any:
    """The reply at the end of the redirects. aiohttp would quote each address anew, and so void its signature."""
    for _ in range(_MOST_REDIRECTS):
        reply = await session.get(url, **options | {"allow_redirects": False})
        if reply.status not in _REDIRECTS or "Location" not in reply.headers:
            return reply
        reply.release()
        location = quote(reply.headers["Location"], string.punctuation, errors="surrogateescape")
        if (further := url.join(type(url)(location, encoded=True))).origin() != url.origin():
            public = {name: own for name, own in options["headers"].items() if name.lower() not in _PRIVATE}
            options = options | {"headers": public, "auth": None}
        url = further
    raise ValueError("too many redirects")


def _reason_of(error: OSError) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "Connection refused"
    if isinstance(error, socket.gaierror) or (error.errno or 0) <= 0:
        return "unknown host"
    return str(error.strerror) if sys.platform == "win32" else os.strerror(error.errno or 0)


def _cause_of(error: Exception, aiohttp: Any) -> str:
    if isinstance(error, asyncio.TimeoutError):
        return "the server is silent"
    if isinstance(error, aiohttp.ClientConnectorError):
        return f"there is no connection ({_reason_of(error.os_error)})"
    return "the connection breaks"
