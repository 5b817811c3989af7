"""Confidence limits from resampled values of a statistic.

Each function returns, for every probability p, the value that the truth is below with confidence p.
A two-sided interval at level 1 - α is the pair at α/2 and 1 - α/2.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from stochuq.arrays import Floats


def normal(estimate: float, deviation: float, p: Floats) -> Floats:
    return estimate + deviation * ndtri(p)


def basic(estimate: float, errors: Floats, p: Floats) -> Floats:
    """``errors`` are draws that imitate ``estimate - truth``."""
    return estimate - np.quantile(errors, 1 - p)


def percentile(replicates: Floats, p: Floats) -> Floats:
    return np.quantile(replicates, p)


def bca(estimate: float, replicates: Floats, jackknife: Floats, p: Floats) -> Floats:
    """Efron's (1987) bias-corrected and accelerated percentiles. A tie with the estimate counts half."""
    tie = 1e-9 * np.ptp(replicates)
    below = np.mean(replicates < estimate - tie) + np.mean(np.abs(replicates - estimate) <= tie) / 2
    edge = 0.5 / len(replicates)
    bias = ndtri(np.clip(below, edge, 1 - edge))
    influence = jackknife.mean() - jackknife
    spread = np.sum(influence**2)
    acceleration = np.sum(influence**3) / (6 * spread**1.5) if np.ptp(jackknife) > tie else 0.0
    z = bias + ndtri(p)
    # Past the pole the adjustment would wrap round to the other tail.
    return np.quantile(replicates, ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9)))


def subsampling_scale(n: int, size: int, *, finite_population: bool) -> float:
    """What turns the error of a subsample of ``size`` of ``n`` rows into that of the whole sample.

    Subsamples drawn without replacement overlap, so their variance is short by the factor 1 - k/N.
    """
    return float(np.sqrt(size / (n - size if finite_population else n)))
