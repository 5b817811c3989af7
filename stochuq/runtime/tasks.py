"""What runs inside a graph's tasks: the user's work, with its saving and its news of progress."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from stochuq import breadcrumbs, deadline, ticks
from stochuq.first_release import first_release_rules
from stochuq.problem.home import Home, current_home
from stochuq.runtime.clock import seconds_allowed
from stochuq.runtime.contexts import context_value, is_inline
from stochuq.runtime.progress import Preview, Progress, announce, current_worker
from stochuq.runtime.saved_work import SavedWork, part_name

_SECONDS_BETWEEN_NEWS = 2.0  # from within one batch

Combine = Callable[[list[Any]], Any]


@dataclass(frozen=True, eq=False)
class Foregone:
    """What a task gives when it has found by another way the ``value`` that the tasks after it would find.

    A task that is given one does nothing, and passes it on, as far as :meth:`Graph.whichever`.
    """

    value: Any


def _foregone_among(arguments: tuple[Any, ...]) -> Foregone | None:
    """The batches in a list are all foregone, or none is."""
    firsts = (argument[0] if isinstance(argument, list) and argument else argument for argument in arguments)
    return next((value for value in firsts if isinstance(value, Foregone)), None)


def file_of(key: str) -> str:
    """The name of a task's file in a run folder."""
    return key.rpartition("-")[0]


@dataclass(frozen=True, eq=False)
class Batches:
    """The batches of one phase, as the ``indices`` for each key. Those that ``combine`` can be done in parts."""

    function: Callable[..., Any]
    indices: dict[str, range]
    progress: Progress
    preview: Preview | None
    combine: Combine | None
    work: SavedWork | None
    home: Home
    keep: bool

    @property
    def name(self) -> str:
        return self.progress.phase

    @property
    def total(self) -> int:
        return self.progress.total

    def whole(self, key: str) -> "Batch":
        function = self.function
        if self.work and self.combine and file_of(key) not in self.work.checked:
            function = partial(self.work.for_task(file_of(key)).from_parts, file_of(key), function, self.combine)
        task = Task(function, key, self.work, self.home, keep=self.keep)
        return Batch(task, self.indices[key], self.progress, self.preview)

    def part(self, key: str, indices: range) -> tuple[str, "Batch"]:
        """Some of the batch ``key``, and its own key."""
        own = f"{part_name(file_of(key), indices)}-{self.progress.run}"
        work = self.work and self.work.of_parts()
        task = Task(self.function, own, work or self.work, self.home, keep=work is not None)
        return own, Batch(task, indices, self.progress, self.preview)


class Task:
    def __init__(
        self, function: Callable[..., Any], key: str, work: SavedWork | None, home: Home, *, keep: bool
    ) -> None:
        self._function, self._key, self._home, self._keep = function, key, home, keep
        self._work = work and work.for_task(file_of(key))
        self._by_first_rules = first_release_rules.get()

    def __call__(self, *arguments: Any) -> Any:
        if foregone := _foregone_among(arguments):
            return foregone
        compute = partial(self._compute, arguments)
        if self._work is None:
            return compute()
        return self._work.saved(file_of(self._key), compute) if self._keep else self._work.unsaved(compute)

    def is_saved(self) -> bool:
        return bool(self._keep and self._work and self._work.batches.holds(file_of(self._key)))

    def _compute(self, arguments: tuple[Any, ...]) -> Any:
        trail = breadcrumbs.trail(self._key) if current_worker() and not is_inline() else nullcontext()
        with trail, context_value(current_home, self._home), context_value(first_release_rules, self._by_first_rules):
            return self._function(*arguments)


class Batch:
    def __init__(self, task: Task, indices: range, progress: Progress, preview: Preview | None) -> None:
        self._task, self._indices, self._progress, self._preview = task, indices, progress, preview

    def __call__(self, checks: object, *arguments: Any) -> Any:
        if foregone := _foregone_among(arguments):
            return foregone
        if is_inline():
            with ticks.heard_by(None):
                return self._task(self._indices, *arguments)
        if not (is_saved := self._task.is_saved()):
            deadline.check()
        news = _News(replace(self._progress, first=self._indices.start, is_saved=is_saved))
        with ticks.heard_by(news.partly):
            result = self._task(self._indices, *arguments)
        moments = self._preview.moments(result, self._indices, arguments) if self._preview else None
        news.send(len(self._indices), moments)
        return result


class _News:
    """The announcements of one batch, from when it starts."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._started = self._sent = deadline.now()

    def partly(self, done: int) -> None:
        if deadline.now() > self._sent + _SECONDS_BETWEEN_NEWS:
            self.send(done, None)

    def send(self, done: int, moments: tuple[float, ...] | None) -> None:
        self._sent = deadline.now()
        seconds = self._sent - self._started
        announce(replace(self._progress, done=done, moments=moments, seconds=seconds, allowed=seconds_allowed()))
