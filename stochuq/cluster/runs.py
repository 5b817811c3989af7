"""One run as the scheduler knows it: its state, its progress and a preview of its interval."""

import math
import time
from collections import deque
from dataclasses import dataclass, field
from typing import NotRequired, TypedDict

from stochuq.runtime.forecast import Forecast, duration
from stochuq.runtime.progress import Progress

_MOST_INTERVALS = 1000


class Failure(TypedDict):
    """Why a run failed. ``killer`` is the key of a task that killed its workers."""

    message: str
    bad_input: NotRequired[bool]
    killer: NotRequired[str]
    traceback: NotRequired[str]


class Summary(TypedDict):
    """What clients and the dashboard are told. ``state`` is running, finished, failed, cancelled or lost."""

    id: str
    name: str
    state: str
    phase: str
    done: int
    total: int
    seconds: float
    per_second: float
    seconds_left: NotRequired[float | None]  # the first release's records have neither of these
    more_may_follow: NotRequired[bool]
    interval: list[float] | None
    detached: bool
    notice: str | None
    failure: Failure | None
    result_file: str | None


@dataclass
class _Moments:
    """The count, mean and sum of squared deviations of a phase's replicates so far."""

    count: float = 0
    mean: float = 0.0
    squares: float = 0.0

    def add(self, count: float, mean: float, squares: float) -> None:
        shift = mean - self.mean
        share = count / (count + self.count)
        self.squares += squares + shift**2 * share * self.count
        self.mean += shift * share
        self.count += count

    def interval(self, scale: float) -> tuple[float, ...] | None:
        """A rough 95% interval. Without a ``scale`` it is that of the replicates' mean."""
        if self.count <= 2:
            return None
        deviation = math.sqrt(self.squares / (self.count - 1))
        margin = 1.96 * deviation * (scale or 1 / math.sqrt(self.count))
        return self.mean, self.mean - margin, self.mean + margin


@dataclass
class _Phase:
    previewed: set[tuple[str, int]] = field(default_factory=set)
    batch_sizes: dict[tuple[str, int], int] = field(default_factory=dict)
    group_totals: dict[str, int] = field(default_factory=dict)
    moments: _Moments = field(default_factory=_Moments)


@dataclass
class Run:
    """``key`` is that of the last task, and ``tokens`` end the keys of all its tasks."""

    id: str
    name: str
    key: str
    tokens: list[str]
    client: str
    started: float = field(default_factory=time.time)
    ended: float | None = None
    state: str = "running"
    phase: str = "starting"
    detached: bool = False
    notice: str | None = None
    failure: Failure | None = None
    result: str | None = None  # of a detached run, as JSON
    result_file: str | None = None
    intervals: list[tuple[float, ...]] = field(default_factory=list)
    _phases: dict[str, _Phase] = field(default_factory=dict)
    _recent: deque[tuple[float, int]] = field(default_factory=lambda: deque(maxlen=50))
    _forecast: Forecast = field(default_factory=Forecast)
    _calls: set[str] = field(default_factory=set)  # the tokens that have been heard from

    def record(self, progress: Progress) -> None:
        self._forecast.record(progress, time.time())
        self._calls.add(progress.run)
        interval = self._count_batch(progress) if progress.done else None
        interval = interval or progress.interval
        if len(self._calls) > 1:  # a study's calls have no interval in common
            self.intervals = []
        elif interval:
            if len(self.intervals) > _MOST_INTERVALS:
                self.intervals = self.intervals[::2]
            self.intervals.append((time.time() - self.started, *interval))

    def _count_batch(self, progress: Progress) -> tuple[float, ...] | None:
        """Returns the interval that the batch leads to, if any."""
        phase = self._phases.setdefault(progress.phase, _Phase())
        batch = (progress.group, progress.first)
        # A batch may tell of its first items before it ends, and is computed again if its worker dies.
        if (new := progress.done - phase.batch_sizes.get(batch, 0)) > 0:
            self.phase = progress.phase
            phase.batch_sizes[batch] = progress.done
            phase.group_totals[progress.group] = progress.total
            self._recent.append((time.time(), new))
        if not progress.moments or batch in phase.previewed:
            return None
        phase.previewed.add(batch)
        count, mean, squares, scale = progress.moments
        phase.moments.add(count, mean, squares)
        return phase.moments.interval(scale)

    def end(self, state: str, failure: Failure | None = None) -> None:
        self.state = state
        self.failure = failure
        self.ended = time.time()
        self.notice = None
        if not self._phases:
            self.phase = ""

    def summary(self) -> Summary:
        now = self.ended or time.time()
        since = self._recent[0][0] if len(self._recent) > 2 else self.started
        solved = sum(done for at, done in self._recent if at > since)
        phase = self._phases.get(self.phase, _Phase())
        left = None if self.ended else self._forecast.time_left(now)
        return Summary(
            id=self.id,
            name=self.name,
            state=self.state,
            phase=self.phase,
            done=sum(phase.batch_sizes.values()),
            total=sum(phase.group_totals.values()),
            seconds=now - self.started,
            per_second=solved / max(now - since, 1e-3),
            seconds_left=left.seconds if left else None,
            more_may_follow=bool(left and left.is_open and not left.is_limit),
            interval=list(self.intervals[-1][1:]) if self.intervals else None,
            detached=self.detached,
            notice=self.notice,
            failure=self.failure,
            result_file=self.result_file,
        )


def time_left_of(run: Summary) -> str:
    """For a table. It is empty if the run has ended, or its pace is not known yet."""
    seconds = run.get("seconds_left")
    if seconds is None or run["state"] != "running":
        return ""
    return f"{duration(seconds)} or more" if run.get("more_may_follow") else duration(seconds)
