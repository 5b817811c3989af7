import numpy as np
import pytest
from scipy import signal

from stochuq.stats import serial, weights


def ar1(rng, coefficient, n):
    return signal.lfilter([1], [1, -coefficient], rng.normal(size=n + 50))[50:]


@pytest.mark.parametrize("n", [20, 40, 200])
@pytest.mark.parametrize("floor", [-np.inf, 1.0], ids=["normal", "mostly-tied"])
def test_independent_rows_are_flagged_in_under_one_run_in_fifty(n, floor):
    rng = np.random.default_rng(n)
    flagged = [serial.clear_autocorrelation(np.maximum(rng.normal(size=n), floor)) for _ in range(1000)]
    assert sum(map(bool, flagged)) <= 20


def test_a_dependent_series_is_flagged():
    lag, correlation = serial.clear_autocorrelation(ar1(np.random.default_rng(0), 0.6, 400))
    assert (lag, correlation) == (1, pytest.approx(0.6, abs=0.12))


def test_the_block_length_is_near_the_optimum_for_an_ar1_series():
    rng = np.random.default_rng(0)
    best = (1.5 * 2000 * (2 * 0.6 / (1 - 0.6**2)) ** 2) ** (1 / 3)
    assert np.median([serial.block_length(ar1(rng, 0.6, 2000)) for _ in range(20)]) == pytest.approx(best, rel=0.25)
    assert np.median([serial.block_length(ar1(rng, 0.0, 2000)) for _ in range(20)]) <= 3


def test_blocks_are_runs_that_favour_no_row():
    rng = np.random.default_rng(0)
    counts = np.array([weights.circular_blocks(rng, 23, 5) for _ in range(4000)])
    assert (counts.sum(axis=1) == 23).all()
    assert counts.mean(axis=0) == pytest.approx(np.ones(23), abs=0.07)
    assert np.corrcoef(counts[:, 0], counts[:, -1])[0, 1] > 0.6


@pytest.mark.parametrize("week", [0, 3], ids=["alone", "under a weekly pattern"])
def test_a_slow_level_beneath_noise_sets_the_worth_of_a_row(week):
    rng, n, coefficient, variance = np.random.default_rng(0), 20_000, 0.99, 0.1
    levels = [ar1(rng, coefficient, n) * (variance * (1 - coefficient**2)) ** 0.5 for _ in range(5)]
    pattern = week * (np.arange(n) % 7 > 4)
    found = [serial.rows_per_observation(level + rng.normal(size=n) + pattern) for level in levels]
    truth = (1 + variance * (1 + coefficient) / (1 - coefficient)) / (1 + variance + pattern.var())
    assert np.median(found) == pytest.approx(truth, rel=0.3)


def test_a_slow_level_is_flagged_though_every_lag_is_weak():
    rng = np.random.default_rng(0)
    series = 0.03 * ar1(rng, 0.99, 5000) + rng.normal(size=5000)  # the mean has ten times the usual variance
    assert 0 < serial.clear_autocorrelation(series)[1] < 0.1
    assert serial.clear_autocorrelation(rng.permutation(series)) is None
