"""What sets the defaults: the number of resamples, the size of a bag, and the share of rows that finds a candidate."""

from itertools import product

import numpy as np
import pandas as pd
from _studies import table, trials
from _truths import TRUE_GAP

import stochuq as sq

PROBLEMS = ("cvar", "newsvendor")


def graph(seed, quick=False, n_trials=200):
    count, rng = 2 if quick else n_trials, np.random.default_rng(seed)
    noise, split, common = {}, {}, {"confidence_level": 0.9, "compute": False}
    for name in PROBLEMS[: 1 if quick else None]:
        problem = sq.load_problem(name)
        data = problem.distribution.sample(rng, 40)
        for b in (100, 400, 1000, 4000)[: 1 if quick else None]:
            noise[name, b] = [
                sq.gap(problem, "reference", data=data, n_resamples=b, rng=rng, **common) for _ in range(min(count, 15))
            ]
        tables = [problem.distribution.sample(rng, 80) for _ in range(count // 2)]
        for share in (0.1, 0.25, 0.5, 0.75):
            split[name, share] = [
                sq.gap(problem, data=rows, candidate_fraction=share, n_resamples=200, rng=rng, **common)
                for rows in tables
            ]
    bags = {
        (name, k): trials(
            name, method="bagging", n_samples=40, subsample_size=k, n_resamples=400, n_trials=count, rng=seed
        )
        for name, k in product(PROBLEMS, (10, 20, 30, 40))
    }
    return {"noise": noise, "split": split, "bags": bags}


def report(results):
    noise, split = [], []
    for (name, count), runs in results["noise"].items():
        lows, highs = np.array([(run.gap.low, run.gap.high) for run in runs]).T
        noise.append((name, count, highs.std(ddof=1) / (highs - lows).mean()))
    for (name, share), runs in results["split"].items():
        truths, highs = np.array([(TRUE_GAP[name](run.xhat), run.gap.high) for run in runs]).T
        split.append((name, share, truths.mean(), highs.mean(), np.mean(truths <= highs), len(runs)))
    columns = ["problem", "candidate_fraction", "mean_true_gap", "mean_high", "coverage_high", "n_trials"]
    return {
        "resamples.csv": pd.DataFrame(noise, columns=["problem", "n_resamples", "noise_over_width"]).round(4),
        "split.csv": pd.DataFrame(split, columns=columns).round(4),
        "bags.csv": table(results["bags"], ["problem", "k"]),
    }
