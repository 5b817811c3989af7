"""g(x̂, ξ): the cost of a fixed first stage in each scenario."""

from collections.abc import Callable

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InputError, listing
from stochuq.solvers.bunching import try_basis
from stochuq.solvers.conflicts import conflicting_rows, crossed_columns
from stochuq.solvers.feasibility import first_stage_activity
from stochuq.solvers.highs import Constraints, Limits, Outcome, Program, Status, failure
from stochuq.solvers.matrices import Block, Template

_DENSE_LIMIT = 100_000  # rows × variables, up to which bases are tried with dense algebra
_PATIENCE = 30.0  # solves' worth of time that trying bases may lose before it is given up


class Recourse:
    """The second-stage program of one template, updated in place from scenario to scenario."""

    def __init__(self, template: Template, limits: Limits) -> None:
        self.template = template
        self._limits = limits
        self._n_first = template.pattern.n_first
        self._rows = np.flatnonzero(template.recourse_rows)
        self._entries = np.flatnonzero(template.entry_columns >= self._n_first)
        self._entry_rows = np.searchsorted(self._rows, template.entry_rows[self._entries])
        self._entry_columns = template.entry_columns[self._entries] - self._n_first
        self._integer = template.integer[self._n_first :]
        self._fixed_matrix = not np.isin(template.varies["entries"], self._entries).any()
        self._fixed_cost = not (template.varies["cost"] >= self._n_first).any()
        self._program: Program | None = None

    def costs(self, x: Floats, block: Block, describe: Callable[[int], str], advice: str) -> Floats:
        """A proven lower bound and an achieved cost for each scenario. They are equal for an LP."""
        n1, n2 = self._n_first, len(self._integer)
        cost = block.part("cost")
        first = block.part("constant")[:, 0] + cost[:, :n1] @ x
        second = np.zeros((len(block), 2))
        if n2 == 0:
            return first[:, None] + second
        used = first_stage_activity(block, x)[:, self._rows]
        lower, upper = (
            np.hstack([block.part(f"col_{side}")[:, n1:], block.part(f"row_{side}")[:, self._rows] - used])
            for side in ("lower", "upper")
        )
        entries = block.take(slice(0, 1) if self._fixed_matrix else slice(None)).part("entries")
        entries = entries[:, self._entries]
        cost = np.hstack([cost[: 1 if self._fixed_cost else None, n1:]])
        matrix = self._dense(entries[0])
        padded = np.pad(cost, [(0, 0), (0, len(self._rows))])

        waiting, credit = np.arange(len(block)), _PATIENCE
        while len(waiting):
            i, waiting = waiting[0], waiting[1:]
            program = self._load(lower[i], upper[i], entries[0 if self._fixed_matrix else i])
            outcome = program.minimise(cost[0 if self._fixed_cost else i])
            if outcome.status is not Status.SOLVED or np.isinf(outcome.value):
                raise self._error(outcome, program, describe(i), advice)
            second[i] = outcome.bound, outcome.value
            if matrix is not None and credit > 0 and len(waiting) > 2:
                prices = padded if self._fixed_cost else padded[waiting]
                solved, values = try_basis(matrix, *program.basis(), prices, lower[waiting], upper[waiting])
                second[waiting[solved]] = values[:, None]
                # A try takes about as long as one solve, and one more for each hundred scenarios.
                credit = min(credit + len(values) - 1 - len(waiting) / 100, _PATIENCE + len(waiting) / 4)
                waiting = waiting[~solved]
        return first[:, None] + second

    def _dense(self, entries: Floats) -> Floats | None:
        """``[W, -I]``, if bases can be shared between the scenarios."""
        m, n = len(self._rows), len(self._integer)
        if self._integer.any() or not self._fixed_matrix or not 0 < m * (m + n) <= _DENSE_LIMIT:
            return None
        matrix = np.hstack([np.zeros((m, n)), -np.eye(m)])
        matrix[self._entry_rows, self._entry_columns] = entries
        return matrix

    def _load(self, lower: Floats, upper: Floats, entries: Floats) -> Program:
        n = len(self._integer)
        if self._program is None:
            constraints = Constraints(
                lower[:n],
                upper[:n],
                self._integer,
                lower[n:],
                upper[n:],
                self._entry_rows,
                self._entry_columns,
                entries,
            )
            self._program = Program(constraints, self._limits)
        else:
            self._program.set_column_bounds(lower[:n], upper[:n])
            self._program.set_row_bounds(lower[n:], upper[n:])
            if not self._fixed_matrix:
                self._program.set_entries(entries)
        return self._program

    def _error(self, outcome: Outcome, program: Program, row: str, advice: str) -> Exception:
        pattern = self.template.pattern
        if outcome.status is Status.UNBOUNDED:
            remedy = advice or "Bound the second-stage variables that can improve it without limit."
            return InputError(f"The second stage is unbounded for {row}. {remedy}")
        if outcome.status is not Status.INFEASIBLE:
            return failure(outcome, f"the second stage for {row}")
        crossed = crossed_columns(program.constraints)
        if len(crossed):
            cause = f": the bounds of '{pattern.columns[self._n_first + crossed[0]]}' leave it no value"
        else:
            names = [pattern.rows[i] for i in self._rows[conflicting_rows(program.constraints)]]
            several = len(names) > 1
            cause = f": constraint{'s' * several} {listing(names)} cannot {'all ' * several}be met" * bool(names)
        remedy = advice or "Add a penalised shortage variable, or choose another candidate."
        return InputError(f"The candidate is infeasible for {row}{cause}. {remedy}")
