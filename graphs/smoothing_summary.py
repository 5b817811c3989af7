"""Coverage of the gap by the published formulas at N = 40, level 0.90 (the dissertation's Tables 5.2 to 5.4).

``--set as_published=false`` measures the corrected forms instead, and ``--set problems=cvar,farmer`` a part.
"""

from _studies import table, trials
from matplotlib.figure import Figure

# Trials for the methods that resample the data, and for the slower smoothed ones.
TRIALS = {"cvar": (1000, 600), "farmer": (400, 100), "knapsack": (60, 20)}


def graph(seed, quick=False, as_published=True, problems="cvar,farmer,knapsack", n_trials=None):
    common = {"n_samples": 40, "n_resamples": 20 if quick else 400, "as_published": as_published, "rng": seed}
    studies = {}
    for case in problems.split(","):
        methods = {
            "bootstrap, normal": {"method": "bootstrap", "interval": "normal"},
            "bootstrap, basic": {"method": "bootstrap", "interval": "basic"},
            "bootstrap, percentile": {"method": "bootstrap", "interval": "percentile"},
            "bagging": {"method": "bagging", "subsample_size": 20},
            "smoothed bootstrap": {"method": "smoothed-bootstrap", "center_size": 640 if case == "cvar" else 320},
            "smoothed bagging": {"method": "smoothed-bagging", "subsample_size": 20, "n_seed_points": 10},
        }
        for label, options in methods.items():
            count = 2 if quick else n_trials or TRIALS[case][label.startswith("smoothed")]
            studies[case, label] = trials(case, n_trials=count, **common, **options)
    return studies


def report(results):
    frame = table(results, ["problem", "method"])
    cases = frame.groupby("problem", sort=False)
    figure = Figure(figsize=(3.4 * len(cases) + 2, 3.6), layout="constrained")
    for panel, (case, rows) in zip(figure.subplots(1, len(cases), squeeze=False)[0], cases, strict=True):
        for row, marker in zip(rows.itertuples(), "osD^vP", strict=True):
            panel.errorbar(row.mean_width, row.coverage, 2 * row.coverage_error, fmt=marker, label=row.method)
        panel.axhline(0.9, color="grey", linewidth=0.8)
        panel.set(title=case, xlabel="mean width", ylabel="coverage, with 2 standard errors")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return {"smoothing_summary.csv": frame, "smoothing_summary.png": figure}
