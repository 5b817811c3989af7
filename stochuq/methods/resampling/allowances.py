"""What the default adds to its bootstrap limits, for the two things that no resample can show.

One is the part of a long tail that the sample has not met. The other is the optimism of an optimum that was fitted to
the sample, of which the bootstrap sees about half. Each allowance is phased in, and is nothing for a mild problem.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from stochuq.arrays import Floats
from stochuq.methods.intervals import Intervals
from stochuq.methods.row_costs import RowCosts
from stochuq.results.base import GapInterval, Interval
from stochuq.stats import tails

# The optimum's bias over its deviation: where its correction starts and is whole, and where held-out rows take over.
_SMALL_BIAS, _CLEAR_BIAS, _LARGE_BIAS = 0.125, 0.25, 0.5


class Allowances:
    """``optima`` are the resampled optimal values."""

    def __init__(self, rows: RowCosts, optimum: float, optima: Floats, level: float) -> None:
        self._rows, self._level, self._dependence = rows, level, rows.dependence
        self._two_sided = (1 + level) / 2
        deviation, self._bias = float(optima.std()), max(optimum - float(optima.mean()), 0.0)
        self._relative_bias = self._bias / deviation if deviation > 1e-9 * abs(optimum) else 0.0
        self._has_held_out = not np.isnan(rows.held_out).any()

    def added_to(self, found: Intervals) -> Intervals:
        candidate = self._with_both_tails(found.candidate, self._rows.candidate)
        return replace(
            found, gap=self._gap(found.gap), optimum=self._optimum(found.optimum, candidate), candidate=candidate
        )

    def _unseen(self, terms: Floats, p: float) -> float:
        return tails.unseen_rows(terms, p) * math.sqrt(self._dependence)

    def _normal_limit(self, terms: Floats, p: float) -> float:
        return float(terms.mean() + ndtri(p) * terms.std(ddof=1) * math.sqrt(self._dependence / len(terms)))

    def _with_both_tails(self, interval: Interval, terms: Floats) -> Interval:
        below, above = self._unseen(-terms, self._two_sided), self._unseen(terms, self._two_sided)
        return Interval(interval.estimate, interval.low - below, interval.high + above)

    def _gap(self, gap: GapInterval) -> GapInterval:
        low = gap.low - self._unseen(-self._rows.differences, self._two_sided)
        if self._relative_bias > _CLEAR_BIAS and self._has_held_out:
            # No decision beats the optimum, so the candidate's loss to one that is priced on unseen rows is a floor.
            low = min(low, self._normal_limit(self._rows.candidate - self._rows.held_out, 1 - self._two_sided))
        high, bound = self._gap_above(gap.high, self._two_sided), self._gap_above(gap.upper_bound, self._level)
        return GapInterval(gap.estimate, max(low, 0.0), high, bound)

    def _gap_above(self, limit: float, p: float) -> float:
        """Differences with a ceiling, as most recourse gives them, need no more than the bootstrap's own care."""
        differences = self._rows.differences
        if not tails.has_open_top(differences) or not (unseen := self._unseen(differences, p)):
            return limit
        return max(limit, self._normal_limit(differences, p)) + unseen

    def _optimum(self, optimum: Interval, candidate: Interval) -> Interval:
        widened = self._with_both_tails(optimum, self._rows.optimal)
        share = np.clip((self._relative_bias - _SMALL_BIAS) / (_CLEAR_BIAS - _SMALL_BIAS), 0.0, 1.0)
        high = widened.high + 2 * self._bias * float(share)
        if self._relative_bias > _LARGE_BIAS and self._has_held_out:
            high = max(high, self._normal_limit(self._rows.held_out, self._two_sided))
        # The optimum is no worse than the candidate, whose value has no such bias.
        return replace(widened, high=max(optimum.high, min(high, candidate.high)))
