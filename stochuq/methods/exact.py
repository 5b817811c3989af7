"""The exact gap under a finite distribution or tree: solve with the first stage fixed, and then with it free.

Nothing is sampled. An interval has width only where an integer solve left room between its value and its bound.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.compiler.model import Model
from stochuq.compiler.slacks import slacks
from stochuq.errors import InputError, spelling
from stochuq.methods.assessment import LOWER, UPPER, Assessment, Candidate, assess, check_candidate
from stochuq.methods.explanation.tasks import explained, on_a_tree, on_every_scenario
from stochuq.methods.intervals import Intervals
from stochuq.methods.options import Given, Method
from stochuq.methods.saa import MAX_EXACT, every_scenario, optimum_of
from stochuq.problem.multistage import MAX_SCENARIOS, MultistageProblem, Tree
from stochuq.problem.problem import Problem, distribution_of
from stochuq.problem.sample import Sample
from stochuq.problem.weighted_table import WeightedTable
from stochuq.results.base import GapInterval, Interval, number
from stochuq.results.certificates import doubt
from stochuq.runtime.graph import Graph
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.saa.strategy import Optimum
from stochuq.solvers.settings import Settings
from stochuq.solvers.tolerances import ROUNDOFF

# ``auto`` solves any problem with this few scenarios exactly, and a linear one with up to this many.
ALWAYS_SMALL, SMALL_IF_LINEAR = 200, 2000
_CLOSED = 1e-9  # the share of the costs within which a solve's value and its bound count as equal


def is_small(model: Model) -> bool:
    """Whether one solve of all the scenarios is likely to be quicker than many solves of samples."""
    is_linear = model.backend.solves_matrices and not any(model.pattern.integer)
    return distribution_of(model.problem).n_atoms <= (SMALL_IF_LINEAR if is_linear else ALWAYS_SMALL)


@dataclass(frozen=True, eq=False)
class Everything:
    """Every scenario of a problem, with its probability. With more than two stages, they are a tree's leaves."""

    sample: Sample
    weights: Floats
    tree: Tree | None = None

    @classmethod
    def of(cls, problem: Problem) -> "Everything":
        if not isinstance(problem, MultistageProblem):
            return cls(*every_scenario(problem))
        paths, weights = problem.process.atoms()
        tree = Tree.exact(problem.process, paths[weights > 0], weights[weights > 0])
        return cls(Sample(tree.paths, problem.process.names, "the paths"), tree.weights, tree)


def check_finite(problem: Problem, max_scenarios: int | None) -> None:
    """Refuse a problem whose scenarios cannot all be solved."""
    count, has_tree = distribution_of(problem).n_atoms, len(problem.stages) > 1
    if count == math.inf:
        raise InputError(
            "The method exact needs a finite distribution or tree, such as a Finite or a table with "
            f"{spelling('probabilities')}. This problem's can only be sampled."
        )
    if max_scenarios is not None and not has_tree:
        raise InputError(f"{spelling('max_scenarios')} is not used with two stages.")
    is_listed = isinstance(problem.distribution, WeightedTable)
    if count > (most := (max_scenarios or MAX_SCENARIOS) if has_tree else MAX_EXACT) and not is_listed:
        advice = f", or raise {spelling('max_scenarios')}" if has_tree else ""
        raise InputError(
            f"The problem has {count:,.7g} scenarios, and at most {most:,} are solved exactly. Use a method that "
            f"samples them{advice}."
        )


@dataclass(frozen=True, kw_only=True)
class ExactGap(Method):
    name = "exact"

    max_scenarios: int | None  # if the user raised it

    @classmethod
    def settle(cls, given: Given, problem: Problem) -> Self:
        check_finite(problem, given.get("max_scenarios"))
        return cls(max_scenarios=given.get("max_scenarios"))

    def graph(
        self, graph: Graph, model: Delayed, everything: Everything, xhat: dict[str, float] | None, seed: int
    ) -> tuple[Delayed, Delayed]:
        """The tasks that give the checked candidate and the intervals. Without ``xhat``, the optimum is assessed."""
        sample, weights = graph.constant("data", everything.sample), graph.constant("weights", everything.weights)
        chosen = graph.constant("candidate", xhat)
        if everything.tree is None:
            known = None
            if xhat is None:
                known = graph.adaptive("solve", _free_sample, model, sample, weights, keep=True)
                chosen = graph.task("find-candidate", _decision, model, known)
            candidate, assessment = assess(graph, model, sample, chosen, len(everything.sample), seed)
            optimum = graph.adaptive("solve", _two_stage_optimum, model, assessment, weights, known, keep=True)
            found = graph.task("intervals", _two_stage_intervals, assessment, weights, optimum)
            return candidate, explained(graph, found, on_every_scenario, assessment, weights, optimum)

        tree = graph.constant("tree", everything.tree)
        scenarios = graph.task("scenarios", Model.scenarios, model, sample)
        free = graph.task("solve", _free_tree, model, scenarios, tree, keep=True, share=0.6)
        if xhat is None:
            chosen = graph.task("find-candidate", _decision, model, free)
        candidate = graph.task("check-candidate", check_candidate, model, scenarios, chosen)
        cost = graph.task("solve-fixed", cost_on_tree, candidate, scenarios, tree, keep=True, after=[free])
        found = graph.task("intervals", _intervals, candidate, cost, free)
        return candidate, explained(graph, found, on_a_tree, candidate, free)


