"""What sets the default number of resamples, size of a subsample, and share of rows that finds a candidate."""

import numpy as np
import pandas as pd
from _studies import table, trials
from _truths import TRUE_GAP

import stochuq as sq

PROBLEMS = ("cvar", "farmer", "newsvendor")
SHARES = (0.1, 0.25, 0.4, 0.5, 0.75)
N_TABLES, N_SEEDS = 8, 6


def graph(seed, quick=False, n_trials=200):
    count, rng = 2 if quick else n_trials, np.random.default_rng(seed)
    noise, split, sizes, common = {}, {}, {}, {"confidence_level": 0.9, "compute": False}
    for name in PROBLEMS[: 1 if quick else None]:
        problem = sq.load_problem(name)
        for t in range(min(count, N_TABLES)):
            data = problem.distribution.sample(rng, 40)
            for b in (200, 1000, 4000)[: 1 if quick else None]:
                runs = range(min(count, N_SEEDS))
                noise[name, b, t] = [
                    sq.gap(problem, "reference", data=data, n_resamples=b, rng=rng, **common) for _ in runs
                ]
        tables = [problem.distribution.sample(rng, 80) for _ in range(count // 2)]
        for share in SHARES:
            split[name, share] = [
                sq.gap(problem, data=rows, candidate_fraction=share, n_resamples=200, rng=rng, **common)
                for rows in tables
            ]
        cases = [("bagging", 40, k) for k in (10, 20, 30)] + [("adjusted-bootstrap", 400, k) for k in (100, 400)]
        for method, n, k in cases:
            options = {"n_resamples": 200, "n_trials": count, "rng": seed}
            sizes[name, method, n, k] = trials(name, method=method, n_samples=n, subsample_size=k, **options)
    return {"noise": noise, "split": split, "sizes": sizes}


def report(results):
    noise, split = [], []
    for (name, count, _), runs in results["noise"].items():
        lows, highs = np.array([(run.gap.low, run.gap.high) for run in runs]).T
        warned = np.mean([any("noise of resampling" in text for text in run.warnings) for run in runs])
        noise.append((name, count, highs.std(ddof=1) / (highs - lows).mean(), warned))
    for (name, share), runs in results["split"].items():
        truths, highs = np.array([(TRUE_GAP[name](run.xhat), run.gap.high) for run in runs]).T
        split.append((name, share, truths.mean(), highs.mean(), np.mean(truths <= highs), len(runs)))
    frame = pd.DataFrame(noise, columns=["problem", "n_resamples", "noise_over_width", "warned"])
    figures = {"mean": ("noise_over_width", "mean"), "most": ("noise_over_width", "max"), "warned": ("warned", "mean")}
    columns = ["problem", "candidate_fraction", "mean_true_gap", "mean_high", "coverage_high", "n_trials"]
    return {
        "resamples.csv": frame.groupby(["problem", "n_resamples"], as_index=False).agg(**figures).round(4),
        "split.csv": pd.DataFrame(split, columns=columns).round(4),
        "subsamples.csv": table(results["sizes"], ["problem", "method", "N", "k"]),
    }
