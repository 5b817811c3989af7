"""Error and width of three estimators as the budget grows (the dissertation's Tables 2.2 to 2.5, Figures 2.3 to 2.5).

The dissertation stops each at a time limit. A number of evaluations is the same measure when g is
slow, and does not depend on the machine.
"""

import pandas as pd
from _studies import VALUES, error_and_width, evaluation


def graph(seed, quick=False):
    return {
        (example, method, budget): evaluation(example, method=method, budget=budget, rng=seed)
        for example in (["cvar"] if quick else VALUES)
        for method in ("mc", "mcmc-is", "sm-ais")
        for budget in ([60] if quick else [250, 500, 1000, 2000])
    }


def report(results):
    rows = [
        {"problem": example, "method": method, "budget": budget, **error_and_width(example, result)}
        for (example, method, budget), result in results.items()
    ]
    longest = {method: result for (example, method, _), result in results.items() if example == "cvar"}
    return {"comparison.csv": pd.DataFrame(rows), **{f"cvar_{name}.png": r.plot() for name, r in longest.items()}}
