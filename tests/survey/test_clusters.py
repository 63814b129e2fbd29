"""The cluster that a job starts on this machine is closed to the machine's other users."""

import json
import socket
import ssl
import stat
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.client import HTTPConnection
from pathlib import Path

import psutil
import pytest
from distributed import Client, Security
from distributed.comm.addressing import get_address_host_port
from distributed.core import rpc
from helpers import posix_only

from pdal_treex import TreexError
from pdal_treex.survey.clusters import Cluster
from pdal_treex.survey.keys import new_keys

# Dask's usual pages: logs, tasks, the proxy, the API and so on.
PAGES = (
    "/",
    "/status",
    "/health",
    "/metrics",
    "/info/main/workers.html",
    "/info/main/logs.html",
    "/json/identity.json",
    "/api/v1",
    "/proxy/0/127.0.0.1/",
    "/statics/css/base.css",
)


def listening(processes):
    connections = [connection for process in processes for connection in process.net_connections()]
    return {tuple(connection.laddr) for connection in connections if connection.status == psutil.CONN_LISTEN}


@pytest.fixture(scope="module")
def temporary_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("temporary")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TMPDIR", str(folder))
        patch.setattr(tempfile, "tempdir", str(folder))
        yield folder


@pytest.fixture(scope="module")
def earlier_ports():
    """The ports that other tests of this process have left open."""
    return listening([psutil.Process()])


@pytest.fixture(scope="module")
def engine(temporary_folder, earlier_ports):
    with Cluster.of(scheduler=None, memory="4GB", workers=1).engine(temporary_folder) as running:
        yield running
    assert list(temporary_folder.iterdir()) == []


@pytest.fixture(scope="module")
def addresses(engine):
    cluster = engine.client.cluster
    (nanny,) = cluster.workers.values()
    return {"scheduler": cluster.scheduler_address, "nanny": nanny.address, "worker": nanny.worker_address}


@pytest.fixture(scope="module")
def ports(engine, earlier_ports):
    (nanny,) = engine.client.cluster.workers.values()
    return listening([psutil.Process(), psutil.Process(nanny.pid)]) - earlier_ports


def assert_tasks_run(engine, path):
    assert engine.run("test", "tasks", [0], lambda _: lambda threads: path.touch()) == {}
    assert path.exists()


def test_a_client_without_the_keys_is_refused_while_tasks_run(engine, addresses, tmp_path):
    assert_tasks_run(engine, tmp_path / "before")
    with pytest.raises(OSError):
        Client(addresses["scheduler"].replace("tls://", "tcp://"), timeout=1, set_as_default=False)
    assert_tasks_run(engine, tmp_path / "after")


@pytest.mark.parametrize("role", ["scheduler", "nanny", "worker"])
def test_only_the_clusters_keys_are_accepted(role, engine, addresses):
    async def kind_of_server(keys):
        async with rpc(addresses[role], connection_args=keys.get_connection_args("client"), timeout=1) as server:
            return (await server.identity())["type"]

    keys = engine.client.security
    assert engine.client.sync(kind_of_server, keys).lower() == role
    other_keys = Security.temporary()
    other_keys.tls_ca_file = keys.tls_ca_file  # This client trusts the server, so a refusal is the server's.
    with pytest.raises(OSError):
        engine.client.sync(kind_of_server, other_keys)


def test_every_port_is_on_loopback(ports):
    assert len(ports) == 5  # The scheduler's, the nanny's and the worker's, and two for HTTP.
    assert {host for host, _ in ports} == {"127.0.0.1"}


def test_the_http_ports_serve_no_page(ports, addresses):
    def get(host, port, page):
        connection = HTTPConnection(host, port, timeout=30)
        connection.request("GET", page)
        response = connection.getresponse()
        body = response.read()
        connection.close()
        return response.status, body

    http_ports = ports - {get_address_host_port(address) for address in addresses.values()}
    assert len(http_ports) == 2
    for host, port in http_ports:
        assert {get(host, port, page)[0] for page in PAGES} == {404}
        assert json.loads(get(host, port, "/sitemap.json")[1]) == {"paths": ["/sitemap.json"]}


def test_the_key_is_in_no_file_command_line_or_environment(engine, temporary_folder):
    line_of_key = engine.client.security.tls_worker_key.splitlines()[5]
    for path in temporary_folder.rglob("*"):
        assert path.is_dir() or line_of_key.encode() not in path.read_bytes()
    (nanny,) = engine.client.cluster.workers.values()
    worker = psutil.Process(nanny.pid)
    assert line_of_key not in " ".join([*worker.cmdline(), *worker.environ().values()])


@posix_only
def test_the_workers_scratch_folder_is_private(engine, temporary_folder):
    (private,) = temporary_folder.iterdir()
    assert stat.S_IMODE(private.stat().st_mode) == 0o700
    (scratch,) = engine.client.run(lambda dask_worker: dask_worker.local_directory).values()
    assert private in Path(scratch).parents


def test_no_cluster_starts_without_keys(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cryptography", None)
    cluster = Cluster.of(scheduler=None, memory="4GB", workers=1)
    with pytest.raises(TreexError, match="pip install cryptography"), cluster.engine(tmp_path):
        pass


def connected_pair(keys):
    """Returns the server's and the client's end of a TLS connection."""
    server_end, client_end = socket.socketpair()
    with ThreadPoolExecutor(1) as pool:
        accepted = pool.submit(keys.get_listen_args("worker")["ssl_context"].wrap_socket, server_end, server_side=True)
        client = keys.get_connection_args("client")["ssl_context"].wrap_socket(client_end)
        server = accepted.result()
    server.send(b"1")
    client.recv(1)  # With this the client has also read the last of the handshake.
    return server, client


@pytest.mark.parametrize("end", [0, 1], ids=["server", "client"])
def test_a_peer_that_hangs_up_breaks_no_other_connection(end):
    keys = new_keys()
    healthy = connected_pair(keys)
    abandoned, leaving = connected_pair(keys)
    with healthy[0], healthy[1], abandoned:
        healthy[end].setblocking(False)
        leaving.close()
        with suppress(OSError):
            abandoned.send(b"too late")
        with pytest.raises(ssl.SSLWantReadError):
            healthy[end].recv(1)


def test_the_workers_have_such_sockets_too(engine):
    def socket_class(dask_worker):
        return type(dask_worker.batched_stream.comm.stream.socket)

    ours = engine.client.security.get_listen_args("worker")["ssl_context"].sslsocket_class
    assert list(engine.client.run(socket_class).values()) == [ours]
