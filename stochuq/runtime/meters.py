"""Progress bars on a terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from stochuq.runtime.progress import Listener, Progress


@contextmanager
def progress_bars(wanted: bool) -> Iterator[Listener | None]:
    """A listener that draws a bar for each phase, or none if it is not wanted."""
    if not wanted:
        yield None
        return
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
    )
    phases: dict[str, bars.TaskID] = {}
    totals: dict[str, dict[str, int]] = {}  # the rounds of a run, and the runs of a study, share a bar

    def show(progress: Progress) -> None:
        if not progress.done:
            return
        if not phases:
            display.remove_task(waiting)
        if progress.phase not in phases:
            phases[progress.phase] = display.add_task(progress.phase)
        groups = totals.setdefault(progress.phase, {})
        groups[progress.group] = progress.total
        display.update(phases[progress.phase], advance=progress.done, total=sum(groups.values()))

    with display:
        waiting = display.add_task("working", total=None)
        yield show
