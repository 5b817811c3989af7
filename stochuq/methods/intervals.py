"""From a method's formula to the three intervals that it reports."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from stochuq.arrays import Floats
from stochuq.methods.assessment import CANDIDATE, GAP, LOWER, OPTIMUM, UPPER
from stochuq.methods.diagnosis import early_stop_doubts
from stochuq.methods.row_costs import Priced, RowCosts
from stochuq.results.base import GapInterval, Interval
from stochuq.results.explanation import Explanation
from stochuq.results.gap import Marginal
from stochuq.stats import limits

# formula(quantity, end of the centre, end of the replicates, probabilities) -> confidence limits
Formula = Callable[[int, int, int, Floats], Floats]

_NAMES = ("gap", "optimal value", "candidate's value")


@dataclass(frozen=True)
class Intervals:
    """Intervals for a minimisation."""

    gap: GapInterval
    optimum: Interval
    candidate: Interval
    warnings: tuple[str, ...] = ()
    chosen: dict[str, Any] = field(default_factory=dict)  # options that were settled by looking at the data
    slacks: dict[str, Interval] | None = None
    replications: tuple[float, ...] | None = None
    fit: tuple[Marginal, ...] | None = None
    rows: RowCosts | None = None  # of the data, for the diagnosis
    pool: Priced | None = None  # if solves are so slow that a pool of decisions stood in for most of them
    explanation: Explanation | None = None
    collapsed: tuple[str, ...] = ()  # the names of the intervals that have no width
    knows_tail: bool = False  # whether stress scenarios speak for what the data lacks

    def row_costs(self) -> RowCosts:
        if self.rows is None:
            raise TypeError("These intervals were not found from data, so they have no row costs.")
        return self.rows

    def warn(self, *warnings: str) -> "Intervals":
        return replace(self, warnings=self.warnings + warnings)


def in_sense(interval: Interval, sign: int) -> Interval:
    """An interval for a minimised value, in the model's own sense."""
    low, high = sorted([sign * interval.low + 0.0, sign * interval.high + 0.0])
    return Interval(sign * interval.estimate + 0.0, low, high)


def bootstrap_formula(kind: str, centre: Floats, replicates: Floats) -> Formula:
    """``kind`` is normal, basic or percentile."""

    def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        estimate, values = centre[quantity, centre_end], replicates[:, quantity, end]
        match kind:
            case "normal":
                return limits.normal(estimate, values.std(ddof=1), p)
            case "basic":
                return limits.basic(estimate, values - estimate, p)
        return limits.percentile(values, p)

    return formula


def bca_formula(centre: Floats, replicates: Floats, jackknife: Floats) -> Formula:
    def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        return limits.bca(centre[quantity, centre_end], replicates[:, quantity, end], jackknife[:, quantity, end], p)

    return formula


def intervals(
    formula: Formula, centre: Floats, replicates: Floats, level: float, *, clip: bool, slack: float | None = None
) -> Intervals:
    """Apply a formula to each quantity.

    Where solves were stopped early, it is applied to both ends of the centre and of the replicates,
    and the widest limits are kept. The upper ends alone would *narrow* a basic interval. ``slack`` is how
    early the solves stopped on average, if something else sets the ends apart too.
    """
    probabilities = np.array([(1 - level) / 2, (1 + level) / 2, level])
    is_exact = np.array_equal(*centre.T) and np.array_equal(*replicates.T)
    ends = [(UPPER, UPPER)] if is_exact else list(product((LOWER, UPPER), (LOWER, UPPER)))
    size_of_values = np.abs(centre[OPTIMUM:]).max()
    found, flat = [], []
    for quantity, cautious_end in ((GAP, UPPER), (OPTIMUM, LOWER), (CANDIDATE, UPPER)):
        each = np.array([formula(quantity, centre_end, end, probabilities) for centre_end, end in ends])
        estimate = centre[quantity, cautious_end]
        low, high, bound = each[:, 0].min(), each[:, 1].max(), each[:, 2].max()
        if high - low <= 1e-10 * size_of_values:
            low = bound = high
        if quantity == GAP and clip:
            estimate, low, high, bound = np.maximum([estimate, low, high, bound], 0.0)
        if low == high or (quantity == GAP and bound <= 0):
            flat.append(_NAMES[quantity])
        found.append((estimate, low, high, bound))
    result = Intervals(GapInterval(*found[GAP]), Interval(*found[OPTIMUM][:3]), Interval(*found[CANDIDATE][:3]))
    result = replace(result, collapsed=tuple(flat))
    if slack is None:
        slack = float((replicates[:, GAP, UPPER] - replicates[:, GAP, LOWER]).mean())
    return result.warn(*stopped_doubts(slack, result.gap.high - result.gap.low, size_of_values))


def stopped_doubts(slack: float, width: float, size_of_values: float) -> list[str]:
    """Whether the mean room between the solves' values and their bounds matters beside the gap's interval."""
    return early_stop_doubts(slack) if slack > max(0.05 * width, 1e-6 * size_of_values) else []
