"""One linear or mixed-integer program held in HiGHS."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import highspy
import numpy as np
from scipy import sparse

from stochuq import deadline
from stochuq.arrays import Bools, Floats, Ints
from stochuq.errors import SolveError
from stochuq.solvers.constraints import Constraints, Outcome, Status
from stochuq.solvers.loose_limits import LooseLimits
from stochuq.solvers.scaling import cost_scale
from stochuq.solvers.settings import Settings
from stochuq.solvers.tolerances import LEAST_ALLOWANCE, ROUNDOFF, TIGHTEST_INTEGRALITY, allowance, integer_tolerance

LARGEST = 1e14  # HiGHS rejects matrix entries from 1e15 on

_Status = highspy.HighsModelStatus
_FINISHED_OR_STOPPED = _Status.kOptimal, _Status.kTimeLimit, _Status.kSolutionLimit
_BASIC = int(highspy.HighsBasisStatus.kBasic)
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1
_WIDEST_LEAK = 1e-4  # the share of a MIP's cost by which its bound may fall short because of the tolerances


@contextmanager
def own_scheduler() -> Iterator[None]:
    """HiGHS refuses to run when this thread's scheduler was started with another thread count.

    Dropping it before and after a solve leaves both the user's solves and ours free to choose.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


class Program:
    """Minimise changing costs over changing constraints, from the last basis."""

    def __init__(self, constraints: Constraints, settings: Settings, **tuning: float | str) -> None:
        self.constraints = constraints
        self.is_mip = bool(constraints.integer.any())
        self._settings, self.time_limit = settings, settings.time_limit
        self._columns = np.arange(len(constraints.col_lower), dtype=np.int32)
        self._rows = np.arange(len(constraints.row_lower), dtype=np.int32)
        self._primal_feasible = False
        self._cost, self._scale = np.empty(0), 1.0
        self._with_slacks: sparse.csc_array | None = None
        self._loose = LooseLimits.of(constraints)  # while they are left out
        self._cleaned: Floats | None = None  # the last MIP solution, without the solver's slack
        self._constant = 0.0
        self._highs = highspy.Highs()
        options = {
            "output_flag": False,
            "threads": 1,
            "small_matrix_value": 1e-12,
            "mip_rel_gap": settings.mip_gap,
            "mip_abs_gap": 0.0,
            # Presolve costs a small LP more than it saves, and only the first solve could use it.
            "presolve": "choose" if self.is_mip or len(self._rows) > 500 else "off",
        }
        self._row_scales = np.ones(len(self._rows))  # by which HiGHS's rows are multiplied; all 1 in an LP
        if self.is_mip and "mip_feasibility_tolerance" not in settings.passed_options:
            options["mip_feasibility_tolerance"], self._row_scales = integer_tolerance(constraints)
        for name, value in (options | tuning | settings.passed_options).items():
            self._highs.setOptionValue(name, value)
        c = constraints
        status = self._highs.passModel(
            len(self._columns),
            len(self._rows),
            len(c.entries),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            np.zeros(len(self._columns)),
            *self._column_limits(c.col_lower, c.col_upper),
            *self._row_limits(c.row_lower, c.row_upper),
            np.searchsorted(c.entry_rows, np.arange(len(self._rows) + 1)),
            c.entry_columns,
            c.entries * self._row_scales[c.entry_rows],
            c.integer.astype(np.int32),
        )
        _require(status)

    def _column_limits(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Some versions of HiGHS miss the optimum when an integer has a fractional bound."""
        if self._loose:
            lower, upper = self._loose.columns_without(lower, upper)
        if not self.is_mip:
            return lower, upper
        integer = self.constraints.integer
        return np.where(integer, np.ceil(lower - 1e-9), lower), np.where(integer, np.floor(upper + 1e-9), upper)

    def _row_limits(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        if self._loose:
            lower, upper = self._loose.rows_without(lower, upper)
        return (lower * self._row_scales, upper * self._row_scales) if self.is_mip else (lower, upper)

    def _enforce_loose_limits(self) -> None:
        c, self._loose = self.constraints, None
        columns = self._column_limits(c.col_lower, c.col_upper)
        _require(self._highs.changeColsBounds(len(self._columns), self._columns, *columns))
        self.set_row_bounds(c.row_lower, c.row_upper)
        self._primal_feasible = False

    def set_column_bounds(self, lower: Floats, upper: Floats) -> None:
        c = self.constraints
        if not (np.array_equal(lower, c.col_lower) and np.array_equal(upper, c.col_upper)):
            _require(
                self._highs.changeColsBounds(len(self._columns), self._columns, *self._column_limits(lower, upper))
            )
            c.col_lower, c.col_upper, self._primal_feasible = lower, upper, False

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        c = self.constraints
        if len(self._rows):
            _require(self._highs.changeRowsBounds(len(self._rows), self._rows, *self._row_limits(lower, upper)))
            c.row_lower, c.row_upper, self._primal_feasible = lower, upper, False

    def set_entries(self, entries: Floats) -> None:
        c = self.constraints
        changed = np.flatnonzero(entries != c.entries)
        rows = c.entry_rows[changed]
        places = rows.tolist(), c.entry_columns[changed].tolist(), (entries[changed] * self._row_scales[rows]).tolist()
        for row, column, entry in zip(*places, strict=True):
            self._highs.changeCoeff(row, column, entry)
            self._primal_feasible, self._with_slacks = False, None
        c.entries = entries

    def add_columns(self, entries: Floats, rows: Ints) -> Ints:
        """Add columns that are fixed at zero, and give their numbers. ``constraints`` does not describe them."""
        kept, zeros, before = entries != 0, np.zeros(len(entries)), len(self._columns)
        starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))])
        _require(
            self._highs.addCols(len(zeros), zeros, zeros, zeros, starts[-1], starts[:-1], rows[kept], entries[kept])
        )
        self._columns = np.arange(before + len(zeros), dtype=np.int32)
        return self._columns[before:]

    def set_columns(self, columns: Ints, cost: Floats, lower: Floats, upper: Floats) -> None:
        """Change added columns. The costs are used as they are, without scaling."""
        _require(self._highs.changeColsCost(len(columns), columns, cost))
        _require(self._highs.changeColsBounds(len(columns), columns, lower, upper))

    def minimise(
        self, cost: Floats, constant: float = 0.0, *, start: Floats | None = None, tolerance: float = 0.0
    ) -> Outcome:
        """A MIP begins with the solution ``start``, and may stop within ``tolerance`` of its bound."""
        if not np.array_equal(cost, self._cost):
            self._cost, self._scale = cost.copy(), cost_scale(cost)
            _require(self._highs.changeColsCost(len(self._columns), self._columns, cost * self._scale))
        self._constant = constant
        self._highs.changeObjectiveOffset(constant * self._scale)
        if self.is_mip and "mip_abs_gap" not in self._settings.options:
            self._highs.setOptionValue("mip_abs_gap", tolerance * self._scale)
        if self.is_mip and start is not None:
            self._highs.setSolution(len(start), self._columns, start)
        return self.solve()

    def minimise_with_hessian(self, cost: Floats, lower_triangle: sparse.csc_array) -> Floats | None:
        """The point at which HiGHS takes ``cost·x + x·H·x / 2`` to be least, if it finds one. Nothing is checked."""
        h, triangular = lower_triangle, int(highspy.HessianFormat.kTriangular)
        self._highs.changeColsCost(len(self._columns), self._columns, cost)
        if (
            self._highs.passHessian(len(cost), h.nnz, triangular, h.indptr, h.indices, h.data)
            == highspy.HighsStatus.kError
        ):
            return None
        return self.solution() if self._run() == _Status.kOptimal else None

    def solve(self) -> Outcome:
        """Minimise the costs that the program holds."""
        outcome = self._solve_once()
        if self._loose and not self._holds_with(self._loose, outcome):
            self._enforce_loose_limits()
            outcome = self._solve_once()
        if self.is_mip and outcome.status is Status.SOLVED and math.isfinite(outcome.value):
            return self._without_slack(outcome)
        return outcome

    def largest_miss(self) -> float:
        """By how much the last solution of an LP breaks a limit, which HiGHS allows within its tolerance."""
        return float(self._highs.getInfoValue("max_primal_infeasibility")[1])

    def solve_tightly(self) -> Outcome:
        """Solve an LP again, with no more tolerance than the least allowance."""
        _, usual = self._highs.getOptionValue("primal_feasibility_tolerance")
        self._highs.setOptionValue("primal_feasibility_tolerance", LEAST_ALLOWANCE)
        self._primal_feasible = False
        try:
            return self.solve()
        finally:
            self._highs.setOptionValue("primal_feasibility_tolerance", usual)

    def _holds_with(self, loose: LooseLimits, outcome: Outcome) -> bool:
        """Whether an outcome that was reached without the loose limits stands with them."""
        if outcome.status is not Status.SOLVED:
            return outcome.status in (Status.INFEASIBLE, Status.TIME_LIMIT)
        return math.isinf(outcome.value) or not loose.are_broken(self.constraints, self.solution())

    def _solve_once(self) -> Outcome:
        self._cleaned = None
        highs, scale = self._highs, self._scale
        # New costs keep the last basis primal feasible; new bounds keep it dual feasible.
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX if self._primal_feasible else _DUAL_SIMPLEX)
        status = self._run()
        if status not in _FINISHED_OR_STOPPED:
            status = self._second_opinion()
        self._primal_feasible = status == _Status.kOptimal and not self.is_mip

        if self._primal_feasible:
            value = highs.getObjectiveValue() / scale
            return Outcome(Status.SOLVED, value, value)
        if self.is_mip and status in _FINISHED_OR_STOPPED:
            info = highs.getInfo()
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            value = info.objective_function_value / scale if found else math.inf
            if math.isfinite(info.mip_dual_bound):
                return Outcome(Status.SOLVED, value, min(info.mip_dual_bound / scale, value))
        known = {
            _Status.kInfeasible: Status.INFEASIBLE,
            _Status.kUnbounded: Status.UNBOUNDED,
            _Status.kTimeLimit: Status.TIME_LIMIT,
        }
        detail = highs.modelStatusToString(status)
        return Outcome(known.get(status, Status.FAILED), detail=detail, options=tuple(self._settings.passed_options))

    def _without_slack(self, found: Outcome) -> Outcome:
        """A MIP's value once its integers are whole and its rows are met, and not just within the tolerances.

        If that is clearly above the value that HiGHS found, so that its bound is weak too, it tries a tighter one.
        """
        value = self._clean_solution(found.value)
        if self._is_clearly_above(value, found):
            self._highs.setOptionValue("mip_feasibility_tolerance", TIGHTEST_INTEGRALITY)
            first = self._cleaned
            again = self._solve_once()
            if again.status is not Status.SOLVED or math.isinf(again.value):
                self._cleaned = first
            else:
                found, value = again, self._clean_solution(again.value)
        if value - found.value > _WIDEST_LEAK * self._size_of_cost():
            return Outcome(Status.LEAKY, detail=f"{self.constraints.largest_on_integers():g}")
        is_optimal = found.bound == found.value and not self._is_clearly_above(value, found)
        return Outcome(Status.SOLVED, value, value if is_optimal else min(found.bound, value))

    def _is_clearly_above(self, value: float, found: Outcome) -> bool:
        return value - found.value > 1e-7 * self._size_of_cost()

    def _size_of_cost(self) -> float:
        """The total size of the objective's terms, and at least what HiGHS can tell from zero."""
        return float(np.abs(self._cost) @ np.abs(self.solution())) + 1e-3 / self._scale

    def _clean_solution(self, value: float) -> float:
        """Round the integers, solve for the other variables afresh, and give the cost. It is infinite if that fails."""
        raw = self.solution()
        rounded = self._cleaned = self.constraints.snapped(raw)
        rounded_value = value + float(self._cost @ (rounded - raw))
        violations, sizes = self.constraints.violations(rounded)
        if (violations <= ROUNDOFF * sizes).all():
            return rounded_value
        rest = Program(self.constraints.with_integers_fixed(rounded), Settings(), primal_feasibility_tolerance=1e-9)
        outcome = rest.minimise(self._cost, self._constant)
        if outcome.status is Status.SOLVED:
            self._cleaned = self.constraints.snapped(rest.solution())
            return outcome.value
        return rounded_value if (violations <= allowance(sizes)).all() else math.inf

    def _run(self) -> highspy.HighsModelStatus:
        highs, own_limit = self._highs, self.time_limit
        for n_before, seconds in enumerate(deadline.attempts(own_limit, gives_bounds=self.is_mip)):
            # The LP clock runs on from one solve to the next; the MIP solver starts its own.
            highs.setOptionValue("time_limit", seconds + (0.0 if self.is_mip else highs.getRunTime()))
            with own_scheduler():
                highs.run()
            if highs.getModelStatus() != _Status.kTimeLimit or seconds == own_limit:
                break
            info = highs.getInfo()  # max_time has stopped it
            has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
            if self.is_mip and math.isfinite(info.mip_dual_bound) and (has_solution or n_before > 1):
                deadline.note_cut()
                break
        return highs.getModelStatus()

    def _second_opinion(self) -> highspy.HighsModelStatus:
        """Solve again from scratch. A stale basis can fail, and presolve can confuse the two kinds of no."""
        highs = self._highs
        highs.clearSolver()
        highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)
        highs.setOptionValue("presolve", "off")
        status = self._run()
        if status in (_Status.kUnboundedOrInfeasible, _Status.kUnknown):
            cost = np.array(highs.getLp().col_cost_)
            highs.changeColsCost(len(cost), self._columns, np.zeros(len(cost)))
            feasibility = self._run()
            highs.changeColsCost(len(cost), self._columns, cost)
            if feasibility != _Status.kOptimal:
                return feasibility
            if status == _Status.kUnboundedOrInfeasible:
                return _Status.kUnbounded
        return status

    def solution(self) -> Floats:
        return np.array(self._highs.getSolution().col_value) if self._cleaned is None else self._cleaned

    def n_iterations(self) -> int:
        return int(self._highs.getInfo().simplex_iteration_count)

    def row_duals(self) -> Floats:
        """In the units of the costs that were given."""
        return np.array(self._highs.getSolution().row_dual) / self._scale

    def priced_rows(self) -> Bools:
        """The rows whose limits hold the last solution back."""
        return np.abs(self._highs.getSolution().row_dual) > 1e-11

    def basic(self) -> Ints:
        """The positions of the basic variables, among the columns and then all rows."""
        # The quick way crashes where HiGHS made no factorisation: with no entries, or by another algorithm.
        if self._settings.options or not self._highs.getNumNz():
            return np.flatnonzero(self._states() == _BASIC)
        basic = self._highs.getBasicVariables()[1]
        return np.where(basic >= 0, basic, len(self._columns) - 1 - basic)

    def basic_part(self) -> tuple[sparse.csc_array, Ints, Floats, Floats, Floats]:
        """``[A, -I]``; and its basic columns, sparsest first, with their variables' values and bounds."""
        c, n, m = self.constraints, len(self._columns), len(self._rows)
        if self._with_slacks is None:
            matrix = sparse.csc_array((c.entries, (c.entry_rows, c.entry_columns)), shape=(m, n))
            self._with_slacks = sparse.hstack([matrix, -sparse.eye_array(m)], format="csc")
        basic, solution = self.basic(), self._highs.getSolution()
        basic = basic[np.argsort(np.diff(self._with_slacks.indptr)[basic], kind="stable")]
        levels = solution.col_value + solution.row_value
        lower, upper = np.concatenate([c.col_lower, c.row_lower]), np.concatenate([c.col_upper, c.row_upper])
        return self._with_slacks, basic, np.array([levels[j] for j in basic.tolist()]), lower[basic], upper[basic]

    def start_from(self, basic: Ints) -> None:
        """Start the next solve with these variables basic. HiGHS puts each of the others on a bound."""
        n, basis = len(self._columns), highspy.HighsBasis()
        states = [highspy.HighsBasisStatus.kLower] * (n + len(self._rows))
        in_basis = highspy.HighsBasisStatus.kBasic
        for j in basic.tolist():
            states[j] = in_basis
        basis.col_status, basis.row_status, basis.valid, basis.alien = states[:n], states[n:], True, False
        _require(self._highs.setBasis(basis))
        self._primal_feasible = False

    def basis(self) -> tuple[Bools, Bools]:
        """Which columns and then rows are basic, and which of the others are at their upper bound."""
        c = self.constraints
        lower, upper = np.concatenate([c.col_lower, c.row_lower]), np.concatenate([c.col_upper, c.row_upper])
        if (np.isfinite(upper - lower) & (lower < upper)).any():  # only then must HiGHS be asked, which is slow
            states = self._states()
            return states == _BASIC, states == int(highspy.HighsBasisStatus.kUpper)
        basic = np.zeros(len(lower), dtype=bool)
        basic[self.basic()] = True
        return basic, np.isinf(lower)

    def _states(self) -> Ints:
        basis = self._highs.getBasis()
        if not basis.valid:  # as after an interior-point solve without crossover
            return np.zeros(len(self._columns) + len(self._rows), dtype=int)
        return np.array(list(map(int, basis.col_status + basis.row_status)))


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS rejected the model's numbers. Rescale the model, so that none is above 1e14.")
