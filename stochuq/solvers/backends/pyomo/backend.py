"""The solver layer's operations through any Pyomo solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from stochuq import breadcrumbs, ticks
from stochuq.arrays import Floats, Ints
from stochuq.errors import InfeasibleError, SolveError
from stochuq.problem.sample import Sample
from stochuq.solvers.backends.pyomo.form import PyomoForm, ScenarioBuilder
from stochuq.solvers.backends.pyomo.run import SOLVED, STOPPED, Ending, run, without_slack
from stochuq.solvers.feasibility import check_first_stage
from stochuq.solvers.matrices import Scenarios, Template
from stochuq.solvers.pyomo_lock import exclusive_and_quiet
from stochuq.solvers.saa.choice import Plan
from stochuq.solvers.saa.strategy import Minimum, Optimum, Spread, in_one_batch
from stochuq.solvers.saa.weighted import priced
from stochuq.solvers.settings import Settings
from stochuq.solvers.stages.trees import TreeSolution

_PROBED_ROWS = 3
_CAUSES = {"infeasible": "infeasible", "unbounded": "unbounded", "infeasibleOrUnbounded": "infeasible or unbounded"}


@dataclass(frozen=True)
class PyomoBackend:
    """It keeps nothing between calls, so it is its own solver.

    ``convex`` says that an optimum needs no further proof. Without ``gives_bounds``, values stand in for bounds.
    """

    build: ScenarioBuilder
    settings: Settings
    convex: bool
    gives_bounds: bool = True

    solves_matrices = False

    @classmethod
    def probed(cls, build: ScenarioBuilder, settings: Settings, sample: Sample, *, convex: bool) -> "PyomoBackend":
        """Find out on a few rows whether the solver reports a global bound, as a local solver does not."""
        settings.check_installed()  # on this worker
        backend = cls(build, settings, convex)
        if convex:
            return backend
        few = sample.take(np.arange(min(len(sample), _PROBED_ROWS)))
        with exclusive_and_quiet():
            form = backend.with_one_root(few)
            form.weigh(np.ones(len(few)), averages=False)
            ending = run(form, settings, convex=convex)
        return replace(backend, gives_bounds=ending.condition not in SOLVED | STOPPED or ending.slack is not None)

    @property
    def proves(self) -> bool:
        return self.gives_bounds and self.settings.is_trustworthy

    def warnings(self) -> list[str]:
        if self.gives_bounds:
            return self.settings.warnings()
        return [
            *self.settings.warnings(),
            f"{self.settings.solver} proves no bound for this model, so its optima may be only local. The optimal "
            "value and the gap are not certified: the true gap may be larger. Use a solver that gives a global bound.",
        ]

    def has_cheap_costs(self, template: Template) -> bool:
        return False

    def has_quick_resamples(self, scenarios: Scenarios) -> bool:
        return False

    def audited_costs(self, x: Floats, scenarios: Scenarios, rng: np.random.Generator) -> "PyomoBackend":
        """Every solve is a fresh one."""
        return self

    def audited_plan(self, scenarios: Scenarios, plan: Plan, rng: np.random.Generator) -> "PyomoBackend":
        return self

    def solver(self) -> "PyomoBackend":
        return self

    def with_one_root(self, sample: Sample, fixed: Floats | None = None) -> PyomoForm:
        """The form in which the rows share every stage but the last."""
        return PyomoForm(self.build, sample, np.zeros((len(sample), 1), dtype=int), fixed)

    def minimise(
        self,
        form: PyomoForm,
        weights: Floats,
        what: str,
        *,
        is_candidate: bool = False,
        decides: bool = False,
        tolerance: float = 0.0,
    ) -> Minimum:
        """The minimum of the weighted mean. If it ``decides``, the solution is cleaned of the solver's slack."""
        breadcrumbs.note(what)
        count = np.count_nonzero(weights)
        form.weigh(weights * (count / weights.sum()), averages=not is_candidate)
        absolute_gap = 0.0 if self.convex else tolerance * count * form.scale
        ending = run(form, self.settings.stopping_within(absolute_gap), convex=self.convex)
        if decides:
            ending = without_slack(form, self.settings, ending, convex=self.convex)
        if not math.isfinite(ending.value) or (ending.slack is None and self.gives_bounds):
            raise self._error(ending, what, form.sample.advice, is_candidate)
        return Minimum(ending.value / count, (ending.value - (ending.slack or 0.0)) / count)

    def _error(self, ending: Ending, what: str, advice: str, is_candidate: bool) -> Exception:
        name, condition = self.settings.solver, ending.condition
        if condition == "infeasible" and is_candidate:
            advice = advice or "Add a penalised shortage variable, or choose another candidate."
            return InfeasibleError(f"The candidate is infeasible for {what}, says {name}{ending.cause}. {advice}")
        if condition in _CAUSES:
            advice = advice or ("Give the variables finite bounds." if condition == "unbounded" else "")
            return SolveError(
                f"The problem for {what} is {_CAUSES[condition]}, says {name}{ending.cause}. {advice}".strip()
            )
        if ending.is_numerical_failure:
            return SolveError(
                f"{name} could not solve the problem for {what}, at a second try either: it ended with '{condition}'. "
                "The usual cause is coefficients of very different sizes. Rescale the model, or try another solver."
            )
        return SolveError(
            f"{name} was stopped ('{condition}') before it had a solution and a bound for {what}. Raise time_limit "
            "(--time-limit), or the limit in the solver's own options."
        )

    def costs(self, x: Floats, scenarios: Scenarios) -> Floats:
        check_first_stage(x, scenarios)
        costs = []
        with exclusive_and_quiet():
            for row in scenarios.first_rows():
                one = scenarios.sample.take(np.array([row]))
                found = self.minimise(self.with_one_root(one, x[None]), np.ones(1), one.describe(0), is_candidate=True)
                costs.append((found.bound, found.value))
        return np.array(costs)[scenarios.slots]

    def saa(self, scenarios: Scenarios, n_solves: int = 1, spread: Spread = in_one_batch) -> "PyomoSaa":
        return PyomoSaa(self, scenarios)

    def resume(self, scenarios: Scenarios, plan: Plan | None) -> "PyomoSaa":
        return PyomoSaa(self, scenarios)

    def tree(
        self, scenarios: Scenarios, nodes: Ints, weights: Floats, fixed: Floats | None, *, what: str
    ) -> TreeSolution:
        with exclusive_and_quiet():
            form = PyomoForm(self.build, scenarios.sample, nodes, fixed)
            found = self.minimise(form, weights, what, is_candidate=fixed is not None, decides=True)
            costs = np.array([pyo.value(scenario.cost) for scenario in form.scenarios])
            decisions = np.array([form.decisions(row) for row in range(len(nodes))])
        return TreeSolution(found.value, found.bound, costs, decisions)


