"""Compute one round of an adaptive algorithm, from inside the task that drives it."""

from concurrent.futures import CancelledError
from typing import Any

import dask
from dask.delayed import Delayed

from stochuq.runtime.clock import has_clock, unwrapped
from stochuq.runtime.contexts import is_inline
from stochuq.runtime.interrupts import raise_if_interrupted
from stochuq.runtime.progress import current_worker

_POLL = 0.5  # seconds between looks at whether the run was cancelled


def compute_round(lazy: Delayed | list[Delayed]) -> Any:
    """On a cluster, the driver gives up its thread while it waits, so even one worker cannot deadlock."""
    return unwrapped(compute_marked(lazy)) if has_clock() else compute_marked(lazy)


def n_threads() -> int:
    """How many tasks of a round can run at once. Only a run with ``max_time`` may let that decide anything."""
    worker = current_worker()
    if worker is None or is_inline():
        return 1
    from distributed import worker_client

    with worker_client() as client:
        return max(sum(client.nthreads().values()), 1)


def compute_marked(lazy: Delayed | list[Delayed]) -> Any:
    """Each value that the clock has changed is still marked as ``Short``."""
    raise_if_interrupted()
    worker = current_worker()
    if worker is None or is_inline():
        return dask.compute(lazy, scheduler="synchronous")[0]
    from distributed import wait, worker_client

    driver = worker.state.tasks[worker.get_current_task()]
    with worker_client() as client:
        futures = client.compute(lazy)
        pending = futures if isinstance(futures, list) else [futures]
        while not all(future.done() for future in pending):
            # Dask cannot stop a running task, so the driver of a cancelled run must stop itself.
            if driver.state == "cancelled":
                client.cancel(pending)
                raise CancelledError
            try:
                wait(pending, timeout=_POLL)
            except TimeoutError:
                if any(future.status == "error" for future in pending):
                    break
        return client.gather(futures)
