"""Files on S3, through s3fs. Without credentials a bucket is read as a public one."""

from __future__ import annotations

import gzip
import os
import posixpath
import zlib
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeVar
from urllib.parse import parse_qs

from ...errors import InputError
from ...system.addresses import Address
from .requests import BY_THE_PROXY, CONNECTING, SILENCE, Facts, Passing, asked_pause, changed, needed, refusal

_PAST_THE_END = 416
_EXPIRED = (
    "ExpiredToken",
    "TokenRefreshRequired",
    "RequestExpired",
    "TokenRetrievalError",
    "UnauthorizedSSOTokenError",
)
_NOT_ACCEPTED = ("InvalidAccessKeyId", "InvalidToken", "SignatureDoesNotMatch")
Result = TypeVar("Result")


def facts(address: Address, head_size: int) -> Facts:
    """By a GET, as the refusal of a HEAD gives no reason."""
    if address.path.endswith("/"):
        raise refusal(address, 404)
    reply, head = _get(address, Range=f"bytes=0-{head_size - 1}")
    version, tag = str(reply.get("LastModified", "")), reply.get("ETag", "")
    if _is_zipped(reply):
        return Facts(len(data := whole(address)), version, data, tag=tag)
    return Facts(int(reply.get("ContentRange", f"/{len(head)}").rpartition("/")[2]), version, head, tag=tag)


def whole(address: Address) -> bytes:
    reply, data = _get(address)
    try:
        return gzip.decompress(data) if _is_zipped(reply) and data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{address} is stored with gzip, and is damaged. Upload it again.") from None


def part(address: Address, known: Facts, start: int, end: int) -> bytes:
    reply, data = _get(address, Range=f"bytes={start}-{end - 1}")
    if len(data) != end - start or known.is_outdated_by(str(reply.get("LastModified", "")), reply.get("ETag", "")):
        raise changed(address)
    return data


def names_in(address: Address) -> list[str]:
    entries = _ask(address, lambda system: system.ls(f"{address.host}{address.path}", detail=True))
    return [posixpath.basename(entry["name"]) for entry in entries if entry["type"] == "file"]


def _is_zipped(reply: Mapping[str, Any]) -> bool:
    return "gzip" in reply.get("ContentEncoding", "")


def _get(address: Address, **asked: str) -> tuple[Mapping[str, Any], bytes]:
    """Through s3fs's client, as its own calls drop the tag and the encoding. Past the end there is nothing."""
    if versions := parse_qs(address.query.replace("+", "%2B")).get("versionId"):
        asked["VersionId"] = versions[-1]

    async def get(system: Any) -> tuple[Mapping[str, Any], bytes]:
        client = await system.set_session()
        try:
            reply = await client.get_object(Bucket=address.host, Key=address.path[1:], **asked, **system.req_kw)
        except client.exceptions.ClientError as error:
            if _status_in(error.response) != _PAST_THE_END:
                raise
            return {}, b""
        async with (body := reply["Body"]):
            return reply, await body.read()

    return _ask(address, lambda system: needed("fsspec.asyn", address).sync(system.loop, get, system))


def _status_in(answer: Mapping[str, Any]) -> int:
    return answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)


def _ask(address: Address, call: Callable[[Any], Result]) -> Result:
    needed("s3fs", address)
    environment = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    try:
        return call(_system(address.credentials, environment))
    except Exception as error:
        fault = _explained(address, error)
    raise fault


def _explained(address: Address, error: Exception) -> Exception:
    from botocore import exceptions

    answer = getattr(error, "response", None) or getattr(error.__cause__, "response", None) or {}
    code = answer.get("Error", {}).get("Code") or type(error).__name__
    if code in _EXPIRED or (isinstance(error, RuntimeError) and "expired" in str(error)):
        return InputError(f"Can't read {address}: your AWS credentials have expired. Renew them, and run again.")
    if code in _NOT_ACCEPTED:
        return InputError(f"Can't read {address}: your AWS credentials aren't accepted ({code}). Check them.")
    if isinstance(error, exceptions.ProxyConnectionError):
        if getattr(error.kwargs.get("error"), "status", 0) == BY_THE_PROXY:
            return refusal(address, BY_THE_PROXY)
        return Passing("the proxy can't be reached")
    if isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError | exceptions.IncompleteReadError):
        return Passing(f"the connection fails ({code})")
    if isinstance(error, exceptions.BotoCoreError | ValueError):
        return InputError(f"Can't read {address}: {code}. Check the address, and your AWS profile.")
    if status := _status_in(answer) or 404 * isinstance(error, FileNotFoundError):
        return refusal(address, status, asked_pause(answer.get("ResponseMetadata", {}).get("HTTPHeaders", {})))
    return Passing(f"the connection breaks ({code})")


@lru_cache(4)
def _system(credentials: tuple[str, str], environment: frozenset[tuple[str, str]]) -> Any:
    """Made anew when the environment changes."""
    import fsspec
    from botocore.exceptions import NoCredentialsError

    configured = fsspec.config.conf.get("s3", {})
    # Attempts are counted in one place, not multiplied by three layers.
    config = {"retries": {"total_max_attempts": 1}, "connect_timeout": CONNECTING, "read_timeout": SILENCE}
    options: dict[str, Any] = {"config_kwargs": config | configured.get("config_kwargs", {})}
    if dict(environment).get("AWS_REQUEST_PAYER", "").lower() == "requester":  # As in GDAL.
        options["requester_pays"] = True
    if credentials[0]:
        options |= {"key": credentials[0], "secret": credentials[1]}
    elif dict(environment).get("AWS_NO_SIGN_REQUEST", "").lower() in ("yes", "true", "1"):
        options["anon"] = True

    def made(**more: Any) -> Any:
        system = fsspec.filesystem("s3", skip_instance_cache=True, use_listings_cache=False, **options | more)
        system.retries = 1
        return system

    system = made()
    try:  # Signing needs credentials, and no request.
        system.url("bucket/key")
    except NoCredentialsError:
        return made(anon=True)
    return system
