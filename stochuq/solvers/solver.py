"""The two operations that methods use: the costs of a candidate, and a weighted SAA."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import SolveError
from stochuq.solvers.extensive import ExtensiveForm
from stochuq.solvers.feasibility import check_first_stage
from stochuq.solvers.highs import Limits, Outcome, Status, failure
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.recourse import Recourse

_CHUNK_VALUES = 200_000  # numbers held at once while costing scenarios
_WARM_SHARE = 0.15  # below this share of scenarios present, a small fresh program beats a warm full one


@dataclass(frozen=True, eq=False)
class Solution:
    """``bound`` ≤ the optimum ≤ ``value``. ``x`` is given when it was asked for."""

    value: float
    bound: float
    x: Floats | None = None


class Solver:
    """Solves with HiGHS, and keeps its programs so that the next call starts warm."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._recourse: Recourse | None = None
        self._form: ExtensiveForm | None = None

    def costs(self, x: Floats, scenarios: Scenarios) -> Floats:
        """g(x, ξ) for each row, as a proven lower bound and an achieved cost."""
        check_first_stage(x, scenarios)
        parts, start = [], 0
        for block in scenarios.blocks:
            if self._recourse is None or self._recourse.template is not block.template:
                self._recourse = Recourse(block.template, self._limits)
            step = max(1, _CHUNK_VALUES // len(block.template.base) * 4)
            for first in range(0, len(block), step):
                describe = partial(_describe, scenarios, start + first)
                chunk = block.take(slice(first, first + step))
                parts.append(self._recourse.costs(x, chunk, describe, scenarios.sample.advice))
            start += len(block)
        return np.concatenate(parts)[scenarios.slots]

    def solve(
        self, scenarios: Scenarios, weights: Floats | None = None, *, what: str, decision: bool = False
    ) -> Solution:
        """Minimise the weighted mean of g(x, ξ) over the rows. ``what`` names this problem in errors."""
        weights = np.ones(len(scenarios)) if weights is None else weights
        # Weights that average 1 keep the costs at the size that the solver's tolerances expect.
        merged = np.bincount(scenarios.slots, weights, scenarios.n_distinct).astype(float)
        present = np.count_nonzero(merged)
        merged *= present / merged.sum()
        if present == len(merged):
            form = self._warm_form(scenarios)
            outcome = form.minimise(merged)
        elif warm := self._try_warm(scenarios, merged):
            form, outcome = warm
        else:
            form = ExtensiveForm(scenarios.take(np.flatnonzero(weights)), self._limits)
            outcome = form.minimise(merged[merged > 0])
        if outcome.status is not Status.SOLVED or (decision and np.isinf(outcome.value)):
            raise _error(outcome, form, what)
        return Solution(outcome.value / present, outcome.bound / present, form.decision() if decision else None)

    def _warm_form(self, scenarios: Scenarios) -> ExtensiveForm:
        if self._form is None or (self._form.scenarios is not scenarios and not self._form.fits(scenarios)):
            self._form = ExtensiveForm(scenarios, self._limits)
        elif self._form.scenarios is not scenarios:
            self._form.load(scenarios)
        return self._form

    def _try_warm(self, scenarios: Scenarios, weights: Floats) -> tuple[ExtensiveForm, Outcome] | None:
        """Solve with the absent scenarios left in at no cost, if that is quicker and provably the same."""
        integer = any(any(block.template.pattern.integer) for block in scenarios.blocks)
        if integer or np.count_nonzero(weights) < _WARM_SHARE * len(weights):
            return None
        form = self._warm_form(scenarios)
        outcome = form.minimise(weights)
        return (form, outcome) if outcome.status is Status.SOLVED and not form.is_held_back(weights) else None


def _describe(scenarios: Scenarios, offset: int, index: int) -> str:
    return scenarios.describe(offset + index)


def _error(outcome: Outcome, form: ExtensiveForm, what: str) -> SolveError:
    advice = form.scenarios.sample.advice
    if outcome.status is Status.INFEASIBLE:
        return SolveError(
            f"The problem for {what} is infeasible: no first-stage decision suits all of its scenarios."
            f"{form.conflict()} {advice or 'Add a penalised shortage variable, or loosen the constraint.'}"
        )
    if outcome.status is Status.UNBOUNDED:
        return SolveError(
            f"The problem for {what} is unbounded: in its scenarios, some decision improves the objective "
            "without limit. Give the variables finite bounds."
        )
    return failure(outcome, f"the problem for {what}")