def _free_sample(graph: Graph, model: Model, sample: Sample, weights: Floats) -> Floats:
    return _as_vector(optimum_of(graph, model, model.scenarios(sample), weights))


def _two_stage_optimum(
    graph: Graph, model: Model, assessment: Assessment, weights: Floats, known: Floats | None
) -> Floats:
    """An optimum that is ``known`` from the search for a candidate stands, unless an audit has since warned."""
    audited = assessment.candidate.model
    if known is not None and audited.backend.warnings() == model.backend.warnings():
        return known
    return _as_vector(optimum_of(graph, audited, assessment.scenarios, weights))


def _as_vector(found: Optimum) -> Floats:
    """The optimum's bound and value, and then its first-stage decision."""
    return np.concatenate([[found.bound, found.value], found.x])


def _two_stage_intervals(assessment: Assessment, weights: Floats, optimum: Floats) -> Intervals:
    candidate, cost = assessment.candidate, np.average(assessment.costs, axis=0, weights=weights)
    size = np.average(np.abs(assessment.costs[:, UPPER]), weights=weights)
    found = _intervals(candidate, np.append(cost, size), optimum)
    if not candidate.model.pattern.averaged:
        return found
    by_row = slacks(candidate.model, candidate.x, assessment.scenarios.sample, assessment.costs[:, UPPER])
    means = {name: float(np.average(slack, weights=weights)) for name, slack in by_row.items()}
    for name, mean in means.items():
        if mean < -1e-6 * max(1.0, np.abs(by_row[name]).max()):
            raise InputError(
                f"The candidate breaks '{name}' on average, by {number(-mean)}, so it has no optimality gap. "
                "Choose another candidate."
            )
    return replace(found, slacks={name: Interval(*[mean] * 3) for name, mean in means.items()})


def _free_tree(model: Model, scenarios: Scenarios, tree: Tree) -> Floats:
    """The bound and the value of the tree's optimum, and then its first-stage decision."""
    found = model.solver().tree(scenarios, tree.nodes, tree.weights, None, what="the tree")
    return np.concatenate([[found.bound, found.value], found.decisions[0, : model.pattern.n_first]])


def _decision(model: Model, free: Floats) -> dict[str, float]:
    return model.decision(free[2:])


def cost_on_tree(candidate: Candidate, scenarios: Scenarios, tree: Tree) -> Floats:
    """The bound and the value of the best way on from the candidate, and the mean size of its leaves' costs."""
    fixed = np.broadcast_to(candidate.x, (len(tree.paths), len(candidate.x)))
    found = candidate.model.solver().tree(scenarios, tree.nodes, tree.weights, fixed, what="the tree")
    return np.array([found.bound, found.value, np.average(np.abs(found.costs), weights=tree.weights)])


def _intervals(candidate: Candidate, priced: Floats, free: Floats) -> Intervals:
    """From the bound, the value and the size of the candidate's cost, and the optimum's bound, value and decision."""
    # The candidate is itself a solution, so each solve also bounds the other.
    cost, optimum = priced[:2], np.minimum(free[:2], priced[UPPER])
    if np.allclose(candidate.x, free[2:], rtol=ROUNDOFF, atol=0):
        cost = np.minimum(cost, optimum[UPPER])
    cost = np.maximum(cost, optimum[LOWER])

    size = max(priced[2], abs(optimum[UPPER]))  # of the scenarios' costs, since their mean may be near zero
    ends = np.array([cost[UPPER] - optimum[UPPER], cost[LOWER] - optimum[UPPER], cost[UPPER] - optimum[LOWER]])
    estimate, low, high = np.where(ends > ROUNDOFF * size, ends, 0.0)
    if high - low <= _CLOSED * size:
        low = high = estimate
    found = Intervals(
        GapInterval(estimate, low, high, high), Interval(optimum[UPPER], *optimum), Interval(cost[UPPER], *cost)
    )
    if high - low <= 4 * Settings.mip_gap * size + 1e-9:
        return found
    cause = f"the solver stopped early, so the gap is known only to within {number(high - low, high - low)}"
    return found.warn(doubt(cause, "A longer time_limit or a smaller mip_gap would narrow it."))
