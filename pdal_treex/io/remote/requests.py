"""What requests to web servers and to S3 share: versions, retries, and messages.

The libraries' own messages quote addresses with their secrets, so none of their text is passed on.
"""

from __future__ import annotations

import logging
import random
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from email.utils import mktime_tz, parsedate_tz
from http.client import responses
from importlib import import_module
from types import ModuleType
from typing import TypeVar

from ...errors import InputError, TreexError
from ...system.addresses import Address

PAUSES = (0.25, 0.5, 1, 2, 4, 8)  # Seconds before each further attempt.
_LONGEST_PAUSE = 60  # Seconds, whatever the server asks for.
CONNECT_TIMEOUT = 15  # Seconds.
READ_TIMEOUT = 60  # Seconds of silence.

PROXY_WANTS_LOGIN = 407
PAST_THE_END = 416
_TRANSIENT_STATUSES = {408, 425, 429, 500, 502, 503, 504}
Result = TypeVar("Result")
log = logging.getLogger("pdal_treex")


@dataclass(frozen=True)
class RemoteStat:
    """What the first request tells about a remote file."""

    size: int
    version: str  # The time of its last change, or else its ETag.
    head: bytes = field(repr=False)  # Its first bytes.
    has_ranges: bool = True  # Whether the server can send a part of it.
    tag: str = ""  # Its ETag.

    def is_outdated_by(self, version: str, tag: str) -> bool:
        """Whether a later reply is of another version. The ETag decides if it can, as mirrors may differ in time."""
        if tag and self.tag:
            return tag.removeprefix("W/") != self.tag.removeprefix("W/")
        return bool(version and self.version and version != self.version)


class Unavailable(InputError):
    """The file isn't there, or not for this user. S3 often doesn't say which."""


class TransientFault(Exception):
    """A fault that is worth another attempt, after at least `pause` seconds."""

    def __init__(self, cause: str, pause: float = 0) -> None:
        super().__init__(cause)
        self.pause = pause


def refusal(address: Address, status: int, pause: float = 0) -> Exception:
    """The exception for an HTTP status that brings no data."""
    cause = f"the server answers {status} {responses.get(status, '')}".strip()
    if status in _TRANSIENT_STATUSES:
        return TransientFault(cause, pause)
    if status == PROXY_WANTS_LOGIN:
        return InputError(
            f"Can't read {address}: your proxy wants a login. Give it in HTTPS_PROXY and HTTP_PROXY, as in "
            "http://user:password@proxy:8080."
        )
    may_be_bad_signature = status == 400 and address.query and address.scheme != "s3"
    if status in (401, 403) or may_be_bad_signature:
        message = f"Can't read {address}: {cause}. Check the address and the credentials, which may have expired."
        if address.scheme == "s3" or address.host.endswith(".amazonaws.com"):
            message += " If its bucket is requester-pays, give AWS credentials and set AWS_REQUEST_PAYER=requester."
        return Unavailable(message)
    message = f"Can't read {address}: {cause}. Check the address."
    return Unavailable(message) if status in (404, 410) else InputError(message)


def asked_pause(headers: Mapping[str, str]) -> float:
    """The seconds that Retry-After asks for. It holds a number, or a date by the server's clock."""
    retry_after = headers.get("retry-after", "").strip()
    if retry_after.isdecimal():
        return int(retry_after)
    retry_date = parsedate_tz(retry_after)
    if not retry_date:
        return 0
    server_date = parsedate_tz(headers.get("date", ""))
    now = mktime_tz(server_date) if server_date else time.time()
    return max(mktime_tz(retry_date) - now, 0)


def changed(source: object) -> InputError:
    return InputError(f"{source} changed while it was read. Run again once it is whole.")


def with_retries(address: Address, request: Callable[[], Result]) -> Result:
    for pause in (*PAUSES, None):
        try:
            return request()
        except TransientFault as fault:
            cause = str(fault)
            least_pause = fault.pause
        if pause is not None:
            log.info(f"{address}: {cause}. Trying again.")
            jittered = pause * random.uniform(0.75, 1.25)  # Workers that failed together shouldn't return together.
            time.sleep(min(max(jittered, least_pause), _LONGEST_PAUSE))
    raise InputError(
        f"Can't read {address}: {cause}, in {len(PAUSES) + 1} attempts. Check the address and the network."
    )


def import_extra(module: str, address: Address) -> ModuleType:
    """Imports a module of the `remote` extra, or says what to install."""
    try:
        return import_module(module)
    except ImportError:
        packages = "s3fs" if address.scheme == "s3" else "fsspec aiohttp"
        raise TreexError(f"Reading {address} needs more packages. Install them: `pip install {packages}`.") from None
