"""How many rows would bring the gap's bound down to a tolerance.

With M rows the bound is about g + a/√M + b/M. Here g is the true gap, taken as the estimate less the optimism of the
sample's optimum. The second term is the sampling error of the candidate's loss against the true optimum. The third is
all the rest of today's bound: optimism, skewness and the weight of a stress scenario.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from stochuq.arrays import Floats
from stochuq.methods.explanation.optima import LONG_TABLE, ROWS_OF_LONG
from stochuq.results.base import GapInterval
from stochuq.results.explanation import MET, MORE_ROWS, NEVER, UNLIKELY, RowsAdvice

_GROWTHS = np.geomspace(1, 1e9, 2000)


@dataclass(frozen=True)
class Evidence:
    """What ``n`` rows showed. ``error`` is the standard error of the gap's estimate.

    ``is_choice`` says that the resamples' optima are a few distinct decisions. ``resamples_part`` says that a long
    table would be resampled only in part.
    """

    gap: GapInterval
    n: int
    optimism: float
    error: float
    is_choice: bool = False
    resamples_part: bool = False


def rows_needed(seen: Evidence, tolerance: float, level: float) -> RowsAdvice:
    gap, z = seen.gap, max(float(ndtri(level)), 0.0)
    if gap.upper_bound <= tolerance:
        return RowsAdvice(tolerance, MET)
    likely_gap = min(max(gap.estimate - seen.optimism, 0.0), gap.upper_bound)
    least_gap = max(likely_gap - z * seen.error, 0.0)
    if least_gap >= tolerance:
        return RowsAdvice(tolerance, NEVER if gap.low > tolerance else UNLIKELY, likely_gap)

    # A gap near the tolerance, or above it, may be chance. The advice is then for the middle of those in reach.
    true_gap = min(likely_gap, (least_gap + tolerance) / 2)
    margin = gap.upper_bound - true_gap
    # Near a smooth optimum the variance of a loss is in proportion to the gap. Two separate decisions that tie keep it.
    real_share = true_gap / gap.estimate if gap.estimate > 0 else 0.0
    slow_part = margin if seen.is_choice else min(z * seen.error * math.sqrt(real_share), margin)

    sizes = seen.n * _GROWTHS
    worth = _worth(sizes, seen) / _worth(sizes[:1], seen)
    bounds = true_gap + slow_part / np.sqrt(_GROWTHS) + (margin - slow_part) / worth
    needed = sizes[bounds > tolerance].max(initial=seen.n)
    return RowsAdvice(tolerance, MORE_ROWS, true_gap, max(int(float(f"{needed:.2g}")), seen.n + 1))


def _worth(sizes: Floats, seen: Evidence) -> Floats:
    """Resamples of k < M rows have the optimism of k rows, which is then shrunk by only √(k/M)."""
    return np.where(seen.resamples_part & (sizes > LONG_TABLE), np.sqrt(ROWS_OF_LONG * sizes), sizes)
