"""Multi-stage bounds: MRP's as the branching grows, and the two estimators of sequential sampling."""

import _small_tree as tree
import pandas as pd

import stochuq as sq

MADE = 100.0


def graph(seed, quick=False, n_trials=30):
    truth = {"true_optimal_value": tree.OPTIMUM, "true_candidate_value": tree.value(MADE)}
    common = {"method": "mrp", "n_replications": 3 if quick else 10, "n_trials": 2 if quick else n_trials, **truth}
    inventory = sq.load_problem("inventory")
    return {
        "mrp": {
            (b, separate): sq.coverage(
                tree.problem(),
                {"make[1]": MADE},
                branching=b,
                separate_bounds=separate,
                rng=seed,
                compute=False,
                **common,
            )
            for b in ([2] if quick else [2, 4, 8, 16])
            for separate in (False, True)
        },
        "sequential": {
            name: sq.sequential(
                inventory,
                epsilon=2,
                estimator=name,
                branching=(4, 2) if quick else None,
                max_iterations=1 if quick else 5,
                rng=seed,
                compute=False,
            )
            for name in ("tree", "horsetail")
        },
    }


def report(results):
    rows = [(*key, r.n_trials, r.gap.coverage_high, r.gap.mean_width, r.gap.truth) for key, r in results["mrp"].items()]
    columns = ["branching", "separate_bounds", "n_trials", "held", "mean_bound", "true_gap"]
    looks = pd.concat({name: run.to_frame() for name, run in results["sequential"].items()}, names=["estimator"])
    plots = {f"sequential_{name}.png": run.plot() for name, run in results["sequential"].items()}
    return {"mrp.csv": pd.DataFrame(rows, columns=columns), "sequential.csv": looks, **plots}
