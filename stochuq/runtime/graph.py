"""Build the delayed graph of one run: named tasks, batches of replicates, and reductions."""

import copy
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import dask
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.problem.home import Home, current_home
from stochuq.problem.witness import Witness, current_witness
from stochuq.runtime import outlook
from stochuq.runtime.clock import TimedTask, clock_of_driver, seconds_allowed, timing, unwrapped
from stochuq.runtime.constants import constant_of
from stochuq.runtime.contexts import context_value, is_inline
from stochuq.runtime.progress import Preview, Progress, announce
from stochuq.runtime.saved_work import SavedWork
from stochuq.runtime.tasks import Batches, Combine, Foregone, Task, file_of

MAX_BATCHES = 4096
_LARGEST_BATCH = 128
_FAN_IN = 16

_schedule: ContextVar[tuple[float, tuple[Delayed, ...]]] = ContextVar("schedule", default=(1.0, ()))


@dataclass(frozen=True)
class Recording:
    """The graphs that are built while this is current save their batches, under their ``numbers``.

    None of their tasks starts until the task ``after`` has passed.
    """

    numbers: Iterator[int]
    work: SavedWork | None = None
    after: Delayed | None = None


recording: ContextVar[Recording | None] = ContextVar("recording", default=None)


def scheduled(share: float = 1.0, after: Sequence[Delayed] = ()) -> AbstractContextManager[None]:
    """Under ``max_time``, the tasks added here have ``share`` times their own, and wait for those ``after``."""
    outer_share, outer_after = _schedule.get()
    return context_value(_schedule, (share * outer_share, (*outer_after, *after)))


