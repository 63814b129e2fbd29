"""The Dask cluster that a job starts on this machine. Other users can neither use it nor look into it."""

from __future__ import annotations

import logging
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from multiprocessing import resource_tracker
from typing import Any

from ..errors import TreexError
from ..system.signals import uninterrupted

_LOOPBACK = "127.0.0.1"
# The scheduler and each worker open an HTTP port even without a dashboard, and it asks for no key.
_NO_WEB_PAGES: Mapping[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
# Nobody reads what a local cluster measures of itself, and that takes a few per cent of two cores.
_LITTLE_MONITORING: Mapping[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.memory.monitor-interval": "10s",
}
# Dask would keep its last thousand messages, each with a tile's part of the index.
_NO_MESSAGE_LOG: Mapping[str, Any] = {"distributed.admin.low-level-log-length": 0}
# Dask's own setting has glibc return each freed array to the system, so that every batch of points needs fresh pages.
_REUSE_FREED_MEMORY: Mapping[str, Any] = {
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 128 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 << 20,
}


@contextmanager
def local_client(workers: int, threads: int) -> Iterator[Any]:
    """Starts a cluster and yields its client. Each worker takes one task at a time, which may use `threads` threads."""
    import dask
    import distributed

    with dask.config.set({**_NO_WEB_PAGES, **_LITTLE_MONITORING, **_NO_MESSAGE_LOG, **_REUSE_FREED_MEMORY}):
        running = ExitStack()
        try:
            if sys.platform != "win32":
                resource_tracker.ensure_running()  # If it started later, it would let the signals through again.
            with uninterrupted(), _start_failures_explained():  # Dask can't close a cluster that is half started.
                # Workers import from their scratch folders, and anyone may have made Dask's usual parent of those.
                scratch = tempfile.TemporaryDirectory(prefix="pdal-treex-", ignore_cleanup_errors=True)
                running.enter_context(scratch)
                running.enter_context(dask.config.set({"temporary-directory": scratch.name}))
                cluster = running.enter_context(_start_cluster(workers, threads))
                client = running.enter_context(distributed.Client(cluster, set_as_default=False))
            yield client
        finally:
            with uninterrupted():
                running.close()


def _start_cluster(workers: int, threads: int) -> Any:
    import distributed

    from .keys import new_keys

    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        protocol="tls://",
        security=new_keys(),
        dashboard_address=None,
        # Without an address, the scheduler's HTTP port would be open to the network.
        scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0", "dashboard": False},
        memory_limit=0,  # Dask would pause a worker that is merely using its share.
        silence_logs=logging.CRITICAL,
        env={"RAYON_NUM_THREADS": str(threads), "PYTHONFAULTHANDLER": "1"},
    )


@contextmanager
def _start_failures_explained() -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise TreexError(
            f"Dask's workers can't start: {error.__cause__ or error}. They need room in the temporary folder, which "
            "TMPDIR names. A script must call this under `if __name__ == '__main__':`."
        ) from None
