"""Solve weighted SAAs as extensive forms, from the last basis wherever that gives the same answer."""

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import SolveError
from stochuq.solvers.constraints import Outcome, Status
from stochuq.solvers.failures import failure
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.saa.extensive.form import ExtensiveForm
from stochuq.solvers.saa.strategy import NO_HINTS, Hints, Minimiser, Minimum, Workload, Workspace

_WARM_SHARE = 0.15  # below this share of scenarios present, a small fresh program beats a warm full one


class NoOptimumError(Exception):
    """The extensive form has no optimum. Only the caller knows what to call the problem."""

    def __init__(self, outcome: Outcome, form: ExtensiveForm) -> None:
        self._outcome, self._form = outcome, form
        self.ran_out_of_time = outcome.status is Status.TIME_LIMIT

    def explained(self, what: str) -> Exception:
        if self._outcome.status is Status.INFEASIBLE:
            advice = (
                self._form.scenarios.sample.advice or "Add a penalised shortage variable, or loosen the constraint."
            )
            return SolveError(
                f"The problem for {what} is infeasible: no first-stage decision suits all of its scenarios."
                f"{self._form.conflict()} {advice}"
            )
        if self._outcome.status is Status.UNBOUNDED:
            return SolveError(
                f"The problem for {what} is unbounded: in its scenarios, some decision improves the objective "
                "without limit. Give the variables finite bounds."
            )
        return failure(self._outcome, f"the problem for {what}")


class ExtensiveStrategy:
    name = "the extensive form"

    def obstacle(self, work: Workload) -> None:
        """It suits any problem."""

    def prepare(self, work: Workload) -> None:
        """Nothing is shared, since a program that HiGHS holds cannot be sent to another task."""

    def start(self, scenarios: Scenarios, shared: None, workspace: Workspace) -> "ExtensiveMinimiser":
        return ExtensiveMinimiser(scenarios, workspace)


class ExtensiveMinimiser(Minimiser[None]):
    def __init__(self, scenarios: Scenarios, workspace: Workspace) -> None:
        self._workspace = workspace
        self._is_integer = any(block.template.integer.any() for block in scenarios.blocks)
        if workspace.form and not workspace.form.fits(scenarios):
            workspace.form = None
        self._whole_form = workspace.form
        # In a program that is used again, each scenario takes the place of the old one that it most resembles.
        self._order = self._whole_form.matching_order(scenarios) if self._whole_form else None
        self._scenarios = scenarios if self._order is None else scenarios.reordered(self._order)

    def minimise(self, weights: Floats) -> Minimum:
        return self.minimise_with(weights, NO_HINTS)

    def minimise_with(self, weights: Floats, hints: Hints) -> Minimum:
        weights = weights if self._order is None else weights[self._order]
        self._solved, outcome = self._on_whole_form(weights, hints) or self._on_present_scenarios(weights, hints)
        if outcome.status is not Status.SOLVED:
            raise NoOptimumError(outcome, self._solved)
        return Minimum(outcome.value, outcome.bound)

    def decision(self) -> Floats:
        return self._solved.decision()

    def learnt(self) -> None:
        """A basis stays in the task that found it."""

    def _on_whole_form(self, weights: Floats, hints: Hints) -> tuple[ExtensiveForm, Outcome] | None:
        """Leave the absent scenarios in the warm program at no cost, if that is quicker and provably the same."""
        n_present = np.count_nonzero(weights)
        all_present = n_present == len(weights)
        if not all_present and (self._is_integer or n_present < _WARM_SHARE * len(weights)):
            return None
        if self._whole_form is None:
            self._whole_form = self._workspace.form = ExtensiveForm(self._scenarios, self._workspace.settings)
        elif self._whole_form.scenarios is not self._scenarios:
            self._whole_form.load(self._scenarios)
        outcome = self._whole_form.minimise(weights, hints)
        if all_present or (outcome.status is Status.SOLVED and not self._whole_form.is_held_back(weights)):
            return self._whole_form, outcome
        return None

    def _on_present_scenarios(self, weights: Floats, hints: Hints) -> tuple[ExtensiveForm, Outcome]:
        present_rows = np.flatnonzero(weights[self._scenarios.slots])
        form = ExtensiveForm(self._scenarios.take(present_rows), self._workspace.settings)
        return form, form.minimise(weights[weights > 0], hints)
