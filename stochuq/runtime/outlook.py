"""What a driver knows of its later rounds, so that the time left can be told from the pace of the first."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class _Outlook:
    remaining: float | None = None
    phases: tuple[str, ...] = ()


_current: ContextVar[_Outlook | None] = ContextVar("outlook", default=None)


@contextmanager
def driving() -> Iterator[None]:
    token = _current.set(_Outlook())
    try:
        yield
    finally:
        _current.reset(token)


def expect(count: float | None, *phases: str) -> None:
    """About ``count`` more items, alike in cost, will be done in these phases, or else in those last named."""
    if outlook := _current.get():
        outlook.remaining, outlook.phases = count, phases or outlook.phases


def items_after(phase: str, count: int) -> float | None:
    """How many will follow a round of ``count`` that is now being made. Nothing, if its driver has not said."""
    outlook = _current.get()
    if outlook is None:
        return 0.0
    if outlook.remaining is None or phase not in outlook.phases:
        return None
    outlook.remaining = max(outlook.remaining - count, 0.0)
    return outlook.remaining
