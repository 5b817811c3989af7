"""What the studies share: the test problems with their true values, and a table of coverage results."""

import pandas as pd

import stochuq as sq

# Label: (example, its options, the true gap of its reference candidate, the true optimal value).
# Closed forms and quadrature give all but knapsack's, which are good to about ±2.
CASES = {
    "newsvendor": ("newsvendor", {}, 0.2070, 558.5240),
    "cvar": ("cvar", {}, 0.360537, 1.754983),
    "farmer": ("farmer", {}, 7683.6, -159_314.9),
    "farmer-no-cv": ("farmer", {"yield_cv": None}, 28_812.7, -133_255.8),
    "knapsack": ("knapsack", {}, 2314.5, 20_116.0),
    "schultz": ("schultz", {}, 2.285124, -62.289256),
    "schultz-tie": ("schultz", {"c2": -3.768595041}, 2.053719, -61.363636),
}

# Example: (its options, the true value of its reference candidate), as in the dissertation's chapter 2.
VALUES = {
    "cvar": ({}, 2.115520),
    "newsvendor": ({}, 558.3170),
    "farmer": ({}, -151_631.3),
    "knapsack": ({"low": 416}, 24_950.5),
}


def evaluation(example, **options):
    """A lazy evaluation of an example's reference candidate."""
    return sq.evaluate(sq.load_problem(example, **VALUES[example][0]), "reference", compute=False, **options)


def error_and_width(example, result):
    found = result.candidate_value
    return {"error": abs(found.estimate - VALUES[example][1]), "width": found.high - found.low}


def trials(case, **options):
    """A lazy coverage study of one case's reference candidate, at level 0.90 unless told."""
    example, settings, gap, optimum = CASES[case]
    problem, options = sq.load_problem(example, **settings), {"confidence_level": 0.9, **options}
    return sq.coverage(problem, "reference", true_gap=gap, true_optimal_value=optimum, compute=False, **options)


def table(results, labels, quantity="gap"):
    """A row for each coverage result, whose key is a tuple of values for the ``labels``."""
    rows = []
    for key, result in results.items():
        figures = result.to_frame().loc[quantity].drop(["truth", "truth_error"]).dropna()
        timing = {"n_trials": result.n_trials, "seconds_per_trial": result.seconds_per_trial}
        rows.append({**dict(zip(labels, key, strict=True)), **figures, **timing})
    return pd.DataFrame(rows).round(4)
