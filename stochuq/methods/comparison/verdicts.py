"""From the costs to each candidate's value, its difference from the baseline, and whether it could be the best.

The differences are taken scenario by scenario, which removes whatever the candidates' costs have in common. With k
candidates, each of the k - 1 differences has the level that makes them hold together. A candidate is ruled out if
another is better at that same level. The best one faces only k - 1 rivals, so it is ruled out no more often than an
interval misses (Gupta 1965).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochuq.arrays import Floats
from stochuq.methods import diagnosis
from stochuq.methods.assessment import LOWER, ROUNDOFF, UPPER
from stochuq.methods.comparison.pricing import Costs
from stochuq.methods.row_costs import without_roundoff
from stochuq.methods.tracking import is_seldom
from stochuq.results.base import Interval
from stochuq.stats.mean_limits import simultaneous_level

_TIE = 1e-9  # of the size of the costs


@dataclass(frozen=True, eq=False)
class Verdicts:
    """All as a minimisation. ``xhats`` are the candidates' decisions, and ``foresight`` is the one that has none.

    In a series, ``of_inputs`` rows count as one in the most dependent input.
    """

    costs: Costs
    xhats: list[dict[str, float]]
    foresight: int | None
    level: float
    of_inputs: float = 1.0

    @cached_property
    def feasible(self) -> list[int]:
        return [j for j in range(len(self.xhats)) if j not in self.costs.causes]

    @property
    def baseline(self) -> int | None:
        return self.feasible[0] if self.feasible else None

    def achieved(self, j: int) -> Floats:
        return self.costs.ends[:, j, UPPER]

    @cached_property
    def values(self) -> dict[int, Interval]:
        rows, ends = self.costs.rows, self.costs.ends
        return {j: rows.mean(self.achieved(j), ends[:, j, LOWER], self.achieved(j), self.level) for j in self.feasible}

    @cached_property
    def differences(self) -> dict[int, Interval]:
        return {j: self._difference(j, self.feasible[0]) for j in self.feasible}

    def infeasible_share(self, j: int) -> Interval | None:
        if j in self.feasible:
            return None
        is_infeasible = np.isinf(self.achieved(j))
        ratio = self.of_inputs if is_seldom(is_infeasible, is_infeasible) else 1.0
        return self.costs.rows.chance(is_infeasible, is_infeasible, self.level, ratio)

    def is_same(self, j: int, other: int) -> bool:
        return j == other or (self.foresight not in (j, other) and self.xhats[j] == self.xhats[other])

    def excess(self, j: int, other: int) -> Floats:
        """What j costs more than the other, in each row. Round-off is judged by that row's own costs."""
        excess = self.achieved(j) - self.achieved(other)
        return np.where(np.abs(excess) > ROUNDOFF * np.abs(self.achieved(other)), excess, 0.0)

    def clear_excess(self, j: int, other: int) -> Floats:
        """For the diagnosis, in which a spread that may be only the solver's must count as none."""
        return without_roundoff(self.excess(j, other), self.achieved(other))

    def _difference(self, j: int, other: int) -> Interval:
        """Its limits allow for each solve's value being above its bound."""
        if self.is_same(j, other):
            return Interval(0.0, 0.0, 0.0)
        excess, slack = self.excess(j, other), self.slack
        level = simultaneous_level(self.level, len(self.feasible) - 1)
        found = self.costs.rows.mean(excess, excess - slack[:, j], excess + slack[:, other], level)
        if j == self.foresight:  # no decision can beat it
            return Interval(*np.minimum([found.estimate, found.low, found.high], 0.0))
        return replace(found, low=min(max(found.low, 0.0), found.estimate)) if other == self.foresight else found

    @cached_property
    def slack(self) -> Floats:
        """By how much each solve stopped short of proven optimality."""
        ends = np.where(np.isinf(self.costs.ends), 0.0, self.costs.ends)
        return np.asarray(ends[..., UPPER] - ends[..., LOWER])

    def could_be_best(self, broken: set[int], unsure: set[int]) -> list[int]:
        """In the order of their estimates.

        A candidate that has ``broken`` a constraint in expectation is out. An ``unsure`` one can rule out no other.
        """
        decisions = [j for j in self.feasible if j != self.foresight and j not in broken]
        ranked = sorted(decisions, key=lambda j: self.values[j].estimate)
        return [
            j
            for place, j in enumerate(ranked)
            if not any(self._is_beaten(j, rival) for rival in ranked[:place] if rival not in unsure)
        ]

    def _is_beaten(self, j: int, rival: int) -> bool:
        """A weak interval against the baseline withholds the certificate. Any other is simply not used."""
        is_unchecked = self.costs.rows.is_exact or self.baseline in (j, rival)
        if not is_unchecked and diagnosis.weakness_of_difference(self.clear_excess(j, rival)):
            return False
        size = float(np.average(np.abs(self.achieved(rival)), weights=self.costs.rows.weights))
        return self._difference(j, rival).low > _TIE * size
