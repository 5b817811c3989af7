"""Dependence between neighbouring rows: detecting it, and choosing a block length for it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri, stdtrit

from stochuq.arrays import Floats, Ints

_LEVEL = 0.01
_SHUFFLES = 499
_SMALLEST = 0.1
_CLEAR_ALONE = 3.3  # standard errors
_SHORTEST_DRIFT, _LEVEL_OF_DRIFT = 200, 0.001
_SMALLEST_DRIFT = 1.5  # times the variance that the mean of independent rows has
_PERIODS = (7, 12, 24)  # days of a week, months of a year and hours of a day
FEWEST_OBSERVATIONS = 5  # that a series is ever taken to be worth
_LONGEST_LAG = 26  # of an autoregression, which takes in a day of hours
_PRICE_OF_A_LAG = 4.0  # twice Akaike's, since so many models are tried
_LAG_ONE_OF_NOISE = np.array([0.0, 0.2, 0.35, 0.5, 0.6, 0.7, 0.8])  # the coefficients tried beside a slow level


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
    # The usual dependence is at one lag, a row or a week, and the sum over many lags would drown it.
    if lag + 1 in (1, 7) and correlations[lag] > max(_CLEAR_ALONE / np.sqrt(n), _SMALLEST):
        return lag + 1, float(correlations[lag])
    if _drifts(ranks):
        return lag + 1, float(correlations[lag])
    if chdtrc(lags, found) > 5 * _LEVEL or abs(correlations[lag]) < _SMALLEST:
        return None
    if n <= 5000:  # in a longer series, a correlation of the smallest size is beyond doubt
        shuffled = np.random.default_rng(0).permuted(np.tile(ranks, (_SHUFFLES, 1)), axis=1)
        if (1 + (statistic(shuffled) >= found).sum()) / (1 + _SHUFFLES) > _LEVEL:
            return None
    return lag + 1, float(correlations[lag])


def _drifts(series: Floats) -> bool:
    """Whether the slowest waves are too strong. A slow level does that, with only a small correlation at any lag."""
    if len(series) < _SHORTEST_DRIFT:
        return False
    slowest = _wave_powers(series)[: round(np.sqrt(len(series)))]
    return bool(slowest.mean() > _SMALLEST_DRIFT and chdtrc(len(slowest), slowest.sum()) < _LEVEL_OF_DRIFT)


def _wave_powers(series: Floats) -> Floats:
    """The squared amplitudes of its cosine waves, slowest first. For independent rows each is about χ² with mean 1."""
    from scipy.fft import dct

    return np.asarray(dct((series - series.mean()) / series.std(ddof=1), norm="ortho")[1:] ** 2)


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


def rows_per_observation(series: Floats) -> float:
    """How many rows of the series tell as much about its mean as one independent row would, and at least 1.

    This is the variance of the mean over that of independent rows, in the autoregression that fits best, or in a
    slow level beneath noise if that fits better and gives more. A pattern that repeats exactly, such as a fixed effect
    of the weekday, adds nothing to that variance.
    """
    n = len(series)
    if np.ptp(series) <= 1e-9 * np.abs(series).max():
        return 1.0
    fits = [_fitted(series)]
    for period in (period for period in _PERIODS if 4 * period <= n):
        places = np.arange(n) % period
        rest = series - (np.bincount(places, series) / np.bincount(places))[places]
        share = rest.var() / series.var()
        if share < 1e-12:
            return 1.0
        score, ratio = _fitted(rest)
        fits.append((score + n * np.log(share) + _PRICE_OF_A_LAG * (period - 1), ratio * share))
    return float(np.clip(min(fits)[1], 1.0, max(n / FEWEST_OBSERVATIONS, 1.0)))


def _fitted(series: Floats) -> tuple[float, float]:
    """The best autoregression's score, and the variance of the mean over that of independent rows."""
    score, ratio = _best_autoregression(series)
    level_score, level_ratio = _slow_level(series)
    return score, max(ratio, level_ratio) if level_score < score else ratio


