"""Run a graph on the current Dask client, or in this process if there is none."""

import sys
from contextlib import nullcontext
from typing import Any

from dask.delayed import Delayed

from stochuq.errors import InputError, SolveError
from stochuq.runtime.graph import inline, runs_in
from stochuq.runtime.progress import Listener, current_worker, listening


def execute(lazy: Delayed, listener: Listener | None = None) -> Any:
    client = current_client()
    with listening(runs_in(lazy), listener, client) if listener else nullcontext():
        if client is None:
            with inline() if current_worker() else nullcontext():
                return lazy.compute(scheduler="synchronous")
        return _through_futures(client, lazy)


def current_client() -> Any:
    """The user's client. A task gets none: waiting for other tasks there could take the last free thread."""
    if "distributed" not in sys.modules or current_worker():
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


def _through_futures(client: Any, lazy: Delayed) -> Any:
    from distributed import KilledWorker

    try:
        future = client.compute(lazy)
    except TypeError as error:
        cause: BaseException | None = error  # Dask wraps what pickling raised
        while cause and not isinstance(cause, InputError):
            cause = cause.__cause__ or cause.__context__
        raise cause or error from None
    try:
        return future.result()
    except KilledWorker as error:
        raise SolveError(
            f"Each worker that ran the task '{error.task}' died. It may have run out of memory."
        ) from error
    finally:
        if not future.done() and client.status == "running":
            future.cancel()
