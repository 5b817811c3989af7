"""How many rows would bring the gap's bound down to a tolerance.

With M rows the bound is about g + a/√M + b/M. Here g is the true gap, taken as the estimate less the optimism of the
sample's optimum. The second term is the sampling error of the candidate's loss against the true optimum. The third is
all the rest of today's bound: optimism, skewness and the weight of a stress scenario, which fall as 1/M.
"""

import math

from scipy.special import ndtri

from stochuq.results.base import GapInterval
from stochuq.results.explanation import MET, MORE_ROWS, NEVER, UNLIKELY, RowsAdvice


def rows_needed(gap: GapInterval, optimism: float, error: float, n: int, tolerance: float, level: float) -> RowsAdvice:
    """``error`` is the standard error of the gap's estimate from these ``n`` rows."""
    if gap.upper_bound <= tolerance:
        return RowsAdvice(tolerance, MET)
    true_gap = min(max(gap.estimate - optimism, gap.low, 0.0), gap.upper_bound)
    if gap.low > tolerance:
        return RowsAdvice(tolerance, NEVER, true_gap)
    if true_gap >= tolerance:
        return RowsAdvice(tolerance, UNLIKELY, true_gap)

    # Near an optimum, the variance of a decision's loss is in proportion to its gap.
    real_share = true_gap / gap.estimate if gap.estimate > 0 else 0.0
    margin = gap.upper_bound - true_gap
    slow_part = min(max(float(ndtri(level)), 0.0) * error * math.sqrt(real_share), margin)
    quick_part, room = margin - slow_part, tolerance - true_gap
    root_of_growth = (slow_part + math.sqrt(slow_part**2 + 4 * quick_part * room)) / (2 * room)
    needed = min(n * root_of_growth**2, 1e15)
    return RowsAdvice(tolerance, MORE_ROWS, true_gap, max(int(float(f"{needed:.2g}")), n + 1))
