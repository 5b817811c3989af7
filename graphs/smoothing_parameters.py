"""The smoothed methods' parameters, for the gap at level 0.90 (the dissertation's Tables 5.5 to 5.11).

``--set as_published=false`` measures the corrected forms, and ``--set problems=cvar`` a part.
"""

import numpy as np
import pandas as pd
from _studies import table, trials

TRIALS = {"cvar": 100, "farmer": 100, "knapsack": 20}


def settings():
    """Each row's tables, problem, N, label and options."""
    for case in ("cvar", "farmer"):
        for size in (320, 200, 120):
            yield "5.5, 5.6, 5.8", case, 40, f"KDE, n_c={size}", {"method": "smoothed-bootstrap", "center_size": size}
        yield (
            "5.8",
            case,
            40,
            "epi-spline",
            {"method": "smoothed-bootstrap", "center_size": 320, "density": "epi-spline"},
        )
        yield "5.7", case, 40, "centre", {"method": "bootstrap", "interval": "normal", "n_resamples": 2}
        yield "5.7", case, 40, "spread", {"method": "smoothed-bootstrap", "interval": "percentile", "center_size": 40}
    shapes = [("5.9, 5.10", case, 20, shape) for case in TRIALS for shape in (None, (10, 40), (20, 80))]
    shapes += [("5.10", "cvar", 40, shape) for shape in (None, (20, 80))]
    shapes += [("5.11", "cvar", 40, (seeds, bags)) for seeds in (10, 20, 30) for bags in (20, 100)]
    for tables, case, n, shape in shapes:
        if shape is None:
            yield tables, case, n, "bagging, B=200", {"method": "bagging", "n_resamples": 200}
        else:
            options = {"method": "smoothed-bagging", "n_seed_points": shape[0], "n_resamples": shape[0] * shape[1]}
            yield tables, case, n, "smoothed bagging, {}/{}".format(*shape), options


def graph(seed, quick=False, as_published=True, problems="cvar,farmer,knapsack", n_trials=None):
    studies = {}
    for tables, case, n, label, options in settings():
        if case in ("cvar" if quick else problems).split(","):
            options = {"n_resamples": 400, **options} | ({"n_resamples": 60} if quick else {})
            count = 2 if quick else n_trials or TRIALS[case]
            studies[tables, case, n, label] = trials(
                case, n_samples=n, n_trials=count, as_published=as_published, rng=seed, **options
            )
    return studies


def report(results):
    """Table 5.7 puts the smoothed replicates around the same trial's empirical estimate, in two ways."""
    moved = []
    for case in {case: None for tables, case, _, _ in results if tables == "5.7"}:
        centres, spread = (
            np.array(results["5.7", case, 40, "centre"].gap.estimates),
            results["5.7", case, 40, "spread"].gap,
        )
        normal = results["5.5, 5.6, 5.8", case, 40, "KDE, n_c=320"].gap
        half = np.subtract(normal.highs, normal.lows) / 2
        forms = {
            "normal": (centres - half, centres + half),
            "basic": (2 * centres - spread.highs, 2 * centres - spread.lows),
        }
        for form, (lows, highs) in forms.items():
            shares = np.mean((lows <= normal.truth) & (normal.truth <= highs)), np.mean(normal.truth <= highs)
            moved.append(("5.7", case, 40, f"empirical centre, {form}", *shares, np.mean(highs - lows), len(half)))
    labels = ["tables", "problem", "N", "method"]
    frame = table({key: result for key, result in results.items() if key[0] != "5.7"}, labels)
    extra = pd.DataFrame(moved, columns=[*labels, "coverage", "coverage_high", "mean_width", "n_trials"])
    return {"smoothing_parameters.csv": pd.concat([frame, extra.round(4)])}
