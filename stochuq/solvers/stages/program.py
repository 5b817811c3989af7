"""One stage's linear program in HiGHS, which is solved again and again as its state, inputs and cuts change.

Its last column, θ, stands for the expected cost of the later stages, and the optimality cuts hold it up. Until there
is such a cut θ is fixed at 0, and the program's value bounds nothing.
"""

import math
from dataclasses import dataclass, replace

import highspy
import numpy as np

from stochuq import deadline
from stochuq.arrays import Bools, Floats, Ints
from stochuq.errors import SolveError
from stochuq.solvers.constraints import Constraints, Outcome, Status
from stochuq.solvers.failures import failure
from stochuq.solvers.highs import Program
from stochuq.solvers.settings import Settings
from stochuq.solvers.stages.cuts import Cuts
from stochuq.solvers.stages.pivoting import BatchSimplex
from stochuq.solvers.stages.stage import Numbers, Stage

_FORGIVEN = 1e-6  # the total by which a stage's rows may be missed, since the solver's states are only so exact

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: Status.SOLVED,
    _Status.kInfeasible: Status.INFEASIBLE,
    _Status.kUnbounded: Status.UNBOUNDED,
}
_BASIC = int(highspy.HighsBasisStatus.kBasic)
_PRIMAL_TOLERANCE, _DUAL_TOLERANCE = 1e-7, 1e-9  # a cut is only as valid as its duals are feasible
_BATCH_OVERHEAD = 5  # the work of a batch of any size. Fewer solves than this go to HiGHS.
_FAILURES_FORGIVEN = 64  # a batch simplex that fails this much more often than it succeeds is not asked again


@dataclass(frozen=True, eq=False)
class Solved:
    """For each of many solves: whether it found an optimum, and if so the value, its slopes and the solution."""

    is_solved: Bools
    values: Floats
    slopes: Floats
    solutions: Floats


def forgiven_at(state: Floats) -> float:
    """Large states have a round-off of their own."""
    return _FORGIVEN + 1e-13 * float(np.abs(state).sum())