class PyomoSaa:
    def __init__(self, backend: PyomoBackend, scenarios: Scenarios) -> None:
        self._backend, self._scenarios = backend, scenarios

    @cached_property
    def _form(self) -> PyomoForm:
        return self._backend.with_one_root(self._scenarios.sample.take(self._scenarios.first_rows()))

    def shared_work(self) -> None:
        """Nothing carries over between tasks."""

    def minimum(self, weights: Floats | None = None, *, what: str) -> Minimum:
        with exclusive_and_quiet():
            return self._backend.minimise(self._form, self._scenarios.merged_weights(weights), what)

    def optimum(
        self,
        weights: Floats | None = None,
        *,
        what: str,
        start: Floats | None = None,
        start_value: float = np.inf,
        tolerance: float = 0.0,
    ) -> Optimum:
        merged = self._scenarios.merged_weights(weights)
        with exclusive_and_quiet():
            found = self._backend.minimise(self._form, merged, what, decides=True, tolerance=tolerance)
            optimum = Optimum(found.value, found.bound, self._form.decisions(int(merged.argmax())))
        # A convex program's cost has no steps. With a constraint in expectation, no row has a price alone.
        if self._backend.convex or self._scenarios.blocks[0].template.pattern.averaged:
            return optimum
        return priced(optimum, self._backend.costs, self._scenarios, weights)

    def minima(self, weights: Floats, names: Sequence[str]) -> Floats:
        minima = []
        for row, what in zip(weights, names, strict=True):
            minima.append(self.minimum(row, what=what))
            ticks.solved(len(minima))
        return np.array([(found.bound, found.value) for found in minima])
