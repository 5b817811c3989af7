"""Where the graphs that are built within a block will run."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

_inline = ContextVar("inline", default=False)

# True where a graph is sure to be computed at once and in this process, so that no worker can differ from the client.
runs_here = ContextVar("runs_here", default=False)


@contextmanager
def context_value(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def inline() -> AbstractContextManager[None]:
    """Graphs built here are to run inside one task, where splitting work into batches gains nothing."""
    return context_value(_inline, True)


def is_inline() -> bool:
    return _inline.get()
