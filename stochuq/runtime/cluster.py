"""Start a local cluster, or attach to a running one."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from stochuq.errors import InputError
from stochuq.runtime.forking import CAN_FORK

LOOPBACK = "127.0.0.1"
_DASHBOARD_PORT = 8787


def _dashboard_address() -> str:
    """Dask's usual port if it is free, and otherwise any. Dask's own fallback leaves loopback."""
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, _DASHBOARD_PORT))
        except OSError:
            return f"{LOOPBACK}:0"
    return f"{LOOPBACK}:{_DASHBOARD_PORT}"


@contextmanager
def local_cluster(n_workers: int | None, *, quiet: bool = True) -> Iterator[Client]:
    """Single-threaded worker processes, one per core unless told, with everything bound to loopback."""
    settings = {"distributed.worker.multiprocessing-method": "forkserver" if CAN_FORK else "spawn"}
    with (
        dask.config.set(settings),
        LocalCluster(
            n_workers=n_workers or CPU_COUNT,
            threads_per_worker=1,
            processes=True,
            host=LOOPBACK,
            dashboard_address=_dashboard_address(),
            worker_dashboard_address=f"{LOOPBACK}:0",
            silence_logs=logging.CRITICAL if quiet else logging.WARNING,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@contextmanager
def attach(scheduler: str) -> Iterator[Client]:
    """Connect to a scheduler, given its address or its scheduler file."""
    is_file = Path(scheduler).is_file()
    if not is_file and ":" not in scheduler:
        raise InputError(f"--scheduler takes an address (tcp://host:port) or a file, and '{scheduler}' is neither.")
    try:
        client = Client(scheduler_file=scheduler, timeout=10) if is_file else Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield client
