"""A web server and an S3 stand-in, on loopback."""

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
    folder: Path
    fails_every: int = 0  # Of the requests, in each of the ways of FAULTS in turn.
    ranges: bool = True
    query: str = ""  # Both are demanded, if given.
    authorization: str = ""
    broken: str = ""  # A file whose ranges past its header always fail.
    answers: dict = field(default_factory=dict)  # By name: a status and headers, in place of a file.
    modified: str = ""  # For every file.
    download: str = ""  # The file that every name gives.
    refuses: Callable = lambda environ: None  # A bucket's status and code for a request.
    address: str = ""
    requests: list = field(default_factory=list)
    faults: int = 0
    streaks: dict = field(default_factory=dict)
    sent: int = 0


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
        site, (name, _, query) = self.server.site, self.path.partition("?")
        span, fault = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "") * site.ranges), None
        with self.server.lock:
            site.requests.append(name)
            # Among concurrent requests, one could otherwise draw the fault on each of its attempts.
            streak = site.streaks.pop(asked := (name, span and span[0]), 0)
            if site.fails_every and len(site.requests) % site.fails_every == 0 and streak < 3:
                fault, site.faults = FAULTS[site.faults % len(FAULTS)], site.faults + 1
                site.streaks[asked] = streak + 1
        if site.broken and name.endswith(site.broken) and not (span and span[1] == "0"):
            fault = "503"
        if name in site.answers:
            self.answer(site.answers[name][0], **site.answers[name][1])
        elif fault == "reset":
            self.close_connection = True
        elif fault and fault != "cut":
            self.answer(int(fault))
        elif query != (site.query or query) or self.headers.get("Authorization", "") != site.authorization:
            self.answer(403)
        elif not (path := site.folder / (site.download or unquote(name).lstrip("/"))).is_file():
            self.answer(404)
        else:
            size = path.stat().st_size
            start, end = (int(span[1]), min(int(span[2]) + 1, size)) if span else (0, size)
            with path.open("rb") as file:
                file.seek(start)
                body = file.read(max(end - start, 0))
            with self.server.lock:
                site.sent += len(body)
            headers = {"Content_Range": f"bytes {start}-{end - 1}/{size}"} if span else {}
            headers |= {"Last_Modified": site.modified} if site.modified else {}
            status = 200 if not span else 206 if body else 416
            self.answer(status, body, fault == "cut", ETag=path.stat().st_mtime_ns, **headers)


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
    server.site, server.lock = Site(folder, **behaviour), threading.Lock()
    with _running(server) as server.site.address:
        yield server.site


@contextmanager
def bucket_of(folder, fails_every=0):
    """moto, with the folder's files in the bucket `forest`. Those under private/ need credentials."""
    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug.serving import WSGIRequestHandler, make_server

    app, site, lock = create_backend_app("s3"), Site(folder), threading.Lock()

    def flaky(environ, respond):
        with lock:
            site.requests.append(environ["PATH_INFO"])
            fails = site.fails_every and len(site.requests) % site.fails_every == 0
            site.faults += bool(fails)
        if code := site.refuses(environ):
            body = f"<Error><Code>{code[1]}</Code><Message>No.</Message></Error>".encode()
            respond(code[0], [("Content-Length", str(len(body)))])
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
    import os

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    names = {"ENDPOINT_URL": site.address, "EC2_METADATA_DISABLED": "true", "DEFAULT_REGION": "us-east-1"}
    names |= {"CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}
    for name, value in (names | ({"ACCESS_KEY_ID": "key", "SECRET_ACCESS_KEY": "secret"} if signed else {})).items():
        monkeypatch.setenv(f"AWS_{name}", value)
