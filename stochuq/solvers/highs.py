"""One linear or mixed-integer program held in HiGHS."""

import math
from dataclasses import dataclass
from enum import Enum

import highspy
import numpy as np
from scipy import sparse

from stochuq.arrays import Bools, Floats, Ints
from stochuq.errors import SolveError
from stochuq.solvers.settings import Settings

LARGEST = 1e14  # HiGHS rejects matrix entries from 1e15 on

_Status = highspy.HighsModelStatus
_BASIC = int(highspy.HighsBasisStatus.kBasic)
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1


@dataclass(eq=False)
class Constraints:
    """The feasible set of a program. The entries are sorted by row."""

    col_lower: Floats
    col_upper: Floats
    integer: Bools
    row_lower: Floats
    row_upper: Floats
    entry_rows: Ints
    entry_columns: Ints
    entries: Floats


class Status(Enum):
    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time limit"
    LEAKY = "leaky"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """``bound`` ≤ the minimum ≤ ``value``. A MIP stopped before it found a solution has an infinite value."""

    status: Status
    value: float = math.inf
    bound: float = -math.inf
    detail: str = ""


def cost_range(cost: Floats) -> tuple[float, float]:
    """The smallest and the largest size, leaving out zeros and round-off."""
    sizes = np.abs(cost)
    largest = float(sizes.max())
    return float(sizes.min(where=sizes > 1e-13 * largest, initial=largest)), largest


def cost_scale(cost: Floats) -> float:
    """A power of two that brings costs to the sizes that HiGHS's absolute tolerances expect."""
    smallest, largest = cost_range(cost)
    if largest == 0:
        return 1.0
    if largest > 1e6:
        return 2.0 ** -math.floor(math.log2(max(1.0, min(largest / 1e6, smallest))))
    return 2.0 ** math.ceil(math.log2(max(1.0, 1 / largest, min(1e-3 / smallest, 1e6 / largest))))


