"""When the search gives up: once it is unlikely to end within the work that the extensive form is likely to need.

Work is counted, never timed, so that a seed gives one answer on any machine. Its unit is one solve of a tiny LP, which
takes about as long as one simplex iteration of a MIP with all that HiGHS does between two of them.

A short search needs no estimate. A longer one solves the extensive form of one scenario, and if that does not earn it
enough, of a few. Their iterations for each scenario, times the scenarios, stand for the work of the whole form. The
search may use a tenth of that freely, and the rest for as long as its bound rises fast enough to end within it.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.saa.extensive.form import ExtensiveForm
from stochuq.solvers.saa.strategy import StrategyError
from stochuq.solvers.settings import Settings
from stochuq.solvers.stopwatch import Stopwatch

_ENTRIES_IN_A_UNIT = 700  # of a second stage's LP
_SLOPES_IN_A_UNIT = 300_000  # of the pool, which each master solve looks through
_MASTER_SOLVE = 2.0
_LPS_IN_A_MIP = 30
_FREE_ROUNDS, _FREE_UNITS = 15, 1000  # which any search may use
_UNQUESTIONED = 0.1  # of the extensive form's work
_MOST_PROBED, _SCENARIOS_FOR_EACH_PROBED, _PROBE_NODES = 4, 10, 100
_LARGE_FORM = 50_000  # entries, from which an extensive form's time grows faster than its scenarios


class TooSlowError(StrategyError):
    """Nothing is wrong with what the search has found, but the extensive form is likely to finish sooner."""


@dataclass(frozen=True, eq=False)
class Probes:
    """Small extensive forms of some scenarios. ``iterations`` keeps the count for each size that has been solved."""

    scenarios: Scenarios
    settings: Settings
    iterations: dict[int, float] = field(default_factory=dict)

    def sizes(self) -> list[int]:
        return sorted({1, int(np.clip(self.scenarios.n_distinct // _SCENARIOS_FOR_EACH_PROBED, 1, _MOST_PROBED))})

    def work_per_scenario(self, size: int, stopwatch: Stopwatch) -> float:
        if size in self.iterations:
            return self.iterations[size]
        few = self.scenarios.take(np.arange(size) * len(self.scenarios) // size)
        limits = {"mip_max_nodes": _PROBE_NODES}
        form = ExtensiveForm(few, replace(self.settings, time_limit=stopwatch.seconds_to_limit(), options=limits))
        form.minimise(np.ones(few.n_distinct))
        found = form.program.n_iterations() / few.n_distinct
        if not stopwatch.has_run_out():
            self.iterations[size] = found
        return found


class Forecast:
    """The work in which a search will end. Each doubling of a search's work raises its bound by about the same."""

    def __init__(self) -> None:
        self._marks: list[tuple[float, float]] = []  # the work and the bound, twice in each doubling
        self._total: float | None = None

    def note(self, spent: float, bound: float, target: float) -> None:
        """The search ends when its bound reaches the target."""
        if self._marks and spent < math.sqrt(2) * self._marks[-1][0]:
            return
        self._marks.append((spent, bound))
        if len(self._marks) < 3 or math.isinf(target):
            return
        earlier_work, earlier_bound = self._marks[-3]
        rise = (bound - earlier_bound) / math.log2(spent / earlier_work)
        # The target falls too, and the bound speeds up near the end. So the gap closes about twice as fast.
        doublings = (target - bound) / (2 * rise) if rise > 0 else math.inf
        self._total = spent * 2 ** min(doublings, 60.0)

    def total(self, spent: float) -> float:
        """Without a trend, the search is taken to be halfway."""
        return 2 * spent if self._total is None else max(self._total, spent)


class Effort:
    """The work of one search, which may be this ``multiple`` of the extensive form's."""

    def __init__(self, probes: Probes, n_present: int, multiple: float, stopwatch: Stopwatch) -> None:
        n_entries = len(probes.scenarios.blocks[0].template.entry_rows)
        self._probes, self._sizes_left, self._stopwatch = probes, probes.sizes(), stopwatch
        self._lp = 1 + n_entries / _ENTRIES_IN_A_UNIT
        self._scenarios_worth = multiple * n_present * math.sqrt(max(1.0, n_present * n_entries / _LARGE_FORM))
        self._free, self._earned = max(_FREE_ROUNDS * n_present * self._lp, _FREE_UNITS), 0.0
        self._forecast = Forecast()
        self.spent = 0.0

    def count_master_solve(self, n_slopes: int) -> None:
        self._spend(_MASTER_SOLVE + n_slopes / _SLOPES_IN_A_UNIT)

    def count_lps(self, count: int) -> None:
        self._spend(count * self._lp)

    def count_mips(self, count: int) -> None:
        self._spend(count * self._lp * _LPS_IN_A_MIP)

    def note_progress(self, bound: float, target: float) -> None:
        self._forecast.note(self.spent, bound, target)

    def _spend(self, units: float) -> None:
        self.spent += units
        while not self._may_go_on() and self._sizes_left and not self._stopwatch.has_run_out():
            work = self._probes.work_per_scenario(self._sizes_left.pop(0), self._stopwatch)
            self._earned = self._scenarios_worth * work
        if self._may_go_on():
            return
        # A search whose time has run out is about to end by itself, so it gets a little more.
        if self.spent > 2 * self._free + self._earned or not self._stopwatch.has_run_out():
            raise TooSlowError("it is likely to take longer than the extensive form")

    def _may_go_on(self) -> bool:
        is_early = self.spent <= self._free + _UNQUESTIONED * self._earned
        return is_early or self._forecast.total(self.spent) <= self._free + self._earned
