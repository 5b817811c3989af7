"""How often ``compare`` holds with five candidates on 50 rows, and what pairing gains. The level is 0.95."""

import numpy as np
import pandas as pd
from _truths import TRUE_GAP

import stochuq as sq


def farm(wheat, corn):
    return {"acres[wheat]": wheat, "acres[corn]": corn, "acres[beets]": 500 - wheat - corn}


# The first two of each example are close together.
CANDIDATES = {
    "newsvendor": [{"order": order} for order in (200, 202, 180, 210, 230)],
    "cvar": [{"x": x} for x in (1.2, 1.25, 0.7, 1.0, 1.7)],
    "farmer": [farm(*acres) for acres in ((195, 75), (200, 75), (140, 80), (180, 75), (215, 70))],
}


def graph(seed, quick=False, n_trials=300):
    def trial(name, number):
        options = {"n_samples": 50, "rng": np.random.default_rng([seed, number]), "compute": False}
        return sq.compare(sq.load_problem(name), CANDIDATES[name], **options)

    return {name: [trial(name, number) for number in range(2 if quick else n_trials)] for name in CANDIDATES}


def width(interval):
    return interval.high - interval.low


def outcome(result, gaps):
    first, second, *_ = result.candidates
    pairs = zip(result.candidates[1:], gaps[1:] - gaps[0], strict=True)
    all_held = all(one.difference.low <= truth <= one.difference.high for one, truth in pairs)
    return {
        "certified": result.certified,
        "all_held": all_held,
        "missed_while_certified": result.certified and not all_held,
        "best_in_set": result.candidates[gaps.argmin()].could_be_best,
        "size_of_set": sum(one.could_be_best for one in result.candidates),
        "paired_width": width(second.difference),
        "separate_width": np.hypot(width(first.value), width(second.value)),
    }


def report(results):
    rows = []
    for name, trials in results.items():
        gaps = np.array([TRUE_GAP[name](xhat) for xhat in CANDIDATES[name]])
        means = pd.DataFrame([outcome(result, gaps) for result in trials]).mean()
        rows.append({"example": name, **means, "times_narrower": means.separate_width / means.paired_width})
    return {"comparisons.csv": pd.DataFrame(rows).round(3)}
