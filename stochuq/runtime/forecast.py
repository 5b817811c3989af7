"""How long a run has left, from the pace of its batches so far. It informs the user, and never sways the run."""

import math
from dataclasses import dataclass, field

from stochuq.runtime.progress import Progress

_UNITS = ((1, "s", 90), (60, "min", 90), (3600, "h", 48), (86400, "days", math.inf))  # each is used up to so many


@dataclass(frozen=True)
class TimeLeft:
    """For the step ``phase``, and any later ones of which its driver has told. ``is_open`` if more rounds may follow.

    ``is_limit`` if ``max_time`` will stop the run sooner than its work would end.
    """

    seconds: float
    phase: str
    done: int = 0
    total: int = 0
    is_open: bool = False
    is_limit: bool = False

    def __str__(self) -> str:
        if self.is_limit:
            return f"about {duration(self.seconds)} left of max_time"
        return f"about {duration(self.seconds)} left" + (" in this round, and more may follow" if self.is_open else "")


def duration(seconds: float) -> str:
    size, unit = next((size, unit) for size, unit, most in _UNITS if seconds < most * size)
    count = seconds / size
    return f"{count:.1f} {unit}" if size > 1 and count < 10 else f"{count:,.0f} {unit}"


@dataclass
class _Group:
    """One set of batches. ``latest`` is its last news, which came at the time ``heard``."""

    latest: Progress
    heard: float
    started: float = math.inf  # the first batch that was not simply read from a run folder
    done: int = 0
    computed: int = 0
    by_batch: dict[int, int] = field(default_factory=dict)

    def record(self, progress: Progress, now: float) -> None:
        new = max(progress.done - self.by_batch.get(progress.first, 0), 0)  # a batch may be computed twice
        self.by_batch[progress.first] = self.by_batch.get(progress.first, 0) + new
        self.latest, self.heard, self.done = progress, now, self.done + new
        if not progress.is_saved:
            self.started, self.computed = min(self.started, now - progress.seconds), self.computed + new

    @property
    def is_finished(self) -> bool:
        return self.done >= self.latest.total

    def time_left(self, now: float) -> TimeLeft | None:
        news, since = self.latest, now - self.heard
        to_come = news.total - self.done + (news.later or 0)
        if news.expected_seconds is not None:
            then = news.expected_seconds
        elif self.computed and to_come > 0:
            then = to_come * (self.heard - self.started) / self.computed
        else:
            return None
        seconds = max(then - since, then / 2 if to_come > 1 else 0.0)  # a long silence is no sign of progress
        allowed = math.inf if news.allowed is None else max(news.allowed - since, 0.0)
        is_open, is_limit = news.later is None, allowed < seconds
        return TimeLeft(min(seconds, allowed), news.phase, self.done, news.total, is_open, is_limit)


class Forecast:
    """Times are readings of any one clock."""

    def __init__(self) -> None:
        self._groups: dict[tuple[str, str], _Group] = {}

    def record(self, progress: Progress, now: float) -> None:
        if not progress.done and progress.expected_seconds is None:
            return
        key = progress.run, progress.group
        if key not in self._groups:
            # What a finished round said of later ones is now out of date. Another thread may be reading the old dict.
            unfinished = {key: group for key, group in self._groups.items() if not group.is_finished}
            self._groups = unfinished | {key: _Group(progress, now)}
        self._groups[key].record(progress, now)

    def time_left(self, now: float) -> TimeLeft | None:
        """That of the step that will end last, among those that have begun."""
        found = [left for group in self._groups.values() if (left := group.time_left(now))]
        return max(found, key=lambda left: left.seconds, default=None)
