"""How often the 95% bounds of MRP, A2RP and SRP hold, and both sequential rules keep their guarantee."""

import dask
import numpy as np
import pandas as pd
from _studies import trials
from _truths import TRUE_GAP

import stochuq as sq

EPSILON = {"newsvendor": 1.0, "cvar": 0.2, "farmer": 400.0}
REPLICATED = {
    "mrp": {"method": "mrp"},
    "a2rp": {"method": "a2rp"},
    "a2rp as published": {"method": "a2rp", "as_published": True},
    "srp": {"method": "srp"},
}


def sequential_runs(example, options, seeds):
    problem = sq.load_problem(example)
    return [sq.sequential(problem, rng=int(seed), **options) for seed in seeds]


def graph(seed, quick=False, n_trials=300):
    n_trials, small = (2, {"n_samples": 10}) if quick else (n_trials, {})
    seeds = np.array_split(np.random.default_rng(seed).integers(2**53, size=n_trials), max(1, n_trials // 5))
    replicated, sequential = {}, {}
    for example, epsilon in EPSILON.items():
        for label, options in REPLICATED.items():
            common = {"n_trials": n_trials, "confidence_level": 0.95, "rng": seed}
            replicated[example, label] = trials(example, **common, **small, **options)
        for rule, options in {"relative": {}, "fixed": {"epsilon": epsilon}}.items():
            sequential[example, rule] = [dask.delayed(sequential_runs)(example, options, some) for some in seeds]
    return {"replicated": replicated, "sequential": sequential}


def report(results):
    bounds = [
        (*key, r.n_trials, r.gap.coverage_high, r.gap.mean_width, r.gap.truth)
        for key, r in results["replicated"].items()
    ]
    rules = []
    for (example, rule), batches in results["sequential"].items():
        runs = [run for batch in batches for run in batch]
        certified = np.array([(run.gap.upper_bound, TRUE_GAP[example](run.xhat)) for run in runs if run.converged])
        held = np.mean(certified[:, 1] <= certified[:, 0])
        drawn = np.mean([run.iterations[-1].n_samples for run in runs])
        rules.append((example, rule, len(runs), len(certified), held, *certified.mean(axis=0), drawn))
    columns = ["problem", "rule", "n_trials", "converged", "held", "mean_bound", "mean_true_gap", "mean_last_sample"]
    return {
        "bounds.csv": pd.DataFrame(bounds, columns=["problem", "method", "n_trials", "held", "mean_bound", "true_gap"]),
        "sequential.csv": pd.DataFrame(rules, columns=columns),
    }
