"""The pool's bound beside that of solving all 1,000 resamples, on small versions of the planning models.

Each data set has its own candidate, found on other rows. Its true gap is taken to be its gap on one large sample.
"""

import argparse
import warnings

import numpy as np
import planning_models

import stochuq as sq

SEED, N_SOLVES, LARGE = 2026, 32, 2000


def small_commitment():
    """The starts follow from what is on, so they may be in the second stage. All 1,000 resamples are then quick."""
    whole = planning_models.commit(units=3, n_hours=3)
    return sq.Problem(whole.build, ["on"], columns=whole.columns, distribution=whole.distribution)


# Name: (the model, and N).
SMALL = {
    "siting": (lambda: planning_models.siting(depots=8, customers=12), 50),
    "commit": (small_commitment, 50),
    "storage": (lambda: planning_models.storage(n_hours=4), 100),
}


def one_data_set(problem, n, number, large, optimum):
    """The exact bound, the pool's, and the true gap."""
    rng = np.random.default_rng([SEED, number])
    xhat = sq.solve(problem, data=problem.distribution.sample(rng, 20)).xhat
    options = {"data": problem.distribution.sample(rng, n), "rng": number}
    exact = sq.gap(problem, xhat, method="adjusted-bootstrap", **options)
    quick = sq.gap(problem, xhat, n_solves=N_SOLVES, **options)
    truth = sq.evaluate(problem, xhat, data=large).candidate_value.estimate - optimum
    return exact.gap.upper_bound, quick.gap.upper_bound, truth


def summary(name, n_sets):
    make, n = SMALL[name]
    problem = make()
    large = problem.distribution.sample(np.random.default_rng(SEED), LARGE)
    optimum = sq.solve(problem, data=large).value
    exact, quick, truth = np.array([one_data_set(problem, n, k, large, optimum) for k in range(n_sets)]).T
    roundoff = 1e-7 * abs(optimum)
    ratios = (quick + roundoff) / (exact + roundoff)
    within = np.mean((ratios >= 0.95) & (ratios <= 1.2))
    for k in np.flatnonzero((ratios < 0.95) | (ratios > 1.2)):
        print(f"  data set {k}: exact bound {exact[k]:.4g}, pool's {quick[k]:.4g}, true gap {truth[k]:.4g}")
    held = [np.mean(truth <= bound + roundoff) for bound in (quick, exact)]
    return (
        f"{name}: the ratio is from {ratios.min():.2f} to {ratios.max():.2f}, and within 0.95 to 1.2 in {within:.0%} "
        f"of {n_sets}. The pool's bound held in {held[0]:.0%}, and the exact one in {held[1]:.0%}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SMALL, default=SMALL)
    parser.add_argument("--data-sets", type=int, default=40)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", sq.StochuqWarning)
    for name in arguments.only:
        print(summary(name, arguments.data_sets), flush=True)
