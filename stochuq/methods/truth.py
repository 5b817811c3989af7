"""The true gap, optimal value and candidate's value under a problem's distribution, for coverage studies.

A small finite distribution is solved exactly. Otherwise the values are means over independent large
samples, whose spread gives their standard errors. The optimum of a sample is optimistic by a bias that
falls as one over its size, and is not in that error.
"""

from collections.abc import Mapping

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.methods.assessment import Assessment, check_candidate
from stochuq.methods.saa import every_scenario, is_enumerable
from stochuq.problem.problem import Problem, draw
from stochuq.runtime.graph import Graph
from stochuq.solvers.highs import Limits
from stochuq.solvers.model import compile_problem
from stochuq.stats.streams import Purpose, stream

N_BATCHES = 10


def estimate_truth(
    graph: Graph, problem: Problem, xhat: Mapping[str, float], size: int, limits: Limits, seed: int, *, optimise: bool
) -> Delayed:
    """The three values as a minimisation, and their standard errors. Without ``optimise``, only the last."""
    count = 1 if is_enumerable(problem) else N_BATCHES
    arguments = graph.constant("problem", problem), xhat, size // N_BATCHES, limits, seed, optimise
    return graph.task("truth", _summarise, graph.batches("large-sample", _values, count, *arguments, size=1))


def _values(
    indices: range, problem: Problem, xhat: Mapping[str, float], size: int, limits: Limits, seed: int, optimise: bool
) -> Floats:
    found = []
    for b in indices:
        if is_enumerable(problem):
            sample, weights = every_scenario(problem)
        else:
            sample, weights = draw(problem, stream(seed, Purpose.TRUTH, b), size, "a large sample"), np.ones(size)
        model = compile_problem(problem, sample, limits)
        scenarios, solver = model.scenarios(sample), model.solver()
        candidate = check_candidate(model, scenarios, xhat)
        costs = solver.costs(candidate.x, scenarios)
        if optimise:
            assessment = Assessment(candidate, scenarios, costs)
            found.append(assessment.statistics([(sample.source, weights)], solver.saa(scenarios))[0].mean(axis=1))
        else:
            found.append([np.nan, np.nan, np.average(costs.mean(axis=1), weights=weights)])
    return np.array(found)


def _summarise(batches: list[Floats]) -> tuple[Floats, Floats]:
    values = np.concatenate(batches)
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.zeros(3)
