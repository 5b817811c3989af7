"""Progress and the time left: as bars on a terminal and in a notebook, and as a few lines in a log."""

import html
import sys
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from stochuq import deadline
from stochuq.runtime.forecast import Forecast, TimeLeft, duration
from stochuq.runtime.progress import Listener, Progress
from stochuq.runtime.stopping import on_stop

_REDRAW = 0.2  # seconds
# In a log, in seconds: the first line, the longest pause, the shortest wait worth a line, and a line with no estimate.
_FIRST_LINE, _LONGEST_PAUSE, _WORTH_A_LINE, _WITHOUT_ESTIMATE = 5.0, 900.0, 15.0, 30.0


class _Tally:
    """The rounds of a run, and the runs of a study, share a phase's bar."""

    def __init__(self) -> None:
        self.done: Counter[str] = Counter()
        self._totals: dict[str, dict[str, int]] = defaultdict(dict)
        self._by_batch: Counter[tuple[str, int]] = Counter()
        self._forecast = Forecast()

    def add(self, progress: Progress) -> None:
        self._forecast.record(progress, deadline.now())
        batch = progress.group, progress.first
        if (new := progress.done - self._by_batch[batch]) > 0:
            self._by_batch[batch] += new
            self.done[progress.phase] += new
            self._totals[progress.phase][progress.group] = progress.total

    def time_left(self) -> TimeLeft | None:
        return self._forecast.time_left(deadline.now())

    def __str__(self) -> str:
        left = self.time_left()
        return f"{left.phase} has {left}" if left else "working"

    def total(self, phase: str) -> int:
        return sum(self._totals[phase].values())


def _html_bar(phase: str, done: int, total: int) -> str:
    return f"<div><progress value='{done}' max='{total}'></progress> {html.escape(phase)}: {done:,} of {total:,}</div>"


@contextmanager
def notebook_bars() -> Iterator[Listener | None]:
    """A listener that draws plain HTML bars under a notebook's cell while it runs. Elsewhere there is none."""
    shell = sys.modules["IPython"].get_ipython() if "ipykernel" in sys.modules else None
    if not hasattr(shell, "kernel"):
        yield None
        return
    from IPython.display import display

    handle = display({"text/plain": ""}, raw=True, display_id=True)
    tally = _Tally()
    drawn = 0.0  # when the bars were last drawn

    def show(progress: Progress) -> None:
        nonlocal drawn
        tally.add(progress)
        if tally.done and deadline.now() > drawn + _REDRAW:
            drawn = deadline.now()
            bars = [_html_bar(phase, done, tally.total(phase)) for phase, done in tally.done.items()]
            handle.update({"text/html": f"{''.join(bars)}<div>{html.escape(str(tally))}</div>"}, raw=True)

    try:
        yield show
    finally:
        drawn = float("inf")
        handle.update({"text/plain": ""}, raw=True)


@contextmanager
def progress_bars() -> Iterator[Listener]:
    """A listener that draws the time left on a terminal, and a bar for each phase."""
    from rich import progress as bars
    from rich.console import Console, Group
    from rich.live import Live
    from rich.text import Text

    columns = bars.TextColumn("{task.description}", markup=False), bars.BarColumn(), bars.MofNCompleteColumn()
    display, tally, started = bars.Progress(*columns), _Tally(), deadline.now()
    phases: dict[str, bars.TaskID] = {}

    def show(progress: Progress) -> None:
        tally.add(progress)
        if not progress.done:
            return
        if progress.phase not in phases:
            phases[progress.phase] = display.add_task(progress.phase)
        display.update(phases[progress.phase], completed=tally.done[progress.phase], total=tally.total(progress.phase))

    def drawn() -> Group:
        return Group(display, Text(f"After {duration(deadline.now() - started)}: {tally}"))

    live = Live(console=Console(stderr=True), transient=True, get_renderable=drawn)
    with live, on_stop(live.stop, urgent=True):  # or the terminal is left without its cursor
        yield show


class LogLines:
    """Decides when a log gets a line: early, then ever more rarely, and whenever the end has moved far off."""

    def __init__(self) -> None:
        self.tally, self._started = _Tally(), deadline.now()
        self._next, self._next_without_estimate = _FIRST_LINE, _WITHOUT_ESTIMATE
        self._last, self._promised_end = 0.0, 0.0

    def line(self) -> str | None:
        elapsed, left = deadline.now() - self._started, self.tally.time_left()
        after, pause = f"After {duration(elapsed)}", min(3 * elapsed, _LONGEST_PAUSE)
        if left is None:
            if elapsed < self._next_without_estimate:
                return None
            self._next_without_estimate = elapsed + pause
            return f"{after}: still working, on a step whose length cannot be told until it ends."
        end = elapsed + left.seconds
        has_moved = end > 2 * self._promised_end and elapsed >= self._last + _FIRST_LINE
        if left.seconds < _WORTH_A_LINE or not (elapsed >= self._next or has_moved):
            return None
        self._last, self._promised_end = elapsed, end
        self._next = self._next_without_estimate = elapsed + pause
        counts = f" ({left.done:,} of {left.total:,} done)" if left.total else ""
        return f"{after}: {left.phase}{counts} has {left}."


@contextmanager
def log_lines(write: Callable[[str], object]) -> Iterator[Listener]:
    """A listener for where nothing can be redrawn. A thread writes, since a task may be silent for long."""
    lines, ended = LogLines(), threading.Event()

    def watch() -> None:
        while not ended.wait(1.0):
            if line := lines.line():
                write(line)

    thread = threading.Thread(target=watch, name="stochuq-time-left", daemon=True)
    thread.start()
    try:
        with on_stop(ended.set, urgent=True):
            yield lines.tally.add
    finally:
        ended.set()
        thread.join()
