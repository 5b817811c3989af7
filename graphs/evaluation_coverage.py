"""Width and coverage of every method of ``evaluate``, with 1,000 evaluations in all, at level 0.95."""

from _studies import VALUES, table

import stochuq as sq

METHODS = "mc,lhs,sobol,halton,mcmc-is,sm-is,sm-ais,control-variate"
TRIALS = {"cvar": 100, "newsvendor": 100, "farmer": 100, "knapsack": 30}


def graph(seed, quick=False, methods=METHODS, problems="cvar,newsvendor,farmer,knapsack"):
    return {
        (example, method): sq.coverage(
            sq.load_problem(example, **VALUES[example][0]),
            "reference",
            method=method,
            budget=60 if quick else 1000,
            n_trials=2 if quick else TRIALS[example],
            true_candidate_value=VALUES[example][1],
            rng=seed,
            compute=False,
        )
        for example in problems.split(",")[: 1 if quick else None]
        for method in dict.fromkeys(["mc", *methods.split(",")])
    }


def report(results):
    frame = table(results, ["problem", "method"], "candidate_value").drop(columns="coverage_high")
    widths = {key: result.candidate_value.mean_width for key, result in results.items()}
    frame["width_ratio"] = [round(widths[problem, "mc"] / width, 1) for (problem, _), width in widths.items()]
    frame["held"] = (frame.coverage * frame.n_trials).round().astype(int)
    pooled = frame.groupby("method", sort=False)[["held", "n_trials"]].sum()
    return {"by_problem.csv": frame, "pooled.csv": pooled.assign(coverage=(pooled.held / pooled.n_trials).round(3))}