class Graph:
    """Makes tasks whose keys read well on the dashboard and belong to this run alone.

    Keys end in a random token, never a hash of the inputs, so two runs cannot share a result. The rest
    of a key is the same each time the graph is built, and names the task's file in a run folder.
    """

    def __init__(self) -> None:
        current = None if is_inline() else recording.get()
        self.run = uuid.uuid4().hex
        self.home = current_home.get() or Home.here()
        self._work = current.work if current else None
        self._after = [current.after] if current and current.after is not None else []
        self._scope = f"{next(current.numbers)}." if current else ""
        self._clock = None if is_inline() else timing.get()
        self._driver_saw: Witness | None = None
        self._count = 0
        self._branches: dict[str, Graph] = {}

    def branch(self, name: str) -> "Graph":
        """A graph of the same run that counts its tasks apart, so adding to it renames no saved batch.

        ``name`` is a word that becomes part of file names. The same name always gives the same branch.
        """
        if name not in self._branches:
            branch = copy.copy(self)
            branch._scope, branch._count, branch._branches = f"{self._scope}{name}.", 0, {}
            self._branches[name] = branch
        return self._branches[name]

    @property
    def saves_work(self) -> bool:
        return self._work is not None

    def unsaved(self, name: str) -> "Graph":
        """A branch that a run folder knows nothing of, for work that another run would not ask for again."""
        branch = self.branch(name)
        branch._work = None
        return branch

    def _key(self, name: str) -> str:
        self._count += 1
        return f"{name}-{self._scope}{self._count}-{self.run}"

    def _add(self, name: str, key: str, function: Callable[..., Any], *arguments: Any) -> Delayed:
        return dask.delayed(function, name=name)(*arguments, dask_key_name=key)

    def constant(self, name: str, value: Any) -> Delayed:
        """Put a value into the graph once, however many tasks use it."""
        return self._add(name, self._key(name), constant_of(value), *self._after)

    def task(
        self,
        name: str,
        function: Callable[..., Any],
        *arguments: Any,
        keep: bool = False,
        share: float = 1.0,
        after: Sequence[Delayed] = (),
    ) -> Delayed:
        """``keep`` saves the result in the run folder, for a slow task that gives arrays or JSON.

        Under ``max_time``, the task waits for those ``after``, and is due after this ``share`` of the time then left.
        """
        key = self._key(name)
        task = Task(function, key, self._work, self.home, keep=keep)
        return self.timed(name, key, task, *arguments, share=share, after=after)

    @property
    def is_timed(self) -> bool:
        """Whether the tasks that are made now will be due at some time."""
        return self._clock is not None or math.isfinite(deadline.current().due)

    @contextmanager
    def untimed(self) -> Iterator[None]:
        """The tasks that are added within this block are finished, however long they take."""
        clock, self._clock = self._clock, None
        try:
            yield
        finally:
            self._clock = clock

    def timed(
        self,
        name: str,
        key: str,
        task: Callable[..., Any],
        *arguments: Any,
        share: float = 1.0,
        after: Sequence[Delayed] = (),
    ) -> Delayed:
        """Add a task, with the run's clock if it has one."""
        own = clock_of_driver() if self._clock is None else None
        if own is None and self._clock is None:
            return self._add(name, key, task, *arguments)
        outer_share, outer_after = _schedule.get()
        timed = TimedTask(task, name, share * outer_share, own)
        return self._add(name, key, timed, self._clock, [*after, *outer_after], *arguments)

    def concluded(self, name: str, function: Callable[..., Any], *arguments: Any) -> Delayed:
        """The last task of a call with ``max_time``. It sees the run's shortfall, and its own value is plain."""
        return self._add(name, self._key(name), partial(_concluded, function), *arguments)

    def n_batches(self, total: int, size: int | None = None) -> int:
        """It depends on these numbers alone, so the cluster cannot change an answer."""
        n = min(max(total // (size or min(2 * math.isqrt(total), _LARGEST_BATCH)), 1), MAX_BATCHES)
        # A multiple of 16 leaves no worker idle in the last round, on the usual cluster sizes.
        return 1 if is_inline() else n if size == 1 or n < 16 else n - n % 16

    def batches(
        self,
        name: str,
        function: Callable[..., Any],
        total: int,
        *arguments: Any,
        size: int | None = None,
        preview: Preview | None = None,
        keep: bool = True,
        share: float = 1.0,
        after: Sequence[Delayed] = (),
    ) -> list[Delayed]:
        """Tasks that call ``function(indices, *arguments)`` over ``range(total)``, about ``size`` at a time.

        All of them are needed, even under ``max_time``, where each has its own ``share``. See ``replicates`` too.
        """
        batches = self.plan_batches(name, function, total, size=size, preview=preview, keep=keep)
        return self.tasks_of(batches, *arguments, share=share, after=after)

    def plan_batches(
        self,
        name: str,
        function: Callable[..., Any],
        total: int,
        *,
        size: int | None,
        preview: Preview | None,
        keep: bool = True,
        combine: Combine | None = None,
    ) -> "Batches":
        n = self.n_batches(total, size)
        progress = Progress(self.run, name, self._key(name), 0, total, later=outlook.items_after(name, total))
        ends = pairwise(total * i // n for i in range(n + 1))
        indices = {self._key(f"{name}-{start + 1}..{stop}"): range(start, stop) for start, stop in ends}
        if self._work and self._driver_saw:  # the batches rest on it, and the driver may never end
            self._work.record(self._driver_saw, is_batch=False)
        return Batches(function, indices, progress, preview, combine, self._work, self.home, keep)

    def tasks_of(
        self, batches: "Batches", *arguments: Any, share: float = 1.0, after: Sequence[Delayed] = ()
    ) -> list[Delayed]:
        def task(key: str, passed: object) -> Delayed:
            return self.timed(batches.name, key, batches.whole(key), passed, *arguments, share=share, after=after)

        # Saved batches that are to be checked go first, so that a refused run saves no new one.
        checked = self._work.checked if self._work else frozenset()
        checks = {key: task(key, ()) for key in batches.indices if file_of(key) in checked}
        passed = self.branch("checks").task("batches-agree", len, list(checks.values())) if checks else ()
        return [checks[key] if key in checks else task(key, passed) for key in batches.indices]

    def adaptive(
        self,
        name: str,
        driver: Callable[..., Any],
        *arguments: Any,
        keep: bool = False,
        share: float = 1.0,
        after: Sequence[Delayed] = (),
    ) -> Delayed:
        """A task that calls ``driver(graph, *arguments)``, which builds and computes one round after another."""
        run = _Driver(driver, self.run, self._work, f"{self._scope}{self._count + 1}.")
        return self.task(name, run, *arguments, keep=keep, share=share, after=after)

    def whichever(self, name: str, lazy: Delayed) -> Delayed:
        """The value of the task, whether that ran or was :class:`Foregone`."""
        return self.timed(name, self._key(name), _value_of, lazy)

    def gather(self, name: str, lazies: Any) -> Delayed:
        """One task whose value is any nesting of lists and dicts of other tasks' values."""
        return self.task(name, _same, lazies)

    def reduce(self, name: str, combine: Combine, parts: Sequence[Delayed]) -> Delayed:
        """Combine the parts in index order, through a tree, so that no task holds them all."""
        while len(parts) > _FAN_IN:
            parts = [self.task(name, combine, list(parts[i : i + _FAN_IN])) for i in range(0, len(parts), _FAN_IN)]
        return self.task(name, combine, list(parts))

    def show(self, phase: str, estimate: float, low: float, high: float) -> None:
        """From a driver: the interval as it stands."""
        if not is_inline():
            announce(Progress(self.run, phase, phase, 0, 0, interval=(estimate, low, high)))

    def forecast(self, phase: str, seconds: float) -> None:
        """From a driver: about how long its next round will take, if that has too few batches to tell by."""
        if not is_inline():
            news = Progress(self.run, phase, phase, 0, 0, later=None, expected_seconds=seconds)
            announce(replace(news, allowed=seconds_allowed()))


def runs_in(lazy: Delayed) -> set[str]:
    """The tokens of the runs whose tasks a graph holds."""
    return {str(key).rpartition("-")[2] for key in lazy.dask}


def _same(value: Any) -> Any:
    return value


def _value_of(value: Any) -> Any:
    return value.value if isinstance(value, Foregone) else value


def _concluded(function: Callable[..., Any], *arguments: Any) -> Any:
    with deadline.noting():
        return function(*unwrapped(arguments))


class _Driver:
    def __init__(self, function: Callable[..., Any], run: str, work: SavedWork | None, scope: str) -> None:
        self._function, self._run, self._work, self._scope = function, run, work, scope

    def __call__(self, *arguments: Any) -> Any:
        graph = Graph()
        graph.run, graph._work, graph._scope = self._run, self._work, self._scope
        graph._clock, graph._driver_saw = None, current_witness()
        with outlook.driving():
            return self._function(graph, *arguments)
