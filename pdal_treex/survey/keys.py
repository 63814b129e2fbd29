"""The TLS keys of a local cluster. This imports Dask, so import it only when a cluster starts."""

from __future__ import annotations

import ssl
from contextlib import suppress
from typing import Any

from distributed import Security

from ..errors import TreexError

_SPARE_CONTEXT = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # No connection uses it.


def new_keys() -> Security:
    """Returns TLS credentials for one cluster. Both ends of each of its connections must show them.

    They are held in memory, and reach the workers through pipes. Python loads a key only from a file, so Dask puts it
    for that moment into a temporary folder that only this user can open.
    """
    try:
        return _Keys.temporary()
    except ImportError:
        raise TreexError(
            "Local workers need cryptography for their keys. Install it: `pip install cryptography`."
        ) from None


class _Keys(Security):
    """Dask's credentials, with `_Socket` for every connection."""

    def get_connection_args(self, role: str) -> dict[str, Any]:
        return _with_our_sockets(super().get_connection_args(role))

    def get_listen_args(self, role: str) -> dict[str, Any]:
        return _with_our_sockets(super().get_listen_args(role))


def _with_our_sockets(arguments: dict[str, Any]) -> dict[str, Any]:
    arguments["ssl_context"].sslsocket_class = _Socket
    return arguments


class _Socket(ssl.SSLSocket):
    """A TLS socket that doesn't fail with another connection's error.

    OpenSSL keeps one queue of errors for each thread, and Python can leave an entry there when a peer hangs up
    (https://github.com/python/cpython/issues/148594). The next connection that has to wait for data then breaks. Dask
    serves all connections from one thread and hangs one up at every start, so runs would lose their workers at random.
    """

    def read(self, *arguments: Any, **keywords: Any) -> Any:
        _clear_openssl_errors()
        return super().read(*arguments, **keywords)

    def send(self, *arguments: Any, **keywords: Any) -> int:
        _clear_openssl_errors()
        return super().send(*arguments, **keywords)


def _clear_openssl_errors() -> None:
    """Python has no call for this, but it empties the queue whenever it refuses a list of ciphers."""
    with suppress(ssl.SSLError):
        _SPARE_CONTEXT.set_ciphers("")
