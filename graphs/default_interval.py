"""Coverage and width of the default interval for data, at level 0.90.

``--set problems=cvar,farmer`` and ``--set only_n=300`` measure a part, and ``--set method=bagging`` another method
on the same data.
"""

from _studies import CASES, table
from _truths import TRUE_GAP, skewed_cvar

import stochuq as sq

NEARLY_OPTIMAL = {
    "cvar": {"x": 1.28155},
    "newsvendor": {"order": 204.63},
    "farmer": {"acres[wheat]": 185.0, "acres[corn]": 78.0, "acres[beets]": 237.0},
}
SIZES = {"reference": (40, 20, 300), "optimal": (40,)}


def cases(name):
    """Each case's problem, label, candidate, true gap and true optimal value."""
    if name == "skewed":
        for label, x in {"low": 1.5, "high": 4.5}.items():
            problem, gap, optimum = skewed_cvar(x)
            yield problem, label, {"x": x}, gap, optimum
        return
    problem = sq.load_problem(name)
    yield problem, "reference", "reference", *CASES[name][2:]
    if xhat := NEARLY_OPTIMAL.get(name):
        yield problem, "optimal", xhat, max(TRUE_GAP[name](xhat), 0.0), CASES[name][3]


def graph(
    seed,
    quick=False,
    problems="cvar,farmer,knapsack,newsvendor,schultz,skewed",
    method="auto",
    n_trials=400,
    only_n=None,
):
    studies = {}
    for name in problems.split(","):
        for problem, label, xhat, gap, optimum in cases(name):
            for n in SIZES[label] if name in NEARLY_OPTIMAL and not quick else (40,):
                if only_n and n != only_n:
                    continue
                studies[name, label, n] = sq.coverage(
                    problem,
                    xhat,
                    method=method,
                    n_samples=n,
                    n_trials=2 if quick else n_trials if n < 300 else n_trials // 2,
                    n_resamples=100 if quick else None,
                    true_gap=gap,
                    true_optimal_value=optimum,
                    confidence_level=0.9,
                    rng=seed,
                    compute=False,
                )
    return studies


def report(results):
    labels = ["problem", "candidate", "n_samples"]
    return {f"{name}.csv": table(results, labels, name) for name in ("gap", "optimal_value", "candidate_value")}