class Program:
    """Minimise changing costs over changing constraints, from the last basis."""

    def __init__(self, constraints: Constraints, settings: Settings, **tuning: float | str) -> None:
        self.constraints = constraints
        self.is_mip = bool(constraints.integer.any())
        self._settings = settings
        self._columns = np.arange(len(constraints.col_lower), dtype=np.int32)
        self._rows = np.arange(len(constraints.row_lower), dtype=np.int32)
        self._primal_feasible = False
        self._cost, self._scale = np.empty(0), 1.0
        self._with_slacks: sparse.csc_array | None = None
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
        if self.is_mip:
            # An integer that is off by the tolerance lets a big-M row through by M times as much.
            # Below 1e-9, HiGHS proves bounds that are false.
            largest = np.abs(constraints.entries[constraints.integer[constraints.entry_columns]]).max(initial=1.0)
            options["mip_feasibility_tolerance"] = float(np.clip(1e-3 / largest, 1e-9, 1e-6))
        for name, value in (options | tuning | settings.options).items():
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
            *self._whole(c.col_lower, c.col_upper),
            c.row_lower,
            c.row_upper,
            np.searchsorted(c.entry_rows, np.arange(len(self._rows) + 1)),
            c.entry_columns,
            c.entries,
            c.integer.astype(np.int32),
        )
        _require(status)

    def _whole(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Some versions of HiGHS miss the optimum when an integer has a fractional bound."""
        if not self.is_mip:
            return lower, upper
        integer = self.constraints.integer
        return np.where(integer, np.ceil(lower - 1e-9), lower), np.where(integer, np.floor(upper + 1e-9), upper)

    def set_column_bounds(self, lower: Floats, upper: Floats) -> None:
        c = self.constraints
        if not (np.array_equal(lower, c.col_lower) and np.array_equal(upper, c.col_upper)):
            _require(self._highs.changeColsBounds(len(self._columns), self._columns, *self._whole(lower, upper)))
            c.col_lower, c.col_upper, self._primal_feasible = lower, upper, False

    def set_row_bounds(self, lower: Floats, upper: Floats) -> None:
        c = self.constraints
        if len(self._rows):
            _require(self._highs.changeRowsBounds(len(self._rows), self._rows, lower, upper))
            c.row_lower, c.row_upper, self._primal_feasible = lower, upper, False

    def set_entries(self, entries: Floats) -> None:
        c = self.constraints
        changed = np.flatnonzero(entries != c.entries)
        places = c.entry_rows[changed].tolist(), c.entry_columns[changed].tolist(), entries[changed].tolist()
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

    def minimise(self, cost: Floats, constant: float = 0.0) -> Outcome:
        if not np.array_equal(cost, self._cost):
            self._cost, self._scale = cost.copy(), cost_scale(cost)
            _require(self._highs.changeColsCost(len(self._columns), self._columns, cost * self._scale))
        self._highs.changeObjectiveOffset(constant * self._scale)
        return self.solve()

    def solve(self) -> Outcome:
        """Minimise the costs that the program holds."""
        highs, scale = self._highs, self._scale
        # New costs keep the last basis primal feasible; new bounds keep it dual feasible.
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX if self._primal_feasible else _DUAL_SIMPLEX)
        status = self._run()
        if status not in (_Status.kOptimal, _Status.kTimeLimit):
            status = self._second_opinion()
        self._primal_feasible = status == _Status.kOptimal and not self.is_mip

        if self._primal_feasible:
            value = highs.getObjectiveValue() / scale
            return Outcome(Status.SOLVED, value, value)
        if self.is_mip and status in (_Status.kOptimal, _Status.kTimeLimit):
            info = highs.getInfo()
            found = info.primal_solution_status == highspy.kSolutionStatusFeasible
            value = info.objective_function_value / scale if found else math.inf
            if found and (entry := self._leak()):
                return Outcome(Status.LEAKY, detail=f"{entry:g}")
            if math.isfinite(info.mip_dual_bound):
                return Outcome(Status.SOLVED, value, min(info.mip_dual_bound / scale, value))
        known = {
            _Status.kInfeasible: Status.INFEASIBLE,
            _Status.kUnbounded: Status.UNBOUNDED,
            _Status.kTimeLimit: Status.TIME_LIMIT,
        }
        return Outcome(known.get(status, Status.FAILED), detail=highs.modelStatusToString(status))

    def _leak(self) -> float:
        """The largest coefficient in a row that the solution meets only because an integer is not quite one."""
        c, solution = self.constraints, self.solution()
        terms = c.entries * np.where(c.integer, np.round(solution), solution)[c.entry_columns]
        levels, sizes = (np.bincount(c.entry_rows, t, len(c.row_lower)) for t in (terms, np.abs(terms)))
        broken = np.maximum(c.row_lower - levels, levels - c.row_upper) > 1e-2 + 1e-5 * sizes
        return float(np.abs(c.entries[broken[c.entry_rows]]).max(initial=0.0))

    def _run(self) -> highspy.HighsModelStatus:
        highs = self._highs
        if self._settings.time_limit < math.inf:
            # The LP clock runs on from one solve to the next; the MIP solver starts its own.
            spent = 0.0 if self.is_mip else highs.getRunTime()
            highs.setOptionValue("time_limit", spent + self._settings.time_limit)
        # HiGHS refuses to run when this thread's scheduler was started with another thread count. Dropping
        # it before and after leaves both the user's solves and ours free to choose.
        highs.resetGlobalScheduler(True)
        try:
            highs.run()
        finally:
            highs.resetGlobalScheduler(True)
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
        return np.array(self._highs.getSolution().col_value)

    def row_duals(self) -> Floats:
        """In the units of the costs that were given."""
        return np.array(self._highs.getSolution().row_dual) / self._scale

    def priced_rows(self) -> Bools:
        """The rows whose limits hold the last solution back."""
        return np.abs(self._highs.getSolution().row_dual) > 1e-11

    def basic(self) -> Ints:
        """The positions of the basic variables, among the columns and then all rows."""
        if not self._highs.getNumNz():  # HiGHS solves such a program without a factorisation, and would crash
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
        return np.array(list(map(int, basis.col_status + basis.row_status)))


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolveError("HiGHS rejected the model's numbers. Rescale the model, so that none is above 1e14.")


def failure(outcome: Outcome, what: str) -> SolveError:
    """The error for a solve that was neither infeasible nor unbounded, yet gave no answer."""
    if outcome.status is Status.LEAKY:
        return SolveError(
            f"HiGHS cannot solve {what} reliably: a coefficient of {outcome.detail} on an integer variable lets its "
            "constraint be broken within the solver's tolerance. Make that big-M only as large as it must be."
        )
    if outcome.status is Status.FAILED:
        return SolveError(
            f"HiGHS could not solve {what}: its status is '{outcome.detail}'. The usual cause is "
            "coefficients of very different sizes; rescale the model."
        )
    return SolveError(
        f"The time limit stopped {what} before it had a usable solution and bound. Raise time_limit (--time-limit)."
    )