class StageProgram:
    """Costs are multiplied by ``scale`` inside HiGHS alone. Solve it within ``own_scheduler``."""

    def __init__(self, stage: Stage, cuts: Cuts, scale: float, settings: Settings) -> None:
        self.stage, self.cuts = stage, Cuts.none(len(stage.outgoing))
        self.knows_future = False  # whether θ is held up by a cut
        self.work = 0.0  # see ``Stage.work``
        self._batch: BatchSimplex | None = None
        self._batch_record = _FAILURES_FORGIVEN
        self._scale, self._settings = scale, settings
        self._theta = len(stage.cost)
        self._incoming = np.arange(stage.n_incoming, dtype=np.int32)
        self._state, self._numbers = np.zeros(stage.n_incoming), stage.random.numbers(self._no_terms())[0]
        c, varying = stage.constraints, stage.random.entries
        self._entry_places = list(zip(c.entry_rows[varying].tolist(), c.entry_columns[varying].tolist(), strict=True))
        self._highs = self._new_highs()
        self.add(cuts)

    def _no_terms(self) -> Floats:
        return np.zeros((1, self.stage.random.loadings.shape[1]))

    def _new_highs(self) -> highspy.Highs:
        highs, c = highspy.Highs(), self.stage.constraints
        options = {"output_flag": False, "threads": 1, "presolve": "off", "small_matrix_value": 1e-12}
        options |= {"dual_feasibility_tolerance": _DUAL_TOLERANCE, "simplex_strategy": 1}
        for name, value in (options | self._settings.passed_options).items():
            highs.setOptionValue(name, value)
        n_columns, n_rows = self._theta + 1, len(c.row_lower)
        shape = n_columns, n_rows, len(c.entries), int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        columns = np.append(self.stage.cost * self._scale, 1.0), np.append(c.col_lower, 0), np.append(c.col_upper, 0)
        matrix = np.searchsorted(c.entry_rows, np.arange(n_rows + 1)), c.entry_columns, c.entries
        self._require(highs.passModel(*shape, 0.0, *columns, c.row_lower, c.row_upper, *matrix, np.zeros(n_columns)))
        return highs

    def _require(self, status: highspy.HighsStatus) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolveError(f"HiGHS rejected the numbers of {self.stage.name}. Rescale the model to smaller units.")

    def add(self, cuts: Cuts) -> None:
        if not len(cuts):
            return
        self.cuts += cuts
        lower, rows, columns, entries = self._rows_of(cuts, self._scale)
        starts, upper = np.searchsorted(rows, np.arange(len(cuts))), np.full(len(cuts), np.inf)
        self._require(self._highs.addRows(len(cuts), lower, upper, len(entries), starts, columns, entries))
        if not self.knows_future and cuts.is_optimality.any():
            self.knows_future, self._batch = True, None
            self._highs.changeColBounds(self._theta, -np.inf, np.inf)
        if self._batch:
            self._batch.add_rows(*self._dense_rows_of(cuts))

    def _dense_rows_of(self, cuts: Cuts) -> tuple[Floats, Floats]:
        lower, rows, columns, entries = self._rows_of(cuts, self._scale)
        coefficients = np.zeros((len(cuts), self._theta + 1))
        coefficients[rows, columns] = entries
        return coefficients, lower

    def _rows_of(self, cuts: Cuts, scale: float) -> tuple[Floats, Ints, Ints, Floats]:
        """θ - slopes·state ≥ intercept, without θ for a feasibility cut: the lower limits, and then the entries."""
        scales = np.where(cuts.is_optimality, scale, 1.0)
        dense = np.column_stack([-cuts.slopes * scales[:, None], cuts.is_optimality])
        rows, places = np.nonzero(dense)
        return cuts.intercepts * scales, rows, np.append(self.stage.outgoing, self._theta)[places], dense[rows, places]

    def set_state(self, state: Floats) -> None:
        self._state = state
        if len(state):
            self._require(self._highs.changeColsBounds(len(state), self._incoming, state, state))

    def _set_numbers(self, numbers: Numbers) -> None:
        highs, random, self._numbers = self._highs, self.stage.random, numbers
        if len(random.rows):
            self._require(highs.changeRowsBounds(len(random.rows), random.rows, numbers.row_lower, numbers.row_upper))
        if len(random.columns):
            self._require(highs.changeColsCost(len(random.columns), random.columns, numbers.cost * self._scale))
        if self._entry_places:
            for (row, column), entry in zip(self._entry_places, numbers.entries.tolist(), strict=True):
                highs.changeCoeff(row, column, entry)

    def solve(self, numbers: Numbers) -> Status:
        """For one outcome, at the state that was set. The status is solved, infeasible or unbounded."""
        self._set_numbers(numbers)
        if self._run() == _Status.kOptimal:
            return Status.SOLVED
        status = self._solve_afresh(_PRIMAL_TOLERANCE)
        if status is not Status.INFEASIBLE or self._shortfall()[0] > forgiven_at(self._state):
            return status
        return self._solve_afresh(10 * forgiven_at(self._state))

    def solve_many(self, states: Floats, terms: Floats) -> Solved:
        """For each row of both. Where one is not solved, :meth:`solve` tries harder and tells why."""
        count, c = len(states), self.stage.constraints
        found = Solved(np.zeros(count, dtype=bool), np.zeros(count), 0 * states, np.zeros((count, self._theta + 1)))
        if count >= _BATCH_OVERHEAD and (batch := self._started_batch(states[0], terms[0])):
            deadline.check()
            is_solved, solutions, slopes = batch.solve(states, terms)
            solutions, slopes = (np.where(is_solved[:, None], part, 0.0) for part in (solutions, slopes / self._scale))
            solutions[:, :-1] = solutions[:, :-1].clip(c.col_lower, c.col_upper)
            solutions[:, -1] /= self._scale
            values = solutions[:, :-1] @ self.stage.cost + solutions[:, -1] + self.stage.random.constants(terms)
            found = Solved(is_solved, values, slopes, solutions)
            self.work += _BATCH_OVERHEAD + count * self.stage.work(len(self.cuts), in_batch=True)
            self._batch_record += 2 * int(is_solved.sum()) - count
        if len(rest := np.flatnonzero(~found.is_solved)):
            for i, numbers in zip(rest, self.stage.random.numbers(terms[rest]), strict=True):
                if self._is_solved_at_once(states[i], numbers):
                    found.is_solved[i], found.values[i] = True, self.value()
                    found.slopes[i], found.solutions[i] = self.slopes(), self.solution()
        return found

    def _is_solved_at_once(self, state: Floats, numbers: Numbers) -> bool:
        self.set_state(state)
        self._set_numbers(numbers)
        return self._run() == _Status.kOptimal

    def _started_batch(self, state: Floats, terms: Floats) -> BatchSimplex | None:
        """The batch simplex, if it suits the stage and HiGHS can give it a first basis."""
        if not self.stage.suits_batches or self._batch_record < 0:
            return None
        if self._batch is None:
            cost = np.append(self.stage.cost * self._scale, 1.0)
            self._batch = BatchSimplex(self.stage, cost, is_theta_free=self.knows_future)
            self._batch.add_rows(*self._dense_rows_of(self.cuts))
        if not self._batch.can_start and self._is_solved_at_once(state, self.stage.random.numbers(terms[None])[0]):
            self._batch.start_from(self._nonbasic(), np.array(self._highs.getSolution().col_value), terms)
        return self._batch if self._batch.can_start else None

    def _nonbasic(self) -> Ints:
        """Among the columns and then the rows."""
        basis = self._highs.getBasis()
        statuses = [*basis.col_status, *basis.row_status] if basis.valid else []
        return np.flatnonzero([status.value != _BASIC for status in statuses])

    def _run(self) -> highspy.HighsModelStatus:
        highs = self._highs
        self.work += self.stage.work(len(self.cuts), in_batch=False)
        for seconds in deadline.attempts(self._settings.time_limit, gives_bounds=False):
            if seconds < math.inf:  # HiGHS's clock runs on from one solve to the next
                highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
            highs.run()
            if (status := highs.getModelStatus()) != _Status.kTimeLimit or seconds == self._settings.time_limit:
                break
        return status

    def _solve_afresh(self, primal_tolerance: float) -> Status:
        """A stale basis can give a wrong status. If the dual simplex method cannot tell, the primal one is tried."""
        highs = self._highs
        before = highs.getOptions()
        highs.setOptionValue("primal_feasibility_tolerance", primal_tolerance)
        for strategy, dual_tolerance in ((1, _DUAL_TOLERANCE), (4, _DUAL_TOLERANCE), (1, 1e-7)):
            highs.clearSolver()
            highs.setOptionValue("simplex_strategy", strategy)
            highs.setOptionValue("dual_feasibility_tolerance", dual_tolerance)
            if (status := self._run()) in _STATUSES:
                break
        highs.passOptions(before)
        if status == _Status.kUnboundedOrInfeasible:
            return Status.INFEASIBLE if self._shortfall()[0] > forgiven_at(self._state) else Status.UNBOUNDED
        if status not in _STATUSES:
            kind = Status.TIME_LIMIT if status == _Status.kTimeLimit else Status.FAILED
            detail, options = highs.modelStatusToString(status), tuple(self._settings.passed_options)
            raise failure(Outcome(kind, detail=detail, options=options), self.stage.name)
        return _STATUSES[status]

    def value(self) -> float:
        """The stage's cost plus θ."""
        return float(self._highs.getObjectiveValue() / self._scale + self._numbers.constant)

    def slopes(self) -> Floats:
        """How the value changes with the incoming state: the reduced costs of the columns that hold it."""
        return np.array(self._highs.getSolution().col_dual[: self.stage.n_incoming]) / self._scale

    def solution(self) -> Floats:
        """Every column, with θ last."""
        solution, c = np.array(self._highs.getSolution().col_value), self.stage.constraints
        solution[:-1] = np.minimum(np.maximum(solution[:-1], c.col_lower), c.col_upper)
        solution[-1] /= self._scale
        return solution

    def solution_within(self, reach: float) -> tuple[float, Floats]:
        """For a program that is unbounded: the value and the solution with no column further out than ``reach``.

        That is a decision which can be carried out, but its value bounds nothing.
        """
        c, own = self.stage.constraints, np.arange(self.stage.n_incoming, self._theta, dtype=np.int32)
        lower, upper, status = c.col_lower[own], c.col_upper[own], Status.INFEASIBLE
        reach += float(np.abs(self._state).max(initial=0.0))
        while status is not Status.SOLVED:
            if reach > 1e18:
                raise SolveError(f"HiGHS finds {self.stage.name} unbounded, yet gives no solution. Rescale the model.")
            boxed = np.where(np.isinf(lower), -reach, lower), np.where(np.isinf(upper), reach, upper)
            self._highs.changeColsBounds(len(own), own, *boxed)
            status, reach = self._solve_afresh(_PRIMAL_TOLERANCE), 100 * reach
        found = self.value(), self.solution()
        self._highs.changeColsBounds(len(own), own, lower, upper)
        return found

    def feasibility_cut(self) -> Cuts:
        """After a solve that was infeasible: a cut, for the stage before, that rules this state out."""
        shortfall, slopes, row = self._shortfall()
        n_rows = len(self.stage.row_names)
        blamed = (self.stage.number, row) if row < n_rows else self.cuts.feasibility.blamed(row - n_rows)
        return Cuts.tangents(self._state[None], np.array([shortfall]), slopes[None], blamed)

    def _shortfall(self) -> tuple[float, Floats, int]:
        """The least total by which the rows must be missed, its slopes in the state, and the row most to blame.

        That total is convex in the state, and is 0 wherever the stage is feasible (Van Slyke and Wets 1969).
        """
        elastic = StageProgram(replace(self.stage, cost=0 * self.stage.cost), self.cuts.feasibility, 1.0, Settings())
        elastic.set_state(self._state)
        elastic._set_numbers(self._numbers._replace(constant=0.0, cost=0 * self._numbers.cost))
        highs = elastic._highs
        n_rows = highs.getNumRow()
        ones, rows = np.ones(2 * n_rows), np.tile(np.arange(n_rows), 2)
        entries = np.repeat([1.0, -1.0], n_rows)
        n_own = len(self.stage.row_names)
        most = np.where((rows >= n_own - self.stage.n_sums) & (rows < n_own), 0.0, np.inf)
        highs.addCols(len(ones), ones, 0 * ones, most, len(ones), np.arange(len(ones)), rows, entries)
        if elastic._run() != _Status.kOptimal:
            highs.setOptionValue("primal_feasibility_tolerance", forgiven_at(self._state))
            highs.clearSolver()
            if elastic._run() != _Status.kOptimal:
                raise SolveError(
                    f"HiGHS finds {self.stage.name} infeasible even without its constraints. Either the bounds of one "
                    "of its variables cross, or its numbers are so large that the model needs other units."
                )
        missed = np.reshape(highs.getSolution().col_value[self._theta + 1 :], (2, n_rows)).sum(axis=0)
        return elastic.value(), elastic.slopes(), int(missed.argmax()) if n_rows else 0

    def solve_with_integers(self) -> tuple[Outcome, Floats]:
        """For the first stage, once its relaxation has been solved. The solution is empty if there is none."""
        c, (lower, rows, columns, entries) = self.stage.constraints, self._rows_of(self.cuts, 1.0)
        reach = np.inf if self.knows_future else 0.0
        whole = Constraints(
            np.append(c.col_lower, -reach),
            np.append(c.col_upper, reach),
            np.append(c.integer, False),
            np.append(c.row_lower, lower),
            np.append(c.row_upper, np.full(len(lower), np.inf)),
            np.append(c.entry_rows, len(c.row_lower) + rows),
            np.append(c.entry_columns, columns),
            np.append(c.entries, entries),
        )
        program = Program(whole, self._settings)
        outcome = program.minimise(np.append(self.stage.cost, 1.0), self._numbers.constant)
        is_found = outcome.status is Status.SOLVED and math.isfinite(outcome.value)
        return outcome, program.solution() if is_found else np.empty(0)