def _slow_level(series: Floats) -> tuple[float, float]:
    """As for an autoregression, but of a level that wanders slowly, plus noise. Each of the two is an AR(1) series.

    Such a level adds little to the correlation at any one lag, so an autoregression misses it, and yet it can set the
    variance of the mean. It shows in the slowest of the series' cosine waves, whose amplitudes are nearly independent.
    They give Whittle's likelihood for each model on a grid, and the models' ratios are averaged by that likelihood.
    """
    n, powers = len(series), _wave_powers(series)
    edges = np.unique(np.geomspace(1, n, 60).round().astype(int))  # of bands of waves, which are narrow where slow
    band_powers, band_sizes = np.add.reduceat(powers, edges[:-1] - 1), np.diff(edges)
    cosines = np.cos(np.pi * (edges[:-1] + edges[1:] - 1) / (2 * n))

    def spectrum(coefficient: Floats) -> Floats:  # of an AR(1) series, scaled to 1 at the frequency 0
        return (1 - coefficient[..., None]) ** 2 / (1 + coefficient[..., None] * (coefficient[..., None] - 2 * cosines))

    memories, strengths = np.geomspace(3, max(n / 8, 3), 16), np.geomspace(0.5, n, 40)
    noise, memory, strength = np.meshgrid(_LAG_ONE_OF_NOISE, memories, strengths, sparse=True)
    spectra = spectrum(noise) + strength[..., None] * spectrum(1 - 1 / memory)
    scales = (band_powers / spectra).sum(axis=-1) / (n - 1)
    scores = (n - 1) * np.log(scales) + np.log(spectra) @ band_sizes + _PRICE_OF_A_LAG * (1 + (noise > 0))
    likelihoods = np.exp((scores.min() - scores) / 2)
    return float(scores.min()), float(np.exp(np.average(np.log(scales * (1 + strength)), weights=likelihoods)))


def _best_autoregression(series: Floats) -> tuple[float, float]:
    """Its score, which is lower for a better fit, and the variance of the mean over that of independent rows."""
    n = len(series)
    rho, fits = autocorrelations(series, min(n // 6, _LONGEST_LAG)), [(0.0, 1.0)]
    for lags in _autoregressions(len(rho) - 1):
        coefficients = np.linalg.lstsq(rho[np.abs(lags[:, None] - lags)], rho[lags])[0]
        unexplained, total = max(1 - coefficients @ rho[lags], 1e-12), coefficients.sum()
        # A short series understates its own dependence, by about this much.
        bias = (1 + (2 + lags[np.abs(coefficients).argmax()]) * max(total, 0.0)) / n
        persistence = min(total + bias, 1 - 1 / n)
        fits.append((n * np.log(unexplained) + _PRICE_OF_A_LAG * len(lags), unexplained / (1 - persistence) ** 2))
    return min(fits)


def _autoregressions(longest: int) -> Iterator[Ints]:
    """The lags of each model to try: all up to some order, or one period, such as a week, with or without lag 1."""
    for lag in range(1, longest + 1):
        yield np.arange(1, lag + 1)
        if lag > 2:
            yield np.array([lag])
            yield np.array([1, lag])


def block_widening(series: Sequence[Floats], ratios: Sequence[float], length: int, level: float) -> float:
    """By how much to stretch the replicates of a block bootstrap of statistics that are near means of these series.

    Blocks miss the dependence that outlasts them, their variance is short by the share length / n, and there are few.
    ``ratios`` has :func:`rows_per_observation` of each series.
    """
    n = len(series[0])
    missed = max(ratio / _ratio_within_blocks(one, length) for ratio, one in zip(ratios, series, strict=True))
    freedom, p = _freedom(n, max(length, *ratios)), (1 + level) / 2
    return float(stdtrit(freedom, p) / ndtri(p) * np.sqrt(max(missed, 1.0) / (1 - length / n)))


def ratio_and_freedom(series: Floats, length: int) -> tuple[float, float]:
    """The same allowances for one mean: the rows that count as an independent one, and the degrees of freedom."""
    n, fitted = len(series), rows_per_observation(series)
    return max(fitted, _ratio_within_blocks(series, length)) / (1 - length / n), _freedom(n, max(length, fitted))


def _freedom(n: int, run: float) -> float:
    return max(n / run - 1, 4.0)


def _ratio_within_blocks(series: Floats, length: int) -> float:
    """The variance of the mean that blocks of this length show, over that of independent rows."""
    if np.ptp(series) <= 1e-9 * np.abs(series).max():
        return 1.0
    weights = 1 - np.arange(1, length) / length
    return max(1 + 2 * float(weights @ autocorrelations(series, length - 1)[1:]), 1.0)
