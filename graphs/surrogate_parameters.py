"""How K and M affect SM-AIS, as published and as corrected (the dissertation's Tables 2.7 and 2.8)."""

import pandas as pd
from _studies import error_and_width, evaluation


def graph(seed, quick=False):
    common = {"method": "sm-ais", "assessment": "error", "refinement": "threshold", "max_rounds": 10, "rng": seed}
    by_k = {"n_training": 20, "n_assessment": 20, "n_exploration": 20, "n_samples": 100, **common}
    by_m = {"n_exploration": 40, "n_integration": 10_000, "n_samples": 200, **common}
    return {
        "newsvendor": {
            (published, k): evaluation("newsvendor", n_integration=k, as_published=published, **by_k)
            for published in (True, False)
            for k in ([10] if quick else [1000, 100, 10])
        },
        "farmer": {
            (published, m): evaluation(
                "farmer", n_training=m, n_assessment=min(20, 2 * m), as_published=published, **by_m
            )
            for published in (True, False)
            for m in ([20] if quick else [40, 20, 8, 3])
        },
    }


def report(results):
    def rows(example, parameter):
        for (published, value), result in results[example].items():
            yield {
                "as_published": published,
                parameter: value,
                "rounds": len(result.refinement),
                "training_evaluations": result.n_training,
                "integral_of_p": result.options.get("integral_of_p", 1.0),
                **error_and_width(example, result),
            }

    return {"by_k.csv": pd.DataFrame(rows("newsvendor", "K")), "by_m.csv": pd.DataFrame(rows("farmer", "M"))}
