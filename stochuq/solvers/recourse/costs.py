"""g(x̂, ξ): the cost of a candidate in each scenario, or the reason that it has none."""

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InfeasibleError, InputError, listing
from stochuq.solvers.conflicts import conflicting_rows, crossed_columns
from stochuq.solvers.constraints import Status
from stochuq.solvers.failures import failure
from stochuq.solvers.feasibility import check_first_stage
from stochuq.solvers.matrices import Block, Scenarios
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.settings import Settings


class Costs:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._recourse: Recourse | None = None

    def __call__(self, x: Floats, scenarios: Scenarios) -> Floats:
        check_first_stage(x, scenarios)
        parts, start = [], 0
        for block in scenarios.blocks:
            if self._recourse is None or self._recourse.template is not block.template:
                self._recourse = Recourse(block.template, self._settings)
            for chunk in block.chunks():
                values = self._recourse.values(x, chunk)
                for i in np.flatnonzero(values[:, 0] == np.inf):
                    values[i] = self._recourse.within_allowance(x, chunk.take(slice(i, i + 1)))
                    if values[i, 0] == np.inf:
                        break
                for i in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
                    row = scenarios.describe(start + i)
                    raise _error(self._recourse, x, chunk.take(slice(i, None)), row, scenarios.sample.advice)
                parts.append(chunk.first_stage_cost(x)[:, None] + values)
                start += len(chunk)
        return np.concatenate(parts)[scenarios.slots]


def _error(recourse: Recourse, x: Floats, block: Block, row: str, advice: str) -> Exception:
    solve, pattern = recourse.solve_one(x, block), block.template.pattern
    outcome, constraints = solve.outcome, solve.program.constraints
    if outcome.status is Status.UNBOUNDED:
        remedy = advice or "Bound the second-stage variables that can improve it without limit."
        return InputError(f"The second stage is unbounded for {row}. {remedy}")
    if outcome.status is not Status.INFEASIBLE:
        return failure(outcome, f"the second stage for {row}")
    cause = ""
    if len(crossed := crossed_columns(constraints)):
        cause = f": the bounds of '{pattern.columns[pattern.n_first + crossed[0]]}' leave it no value"
    elif names := [pattern.rows[i] for i in recourse.rows[conflicting_rows(constraints)]]:
        several = len(names) > 1
        cause = f": constraint{'s' * several} {listing(names)} cannot {'all ' * several}be met"
    remedy = advice or (
        "Add a penalised shortage variable, or choose another candidate. If this scenario cannot happen, correct the "
        "data, or bound the distribution with Censored."
    )
    return InfeasibleError(f"The candidate is infeasible for {row}{cause}. {remedy}")
