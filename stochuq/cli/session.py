"""What every command does around its computation: the cluster, progress and the run folder."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import click

from stochuq.cli.messages import chatter_to_stderr, dask_kept_quiet, how_to_resume, reporting_errors
from stochuq.cli.place import Place
from stochuq.errors import SolveError
from stochuq.runtime.stopping import Watcher

if TYPE_CHECKING:
    from dask.delayed import Delayed
    from distributed import Client

    from stochuq.cluster.security import Connection
    from stochuq.runtime.folder import RunFolder

START_SECONDS = 120
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Detached:
    """What a detached run gives in place of a result."""

    run: str


class Session:
    """A local cluster starts only when there is work for it, so that a mistake in the input is reported at once."""

    def __init__(self, place: Place, stack: ExitStack, watcher: Watcher) -> None:
        from stochuq.cluster.forking import worker_factory

        self._place = place
        self._stack = stack
        self._watcher = watcher
        self._mpi_cluster = self._start_over_mpi() if place.mpi else None
        is_local = not place.scheduler and not place.mpi
        stack.enter_context(worker_factory(needed=is_local and place.workers != 0))
        self.folder: RunFolder | None = self._open_folder()

    def _open_folder(self) -> "RunFolder | None":
        if not self._place.run_dir:
            return None
        from stochuq.runtime.folder import RunFolder

        return self._stack.enter_context(RunFolder(self._place.run_dir))

    def _start_options(self) -> dict[str, Any]:
        place = self._place
        return {
            "interface": place.interface,
            "tls": place.tls,
            "dashboard": place.dashboard_address,
            "timeout": place.connect_timeout or START_SECONDS,
            "quiet": not place.debug,
        }

    def _start_over_mpi(self) -> "tuple[Client, Connection]":
        from stochuq.cluster.mpi import mpi_cluster

        return self._stack.enter_context(mpi_cluster(self._watcher, **self._start_options()))

    def own_cluster(self) -> "tuple[Client, Connection]":
        """The client of a cluster that ends with this command, and how others may connect to it."""
        from stochuq.cluster.local import local_cluster
        from stochuq.cluster.service import prepare
        from stochuq.cluster.worker_logs import forwarding_logs

        if self._mpi_cluster:
            client, connection = self._mpi_cluster
        else:
            client, connection = self._stack.enter_context(local_cluster(self._place.workers, **self._start_options()))
        prepare(client)
        if self._place.debug:
            self._stack.enter_context(forwarding_logs(client))
        _show_dashboard(client)
        return client, connection

    @cached_property
    def _client(self) -> "Client":
        from stochuq.cluster.connecting import connect

        place = self._place
        if not place.scheduler:
            client, _ = self.own_cluster()
            return client
        self._stack.enter_context(dask_kept_quiet(place.debug))
        client = self._stack.enter_context(connect(place.scheduler, timeout=place.connect_timeout or _CONNECT_SECONDS))
        _show_dashboard(client)
        return client

    def compute(self, lazy: "Delayed", name: str) -> Any:
        """The graph's value or, with --detach, a ``Detached``."""
        name = self._place.name or name
        if self._place.workers == 0:
            return _execute(lazy, name)
        from stochuq.cluster.service import SchedulerLostError

        try:
            return self._on_cluster(lazy, name)
        except SchedulerLostError as error:
            raise SolveError(f"{error}{how_to_resume(self._place)}") from error

    def value_of(self, lazy: "Delayed", name: str) -> Any:
        """For work that the run's own graph depends on. With --detach it is done here, since no worker may be free."""
        return _execute(lazy, name) if self._place.detach else self.compute(lazy, name)

    def _on_cluster(self, lazy: "Delayed", name: str) -> Any:
        from stochuq.cluster.detached import detach
        from stochuq.cluster.worker_logs import forwarding_logs
        from stochuq.runtime.graph import runs_in

        place = self._place
        client = self._client
        if place.detach and place.scheduler:
            run, whereabouts = detach(client, lazy, name, place.scheduler, place.run_dir)
            click.echo(whereabouts, err=True)
            return Detached(run)
        if place.debug and place.scheduler:
            self._stack.enter_context(forwarding_logs(client, runs_in(lazy)))
        return _execute(lazy, name)


@contextmanager
def session(place: Place) -> Iterator[Session]:
    with reporting_errors(place) as watcher, ExitStack() as stack:
        place.check()
        stack.enter_context(chatter_to_stderr())
        yield Session(place, stack, watcher)


def _execute(lazy: "Delayed", name: str) -> Any:
    from stochuq.cluster.execute import execute
    from stochuq.runtime.meters import log_lines, progress_bars

    with progress_bars() if sys.stderr.isatty() else log_lines(partial(click.echo, err=True)) as listener:
        return execute(lazy, listener, name)


def _show_dashboard(client: "Client") -> None:
    from stochuq.cluster.connecting import dashboard_lines
    from stochuq.cluster.service import reaching

    with reaching(client):
        click.echo("\n".join(dashboard_lines(client)), err=True)
