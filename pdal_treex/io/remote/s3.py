"""Files on S3. Without credentials, a bucket is read as a public one.

s3fs finds the credentials, signs, and lists folders. We send the GET through its client, as its `cat_file` drops the
ETag and the content encoding.
"""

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
from .requests import (
    CONNECT_TIMEOUT,
    PAST_THE_END,
    PROXY_WANTS_LOGIN,
    READ_TIMEOUT,
    RemoteStat,
    TransientFault,
    asked_pause,
    changed,
    import_extra,
    refusal,
)

_EXPIRED_CODES = (
    "ExpiredToken",
    "TokenRefreshRequired",
    "RequestExpired",
    "TokenRetrievalError",
    "UnauthorizedSSOTokenError",
)
_REJECTED_CODES = ("InvalidAccessKeyId", "InvalidToken", "SignatureDoesNotMatch")
_GZIP_MAGIC = b"\x1f\x8b"
Reply = Mapping[str, Any]  # As botocore gives it.
Result = TypeVar("Result")


def stat(address: Address, head_size: int) -> RemoteStat:
    """Asks with a GET, as the refusal of a HEAD gives no reason."""
    if address.path.endswith("/"):
        raise refusal(address, 404)
    reply, head = _get(address, Range=f"bytes=0-{head_size - 1}")
    if _is_gzipped(reply):  # A range of the compressed bytes is of no use, so all of the file is held.
        head = read_all(address)
        size = len(head)
    elif "ContentRange" in reply:
        size = int(reply["ContentRange"].rpartition("/")[2])
    else:
        size = len(head)
    return RemoteStat(size, _version_of(reply), head, tag=reply.get("ETag", ""))


def read_all(address: Address) -> bytes:
    reply, data = _get(address)
    if not (_is_gzipped(reply) and data.startswith(_GZIP_MAGIC)):
        return data
    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{address} is stored with gzip, and is damaged. Upload it again.") from None


def read_range(address: Address, known: RemoteStat, start: int, end: int) -> bytes:
    reply, data = _get(address, Range=f"bytes={start}-{end - 1}")
    if len(data) != end - start or known.is_outdated_by(_version_of(reply), reply.get("ETag", "")):
        raise changed(address)
    return data


def list_files(address: Address) -> list[str]:
    entries = _call(address, lambda filesystem: filesystem.ls(f"{address.host}{address.path}", detail=True))
    return [posixpath.basename(entry["name"]) for entry in entries if entry["type"] == "file"]


def _version_of(reply: Reply) -> str:
    return str(reply.get("LastModified", ""))


def _is_gzipped(reply: Reply) -> bool:
    return "gzip" in reply.get("ContentEncoding", "")


def _status_of(reply: Reply) -> int:
    return reply.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)


def _get(address: Address, **parameters: str) -> tuple[Reply, bytes]:
    """Returns the reply to GetObject, and its body. Both are empty for a range past the file's end."""
    query = parse_qs(address.query.replace("+", "%2B"))  # A plus in a version's id is no space.
    if "versionId" in query:
        parameters["VersionId"] = query["versionId"][-1]
    parameters |= {"Bucket": address.host, "Key": address.path[1:]}

    async def get(filesystem: Any) -> tuple[Reply, bytes]:
        client = await filesystem.set_session()
        try:
            reply = await client.get_object(**parameters, **filesystem.req_kw)
        except client.exceptions.ClientError as error:
            if _status_of(error.response) != PAST_THE_END:
                raise
            return {}, b""
        async with reply["Body"]:
            return reply, await reply["Body"].read()

    sync = import_extra("fsspec.asyn", address).sync
    return _call(address, lambda filesystem: sync(filesystem.loop, get, filesystem))


def _call(address: Address, request: Callable[[Any], Result]) -> Result:
    """Runs a request on the address's filesystem, and turns its faults into ours."""
    import_extra("s3fs", address)
    aws_variables = frozenset((name, value) for name, value in os.environ.items() if name.startswith("AWS_"))
    try:
        return request(_filesystem(address.credentials, aws_variables))
    except Exception as error:
        fault = _explained(address, error)
    raise fault  # Outside the handler, so that it carries no trace of the library's message.


def _explained(address: Address, error: Exception) -> Exception:
    from botocore import exceptions

    # s3fs wraps botocore's error in an OSError.
    reply = getattr(error, "response", None) or getattr(error.__cause__, "response", None) or {}
    code = reply.get("Error", {}).get("Code") or type(error).__name__
    if code in _EXPIRED_CODES or (isinstance(error, RuntimeError) and "expired" in str(error)):
        return InputError(f"Can't read {address}: your AWS credentials have expired. Renew them, and run again.")
    if code in _REJECTED_CODES:
        return InputError(f"Can't read {address}: your AWS credentials aren't accepted ({code}). Check them.")
    if isinstance(error, exceptions.ProxyConnectionError):
        if getattr(error.kwargs.get("error"), "status", 0) == PROXY_WANTS_LOGIN:
            return refusal(address, PROXY_WANTS_LOGIN)
        return TransientFault("the proxy can't be reached")
    if isinstance(error, exceptions.ConnectionError | exceptions.HTTPClientError | exceptions.IncompleteReadError):
        return TransientFault(f"the connection fails ({code})")
    if isinstance(error, exceptions.BotoCoreError | ValueError):
        return InputError(f"Can't read {address}: {code}. Check the address, and your AWS profile.")
    if status := _status_of(reply):
        headers = reply["ResponseMetadata"].get("HTTPHeaders", {})
        return refusal(address, status, asked_pause(headers))
    if isinstance(error, FileNotFoundError):
        return refusal(address, 404)
    return TransientFault(f"the connection breaks ({code})")


@lru_cache(4)
def _filesystem(credentials: tuple[str, str], aws_variables: frozenset[tuple[str, str]]) -> Any:
    """Sets up s3fs. The variables are an argument so that the cache notices when they change."""
    import fsspec
    from botocore.exceptions import NoCredentialsError

    environment = dict(aws_variables)
    key, secret = credentials
    botocore_config = {
        "retries": {"total_max_attempts": 1},  # We count the attempts. Three layers of retries would multiply them.
        "connect_timeout": CONNECT_TIMEOUT,
        "read_timeout": READ_TIMEOUT,
        **fsspec.config.conf.get("s3", {}).get("config_kwargs", {}),
    }
    options = {"config_kwargs": botocore_config, "skip_instance_cache": True, "use_listings_cache": False}
    if environment.get("AWS_REQUEST_PAYER", "").lower() == "requester":  # As in GDAL.
        options["requester_pays"] = True
    if key:
        options |= {"key": key, "secret": secret}
    elif environment.get("AWS_NO_SIGN_REQUEST", "").lower() in ("yes", "true", "1"):
        options["anon"] = True

    filesystem = fsspec.filesystem("s3", **options)
    try:
        filesystem.url("bucket/key")  # Signing needs credentials, and makes no request.
    except NoCredentialsError:
        filesystem = fsspec.filesystem("s3", **options | {"anon": True})
    filesystem.retries = 1
    return filesystem
