"""The second stage of many scenarios, for a fixed first stage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.constraints import Constraints, Outcome, Status
from stochuq.solvers.highs import Program
from stochuq.solvers.matrices import Block, Template
from stochuq.solvers.recourse.bunching import Basis, Fit
from stochuq.solvers.recourse.enumeration import lattice, within
from stochuq.solvers.settings import Settings
from stochuq.solvers.tolerances import LEAST_ALLOWANCE, ROUNDOFF, allowance

_DENSE_LIMIT = 20_000  # rows × variables, up to which bases are tried with dense algebra
_MOST_POINTS = 256  # of a pure integer second stage that is enumerated
_MANY = 2000  # scenarios, from which it pays to turn a basis into one matrix
_LPS_IN_A_MIP = 5  # the time that even the quickest MIP takes
_GOLDEN = 0.6180339887
_PATIENCE = 30.0  # solves' worth of time that trying bases may lose before it is given up


@dataclass(frozen=True, eq=False)
class Bunch:
    """Scenarios for which one basis is optimal."""

    index: Ints
    basis: Basis
    fit: Fit


@dataclass(frozen=True, eq=False)
class SingleSolve:
    """One scenario that HiGHS solved. ``program`` holds it until the next solve."""

    index: Ints
    outcome: Outcome
    program: Program

    def is_whole(self, integer: Bools) -> bool:
        """Whether the LP's solution, with these columns rounded, hardly moves and meets its rows to round-off."""
        constraints, raw = self.program.constraints, self.program.solution()
        rounded = np.where(integer, raw.round(), raw)
        if np.abs(rounded - raw).max() > 1e-9:
            return False
        violations, sizes = constraints.violations(rounded)
        return bool((violations <= ROUNDOFF * (1 + sizes)).all())


class _Numbers(NamedTuple):
    """Costs and bounds of the variables and then the rows, with a row per scenario. Fixed costs are given once."""

    cost: Floats
    lower: Floats
    upper: Floats
    sizes: Floats | None  # of each row's first-stage terms, if there are integers


