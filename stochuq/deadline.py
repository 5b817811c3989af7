"""The time that the running task has left under ``max_time``, and what it has had to leave undone.

A task has two moments. When it is *due*, a search that can stop with a proven bound does so. At its *end*, anything
that is still working raises :class:`OutOfTime`. ``runtime.clock`` sets them for each task. Without ``max_time`` both
are infinite, and nothing here has any effect.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

_SHORTEST_SEARCH = 0.5  # seconds. A small integer program, such as one row's second stage, is never cut short.

CUT_SOLVES = "solves were cut short, and their proven bounds were used"
UNEXPLAINED = "there was no time for the solves that explain the gap"  # the only cause that changes no interval


class OutOfTime(Exception):  # it is no SolveError, so that nothing takes it for a fault of the model
    """Work reached its end with nothing to show. ``more`` is about how many more seconds it needed, if known."""

    def __init__(self, more: float | None = None) -> None:
        super().__init__(more)
        self.more = more


@dataclass(frozen=True)
class Deadline:
    """Both moments are readings of :func:`now`."""

    due: float = math.inf
    end: float = math.inf


@dataclass
class Shortfall:
    """How a value differs from the one that unlimited time would give.

    ``counts`` are the options with which a call without ``max_time`` does the same work. ``causes`` are clauses that
    say why even that call would give other numbers.
    """

    is_short: bool = False
    counts: dict[str, Any] = field(default_factory=dict)
    causes: set[str] = field(default_factory=set)

    def add(self, other: "Shortfall") -> None:
        self.is_short |= other.is_short
        self.counts |= other.counts
        self.causes |= other.causes


_NEVER = Deadline()
_deadline = ContextVar("deadline", default=_NEVER)
_shortfall: ContextVar[Shortfall | None] = ContextVar("shortfall", default=None)


def now() -> float:
    return time.monotonic()


def current() -> Deadline:
    return _deadline.get()


def is_set() -> bool:
    return _deadline.get() != _NEVER


def seconds_left() -> float:
    """Until the work is due."""
    return max(_deadline.get().due - now(), 0.0)


def is_due() -> bool:
    """A loop that can stop with a valid answer asks this, and then calls :func:`note_cut` or :func:`note_counts`."""
    return now() >= _deadline.get().due


def check() -> None:
    """A loop that cannot stop with a valid answer calls this at each step."""
    if now() >= _deadline.get().end:
        raise OutOfTime


@contextmanager
def until(deadline: Deadline) -> Iterator[None]:
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def share(fraction: float, *, at_most: float | None = None) -> Iterator[None]:
    """The block is due after this fraction of the time left. So are the tasks that a driver makes within it.

    For work that the answer can do without, ``at_most`` is the fraction at which it ends in :class:`OutOfTime`.
    """
    outer, start, left = _deadline.get(), now(), seconds_left()
    if math.isinf(left):
        yield
        return
    end = outer.end if at_most is None else min(start + at_most * left, outer.end)
    with until(Deadline(min(start + fraction * left, outer.due), end)):
        yield


def ending_by(moment: float) -> AbstractContextManager[None]:
    outer = _deadline.get()
    return until(Deadline(outer.due, min(moment, outer.end)))


def within(fraction: float) -> AbstractContextManager[None]:
    """The block is done in full within this fraction of the time left, or else ends in :class:`OutOfTime`."""
    outer, start = _deadline.get(), now()
    return until(Deadline(end=start + fraction * max(min(outer.due, outer.end) - start, 0.0)))


def uncut() -> AbstractContextManager[None]:
    """The block is never due, so its searches are finished or end in :class:`OutOfTime`."""
    return until(Deadline(end=_deadline.get().end))


@contextmanager
def in_full() -> Iterator[None]:
    """As :func:`uncut`, but leaving out a step that an answer can do without is :class:`OutOfTime` too."""
    rests_on_short_work = shortfall().is_short
    with uncut(), noting() as own:
        own.is_short = rests_on_short_work
        yield
    if own.causes or own.counts:
        raise OutOfTime


def attempts(own_limit: float, *, gives_bounds: bool) -> Iterator[float]:
    """The time limit for a solve, and a longer one each time that it was stopped with nothing to show.

    ``own_limit`` is the user's for each solve. One that ``gives_bounds`` when stopped is first given until it is due.
    """
    deadline = _deadline.get()
    if deadline == _NEVER:
        yield own_limit
        return
    seconds = max(seconds_left(), _SHORTEST_SEARCH) if gives_bounds else math.inf
    while (until_the_end := deadline.end - now()) > 0:
        yield min(seconds, until_the_end, own_limit)
        if seconds >= until_the_end:
            break
        seconds *= 3
    raise OutOfTime


@contextmanager
def noting() -> Iterator[Shortfall]:
    """Collect what the block leaves undone, apart from that of any block around it."""
    token = _shortfall.set(found := Shortfall())
    try:
        yield found
    finally:
        _shortfall.reset(token)


def note(shortfall: Shortfall) -> None:
    if (so_far := _shortfall.get()) is not None:
        so_far.add(shortfall)


def note_cut(cause: str = CUT_SOLVES) -> None:
    """The clock has changed the answer in a way that no option repeats. ``cause`` is a clause for the result."""
    note(Shortfall(True, causes={cause}))


def note_counts(**counts: Any) -> None:
    """The clock has stopped the work where these options would have."""
    note(Shortfall(True, counts))


def shortfall() -> Shortfall:
    """That of the running task so far, with that of everything that it was given."""
    return _shortfall.get() or Shortfall()
