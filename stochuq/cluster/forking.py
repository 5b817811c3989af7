"""A fork server that imports the heavy libraries once for all workers, while the command loads its model."""

import logging
import multiprocessing
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from stochuq.runtime.stopping import children, descendants, kill

CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()

_PRELOAD = ["distributed", "pyomo.environ", "scipy.stats", "stochuq.api.coverage", "stochuq.cluster.workers"]


@contextmanager
def worker_factory(*, needed: bool) -> Iterator[None]:
    """Start the server at once, and on leaving end it with every worker that it forked."""
    if not (needed and CAN_FORK):
        yield
        return
    from multiprocessing import forkserver

    not_ours = children()
    forkserver.set_forkserver_preload(_PRELOAD)
    with sheltering_children():
        forkserver.ensure_running()
    try:
        yield
    finally:
        kill(descendants(not_ours))
        # At exit, Dask would announce each worker whose death it has yet to notice.
        logging.getLogger("distributed.process").setLevel(logging.WARNING)


@contextmanager
def sheltering_children() -> Iterator[None]:
    """Processes that this thread starts here never see Ctrl-C. It reaches the command alone, which ends them.

    They inherit a blocked signal. An ignored one would do as much for them, but this process would lose it too.
    """
    _start_resource_tracker()  # which would otherwise unblock the signal when it starts
    former = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, former)


def _start_resource_tracker() -> None:
    """It frees the semaphores of a command that was stopped, and should not warn that it had to."""
    from multiprocessing import resource_tracker

    sys.warnoptions.append("ignore")  # multiprocessing passes these options on
    try:
        resource_tracker.ensure_running()
    finally:
        sys.warnoptions.pop()
