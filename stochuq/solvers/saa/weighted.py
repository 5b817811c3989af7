"""The weighted SAA of one set of scenarios: by the chosen strategy while that works, and else by the extensive form."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from stochuq import breadcrumbs, deadline, ticks
from stochuq.arrays import Floats
from stochuq.solvers.constraints import Outcome, Status
from stochuq.solvers.failures import failure
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.recourse.costs import Costs
from stochuq.solvers.saa.choice import EXTENSIVE_FORM, Plan
from stochuq.solvers.saa.extensive.strategy import NoOptimumError
from stochuq.solvers.saa.strategy import NO_HINTS, Hints, Minimiser, Minimum, Optimum, StrategyError, Workspace

_LOGGER = logging.getLogger("stochuq")
_MOST_FAILURES = 3  # after which a strategy is not asked again


class WeightedSaa:
    """Minimises the weighted mean of g(x, ξ) over the rows of a sample, for one weight vector after another."""

    def __init__(self, scenarios: Scenarios, plan: Plan, workspace: Workspace) -> None:
        self.n_failures = 0
        self._scenarios, self._plan, self._workspace = scenarios, plan, workspace
        self._shortcut: Minimiser[object] | None = None
        if plan.is_shortcut:
            self._shortcut = plan.strategy.start(scenarios, plan.shared, workspace)

    @cached_property
    def _extensive(self) -> Minimiser[None]:
        return EXTENSIVE_FORM.start(self._scenarios, None, self._workspace)

    def shared_work(self) -> Plan | None:
        return replace(self._plan, shared=self._shortcut.learnt()) if self._shortcut else None

    def keep_to(self, weights: Floats) -> None:
        """Promise that later solves will give weight only to rows that have some here."""
        if self._shortcut:
            self._shortcut.keep_to(self._scenarios.merged_weights(weights) > 0)

    def minimum(self, weights: Floats | None = None, *, what: str) -> Minimum:
        return self._minimise(weights, what, NO_HINTS, needs_decision=False)

    def optimum(
        self,
        weights: Floats | None = None,
        *,
        what: str,
        start: Floats | None = None,
        start_value: float = np.inf,
        tolerance: float = 0.0,
    ) -> Optimum:
        hints = Hints(start, tolerance, start_value=start_value)
        found = self._minimise(weights, what, hints, needs_decision=True)
        optimum = Optimum(found.value, found.bound, self._decision(), self._costs_of_decision())
        # A decomposition has priced its decision already. With a constraint in expectation, no row has a price alone.
        if self._is_priced or self._scenarios.blocks[0].template.pattern.averaged:
            return optimum
        return priced(optimum, Costs(self._workspace.settings), self._scenarios, weights)

    def _costs_of_decision(self) -> Floats | None:
        """For each row, if the last decision came from a strategy that found them on its way."""
        is_its_own = self._shortcut is not None and self._decision == self._shortcut.decision
        costs = self._shortcut.costs_of_decision() if self._shortcut and is_its_own else None
        return None if costs is None else costs[self._scenarios.slots]

    def minima(self, weights: Floats, names: Sequence[str]) -> Floats:
        minima = np.full((len(weights), 2), np.nan)
        unsolved: Iterable[int] = range(len(weights))
        if self._shortcut:
            shares = weights / weights.sum(axis=1, keepdims=True) @ self._rows_to_scenarios
            unsolved = self._shortcut.minimise_many(shares, minima)
        for row in unsolved:
            found = self.minimum(weights[row], what=names[row])
            minima[row] = found.bound, found.value
            ticks.solved(int(np.count_nonzero(~np.isnan(minima[:, 0]))))
        return minima

    @cached_property
    def _rows_to_scenarios(self) -> sparse.csr_array:
        n_rows = len(self._scenarios)
        entries = np.ones(n_rows), self._scenarios.slots, np.arange(n_rows + 1)
        return sparse.csr_array(entries, shape=(n_rows, self._scenarios.n_distinct))

    def _minimise(self, weights: Floats | None, what: str, hints: Hints, *, needs_decision: bool) -> Minimum:
        breadcrumbs.note(what)
        merged = self._scenarios.merged_weights(weights)
        n_present = int(np.count_nonzero(merged))  # which is what the merged weights sum to
        hints = replace(hints, tolerance=hints.tolerance * n_present, start_value=hints.start_value * n_present)
        total = self._by_any_strategy(merged, hints, what)
        # The user's options may stop a second stage before it has a solution, where the whole program finds one.
        if needs_decision and np.isinf(total.value) and self._is_priced and self._workspace.settings.options:
            total = self._by_extensive_form(merged, hints, what)
        if np.isinf(total.bound) or (needs_decision and np.isinf(total.value)):
            raise failure(Outcome(Status.TIME_LIMIT), f"the problem for {what}")
        return Minimum(total.value / n_present, min(total.bound, total.value) / n_present)

    def _by_any_strategy(self, weights: Floats, hints: Hints, what: str) -> Minimum:
        if self._shortcut is None:
            return self._by_extensive_form(weights, hints, what)
        self._decision, self._is_priced, began = self._shortcut.decision, True, deadline.now()
        try:
            return self._shortcut.minimise_with(weights, hints)
        except StrategyError as error:
            self._count_failure(error)
            so_far = error.so_far
        hints = Hints(so_far.x if so_far else hints.start, hints.tolerance, deadline.now() - began)
        return self._by_extensive_form(weights, hints, what, so_far)

    def _count_failure(self, error: StrategyError) -> None:
        _LOGGER.info("The extensive form takes over from %s, because %s.", self._plan.strategy.name, error)
        self.n_failures += 1
        if self.n_failures == _MOST_FAILURES:
            self._shortcut = None

    def _by_extensive_form(self, weights: Floats, hints: Hints, what: str, so_far: Optimum | None = None) -> Minimum:
        """If it is stopped, it may have less to show than another strategy had found ``so_far``."""
        self._decision, self._is_priced = self._extensive.decision, False
        try:
            found = self._extensive.minimise_with(weights, hints)
        except NoOptimumError as error:
            if so_far is None or not error.ran_out_of_time:
                raise error.explained(what) from None
            found = Minimum(np.inf, -np.inf)
        if so_far is None or found.bound == found.value:
            return found
        if so_far.value < found.value:
            self._decision, self._is_priced = so_far.x.copy, True
        return Minimum(min(found.value, so_far.value), max(found.bound, so_far.bound))


def priced(
    optimum: Optimum, costs: Callable[[Floats, Scenarios], Floats], scenarios: Scenarios, weights: Floats | None
) -> Optimum:
    """The optimum with the value that its decision gets as a candidate, which is what the user will see next."""
    weights = np.ones(len(scenarios)) if weights is None else weights
    rows = np.flatnonzero(weights)
    achieved = costs(optimum.x, scenarios.take(rows))[:, 1]
    return optimum.priced_at(float(np.average(achieved, weights=weights[rows])))
