"""How far the running batch has got. With slow solves, its first replicate ends long before the batch does."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[int], None]  # it is given the number of the batch's replicates that are finished

_of_batch: ContextVar[Listener | None] = ContextVar("of_batch", default=None)
_of_solves: ContextVar[Listener | None] = ContextVar("of_solves", default=None)


@contextmanager
def _set(variable: ContextVar[Listener | None], listener: Listener | None) -> Iterator[None]:
    token = variable.set(listener)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def heard_by(listener: Listener | None) -> Iterator[None]:
    with _set(_of_batch, listener), _set(_of_solves, None):
        yield


def counted(indices: range) -> Iterator[int]:
    """For a batch that finishes each replicate before it takes the next."""
    listener = _of_batch.get()
    for n_finished, index in enumerate(indices):
        if listener and n_finished:
            listener(n_finished)
        yield index


@contextmanager
def counting_solves() -> Iterator[None]:
    """For a batch that gives the solver all its replicates at once, as a weight vector each."""
    with _set(_of_solves, _of_batch.get()):
        yield


def solved(count: int) -> None:
    """From a solver: so many of the weight vectors that it was given have their minimum."""
    if listener := _of_solves.get():
        listener(count)
