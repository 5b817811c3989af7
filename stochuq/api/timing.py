"""``max_time``: start a call's clock, and say in its result what was left undone."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import replace
from functools import partial, wraps
from typing import Any

from dask.delayed import Delayed

from stochuq import deadline
from stochuq.errors import check_number
from stochuq.results.base import Result, Stopped
from stochuq.runtime.clock import Clock, called_at, timing
from stochuq.runtime.contexts import context_value, is_inline
from stochuq.runtime.graph import Graph, recording

_SOME_WORK = "some of the work was left out"
_LEAST_SECONDS = 1e-3


def with_max_time(signature: inspect.Signature) -> inspect.Signature:
    own = list(signature.parameters.values())
    at = next(k for k, parameter in enumerate(own) if parameter.name == "rng")
    added = inspect.Parameter("max_time", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=float | None)
    return signature.replace(parameters=[*own[:at], added, *own[at:]])


def within_max_time(build: Callable[..., Delayed]) -> Callable[..., Delayed]:
    """Give ``build`` the argument ``max_time``. Its tasks find their deadlines in :mod:`stochuq.deadline`."""

    @wraps(build)
    def graph_of(max_time: float | None = None, **given: Any) -> Delayed:
        seconds, study = None if max_time is None else check_number("max_time", max_time, 0), study_time.get()
        if is_inline():
            return build(**given)
        if study is not None:
            return study.call(build, given, seconds)
        return build(**given) if seconds is None else _timed(build, given, _started(seconds))

    return graph_of


def _own_graph() -> Graph:
    with context_value(recording, None):  # a recorded graph would change the names of later ones' batches
        return Graph()


def _started(seconds: float) -> Delayed:
    return _own_graph().task("start-clock", _Start(seconds, called_at.get()))


def _timed(build: Callable[..., Delayed], given: dict[str, Any], clock: Delayed) -> Delayed:
    with context_value(timing, clock):
        lazy = build(**given)
    return _own_graph().concluded(build.__name__, _with_shortfall, clock, lazy)


class StudyTime:
    """One ``max_time`` for the calls of a study. They take turns, each with an equal share of the time then left."""

    def __init__(self, max_time: float, began: float) -> None:
        self._max_time, self._began = check_number("max_time", max_time, 0), began
        self._clock = _own_graph().task("start-clock", _Start(self._max_time, began))
        self._turns: list[int] = []  # the tasks hold this list, which is complete by the time that they are sent
        self.results: list[Delayed] = []

    def call(self, build: Callable[..., Delayed], given: dict[str, Any], own_max_time: float | None) -> Delayed:
        if called_at.get() is not None:
            # It is computed while the study is being built, when nobody knows how many calls will follow.
            half = max(self._began + self._max_time - deadline.now(), _LEAST_SECONDS) / 2
            return _timed(build, given, _started(min(half, own_max_time or half)))
        turn = partial(_turn, len(self._turns), self._turns, own_max_time)
        clock = _own_graph().task("take-turn", turn, self._clock, self.results[-1:])
        self._turns.append(len(self._turns))
        self.results.append(_timed(build, given, clock))
        return self.results[-1]


# While a study with max_time builds its graph.
study_time: ContextVar[StudyTime | None] = ContextVar("study_time", default=None)


def _turn(index: int, turns: list[int], own_max_time: float | None, whole: Clock, awaited: object) -> Clock:
    """Only the study's own end is final, so a call whose share is too short for any answer takes from later ones."""
    left = max(whole.max_time - whole.elapsed(), 0.0)
    share = left / (len(turns) - index)
    if own_max_time is not None and own_max_time < share:
        return Clock.start(own_max_time)
    return replace(whole, due=whole.due - (left - share))


class _Start:
    """Starts the clock. A call that is computed at once has been running since ``since``, on the client's own clock."""

    def __init__(self, max_time: float, since: float | None, spent: float = 0.0) -> None:
        self._max_time, self._since, self._spent = max_time, since, spent

    def _seconds_spent(self) -> float:
        return self._spent if self._since is None else deadline.now() - self._since

    def __reduce__(self) -> tuple[Any, ...]:
        return _Start, (self._max_time, None, self._seconds_spent())  # that reading means nothing in another process

    def __call__(self) -> Clock:
        return Clock.start(self._max_time, self._seconds_spent())


def _with_shortfall(clock: Clock, result: Result) -> Result:
    shortfall = deadline.shortfall()
    if not shortfall.is_short:
        return result
    counts, causes = shortfall.counts, sorted(shortfall.causes - {deadline.UNEXPLAINED})
    if not counts and not shortfall.causes:
        causes = [_SOME_WORK]
    shown = ", ".join(f"{name}={value}" for name, value in counts.items())
    text = f"The run was stopped by its {clock.max_time:g} seconds (max_time)"
    if not causes:
        changes = f"with {shown}, and without max_time," if counts else "without max_time"
        text += f". The same call {changes} gives the same numbers."
    else:
        text += f"{f', at {shown}' if counts else ''}. No call repeats its numbers, because {'; and '.join(causes)}."
    stopped = Stopped(clock.max_time, counts, repeatable=not causes)
    return replace(result, options=result.options | counts, warnings=(*result.warnings, text), stopped=stopped)
