"""Build the delayed graph of one run: named tasks, batches of replicates, and reductions."""

import math
import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import Any

import dask
from dask.delayed import Delayed

from stochuq.problem.transport import dumps_by_value
from stochuq.runtime.progress import Progress, announce

MAX_BATCHES = 512
_FAN_IN = 16


_inline = ContextVar("inline", default=False)


@contextmanager
def inline() -> Iterator[None]:
    """Graphs built here are to run inside one task, where splitting work into batches gains nothing."""
    token = _inline.set(True)
    try:
        yield
    finally:
        _inline.reset(token)


def is_inline() -> bool:
    return _inline.get()


class Graph:
    """Makes tasks whose keys read well on the dashboard and belong to this run alone.

    Keys carry a random token, never a hash of the inputs, so two runs cannot share a result.
    """

    def __init__(self, run: str | None = None, scope: str = "") -> None:
        self.run = run or uuid.uuid4().hex
        self._scope = scope
        self._count = 0

    def _key(self, name: str) -> str:
        self._count += 1
        return f"{name}-{self._scope}{self._count}-{self.run}"

    def constant(self, name: str, value: Any) -> Delayed:
        """Put a value into the graph once, however many tasks use it."""
        return dask.delayed(_Constant(value), name=name)(dask_key_name=self._key(name))

    def task(self, name: str, function: Callable[..., Any], *arguments: Any) -> Delayed:
        return dask.delayed(function, name=name)(*arguments, dask_key_name=self._key(name))

    def n_batches(self, total: int, size: int | None = None) -> int:
        """It depends on these numbers alone, so the cluster cannot change an answer."""
        return 1 if is_inline() else min(max(total // (size or 2 * math.isqrt(total)), 1), MAX_BATCHES)

    def batches(
        self, name: str, function: Callable[..., Any], total: int, *arguments: Any, size: int | None = None
    ) -> list[Delayed]:
        """Tasks that call ``function(indices, *arguments)`` over ``range(total)``, about ``size`` at a time."""
        count = self.n_batches(total, size)
        group = self._key(name)
        edges = [total * i // count for i in range(count + 1)]
        return [
            self.task(
                name,
                _Batch(function, range(start, stop), Progress(self.run, name, group, stop - start, total)),
                *arguments,
            )
            for start, stop in pairwise(edges)
        ]

    def adaptive(self, name: str, driver: Callable[..., Any], *arguments: Any) -> Delayed:
        """A task that calls ``driver(graph, *arguments)``, which builds and computes one round after another."""
        return self.task(name, _Driver(driver, self.run, f"{self._scope}{self._count + 1}."), *arguments)

    def gather(self, name: str, lazies: Any) -> Delayed:
        """One task whose value is any nesting of lists and dicts of other tasks' values."""
        return self.task(name, _same, lazies)

    def reduce(self, name: str, combine: Callable[[list[Any]], Any], parts: Sequence[Delayed]) -> Delayed:
        """Combine the parts in index order, through a tree, so that no task holds them all."""
        while len(parts) > _FAN_IN:
            parts = [self.task(name, combine, list(parts[i : i + _FAN_IN])) for i in range(0, len(parts), _FAN_IN)]
        return self.task(name, combine, list(parts))


def runs_in(lazy: Delayed) -> set[str]:
    """The tokens of the runs whose tasks a graph holds."""
    return {str(key).rpartition("-")[2] for key in lazy.dask}


def _same(value: Any) -> Any:
    return value


class _Constant:
    """Hides a value from Dask, which would otherwise search it for tasks."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_constant, (dumps_by_value(self._value),)


def _load_constant(state: bytes) -> _Constant:
    return _Constant(pickle.loads(state))


class _Driver:
    def __init__(self, function: Callable[..., Any], run: str, scope: str) -> None:
        self._function = function
        self._place = run, scope

    def __call__(self, *arguments: Any) -> Any:
        return self._function(Graph(*self._place), *arguments)


class _Batch:
    def __init__(self, function: Callable[..., Any], indices: range, progress: Progress) -> None:
        self._function = function
        self._indices = indices
        self._progress = progress

    def __call__(self, *arguments: Any) -> Any:
        result = self._function(self._indices, *arguments)
        if not is_inline():
            announce(self._progress)
        return result