class Recourse:
    """The second-stage program of one template, updated in place from scenario to scenario."""

    def __init__(self, template: Template, settings: Settings, *, relaxed: bool = False) -> None:
        self.template = template
        self.rows = np.flatnonzero(template.recourse_rows)
        self._settings = settings
        self._program: Program | None = None
        self._n_first = n_first = template.pattern.n_first
        self._integer = template.integer[n_first:] & (not relaxed)
        self._n_columns = len(self._integer)
        self._entries = np.flatnonzero(template.entry_columns >= n_first)
        self._entry_rows = np.searchsorted(self.rows, template.entry_rows[self._entries])
        self._entry_columns = template.entry_columns[self._entries] - n_first
        self._base_entries = template.base[template.pattern.parts["entries"]][self._entries]
        self._fixed_matrix = not np.isin(template.varies["entries"], self._entries).any()
        self._fixed_cost = not (template.varies["cost"] >= n_first).any()

        n_rows = len(self.rows)
        self.is_small = 0 < n_rows * (n_rows + self._n_columns) <= _DENSE_LIMIT
        self.is_large = n_rows > 0 and not self.is_small
        self._matrix = self._dense(self._base_entries) if self.is_small and self._fixed_matrix else None
        self._points = self._integer_points()
        self._step_rows = self._find_step_rows()

    @property
    def is_quick(self) -> bool:
        """Whether no branching is needed."""
        return self._points is not None or not self._integer.any()

    @property
    def may_bunch(self) -> bool:
        """Whether one scenario's basis is tried on others."""
        return self._matrix is not None and not self._integer.any() and self._settings.shortcuts

    @property
    def shares_bases(self) -> bool:
        return self._matrix is not None or not self._n_columns

    def _integer_points(self) -> Floats | None:
        """Every point of a small, pure integer second stage whose matrix and bounds are fixed."""
        template, sides = self.template, ("col_lower", "col_upper")
        if self._matrix is None or not self._integer.all():
            return None
        if any((template.varies[side] >= self._n_first).any() for side in sides):
            return None
        lower, upper = (template.base[template.pattern.parts[side]][self._n_first :] for side in sides)
        return lattice(lower, upper, _MOST_POINTS)

    def _find_step_rows(self) -> Ints:
        """The rows that hold a continuous first-stage variable, and only integers of the second stage.

        The cost jumps where such a row is just missed, so these are the rows that need an allowance.
        """
        template = self.template
        if not template.integer[self._n_first :].any():
            return np.empty(0, dtype=np.intp)
        continuous = ~template.integer[template.entry_columns]
        in_first_stage = template.entry_columns < self._n_first
        with_decision = np.isin(self.rows, template.entry_rows[continuous & in_first_stage])
        with_slack = np.isin(self.rows, template.entry_rows[continuous & ~in_first_stage])
        return np.flatnonzero(with_decision & ~with_slack)

    def _dense(self, entries: Floats) -> Floats:
        """``[W, -I]``."""
        n_rows = len(self.rows)
        matrix = np.hstack([np.zeros((n_rows, self._n_columns)), -np.eye(n_rows)])
        matrix[self._entry_rows, self._entry_columns] = entries
        return matrix

    def _numbers(self, x: Floats, block: Block) -> _Numbers:
        used = block.activity(x)[:, self.rows]

        def limits(side: str) -> Floats:
            columns = block.part(f"col_{side}")[:, self._n_first :]
            rows = block.part(f"row_{side}")[:, self.rows] - used
            return np.vstack([columns.T, rows.T]).T  # with each column contiguous

        prices = block.part("cost")[: 1 if self._fixed_cost else None, self._n_first :]
        cost = np.hstack([prices, np.zeros((len(prices), len(self.rows)))])
        lower, upper = limits("lower"), limits("upper")
        sizes = None
        if len(self._step_rows) or self._integer.any():
            sizes = block.activity(x, absolute=True)[:, self.rows]
            give = allowance(sizes[:, self._step_rows])
            lower[:, self._n_columns + self._step_rows] -= give
            upper[:, self._n_columns + self._step_rows] += give
        return _Numbers(cost, lower, upper, sizes)

    def values(self, x: Floats, block: Block) -> Floats:
        """A proven lower bound and an achieved second-stage cost for each scenario.

        An infeasible scenario has both infinite. After any other failure the bound is minus infinity.
        """
        values = np.zeros((len(block), 2))
        if self._points is not None and self._matrix is not None:
            return values + self._by_enumeration(x, block, self._points, self._matrix)[:, None]
        if self._integer.any():
            waiting = self._by_relaxation(x, block, values)
        else:
            waiting = self._by_matrix_products(x, block, values)
        if not len(waiting):
            return values
        for step in self.sweep(x, block.take(waiting)):
            settled = waiting[step.index]
            if isinstance(step, Bunch):
                values[settled] = step.fit.values[:, None]
            elif step.outcome.status is Status.INFEASIBLE:
                values[settled] = np.inf
            else:
                outcome = self._held_to_allowance(step, x, block, settled)
                values[settled] = outcome.bound, outcome.value
                if step.outcome.status is not Status.SOLVED:
                    values[waiting[waiting > settled[0]]] = -np.inf, np.inf  # the caller stops at the first failure
                    break
        return values

    def _held_to_allowance(self, solve: SingleSolve, x: Floats, block: Block, settled: Ints) -> Outcome:
        """HiGHS lets an LP miss a row by 1e-7, which in small units is a shortage that should be paid for.

        If nothing can make up so small a miss, it is forgiven, since the decision was found with that tolerance too.
        """
        program = solve.program
        if solve.outcome.status is not Status.SOLVED or program.is_mip or program.largest_miss() <= LEAST_ALLOWANCE:
            return solve.outcome
        sizes = block.take(settled).activity(x, absolute=True)[:, self.rows]
        if program.largest_miss() <= allowance(sizes.max(initial=0.0)):
            return solve.outcome
        tighter = program.solve_tightly()
        return tighter if tighter.status is Status.SOLVED else solve.outcome

    def _by_enumeration(self, x: Floats, block: Block, points: Floats, matrix: Floats) -> Floats:
        n, (cost, lower, upper, _) = self._n_columns, self._numbers(x, block)
        allowed = within(points @ matrix[:, :n].T, lower[:, n:], upper[:, n:])
        return np.asarray(np.where(allowed, cost[:, :n] @ points.T, np.inf).min(axis=1))

    @cached_property
    def relaxation(self) -> "Recourse":
        """Its LP. With integers it shares no bases, since only a solve shows whether the solution is whole."""
        shortcuts = self._settings.shortcuts and not self._integer.any()
        return Recourse(self.template, replace(self._settings, shortcuts=shortcuts), relaxed=True)

    def _by_relaxation(self, x: Floats, block: Block, values: Floats) -> Ints:
        """An LP with a whole solution saves a MIP. LPs are tried while that pays. Returns the scenarios left."""
        is_waiting, budget = np.ones(len(block), dtype=bool), _LPS_IN_A_MIP
        for step in self.relaxation.sweep(x, block) if self._settings.shortcuts else ():
            if isinstance(step, SingleSolve) and step.outcome.status is Status.SOLVED and step.is_whole(self._integer):
                values[step.index], is_waiting[step.index] = step.outcome.value, False
                budget += _LPS_IN_A_MIP
            if (budget := budget - 1) < 0:
                break
        return np.flatnonzero(is_waiting)

    def _by_matrix_products(self, x: Floats, block: Block, values: Floats) -> Ints:
        """With fixed recourse, a basis is tested by one matrix product. Returns the scenarios left unsolved."""
        waiting = np.arange(len(block))
        if self._matrix is None or not self.may_bunch or not self._fixed_cost or len(block) < _MANY:
            return waiting
        cost, lower, upper, _ = self._numbers(x, block)
        lower_varies, upper_varies = ((side.T[:, :1] != side.T).any(axis=1) for side in (lower, upper))
        varying = np.flatnonzero(np.concatenate([lower_varies, upper_varies]))
        varying_bounds = np.vstack([lower.T[lower_varies], upper.T[upper_varies]])
        if not np.isfinite(varying_bounds).all() or (lower > upper).any():
            return waiting

        budget = _PATIENCE + len(block) / 20  # in solves
        while budget > 0 and len(waiting) > 2:
            i = waiting[_typical(len(waiting))]
            program = self._load(lower[i], upper[i], None)
            if program.minimise(cost[0, : self._n_columns]).status is not Status.SOLVED:
                break
            basis = _basis_of(program, self._matrix)
            if basis is None or not basis.fit(cost, lower[None, i], upper[None, i]).solved[0]:
                break
            matrix, offset = basis.as_affine(cost[0], np.concatenate([lower[i], upper[i]]), varying)
            levels = matrix @ varying_bounds + offset[:, None]
            served = (levels[1:] >= 0).all(axis=0)
            values[waiting[served]] = levels[0, served, None]
            budget += served.sum() - 3 - len(waiting) / 1000
            waiting = waiting[~served]
            varying_bounds = varying_bounds.compress(~served, axis=1)
        return waiting

    def sweep(
        self, x: Floats, block: Block, *, every_basis: bool = False, starts: Sequence[Ints | None] = ()
    ) -> Iterator[Bunch | SingleSolve]:
        """Solve the scenarios, sharing bases while that pays. ``every_basis`` asks for one for each.

        ``starts`` may give a scenario the basic variables to start from.
        """
        if not self._n_columns:
            return
        numbers = self._numbers(x, block)
        entries = None if self._fixed_matrix else block.part("entries")[:, self._entries]
        is_small_lp = self.is_small and not self._integer.any()
        may_bunch, waiting = self.may_bunch, np.arange(len(block))
        budget = _PATIENCE + len(block) / 20  # in solves
        while len(waiting):
            share = may_bunch and budget > 0 and len(waiting) > 2
            if share:
                typical = _typical(len(waiting))
                waiting[[0, typical]] = waiting[[typical, 0]]
            own_entries = None if entries is None else entries[waiting[0]]
            solve = self._solve(numbers, waiting[:1], own_entries, starts[waiting[0]] if starts else None)

            bunch = None
            if solve.outcome.status is Status.SOLVED and (share or (is_small_lp and every_basis)):
                tried = waiting if share else waiting[:1]
                bunch = self._bunch(solve.program, own_entries, numbers, tried)
                # A try takes about as long as one solve, and one more for each hundred scenarios.
                n_served = len(bunch.index) if bunch else 0
                budget += n_served - 2 - len(tried) / 100
                budget = min(budget, _PATIENCE + len(tried) / 4) if bunch else budget
            yield bunch or solve
            waiting = waiting[~bunch.fit.solved] if bunch and share else waiting[1:]

    def solve_one(self, x: Floats, block: Block) -> SingleSolve:
        """Solve a block's first scenario with HiGHS."""
        one = block.take(slice(1))
        return self._solve(self._numbers(x, one), np.arange(1), self._entries_of(one), None)

    def within_allowance(self, x: Floats, one: Block) -> tuple[float, float]:
        """The bound and value of one scenario that seemed infeasible, if x misses its rows only by the allowance."""
        numbers = self._numbers(x, one)
        give = allowance(one.activity(x, absolute=True)[:, self.rows])
        give[:, self._step_rows] = 0.0  # they have had it
        numbers.lower[:, self._n_columns :] -= give
        numbers.upper[:, self._n_columns :] += give
        outcome = self._solve(numbers, np.arange(1), self._entries_of(one), None).outcome
        return (outcome.bound, outcome.value) if outcome.status is Status.SOLVED else (np.inf, np.inf)

    def _entries_of(self, one: Block) -> Floats | None:
        return None if self._fixed_matrix else one.part("entries")[0, self._entries]

    def _solve(self, numbers: _Numbers, index: Ints, entries: Floats | None, basic: Ints | None) -> SingleSolve:
        i = index[0]
        program = self._load(numbers.lower[i], numbers.upper[i], entries)
        if numbers.sizes is not None:
            program.constraints.moved_sizes = numbers.sizes[i]
        if basic is not None:
            program.start_from(basic)
        outcome = program.minimise(numbers.cost[0 if self._fixed_cost else i, : self._n_columns])
        return SingleSolve(index, outcome, program)

    def _bunch(self, program: Program, entries: Floats | None, numbers: _Numbers, tried: Ints) -> Bunch | None:
        """Those of the ``tried`` scenarios that the program's basis solves, provided that the first is one."""
        matrix = self._matrix if entries is None else self._dense(entries)
        basis = None if matrix is None else _basis_of(program, matrix)
        if basis is None:
            return None
        cost = numbers.cost if self._fixed_cost else numbers.cost[tried]
        fit = basis.fit(cost, _rows(numbers.lower, tried), _rows(numbers.upper, tried))
        return Bunch(tried[fit.solved], basis, fit) if fit.solved[0] else None

    def _load(self, lower: Floats, upper: Floats, entries: Floats | None) -> Program:
        n = self._n_columns
        if self._program is None:
            matrix = self._entry_rows, self._entry_columns, self._base_entries if entries is None else entries
            constraints = Constraints(lower[:n], upper[:n], self._integer, lower[n:], upper[n:], *matrix)
            # This heuristic takes about 10 ms on any MIP, which is several times all the rest of an easy one.
            self._program = Program(constraints, self._settings, mip_heuristic_run_feasibility_jump=False)
            return self._program
        self._program.set_column_bounds(lower[:n], upper[:n])
        self._program.set_row_bounds(lower[n:], upper[n:])
        if entries is not None:
            self._program.set_entries(entries)
        return self._program


def _basis_of(program: Program, matrix: Floats) -> Basis | None:
    try:
        return Basis(matrix, *program.basis())
    except np.linalg.LinAlgError:
        return None


def _typical(count: int) -> int:
    """A place anywhere among sorted rows. The bases of the extreme ones serve few others."""
    return int(count * (count * _GOLDEN % 1))


def _rows(array: Floats, index: Ints) -> Floats:
    """Each column stays contiguous, which makes work on many short rows several times quicker."""
    return array.T.take(index, axis=1).T
