"""When the search gives up: once it has done a share of the work that the extensive form is likely to need.

Work is counted, never timed, so that a seed gives one answer on any machine. Its unit is one solve of a tiny LP, which
takes about as long as one simplex iteration of a MIP with all that HiGHS does between two of them.

A short search needs no estimate. A longer one solves the extensive form of one scenario, and if that does not earn it
enough, of a few. Their iterations for each scenario, times the scenarios, stand for the work of the whole form.
"""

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
_MOST_PROBED, _SCENARIOS_FOR_EACH_PROBED, _PROBE_NODES = 4, 12, 100
_LARGE_FORM = 50_000  # entries, from which an extensive form's time grows faster than its scenarios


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


class Effort:
    """The work of one search, which may be this ``share`` of the extensive form's."""

    def __init__(self, probes: Probes, n_present: int, share: float, stopwatch: Stopwatch) -> None:
        n_entries = len(probes.scenarios.blocks[0].template.entry_rows)
        self._probes, self._sizes_left, self._stopwatch = probes, probes.sizes(), stopwatch
        self._lp = 1 + n_entries / _ENTRIES_IN_A_UNIT
        self._multiple = share * n_present * max(1.0, n_present * n_entries / _LARGE_FORM) ** 0.5
        self._free = self._allowed = max(_FREE_ROUNDS * n_present * self._lp, _FREE_UNITS)
        self._spent = 0.0

    def count_master_solve(self, n_slopes: int) -> None:
        self._spend(_MASTER_SOLVE + n_slopes / _SLOPES_IN_A_UNIT)

    def count_lps(self, count: int) -> None:
        self._spend(count * self._lp)

    def count_mips(self, count: int) -> None:
        self._spend(count * self._lp * _LPS_IN_A_MIP)

    def _spend(self, units: float) -> None:
        self._spent += units
        while self._spent > self._allowed and self._sizes_left and not self._stopwatch.has_run_out():
            work = self._probes.work_per_scenario(self._sizes_left.pop(0), self._stopwatch)
            self._allowed = self._free + self._multiple * work
        # A search whose time has run out is about to end by itself, so it gets a little more.
        excess = self._spent - self._allowed
        if excess > 0 and (excess > self._free or not self._stopwatch.has_run_out()):
            raise StrategyError("it is likely to take longer than the extensive form")
