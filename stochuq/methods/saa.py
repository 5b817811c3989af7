"""The sample average approximation: the best decision for a given set of scenarios."""

from stochuq.arrays import Floats
from stochuq.errors import InputError
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.solvers.model import Model
from stochuq.solvers.saa import Solution

MAX_EXACT = 10_000


def is_enumerable(problem: Problem) -> bool:
    return problem.distribution is not None and problem.distribution.n_atoms <= MAX_EXACT


def every_scenario(problem: Problem) -> tuple[Sample, Floats]:
    """The points of a finite distribution, and their probabilities."""
    assert problem.distribution is not None
    if not is_enumerable(problem):
        raise InputError(
            f"The distribution has {problem.distribution.n_atoms:,.7g} scenarios, and at most {MAX_EXACT:,} are "
            "solved exactly. Use n_samples (--n-samples) to solve a sample of them."
        )
    points, weights = problem.distribution.atoms()
    return Sample(points[weights > 0], problem.columns or (), "the distribution"), weights[weights > 0]


def solve_sample(model: Model, sample: Sample, weights: Floats | None = None) -> Solution:
    what = f"{len(sample):,} rows of {sample.source}"
    return model.solver().saa(model.scenarios(sample)).solve(weights, what=what, decision=True)


def best_decision(model: Model, sample: Sample) -> dict[str, float]:
    x = solve_sample(model, sample).x
    assert x is not None
    return model.decision(x)
