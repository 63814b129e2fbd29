"""What web servers and S3 have in common: faults that pass, and faults that last.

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
CONNECTING, SILENCE = 15, 60  # Seconds that a request waits for either.
_LONGEST_PAUSE = 60
_PASSING = {408, 425, 429, 500, 502, 503, 504}
BY_THE_PROXY = 407
Result = TypeVar("Result")
log = logging.getLogger("pdal_treex")


@dataclass(frozen=True)
class Facts:
    size: int
    version: str  # Its time of change, or else its tag.
    head: bytes = field(repr=False)
    in_parts: bool = True  # Whether the server gives ranges of it.
    tag: str = ""

    def is_outdated_by(self, version: str, tag: str) -> bool:
        """The tag is the surer sign. Mirrors may differ in the time."""
        if tag and self.tag:
            return tag.removeprefix("W/") != self.tag.removeprefix("W/")
        return bool(version and self.version and version != self.version)


class Unavailable(InputError):
    """The file isn't there, or not for this user. S3 often doesn't say which."""


class Passing(Exception):
    def __init__(self, cause: str, pause: float = 0) -> None:
        super().__init__(cause)
        self.pause = pause


def refusal(address: Address, status: int, pause: float = 0) -> Exception:
    cause = f"the server answers {status} {responses.get(status, '')}".strip()
    if status in _PASSING:
        return Passing(cause, pause)
    if status == BY_THE_PROXY:
        return InputError(
            f"Can't read {address}: your proxy wants a login. Give it in HTTPS_PROXY and HTTP_PROXY, as in "
            "http://user:password@proxy:8080."
        )
    if status in (401, 403) or (status == 400 and address.query and address.scheme != "s3"):
        paying = " If its bucket is requester-pays, give AWS credentials and set AWS_REQUEST_PAYER=requester."
        return Unavailable(
            f"Can't read {address}: {cause}. Check the address and the credentials, which may have expired."
            + paying * (address.scheme == "s3" or address.host.endswith(".amazonaws.com"))
        )
    return (Unavailable if status in (404, 410) else InputError)(f"Can't read {address}: {cause}. Check the address.")


def asked_pause(headers: Mapping[str, str]) -> float:
    """Retry-After is seconds, or a date by the server's clock."""
    if (asked := headers.get("retry-after", "").strip()).isdecimal():
        return int(asked)
    then, now = (parsedate_tz(text) for text in (asked, headers.get("date", "")))
    return max(mktime_tz(then) - (mktime_tz(now) if now else time.time()), 0) if then else 0


def changed(source: object) -> InputError:
    return InputError(f"{source} changed while it was read. Run again once it is whole.")


def persistently(address: Address, request: Callable[[], Result]) -> Result:
    for pause in (*PAUSES, None):
        try:
            return request()
        except Passing as fault:
            cause, asked = str(fault), fault.pause
        if pause is not None:
            log.info(f"{address}: {cause}. Trying again.")
            # Workers that failed together shouldn't come back together.
            time.sleep(min(max(pause * random.uniform(0.75, 1.25), asked), _LONGEST_PAUSE))
    raise InputError(
        f"Can't read {address}: {cause}, in {len(PAUSES) + 1} attempts. Check the address and the network."
    )


def needed(module: str, address: Address) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        packages = "s3fs" if address.scheme == "s3" else "fsspec aiohttp"
        raise TreexError(f"Reading {address} needs more packages. Install them: `pip install {packages}`.") from None
