"""A candidate set against a sample: what every resampling method starts from.

A *statistic* is an array of shape (3, 2): the gap, the optimal value and the candidate's value, all as
a minimisation, each as a lower and an upper end. The ends differ only where a MIP was stopped early.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.problem.candidate import candidate_vector
from stochuq.problem.sample import Sample
from stochuq.runtime.graph import Graph
from stochuq.solvers.feasibility import snap
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.model import Model
from stochuq.solvers.solver import Solution, Solver

GAP, OPTIMUM, CANDIDATE = range(3)
LOWER, UPPER = range(2)

_ROUNDOFF = 1e-11


def statistic(cost: Floats, solution: Solution) -> Floats:
    """From the candidate's mean cost (lower, upper) and the optimum over the same scenarios."""
    lower, upper = cost
    # The candidate is itself a solution, so the optimum is no higher than its cost.
    best_lower, best_upper = min(solution.bound, upper), min(solution.value, upper)
    noise = _ROUNDOFF * abs(upper)
    gap = [difference if difference > noise else 0.0 for difference in (lower - best_upper, upper - best_lower)]
    return np.array([gap, [best_lower, best_upper], [min(max(lower, best_lower), upper), upper]])


@dataclass(frozen=True, eq=False)
class Candidate:
    """A first-stage vector that has been checked against the model."""

    model: Model
    x: Floats
    warnings: tuple[str, ...]

    def statistics(self, solver: Solver, samples: Mapping[str, Sample]) -> Floats:
        """The statistic of each of several fresh samples, which errors call by their keys."""
        parts = list(samples.values())
        scenarios = self.model.scenarios(Sample.join(parts))
        costs = solver.costs(self.x, scenarios)
        ends = np.cumsum([len(part) for part in parts])
        rows = np.split(np.arange(ends[-1]), ends[:-1])
        return np.array(
            [
                statistic(costs[own].mean(axis=0), solver.solve(scenarios.take(own), what=what))
                for what, own in zip(samples, rows, strict=True)
            ]
        )


@dataclass(frozen=True, eq=False)
class Assessment:
    """A candidate, the scenarios of the data, and g(x̂, ξ_i) for each of them."""

    candidate: Candidate
    scenarios: Scenarios
    costs: Floats

    def statistic(self, solver: Solver, weights: Floats, what: str) -> Floats:
        solution = solver.solve(self.scenarios, weights, what=what)
        return statistic(weights @ self.costs / weights.sum(), solution)

    def solver(self) -> Solver:
        return self.candidate.model.solver()


def assess(graph: Graph, model: Delayed, sample: Delayed, xhat: Delayed, n: int) -> Delayed:
    """The tasks that give an :class:`Assessment` of ``xhat`` on the ``n`` rows of the sample."""
    scenarios = graph.task("scenarios", Model.scenarios, model, sample)
    candidate = graph.task("check-candidate", check_candidate, model, scenarios, xhat)
    costs = graph.batches("candidate-costs", _costs, n, candidate, scenarios, size=max(32, n // 32))
    return graph.task("assessment", _assemble, candidate, scenarios, costs)


def check_candidate(model: Model, scenarios: Scenarios, xhat: Mapping[str, float]) -> Candidate:
    x, forgiven = snap(candidate_vector(xhat, model.first_stage), scenarios)
    return Candidate(model, x, (*model.warnings(scenarios.sample), *forgiven))


def whole_sample(assessment: Assessment) -> Floats:
    """The statistic of all the rows."""
    return assessment.statistic(assessment.solver(), np.ones(len(assessment.scenarios)), "the whole sample")


def _costs(rows: range, candidate: Candidate, scenarios: Scenarios) -> Floats:
    return candidate.model.solver().costs(candidate.x, scenarios.take(np.array(rows)))


def _assemble(candidate: Candidate, scenarios: Scenarios, costs: list[Floats]) -> Assessment:
    return Assessment(candidate, scenarios, np.concatenate(costs))
