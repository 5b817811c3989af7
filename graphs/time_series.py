"""Coverage of the bootstrap on an AR(1) demand series, with and without blocks, at level 0.90."""

import numpy as np
from _studies import table
from scipy import signal, stats

import stochuq as sq

MEAN, DEVIATION, ORDER = 200.0, 20.0, 180.0


def profit(order):
    """The newsvendor's expected profit under normal demand."""
    z = (order - MEAN) / DEVIATION
    return 3 * order - 5.1 * DEVIATION * (stats.norm.pdf(z) + z * stats.norm.cdf(z))


def newsvendor(coefficient):
    def series(rng, size):
        shocks = rng.standard_normal(size)
        shocks[1:] *= np.sqrt(1 - coefficient**2)  # the first value has the stationary law
        return MEAN + DEVIATION * signal.lfilter([1], [1, -coefficient], shocks)

    return sq.Problem(sq.load_problem("newsvendor").build, "order", columns="demand", distribution=series)


def graph(seed, quick=False, n_trials=500, n_samples=200, n_resamples=300):
    best = profit(stats.norm.ppf(3 / 5.1, MEAN, DEVIATION))
    return {
        (coefficient, blocks or "none"): sq.coverage(
            newsvendor(coefficient),
            {"order": ORDER},
            method="bootstrap",
            block_length=blocks,
            n_samples=n_samples,
            n_trials=2 if quick else n_trials,
            n_resamples=10 if quick else n_resamples,
            confidence_level=0.9,
            true_optimal_value=best,
            true_candidate_value=profit(ORDER),
            rng=seed,
            compute=False,
        )
        for coefficient in (0.0, 0.6)
        for blocks in (None, "auto")
    }


def report(results):
    quantities = ("gap", "optimal_value", "candidate_value")
    return {f"{name}.csv": table(results, ["coefficient", "block_length"], name) for name in quantities}
