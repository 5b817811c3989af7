"""Convex quadratic programs on HiGHS, with a proof for every answer.

HiGHS's active-set method is quick, but it fails on some ordinary programs, and it gives no bound. So its point is only
a start for Kelley's (1960) cutting planes. The objective is written as c·x + Σ z_k², with z = F x, and an LP replaces
each square by the largest of its tangents. That LP's minimum is a lower bound, and the objective at any of its
solutions is an upper one. Tangents are added until the two meet, which takes one LP if the start was optimal.

The two meet only within a share of the objective's terms. Where those are far larger than its value, as in (x - 10⁶)²,
or where the units defeat the solver, the program is solved again for a step from the best point, in units that suit it.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochuq.arrays import Floats, Ints
from stochuq.deadline import uncut
from stochuq.solvers.constraints import Constraints, Outcome, Status
from stochuq.solvers.highs import Program
from stochuq.solvers.scaling import cost_scale, quadratic_scale
from stochuq.solvers.settings import Settings
from stochuq.solvers.tolerances import allowance

_MOST_ROUNDS = 200
_CLOSED, _NEARLY_CLOSED = 1e-10, 1e-7  # gaps between the two bounds, as shares of the objective's terms
_PATIENCE = 4  # rounds in which the gap may fail to shrink
_OFFSETS = np.array([0.0, -1e-4, 1e-4, -1e-2, 1e-2, -1.0, 1.0])  # of the first tangents, in units of z
_WIDENINGS = 3  # of the tangents, each by a thousand times, while the LP is unbounded and the program is not
_MOST_STEPS = 4
_CANCELLING = 1e3  # terms this many times the objective's value hide too much of it


@dataclass(frozen=True, eq=False)
class QuadraticProgram:
    """Minimise ``constant + cost·x + x·quadratic·x``, where ``quadratic`` is symmetric and positive semidefinite."""

    constraints: Constraints
    constant: float
    cost: Floats
    quadratic: sparse.csr_array

    def value(self, x: Floats) -> float:
        return float(self.constant + self.cost @ x + x @ (self.quadratic @ x))

    def size(self, x: Floats) -> float:
        """The total size of the terms that x moves."""
        return float(np.abs(self.cost) @ np.abs(x) + x @ (self.quadratic @ x))

    def around(self, centre: Floats, length: float) -> "QuadraticProgram":
        """The same program in the step d of x = centre + length·d. Its objective is the change from the centre."""
        c, (levels, _) = self.constraints, self.constraints.levels(centre)
        constraints = replace(
            c,
            col_lower=(c.col_lower - centre) / length,
            col_upper=(c.col_upper - centre) / length,
            row_lower=(c.row_lower - levels) / length,
            row_upper=(c.row_upper - levels) / length,
        )
        slope = self.cost + 2 * self.quadratic @ centre
        slope[np.abs(slope) <= 1e-14 * (np.abs(self.cost) + 2 * abs(self.quadratic) @ np.abs(centre))] = 0.0
        return QuadraticProgram(constraints, 0.0, length * slope, length**2 * self.quadratic)

    def allows(self, x: Floats) -> bool:
        violations, sizes = self.constraints.violations(x)
        return bool((violations <= allowance(sizes)).all())


def minimise_quadratic(problem: QuadraticProgram, settings: Settings) -> tuple[Outcome, Floats]:
    """The outcome and, if it is solved, the best point."""
    deadline = time.monotonic() + settings.time_limit
    outcome, x = _minimise(problem, settings, deadline)
    if not problem.quadratic.count_nonzero():
        return outcome, x
    if outcome.status is Status.FAILED:
        outcome, x = _in_other_units(problem, settings, deadline) or (outcome, x)
    if outcome.status is not Status.SOLVED:
        return outcome, x

    slack, size = abs(outcome.value - outcome.bound), problem.size(x)
    for _ in range(_MOST_STEPS):
        scale = _scale_at(problem, x)
        if (slack <= _NEARLY_CLOSED * scale and size <= _CANCELLING * scale) or time.monotonic() > deadline:
            break
        length = math.sqrt(max(scale, slack) / problem.quadratic.diagonal().max())
        length = min(length, np.abs(x).max() or length)
        step_problem = problem.around(x, length)
        outcome, step = _minimise(step_problem, settings, deadline, least_size=scale)
        if outcome.status is not Status.SOLVED:
            break
        moved = problem.constraints.snapped(x + length * step)
        if not problem.allows(moved) or outcome.value > _NEARLY_CLOSED * scale:
            break
        x, slack, size = moved, abs(outcome.value - outcome.bound), max(step_problem.size(step), scale)
    value = problem.value(x)
    return Outcome(Status.SOLVED, value, value if slack <= _NEARLY_CLOSED * _scale_at(problem, x) else value - slack), x


def _scale_at(problem: QuadraticProgram, x: Floats) -> float:
    """The size of the objective's value, but no less than round-off in its terms lets anyone see."""
    terms = problem.size(x)
    return max(min(abs(problem.value(x)), terms), 1e-8 * terms, 1e-12 * _least_term(problem))


