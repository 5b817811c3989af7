"""The clock of a run that has ``max_time``: how each task learns its deadline, and passes on what it left undone.

One task starts the clock, and every other gets its reading. A value that the clock has changed travels as a
:class:`Short`, and so does everything that is computed from it. A run folder neither saves nor serves any of those.
"""

import math
import time
import uuid
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from dask.delayed import Delayed

from stochuq import deadline
from stochuq.deadline import Deadline, OutOfTime, Shortfall
from stochuq.errors import SolveError
from stochuq.runtime.progress import current_worker

# Steps that every answer needs may overrun by this share of the time, or by this many seconds if that is more.
_GRACE, _LEAST_GRACE = 0.15, 5.0

# While a call with max_time builds its graph: the task that starts its clock.
timing: ContextVar[Delayed | None] = ContextVar("timing", default=None)

# While a call that is computed at once builds its graph: when it was made.
called_at: ContextVar[float | None] = ContextVar("called_at", default=None)


@dataclass(frozen=True)
class Clock:
    """A run's ``max_time``, and its moments on the scheduler's clock, which all workers can read."""

    max_time: float
    started: float
    due: float
    end: float
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    @classmethod
    def start(cls, max_time: float, spent: float = 0.0) -> "Clock":
        """``spent`` seconds have gone already, on reading the model and starting the cluster."""
        token = uuid.uuid4().hex
        started = deadline.now() + _offset(token) - min(spent, max_time / 2)
        due = started + max_time
        return cls(max_time, started, due, due + max(_GRACE * max_time, _LEAST_GRACE), token)

    def here(self) -> Deadline:
        offset = _offset(self.token)
        return Deadline(self.due - offset, self.end - offset)

    def at(self, moments: Deadline) -> "Clock":
        offset = _offset(self.token)
        return Clock(self.max_time, self.started, moments.due + offset, moments.end + offset, self.token)

    def elapsed(self) -> float:
        return deadline.now() + _offset(self.token) - self.started


_running: ContextVar[Clock | None] = ContextVar("running", default=None)


@lru_cache(maxsize=256)
def _offset(token: str) -> float:
    """The scheduler's clock less this process's. It is read once a run, since a busy worker measures it badly."""
    worker = current_worker()
    return time.time() + worker.scheduler_delay - time.monotonic() if worker else 0.0


@dataclass(frozen=True, eq=False)
class Short:
    """A task's value, which is not the one that unlimited time would give."""

    value: Any
    shortfall: Shortfall


def unwrapped(value: Any) -> Any:
    """The values of tasks, in any nesting of lists and dicts. The running task takes on their shortfall."""
    if isinstance(value, Short):
        deadline.note(value.shortfall)
        return value.value
    if type(value) in (list, tuple):
        return type(value)(map(unwrapped, value))
    return {name: unwrapped(item) for name, item in value.items()} if type(value) is dict else value


def marked(value: Any, shortfall: Shortfall) -> Any:
    return Short(value, shortfall) if shortfall.is_short else value


class TimedTask:
    """Runs a function for its ``share`` of the time that is left when it starts.

    A task of a round has its driver's ``clock`` as it was when the task was made, and the driver may catch
    :class:`OutOfTime`. Any other is given the clock as its first argument, and fails with an error for the user.
    """

    def __init__(self, function: Callable[..., Any], name: str, share: float, clock: Clock | None = None) -> None:
        self._function, self._name, self._share, self._clock = function, name, share, clock
        self._is_short = clock is not None and deadline.shortfall().is_short

    def __call__(self, clock: Clock, awaited: object, *arguments: Any) -> Any:
        if self._clock is not None:
            return self._run(self._clock, arguments)
        try:
            return self._run(clock, arguments)
        except OutOfTime as error:
            raise too_little_time(clock, self._name, error.more) from None

    def _run(self, clock: Clock, arguments: tuple[Any, ...]) -> Any:
        token = _running.set(clock)
        try:
            with deadline.until(clock.here()), deadline.share(self._share), deadline.noting() as shortfall:
                shortfall.is_short = self._is_short
                return marked(self._function(*unwrapped(arguments)), shortfall)
        finally:
            _running.reset(token)


def has_clock() -> bool:
    return _running.get() is not None


def seconds_allowed() -> float | None:
    """What is left of the whole run's ``max_time``, of which the running task may have only a share."""
    clock = _running.get()
    return max(clock.max_time - clock.elapsed(), 0.0) if clock else None


def clock_of_driver() -> Clock | None:
    """The running task's deadline, in the form in which it is sent to others."""
    clock = _running.get()
    return clock.at(deadline.current()) if clock else None


def too_little_time(clock: Clock, step: str, more: float | None) -> SolveError:
    spent = max(clock.elapsed(), clock.max_time)
    if more is None:
        advice = f"It was not finished after {spent:,.0f} s, so try at least {_rounded_up(3 * spent):,.0f} s."
    else:
        advice = f"At the pace so far, about {_rounded_up(1.2 * (spent + more)):,.0f} s would give a first answer."
    return SolveError(
        f"max_time (--max-time) of {clock.max_time:g} s is too short for any answer: it ran out in the step '{step}'. "
        f"{advice}"
    )


def _rounded_up(seconds: float) -> float:
    """To two figures."""
    step = max(10.0 ** (math.floor(math.log10(seconds)) - 1), 1.0)
    return math.ceil(seconds / step) * step
