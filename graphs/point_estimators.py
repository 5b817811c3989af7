"""Errors of four point estimators of the gap at N = 40 (the dissertation's Figures 4.1 to 4.3).

BT is the gap of the sample, and BG the mean gap of 400 bags of 30 rows. S-BT is the gap of 320 draws
from a kernel density estimate, and S-BG the mean gap of 400 samples of 30 such draws.
"""

import numpy as np
import pandas as pd
from _studies import trials
from matplotlib.figure import Figure

TRIALS = {"cvar": 300, "farmer": 100, "knapsack": 20}


def graph(seed, quick=False, n_trials=None):
    bags = 4 if quick else 400
    smoothed = {"method": "smoothed-bootstrap", "n_resamples": 2}  # only the estimate is used
    estimators = {
        "BT": {"method": "bootstrap", "n_resamples": 2, "interval": "normal"},
        "S-BT": {**smoothed, "center_size": 40 if quick else 320, "n_center_replications": 1},
        "BG": {"method": "bagging", "n_resamples": bags, "subsample_size": 30},
        "S-BG": {**smoothed, "center_size": 30, "n_center_replications": bags},
    }
    return {
        case: {
            label: trials(case, n_samples=40, n_trials=2 if quick else n_trials or count, rng=seed, **options)
            for label, options in estimators.items()
        }
        for case, count in TRIALS.items()
    }


def report(results):
    figure, rows = Figure(figsize=(10, 3.4), layout="constrained"), []
    for panel, (case, found) in zip(figure.subplots(1, len(results)), results.items(), strict=True):
        errors = {label: np.subtract(r.gap.estimates, r.gap.truth) for label, r in found.items()}
        panel.boxplot(list(errors.values()), tick_labels=list(errors))
        panel.axhline(0, color="grey", linewidth=0.8)
        panel.set(title=f"{case}, {len(errors['BT'])} trials", xlabel="estimator", ylabel="estimate - true gap")
        for label, e in errors.items():
            rows.append((case, label, len(e), e.mean(), e.std(ddof=1), np.sqrt(np.mean(e**2))))
    frame = pd.DataFrame(rows, columns=["problem", "estimator", "n_trials", "bias", "std", "rmse"])
    return {"point_estimators.csv": frame.round(4), "point_estimators.png": figure}
