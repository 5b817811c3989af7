"""The weighted SAA of one set of scenarios, by whichever strategy suits it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochuq import breadcrumbs
from stochuq.arrays import Floats, Ints
from stochuq.errors import SolveError
from stochuq.solvers.extensive import ExtensiveForm
from stochuq.solvers.highs import Outcome, Status, failure
from stochuq.solvers.lshaped import Knowledge, LShaped
from stochuq.solvers.master import Cuts
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.pieces import DecompositionError
from stochuq.solvers.recourse import Recourse
from stochuq.solvers.settings import Settings
from stochuq.solvers.table import Entries, Table, first_stage_points

_WARM_SHARE = 0.15  # below this share of scenarios present, a small fresh program beats a warm full one
_MANY_SOLVES = 20
_MANY_SCENARIOS = 300
_SMALL_FIRST_STAGE = 20
_LARGE_FIRST_STAGE = 300
_STARTERS = 10
_MOST_FOR_CONES = 400  # scenarios
_PATIENCE = 4.0  # solves' worth of time that looking for shared minimisers may lose

Memory = Knowledge | Entries


@dataclass(frozen=True, eq=False)
class Solution:
    """``bound`` ≤ the optimum ≤ ``value``. ``x`` is given when it was asked for."""

    value: float
    bound: float
    x: Floats | None = None


def study(scenarios: Scenarios, settings: Settings, n_solves: int) -> Memory | None:
    """Choose a strategy for this many solves, and do the work that all of them can share.

    The choice rests on sizes alone, never on a clock, so a seed still fixes the answer.
    """
    block = scenarios.blocks[0]
    template, many = block.template, n_solves >= _MANY_SOLVES
    if len(scenarios.blocks) > 1 or template.pattern.averaged:
        return None
    try:
        if template.integer.any():
            quick = Recourse(template, settings).is_quick
            points = first_stage_points(block, 1024 if many else 64) if many or quick else None
            return None if points is None else Entries.first(block, points, settings)
        if (many or len(block) >= _MANY_SCENARIOS) and settings.allows_shortcuts:
            n1, n2 = template.pattern.n_first, len(template.integer) - template.pattern.n_first
            if Recourse(template, settings).is_small:
                suits = n1 <= _SMALL_FIRST_STAGE
            else:
                suits = n1 <= min(_LARGE_FIRST_STAGE, n2 // 4) and len(block) > 2 * _STARTERS
            return _first_cuts(scenarios, settings) if suits else None
    except DecompositionError:
        pass
    return None


def _first_cuts(scenarios: Scenarios, settings: Settings) -> Knowledge:
    """Start from the optimum of a few scenarios, and keep the cuts at the optimum of all."""
    block = scenarios.blocks[0]
    few = np.unique(np.linspace(0, len(scenarios) - 1, _STARTERS).astype(int))
    form = ExtensiveForm(scenarios.take(few), settings)
    if form.minimise(np.ones(form.scenarios.n_distinct)).status is not Status.SOLVED:
        raise DecompositionError
    method = LShaped(block, settings, Knowledge(form.decision(), Cuts.first_stage_of(block)))
    method.settle(method.minimise(_merged(scenarios, np.ones(len(scenarios)))[0])[2])
    return method.knowledge()


def _merged(scenarios: Scenarios, weights: Floats) -> tuple[Floats, int]:
    """Weights for the distinct scenarios. Averaging 1, they keep costs at the size that tolerances expect."""
    merged = np.bincount(scenarios.slots, weights, scenarios.n_distinct)
    present = int(np.count_nonzero(merged))
    return merged * (present / merged.sum()), present


class WeightedSaa:
    """Minimises the weighted mean of g(x, ξ) over the rows of a sample, for one weight vector after another."""

    def __init__(
        self, scenarios: Scenarios, settings: Settings, memory: Memory | None, spare: ExtensiveForm | None = None
    ) -> None:
        """``spare`` is a program that these scenarios may be loaded into, if they fit."""
        self.scenarios = scenarios
        self.form = spare if spare and spare.fits(scenarios) else None
        self._settings = settings
        self._failures = 0
        self._method: LShaped | Table | None = None
        if isinstance(memory, Knowledge):
            self._method = LShaped(scenarios.blocks[0], settings, memory)
        elif isinstance(memory, Entries):
            self._method = Table(scenarios.blocks[0], settings, memory)

    def memory(self) -> Memory | None:
        """What has been learnt so far, for other solvers to start from."""
        return self._method.knowledge() if self._method else None

    def solve(self, weights: Floats | None = None, *, what: str, decision: bool = False) -> Solution:
        """``what`` names this problem in errors."""
        weights = np.ones(len(self.scenarios)) if weights is None else weights
        breadcrumbs.note(what)
        merged, present = _merged(self.scenarios, weights)
        if self._method:
            try:
                value, bound, x = self._method.minimise(merged)
                if np.isfinite(value) or not decision:
                    return Solution(value / present, min(bound, value) / present, x)
            except DecompositionError:
                self._failures += 1
                self._method = self._method if self._failures < 3 else None
        form, outcome = self._extensive(weights, merged, present)
        if outcome.status is not Status.SOLVED or (decision and np.isinf(outcome.value)):
            raise _error(outcome, form, what)
        return Solution(outcome.value / present, outcome.bound / present, form.decision() if decision else None)

    def solve_all(self, weights: Floats, names: Sequence[str]) -> Floats:
        """The bound and the value for each row of weights. Rows that share a minimiser cost one solve."""
        found, n = np.empty((len(weights), 2)), self.scenarios.n_distinct
        waiting: Ints = np.arange(len(weights))
        credit = _PATIENCE * (1 + (n / 100) ** 2) if n <= _MOST_FOR_CONES else 0.0
        if isinstance(self._method, LShaped):
            shares = (weights / weights.sum(axis=1, keepdims=True)) @ sparse.eye_array(n, format="csr")[
                self.scenarios.slots
            ]
            waiting = _tour(shares @ self._method.gradients())
        while len(waiting):
            b, waiting, failures = waiting[0], waiting[1:], self._failures
            solution = self.solve(weights[b], what=names[b])
            found[b] = solution.bound, solution.value
            if credit > 0 and len(waiting) > 1 and isinstance(self._method, LShaped) and failures == self._failures:
                same, values = self._method.also_optimal(shares[waiting])
                found[waiting[same]], waiting = values[:, None], np.delete(waiting, same)
                credit += len(same) - 1 - (n / 100) ** 2
        return found

    def _extensive(self, weights: Floats, merged: Floats, present: int) -> tuple[ExtensiveForm, Outcome]:
        """Leave the absent scenarios in the warm program at no cost, if that is quicker and provably the same."""
        complete = present == len(merged)
        integer = any(block.template.integer.any() for block in self.scenarios.blocks)
        if complete or (not integer and present >= _WARM_SHARE * len(merged)):
            if self.form is None:
                self.form = ExtensiveForm(self.scenarios, self._settings)
            elif self.form.scenarios is not self.scenarios:
                self.form.load(self.scenarios)
            outcome = self.form.minimise(merged)
            if complete or (outcome.status is Status.SOLVED and not self.form.is_held_back(merged)):
                return self.form, outcome
        form = ExtensiveForm(self.scenarios.take(np.flatnonzero(weights)), self._settings)
        return form, form.minimise(merged[merged > 0])


def _tour(points: Floats) -> Ints:
    """An order in which each point is the nearest one left to the one before, starting near their middle."""
    points = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-12 * np.abs(points).max() + 1e-300)
    sizes = (points**2).sum(axis=1)
    distances, order = sizes - 2 * points @ points.T, [int(sizes.argmin())]
    for _ in range(len(points) - 1):
        distances[:, order[-1]] = np.inf
        order.append(int(distances[order[-1]].argmin()))
    return np.array(order)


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
