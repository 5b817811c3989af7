"""``max_time``: start a call's clock, and say in its result what was left undone."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

from dask.delayed import Delayed

from stochuq import deadline
from stochuq.errors import check_number
from stochuq.results.base import Result, Stopped
from stochuq.runtime.clock import Clock, called_at, timing
from stochuq.runtime.graph import Graph, context_value, is_inline, recording

_SOME_WORK = "some of the work was left out"


def with_max_time(signature: inspect.Signature) -> inspect.Signature:
    own = list(signature.parameters.values())
    at = next(k for k, parameter in enumerate(own) if parameter.name == "rng")
    added = inspect.Parameter("max_time", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=float | None)
    return signature.replace(parameters=[*own[:at], added, *own[at:]])


def within_max_time(build: Callable[..., Delayed]) -> Callable[..., Delayed]:
    """Give ``build`` the argument ``max_time``. Its tasks find their deadlines in :mod:`stochuq.deadline`."""

    @wraps(build)
    def graph_of(max_time: float | None = None, **given: Any) -> Delayed:
        if max_time is None or is_inline():
            return build(**given)
        seconds = check_number("max_time", max_time, 0)
        with context_value(recording, None):  # a recorded graph would change the names of later ones' batches
            graph = Graph()
        clock = graph.task("start-clock", _Start(seconds, called_at.get()))
        with context_value(timing, clock):
            lazy = build(**given)
        return graph.concluded(build.__name__, _with_shortfall, clock, lazy)

    return graph_of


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
    counts, causes = shortfall.counts, sorted(shortfall.causes or ([] if shortfall.counts else [_SOME_WORK]))
    shown = ", ".join(f"{name}={value}" for name, value in counts.items())
    text = f"The run was stopped by its {clock.max_time:g} seconds (max_time)"
    if not causes:
        text += f". The same call with {shown}, and without max_time, gives the same numbers."
    else:
        text += f"{f', at {shown}' if counts else ''}. No call repeats its numbers, because {'; and '.join(causes)}."
    stopped = Stopped(clock.max_time, counts, repeatable=not causes)
    return replace(result, options=result.options | counts, warnings=(*result.warnings, text), stopped=stopped)
