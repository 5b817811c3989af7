"""The rows that ``tolerance`` advises from a table of 50, beside the rows at which the median bound really meets it.

The tolerance is that median bound at ``NEEDED`` rows, so the right advice is ``NEEDED``.
"""

from functools import partial

import dask
import numpy as np
import pandas as pd

import stochuq as sq

GIVEN, NEEDED = 50, 400
CANDIDATES = {
    "newsvendor": {"order": 200},
    "cvar": {"x": 1.2},
    "farmer": {"acres[wheat]": 195, "acres[corn]": 75, "acres[beets]": 230},
}


def graph(seed, quick=False, n_trials=40, examples="newsvendor,cvar,farmer"):
    n_trials, n_resamples = (2, 20) if quick else (n_trials, 200)
    lazy = {}
    for name in examples.split(","):
        problem = sq.load_problem(name)
        run = partial(sq.gap, problem, CANDIDATES[name], method="adjusted-bootstrap", n_resamples=n_resamples)
        seeds = np.random.default_rng(seed).integers(2**31, size=(2, n_trials)).tolist()
        large = dask.compute(*(run(n_samples=NEEDED, rng=one, compute=False) for one in seeds[0]))
        tolerance = float(np.median([result.gap.upper_bound for result in large]))
        lazy[name] = [run(n_samples=GIVEN, tolerance=tolerance, rng=one, compute=False) for one in seeds[1]]
    return lazy


def report(results):
    rows = []
    for name, trials in results.items():
        advice = [result.explanation.rows for result in trials]
        # A run that is not certified gives no advice. Advice that no number would do counts as endless.
        advice = [one for one in advice if one.verdict != "unknown"]
        advised = np.array([GIVEN if one.verdict == "met" else one.n_samples or np.inf for one in advice])
        rows.append(
            {
                "example": name,
                "tolerance": trials[0].explanation.rows.tolerance,
                "needed": NEEDED,
                "gave_advice": len(advice) / len(trials),
                "median_advice": pd.Series(advised).quantile(0.5, "nearest"),
                "within_a_factor_of_2": np.mean((advised >= NEEDED / 2) & (advised <= 2 * NEEDED)),
                "too_few": np.mean(advised < NEEDED / 2),
                "said_unlikely": np.mean([one.verdict == "unlikely" for one in advice]),
                "said_never": np.mean([one.verdict == "never" for one in advice]),
            }
        )
    return {"rows_advice.csv": pd.DataFrame(rows).round(3)}
