"""Four large public instances against the bounds of Linderoth, Shapiro and Wright (2006).

``--set folder=DIR`` names the folder that holds lands, 20term, ssn and storm, each with its .sol candidate.
"""

from pathlib import Path

import pandas as pd

import stochuq as sq

# The published 95% intervals for a lower and an upper bound on the optimum, as (estimate, half-width).
PUBLISHED = {
    "lands": ((225.62, 0.02), (225.62, 0.02)),
    "20term": ((254_298.57, 38.74), (254_311.55, 5.56)),
    "ssn": ((9.84, 0.10), (9.913, 0.022)),
    "storm": ((15_498_657.8, 73.9), (15_498_739.41, 19.11)),
}


def graph(seed, folder, quick=False):
    runs = {}
    for name in list(PUBLISHED)[: 1 if quick else None]:
        problem, common = sq.load_problem(Path(folder) / name), {"rng": seed, "compute": False}
        runs[name] = (
            sq.evaluate(problem, "reference", method="lhs", budget=100 if quick else 5000, **common),
            sq.gap(
                problem, "reference", n_samples=100, n_replications=2 if quick else 10, latin_hypercube=True, **common
            ),
        )
    return runs


def report(results):
    rows = []
    for name, (evaluated, replicated) in results.items():
        (lower, below), (upper, above) = PUBLISHED[name]
        value, optimum = evaluated.candidate_value, replicated.optimal_value
        agrees = all(found.low <= upper + above and found.high >= lower - below for found in (value, optimum))
        rows.append((name, value.low, value.high, optimum.low, optimum.high, replicated.gap.high, lower, upper, agrees))
    columns = "value_low value_high optimum_low optimum_high gap_bound published_lower published_upper agrees"
    return {"bounds.csv": pd.DataFrame(rows, columns=["problem", *columns.split()])}
