"""Run a graph on the current Dask client, or in this process if there is none."""

import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from dask.delayed import Delayed

from stochuq.runtime.clock import has_clock, unwrapped
from stochuq.runtime.contexts import inline
from stochuq.runtime.graph import runs_in
from stochuq.runtime.interrupts import remembering_interrupts
from stochuq.runtime.progress import Listener, current_worker, listening

if TYPE_CHECKING:
    from distributed import Client


def execute(lazy: Delayed, listener: Listener | None = None, name: str = "") -> Any:
    """``name`` labels the run on the dashboard."""
    client = current_client()
    with remembering_interrupts(), listening(runs_in(lazy), listener, client) if listener else nullcontext():
        if client is None:
            return _in_this_process(lazy)
        return _on_cluster(client, lazy, name or str(lazy.key).partition("-")[0])


def _in_this_process(lazy: Delayed) -> Any:
    with inline() if current_worker() else nullcontext():
        value = lazy.compute(scheduler="synchronous")
    return unwrapped(value) if has_clock() else value  # a task of a run with max_time may make a call of its own


def _on_cluster(client: "Client", lazy: Delayed, name: str) -> Any:
    from stochuq.cluster import service

    run = service.new_id()
    future = service.submit(client, lazy, name, run)
    try:
        return service.outcome(client, future, run)
    finally:
        if not future.done() and client.status == "running":
            future.cancel()


def current_client() -> "Client | None":
    """The user's client. A task gets none: waiting for other tasks there could take the last free thread."""
    if "distributed" not in sys.modules or current_worker():
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None
