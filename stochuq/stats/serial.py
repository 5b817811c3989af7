"""Dependence between neighbouring rows: detecting it, and choosing a block length for it."""

import numpy as np
from scipy.special import chdtrc, ndtr, stdtrit

from stochuq.arrays import Floats

_LEVEL = 0.01
_SHUFFLES = 499
_SMALLEST = 0.1


def autocorrelations(series: Floats, lags: int) -> Floats:
    """At lags 0 to ``lags``, along the last axis."""
    centred = series - series.mean(axis=-1, keepdims=True)
    n = series.shape[-1]
    sums = np.stack([(centred[..., k:] * centred[..., : n - k]).sum(axis=-1) for k in range(lags + 1)], axis=-1)
    return sums / sums[..., :1]


def clear_autocorrelation(series: Floats) -> tuple[int, float] | None:
    """The strongest lag and its rank autocorrelation, if independent rows would show as much in under 1%.

    The statistic is Ljung and Box's. Its χ² law is too liberal for short or heavily tied series, so a
    finding there must also beat the same statistic on shuffled rows.
    """
    from scipy.stats import rankdata

    n = len(series)
    lags = min(n // 4, 14)
    if lags < 2 or np.ptp(series) <= 1e-9 * np.abs(series).max():
        return None
    ranks = rankdata(np.round((series - series.min()) / np.ptp(series), 9))

    def statistic(rows: Floats) -> Floats:
        return n * (n + 2) * (autocorrelations(rows, lags)[..., 1:] ** 2 / (n - np.arange(1, lags + 1))).sum(axis=-1)

    found, correlations = statistic(ranks), autocorrelations(ranks, lags)[1:]
    lag = int(np.abs(correlations).argmax())
    if chdtrc(lags, found) > 5 * _LEVEL or abs(correlations[lag]) < _SMALLEST:
        return None
    if n <= 5000:  # in a longer series, a correlation of the smallest size is beyond doubt
        shuffled = np.random.default_rng(0).permuted(np.tile(ranks, (_SHUFFLES, 1)), axis=1)
        if (1 + (statistic(shuffled) >= found).sum()) / (1 + _SHUFFLES) > _LEVEL:
            return None
    return lag + 1, float(correlations[lag])


def block_length(series: Floats) -> int:
    """The rule of Politis and White (2004; corrected by Patton, Politis and White 2009) for circular blocks."""
    n = len(series)
    if np.ptp(series) <= 1e-9 * np.abs(series).max():
        return 1
    run = max(7, int(np.sqrt(np.log10(n))))  # their run of 5 would step over a weekly pattern
    rho = autocorrelations(series, min(int(np.sqrt(n)) + run, n - 1))
    small = np.abs(rho[1:]) < 2 * np.sqrt(np.log10(n) / n)
    last = next((m for m in range(len(small) - run + 1) if small[m : m + run].all()), len(small))
    window = min(2 * max(last, 1), len(small))
    lags = np.arange(1, window + 1)
    weighted = np.minimum(1, 2 * (1 - lags / window)) * rho[1 : window + 1]
    spectrum, slope = 1 + 2 * weighted.sum(), 2 * lags @ weighted
    best = (1.5 * (slope / max(spectrum, 0.05)) ** 2 * n) ** (1 / 3)
    return int(np.clip(np.ceil(best), 1, max(1, min(3 * np.sqrt(n), n // 4))))


def block_probabilities(p: Floats, n: int, length: int) -> Floats:
    """Tail probabilities that allow for there being only n / length blocks.

    The block variance is short by the share length / n, and has about 1.5·n / length degrees of freedom.
    """
    if length == 1:
        return p
    return ndtr(np.clip(stdtrit(1.5 * n / length - 1, p) / np.sqrt(1 - length / n), -8, 8))
