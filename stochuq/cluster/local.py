"""Start a cluster on this machine, or add this machine's workers to another."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Status
from distributed.system import MEMORY_LIMIT

from stochuq.cluster.first_visit import add_dask_pages, on_first_visit
from stochuq.cluster.forking import CAN_FORK
from stochuq.cluster.security import Connection, Credentials, address_of, dashboard_address, is_loopback
from stochuq.cluster.workers import START_SECONDS, WorkerPool
from stochuq.errors import InputError, SolveError
from stochuq.runtime.stopping import on_stop

_FORKING = {"distributed.worker.multiprocessing-method": "forkserver" if CAN_FORK else "spawn"}


def patience() -> dict[str, None]:
    """C code that keeps Python's lock for a whole solve silences its worker. By default Dask would restart it."""
    name = "distributed.scheduler.worker-ttl"
    return {name: None} if dask.config.get(name) == "5 minutes" else {}


@contextmanager
def local_cluster(
    n_workers: int | None,
    *,
    interface: str | None = None,
    tls: bool | None = None,
    dashboard: str | None = None,
    timeout: float = START_SECONDS,
    quiet: bool = True,
) -> Iterator[tuple[Client, Connection]]:
    """Single-threaded worker processes, one per core unless told. Off loopback, TLS is on unless refused."""
    host = address_of(interface)
    if tls is None:
        tls = not is_loopback(host)
    credentials = Credentials.new() if tls else None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_FORKING | patience()))
        cluster = LocalCluster(
            n_workers=0,  # it would not replace them; the pool does
            host=host,
            protocol="tls://" if credentials else "tcp://",
            security=credentials.security() if credentials else None,
            dashboard_address=dashboard_address(dashboard),
            scheduler_kwargs={"dashboard": False},  # its pages are added below
            silence_logs=_log_level(quiet),
        )
        stack.callback(_close, cluster)
        on_first_visit(cluster.scheduler, partial(add_dask_pages, cluster.scheduler))
        # Closed in order, the scheduler dismisses the workers that joined it and records what became of its runs.
        stack.enter_context(on_stop(lambda: cluster.sync(cluster.scheduler.close)))
        connection = Connection(cluster.scheduler_address, credentials)
        pool = _pool(connection, n_workers, host, timeout, quiet)
        cluster.sync(pool.__aenter__)
        stack.callback(cluster.sync, pool.close)
        yield stack.enter_context(Client(cluster)), connection


def _close(cluster: LocalCluster) -> None:
    # If a client has shut the scheduler down, Dask would spend half a minute trying to reach it.
    cluster.shutdown_scheduler = cluster.scheduler.status == Status.running
    cluster.close()


def join(
    connection: Connection,
    n_workers: int | None,
    *,
    interface: str | None,
    timeout: float,
    quiet: bool,
    on_joined: Callable[[], None],
) -> None:
    """Run workers for a cluster until it shuts down."""
    host = address_of(interface)
    if is_loopback(host) and not is_loopback(connection.host):
        raise InputError("The scheduler is on another host, so name the network that reaches it (--interface).")

    async def work() -> bool:
        loop = asyncio.get_running_loop()
        async with _pool(connection, n_workers, host, timeout, quiet) as pool:
            on_joined()
            with on_stop(lambda: asyncio.run_coroutine_threadsafe(pool.withdraw(), loop).result()):
                return await pool.finished()

    # A signal holds the main thread, so the workers' event loop needs another.
    with dask.config.set(_FORKING), ThreadPoolExecutor(1) as thread:
        try:
            in_order = thread.submit(asyncio.run, work()).result()
        except OSError as error:
            raise SolveError(f"The workers could not join {connection.address}: {error}") from error
    if not in_order:
        raise SolveError(f"The scheduler at {connection.address} went away, so its workers here have stopped.")


def _pool(connection: Connection, n_workers: int | None, host: str, timeout: float, quiet: bool) -> WorkerPool:
    return WorkerPool(
        connection.address,
        count=CPU_COUNT if n_workers is None else n_workers,
        security=connection.security(),
        death_timeout=timeout,
        host=host,
        memory_limit=MEMORY_LIMIT,  # one large solve may need far more than an equal share
        silence_logs=_log_level(quiet),
    )


def _log_level(quiet: bool) -> int:
    return logging.CRITICAL if quiet else logging.WARNING
