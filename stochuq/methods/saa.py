"""The sample average approximation: the best decision for a given set of scenarios."""

from stochuq.arrays import Floats
from stochuq.problem.sample import Sample
from stochuq.solvers.model import Model
from stochuq.solvers.saa import Solution


def solve_sample(model: Model, sample: Sample, weights: Floats | None = None) -> Solution:
    what = f"{len(sample):,} rows of {sample.source}"
    return model.solver().saa(model.scenarios(sample)).solve(weights, what=what, decision=True)


def best_decision(model: Model, sample: Sample) -> dict[str, float]:
    x = solve_sample(model, sample).x
    assert x is not None
    return model.decision(x)
