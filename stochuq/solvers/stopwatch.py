"""The time that is left for one SAA, when a decomposition solves it as many small programs."""

from stochuq import deadline
from stochuq.solvers.settings import Settings

_SHORTEST = 0.5  # seconds. ``max_time`` stops no solve sooner, so a quick one is never cut short.


class Stopwatch:
    """It starts when it is made. Without ``time_limit`` and ``max_time`` it never runs out, and sways no choice."""

    def __init__(self, settings: Settings) -> None:
        start = deadline.now()
        self._limit, self._due = start + settings.time_limit, max(deadline.current().due, start + _SHORTEST)

    def seconds_to_limit(self) -> float:
        """Until ``time_limit``, after which a solve must end even with nothing to show."""
        return max(self._limit - deadline.now(), 0.0)

    def has_run_out(self) -> bool:
        """Whether the solve should stop if it has a bound to give. If ``max_time`` is the cause, that is noted."""
        if not self.seconds_to_limit():
            return True
        is_due = deadline.now() >= self._due
        if is_due:
            deadline.note_cut()
        return is_due
