"""A candidate set against a sample: what every resampling method starts from.

A *statistic* is an array of shape (3, 2): the gap, the optimal value and the candidate's value, all as
a minimisation, each as a lower and an upper end. The ends differ only where a MIP was stopped early.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats, Ints
from stochuq.compiler.model import Model
from stochuq.methods.auditing import audited_costs, audited_on_draws, audited_single_solves
from stochuq.methods.mean_scenario import mean_decision
from stochuq.problem.candidate import OfTheMean, candidate_vector
from stochuq.problem.problem import draw
from stochuq.problem.sample import Sample
from stochuq.runtime.graph import Graph
from stochuq.solvers.backends.protocol import Saa, Solver
from stochuq.solvers.feasibility import snap
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.saa.choice import Plan
from stochuq.stats.streams import Purpose, stream

GAP, OPTIMUM, CANDIDATE = range(3)
LOWER, UPPER = range(2)

ROUNDOFF = 1e-11

# Shares of the time that is left under max_time: to find a candidate, and to check it or to price it.
FOR_CANDIDATE, FOR_CHECKS = 0.25, 0.15


def statistics(model: Model, costs: Floats, optima: Floats) -> Floats:
    """For each set of scenarios, from the candidate's mean cost and the optimum, each as two ends."""
    # The candidate is itself a solution, so the optimum is no higher than its cost. It need not be one if it
    # can miss a constraint that holds in expectation, and then a sample's gap can be negative.
    if not model.pattern.averaged:
        optima = np.minimum(optima, costs[:, [UPPER]])
        costs = np.maximum(costs, optima[:, [LOWER]])
    gap = costs - optima[:, ::-1]
    size = np.abs(gap) if model.pattern.averaged else gap
    gap[size <= ROUNDOFF * np.abs(costs[:, [UPPER]])] = 0.0
    return np.stack([gap, optima, costs], axis=1)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A first-stage vector that has been checked against the model."""

    model: Model
    x: Floats
    warnings: tuple[str, ...]

    def on(self, model: Model) -> "Candidate":
        """The same decision, on the model as an audit has left it."""
        return Candidate(model, self.x, tuple(dict.fromkeys([*self.warnings, *model.backend.warnings()])))

    def statistics(self, solver: Solver, samples: Mapping[str, Sample]) -> Floats:
        """The statistic of each of several fresh samples, which errors call by their keys."""
        parts = list(samples.values())
        scenarios = self.model.scenarios(Sample.join(parts))
        ends = np.cumsum([len(part) for part in parts])
        rows = zip(samples, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)
        return Assessment(self, scenarios, solver.costs(self.x, scenarios)).on_rows(rows, solver)


@dataclass(frozen=True, eq=False)
class Assessment:
    """A candidate, the scenarios of the data, g(x̂, ξ_i) for each, and what the solver has learnt of them."""

    candidate: Candidate
    scenarios: Scenarios
    costs: Floats
    plan: Plan | None = None

    def saa(self) -> Saa:
        return self.candidate.model.solver().resume(self.scenarios, self.plan)

    def statistics(self, weights: Iterable[tuple[str, Floats]], saa: Saa | None = None) -> Floats:
        """The statistic under each weight vector, which comes with its name in errors."""
        return np.concatenate([values for _, values in self.in_chunks(weights, saa)])

    def in_chunks(
        self, weights: Iterable[tuple[str, Floats]], saa: Saa | None = None
    ) -> Iterator[tuple[Floats, Floats]]:
        """The weights as matrices of bounded size, each with its statistics."""
        saa, weights = saa or self.saa(), iter(weights)
        while some := list(islice(weights, max(1, min(1_000_000 // len(self.costs), 1000)))):
            matrix = np.array([counts for _, counts in some])
            costs = matrix @ self.costs / matrix.sum(axis=1, keepdims=True)
            yield matrix, statistics(self.candidate.model, costs, saa.minima(matrix, [what for what, _ in some]))

    def on_rows(self, parts: Iterable[tuple[str, Ints]], solver: Solver | None = None) -> Floats:
        """The statistic of each named set of rows, solved as a problem of its own."""
        solver, costs, optima = solver or self.candidate.model.solver(), [], []
        for what, rows in parts:
            found = solver.saa(self.scenarios.take(rows)).minimum(what=what)
            costs.append(self.costs[rows].mean(axis=0))
            optima.append((found.bound, found.value))
        return statistics(self.candidate.model, np.array(costs), np.array(optima))

    def whole_sample(self) -> Floats:
        saa = self.saa() if self.plan else self.candidate.model.solver().saa(self.scenarios)
        return self.statistics([("the whole sample", np.ones(len(self.costs)))], saa)[0]


def assess(graph: Graph, model: Delayed, sample: Delayed, xhat: Delayed, n: int, seed: int) -> tuple[Delayed, Delayed]:
    """The tasks that give the checked candidate, and an :class:`Assessment` of it on the ``n`` rows of the sample."""
    scenarios = graph.task("scenarios", Model.scenarios, model, sample)
    candidate = graph.task("check-candidate", _candidate_on_data, model, scenarios, xhat, seed, share=FOR_CHECKS)
    costs = graph.batches("candidate-costs", _costs, n, candidate, scenarios, size=max(32, n // 32), share=FOR_CHECKS)
    return candidate, graph.task("assessment", _assemble, candidate, scenarios, costs)


def check_candidate(model: Model, scenarios: Scenarios, xhat: Mapping[str, float]) -> Candidate:
    given, notes = decision_of(model, xhat)
    x, forgiven = snap(given, scenarios)
    return Candidate(model, x, (*model.warnings(scenarios.sample), *notes, *forgiven))


def decision_of(model: Model, xhat: Mapping[str, float]) -> tuple[Floats, list[str]]:
    """The candidate as a vector, not yet checked, and any note on how it was found."""
    if isinstance(xhat, OfTheMean):
        return mean_decision(model, xhat.rows)
    return candidate_vector(xhat, model.first_stage), []


def _candidate_on_data(model: Model, scenarios: Scenarios, xhat: Mapping[str, float], seed: int) -> Candidate:
    candidate = check_candidate(model, scenarios, xhat)
    model = audited_costs(model, candidate.x, scenarios, seed)
    return candidate.on(audited_single_solves(model, scenarios, seed))


def _costs(rows: range, candidate: Candidate, scenarios: Scenarios) -> Floats:
    return candidate.model.solver().costs(candidate.x, scenarios.take(np.array(rows)))


def _assemble(candidate: Candidate, scenarios: Scenarios, costs: list[Floats]) -> Assessment:
    return Assessment(candidate, scenarios, np.concatenate(costs))


def checked_candidate(model: Model, xhat: Mapping[str, float], seed: int, saa_size: int | None = None) -> Candidate:
    """For a run on draws from the distribution. ``saa_size`` is that of its SAAs, if it solves any."""
    one, pilot = (
        partial(draw, model.problem, rng) for rng in (stream(seed, Purpose.DATA), stream(seed, Purpose.AUDIT, 2))
    )
    if model.needs_builds:  # these checks then take rows that the run has built anyway
        one = pilot = partial(model.builds.rows_built_ahead, model.problem.columns or ())
    candidate = check_candidate(model, model.scenarios(one(1)), xhat)
    return candidate.on(audited_on_draws(model, candidate.x, pilot, saa_size, seed))