def _least_term(problem: QuadraticProgram) -> float:
    return 1e-3 / cost_scale(np.concatenate([problem.cost, problem.quadratic.data, [0.0]]))


def _in_other_units(problem: QuadraticProgram, settings: Settings, deadline: float) -> tuple[Outcome, Floats] | None:
    """Try units in which a feasible point has the size 1, and then those in which each variable's own best has."""
    origin, curvatures = np.zeros(len(problem.cost)), problem.quadratic.diagonal()
    feasible = Program(problem.constraints, Settings())
    if (outcome := feasible.minimise(origin)).status is not Status.SOLVED:
        return outcome, np.empty(0)
    own_best = problem.cost[curvatures > 0] / (2 * curvatures[curvatures > 0])
    for length in filter(None, (np.abs(feasible.solution()).max(), np.abs(own_best).max(initial=0.0))):
        outcome, step = _minimise(
            replace(problem.around(origin, length), constant=problem.constant), settings, deadline
        )
        if outcome.status is Status.SOLVED and problem.allows(x := problem.constraints.snapped(length * step)):
            return outcome, x
    return None


def _minimise(
    problem: QuadraticProgram, settings: Settings, deadline: float, least_size: float | None = None
) -> tuple[Outcome, Floats]:
    """One run of the cutting planes. The gap need not close beyond a share of ``least_size``."""
    best = _by_active_set(problem, settings)
    planes = _CuttingPlanes(problem, best, least_size)
    best_value = math.inf if best is None else problem.value(best)
    bound, gaps = -math.inf, []
    for _ in range(_MOST_ROUNDS):
        outcome, x = planes.minimise()
        if outcome.status is not Status.SOLVED:
            if best is None or math.isinf(bound):
                return outcome, x
            break
        bound = max(bound, outcome.value)
        # The start is kept unless it is beaten by more than round-off, since its x is the more exact.
        if best is None or problem.value(x) < best_value - _CLOSED * problem.size(x):
            best, best_value = x, problem.value(x)
        gaps.append(best_value - bound)
        has_stalled = len(gaps) > _PATIENCE and gaps[-1] > 0.99 * gaps[-1 - _PATIENCE]
        if gaps[-1] <= _CLOSED * planes.size(best) or has_stalled or time.monotonic() > deadline:
            break
        planes.add_tangents(x)
    if best is None:
        return Outcome(Status.FAILED, detail="no solution"), np.empty(0)
    return Outcome(Status.SOLVED, best_value, bound), best


def _by_active_set(problem: QuadraticProgram, settings: Settings) -> Floats | None:
    """HiGHS's own solution, if it finds one that meets the constraints to round-off."""
    if not problem.quadratic.count_nonzero():
        return None
    scale = quadratic_scale(problem.cost, problem.quadratic.data)
    most_steps = 1000 + 20 * (len(problem.cost) + len(problem.constraints.row_lower))  # it can cycle for ever
    program = Program(problem.constraints, settings, qp_regularization_value=1e-12, qp_iteration_limit=most_steps)
    lower = sparse.tril(2 * scale * problem.quadratic, format="csc")
    x = program.minimise_with_hessian(scale * problem.cost, lower)
    if x is None:
        return None
    x = problem.constraints.snapped(x)
    violations, sizes = problem.constraints.violations(x)
    return x if (violations <= 1e-12 + 1e-10 * sizes).all() else None


