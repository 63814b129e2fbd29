"""A web server and an S3 stand-in, on loopback."""

import os
import re
import threading
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import quote, unquote
from urllib.request import Request, urlopen

FAULTS = ("503", "cut", "429", "reset", "500")


@dataclass
class Site:
    """How a server behaves, and what it has seen."""

    folder: Path
    fails_every: int = 0  # Every so many requests fail, in each of the ways of FAULTS in turn.
    ranges: bool = True
    query: str = ""  # If given, every request must have it.
    authorization: str = ""  # Every request must have this header, or none if it is empty.
    broken: str = ""  # A file whose ranges past its header always fail.
    answers: dict = field(default_factory=dict)  # By name: a status and headers, in place of a file.
    modified: str = ""  # The Last-Modified of every file.
    download: str = ""  # The file that every name gives.
    refuses: Callable = lambda environ: None  # A bucket's status and code for a request.
    address: str = ""
    requests: list = field(default_factory=list)
    request_headers: list = field(default_factory=list)
    faults: int = 0
    streaks: dict = field(default_factory=dict)  # How often in a row each request has failed.
    sent: int = 0  # Bytes.


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", cut=False, **headers):
        self.send_response(status)
        for name, value in (headers | {"Content_Length": len(body)}).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.close_connection = cut
        self.wfile.write(body[: len(body) // 2] if cut else body)

    def do_CONNECT(self):
        self.answer(407)

    def do_GET(self):
        site = self.server.site
        name, _, query = self.path.partition("?")
        span = self.asked_span() if site.ranges else None
        fault = self.next_fault(name, span)
        is_header = span is not None and span.start == 0
        if site.broken and name.endswith(site.broken) and not is_header:
            fault = "503"
        lacks_query = site.query and query != site.query
        path = site.folder / (site.download or unquote(name).lstrip("/"))

        if name in site.answers:
            status, headers = site.answers[name]
            self.answer(status, **headers)
        elif fault == "reset":
            self.close_connection = True
        elif fault and fault != "cut":
            self.answer(int(fault))
        elif lacks_query or self.headers.get("Authorization", "") != site.authorization:
            self.answer(403)
        elif not path.is_file():
            self.answer(404)
        else:
            self.send_file(path, span, cut=fault == "cut")

    def asked_span(self):
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        return range(int(asked[1]), int(asked[2]) + 1) if asked else None

    def next_fault(self, name, span):
        """Counts the request, and returns the fault that it draws, if any."""
        site = self.server.site
        with self.server.lock:
            site.requests.append(name)
            site.request_headers.append(self.headers)
            streak = site.streaks.pop((name, span), 0)
            is_due = site.fails_every and len(site.requests) % site.fails_every == 0
            # Among concurrent requests, one could otherwise draw the fault on each of its attempts.
            if not is_due or streak >= 3:
                return None
            fault = FAULTS[site.faults % len(FAULTS)]
            site.faults += 1
            site.streaks[name, span] = streak + 1
            return fault

    def send_file(self, path, span, cut):
        site = self.server.site
        size = path.stat().st_size
        start = span.start if span else 0
        end = min(span.stop, size) if span else size
        with path.open("rb") as file:
            file.seek(start)
            body = file.read(max(end - start, 0))
        with self.server.lock:
            site.sent += len(body)
        status = 200
        headers = {"ETag": path.stat().st_mtime_ns}
        if span:
            status = 206 if body else 416
            headers["Content_Range"] = f"bytes {start}-{end - 1}/{size}"
        if site.modified:
            headers["Last_Modified"] = site.modified
        self.answer(status, body, cut=cut, **headers)


@contextmanager
def _running(server):
    server.handle_error = lambda *_: None  # A client may hang up once it has enough.
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_address[1]}"
    finally:
        server.shutdown()
        server.server_close()


@contextmanager
def serving(folder, **behaviour):
    server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
    server.site = Site(folder, **behaviour)
    server.lock = threading.Lock()
    with _running(server) as server.site.address:
        yield server.site


@contextmanager
def bucket_of(folder, fails_every=0):
    """Runs moto, with the folder's files in the bucket `forest`. Those under private/ need credentials."""
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import WSGIRequestHandler, make_server

    app = create_backend_app("s3")
    site = Site(folder)
    lock = threading.Lock()

    def flaky(environ, respond):
        with lock:
            site.requests.append(environ["PATH_INFO"])
            fails = site.fails_every and len(site.requests) % site.fails_every == 0
            site.faults += bool(fails)
        if refusal := site.refuses(environ):
            status, code = refusal
            body = f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode()
            respond(status, [("Content-Length", str(len(body)))])
            return [body]
        if not fails:
            return app(environ, respond)
        respond(("503 Slow Down", "500 Internal Error")[site.faults % 2], [("Content-Length", "0")])
        return [b""]

    quiet = type("Quiet", (WSGIRequestHandler,), {"log": lambda *_: None})
    with _running(make_server("127.0.0.1", 0, flaky, threaded=True, request_handler=quiet)) as site.address:
        files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
        for name in ["", *files]:
            access = "private" if name.startswith("private") else "public-read"
            headers = {"x-amz-acl": access, "Content-Type": "application/octet-stream", "Authorization": "any"}
            body = files[name].read_bytes() if name else b""
            urlopen(Request(f"{site.address}/forest/{quote(name)}".rstrip("/"), body, headers, method="PUT")).close()
        site.fails_every = fails_every
        yield site


def aws_environment(site, monkeypatch, signed=True):
    """Nothing but the stand-in is asked for anything, credentials included."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_ENDPOINT_URL", site.address)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
    if signed:
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", "key")
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "secret")