class _CuttingPlanes:
    """The LP's columns are x, then z, then t, where t_k is at least each tangent of z_k².

    z and t are in units of the objective's size, so that the solver's absolute tolerances are small beside it.
    """

    def __init__(self, problem: QuadraticProgram, start: Floats | None, least_size: float | None) -> None:
        self._problem = problem
        self._factor = _square_root(problem.quadratic)
        self._n_columns, self._n_squares = len(problem.cost), self._factor.shape[0]
        self._floor = least_size or _least_term(problem)
        self._least_size = least_size or 1e-6 * self._floor
        self._start_from(np.zeros(self._n_columns) if start is None else start)

    def size(self, x: Floats) -> float:
        return max(self._problem.size(x), self._least_size)

    def _start_from(self, x: Floats) -> None:
        self._unit = math.sqrt(max(self._problem.size(x), self._floor) / max(self._n_squares, 1))
        self._touching = [self._factor @ x + offset * self._unit for offset in _OFFSETS]

    def add_tangents(self, x: Floats) -> None:
        self._touching.append(self._factor @ x)
        self._unit = math.sqrt(max(self._problem.size(x), self._floor) / max(self._n_squares, 1))

    def minimise(self) -> tuple[Outcome, Floats]:
        for widening in range(1, _WIDENINGS + 2):
            program = Program(self._constraints(), Settings(), primal_feasibility_tolerance=1e-10)
            cost = np.concatenate(
                [self._problem.cost, np.zeros(self._n_squares), np.full(self._n_squares, self._unit**2)]
            )
            with uncut():  # its value is taken for a bound
                outcome = program.minimise(cost, self._problem.constant)
            if outcome.status is not Status.UNBOUNDED or (widening == 1 and self._falls_for_ever()):
                break
            self._touching += [self._touching[0] + sign * self._unit * 1e3**widening for sign in (-1, 1)]
        else:
            outcome = Outcome(Status.FAILED, detail="no bound")
        if outcome.status is not Status.SOLVED:
            return outcome, np.empty(0)
        return outcome, self._problem.constraints.snapped(program.solution()[: self._n_columns])

    def _falls_for_ever(self) -> bool:
        """Whether the constraints leave a direction that lowers the cost and changes no square.

        A feasible convex QP is unbounded just if they do (Eaves 1971).
        """
        own, factor = self._problem.constraints, self._factor
        rows = np.repeat(np.arange(self._n_squares), np.diff(factor.indptr))
        norms, unchanged = np.sqrt(np.bincount(rows, factor.data**2)), np.zeros(self._n_squares)
        directions = Constraints(
            col_lower=_through_zero(own.col_lower),
            col_upper=_through_zero(own.col_upper),
            integer=own.integer,
            row_lower=np.concatenate([_through_zero(own.row_lower), unchanged]),
            row_upper=np.concatenate([_through_zero(own.row_upper), unchanged]),
            entry_rows=np.concatenate([own.entry_rows, len(own.row_lower) + rows]),
            entry_columns=np.concatenate([own.entry_columns, factor.indices]),
            entries=np.concatenate([own.entries, factor.data / norms[rows]]),
        )
        return Program(directions, Settings()).minimise(self._problem.cost).status is Status.UNBOUNDED

    def _constraints(self) -> Constraints:
        own, n = self._problem.constraints, self._n_squares
        points = np.concatenate(self._touching) / self._unit
        z, t = self._n_columns + np.arange(n), self._n_columns + n + np.arange(n)
        definitions = len(own.row_lower) + np.arange(n)  # the rows F x - z = 0
        tangents = len(own.row_lower) + n + np.arange(len(points))
        # The tangent at a is t - 2 a z ≥ -a², which is divided by its size.
        sizes = np.maximum(1.0, np.abs(points))
        parts = [
            (own.entry_rows, own.entry_columns, own.entries),
            (
                np.repeat(definitions, np.diff(self._factor.indptr)),
                self._factor.indices,
                self._factor.data / self._unit,
            ),
            (definitions, z, -np.ones(n)),
            (tangents, np.tile(z, len(self._touching)), -2 * points / sizes),
            (tangents, np.tile(t, len(self._touching)), 1 / sizes),
        ]
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        by_row = np.argsort(rows, kind="stable")
        return Constraints(
            col_lower=np.concatenate([own.col_lower, np.full(n, -np.inf), np.zeros(n)]),
            col_upper=np.concatenate([own.col_upper, np.full(2 * n, np.inf)]),
            integer=np.zeros(self._n_columns + 2 * n, dtype=bool),
            row_lower=np.concatenate([own.row_lower, np.zeros(n), -(points**2) / sizes]),
            row_upper=np.concatenate([own.row_upper, np.zeros(n), np.full(len(points), np.inf)]),
            entry_rows=rows[by_row],
            entry_columns=columns[by_row],
            entries=entries[by_row],
        )


def _through_zero(limits: Floats) -> Floats:
    return np.where(np.isfinite(limits), 0.0, limits)


def _square_root(quadratic: sparse.csr_array) -> sparse.csr_array:
    """A matrix F with FᵀF = the quadratic. Variables that share no term are factored apart, to keep F sparse."""
    _, groups = connected_components(quadratic, directed=False)
    diagonal, is_alone = quadratic.diagonal(), np.bincount(groups)[groups] == 1
    alone = np.flatnonzero(is_alone & (diagonal > 0))
    parts = [_in_columns(np.sqrt(diagonal[alone])[:, None], alone[:, None], len(groups))]
    for group in np.unique(groups[~is_alone]):
        members = np.flatnonzero(groups == group)
        curvatures, directions = np.linalg.eigh(quadratic[members][:, members].toarray())
        kept = curvatures > 1e-14 * curvatures[-1]
        rows = (directions[:, kept] * np.sqrt(curvatures[kept])).T
        parts.append(_in_columns(rows, np.broadcast_to(members, rows.shape), len(groups)))
    return sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0]


def _in_columns(entries: Floats, columns: Ints, n_columns: int) -> sparse.csr_array:
    """A matrix with equally many entries in each row."""
    starts = entries.shape[1] * np.arange(len(entries) + 1)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(entries), n_columns))
