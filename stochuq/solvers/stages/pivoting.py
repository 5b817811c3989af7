"""The dual simplex method for many copies of one small stage at once, which differ only in their limits.

A stage has few columns and many cuts. So a basis is kept as the n inequalities that hold with equality, where n is the
number of columns, and a pivot costs little however many cuts there are. Limits do not affect the duals, so any basis
that was once optimal is a valid start. Each answer is checked against the conditions for an optimum, and one that
fails them is left to HiGHS.
"""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.stages.stage import Stage

_PRIMAL_TOLERANCE, _ROUNDOFF, _DUAL_TOLERANCE, _SMALLEST_PIVOT = 1e-8, 1e-14, 1e-9, 1e-9
_AT_ONCE, _NEW_STARTS, _MOST_STARTS = 256, 32, 128


@dataclass(frozen=True, eq=False)
class _Bases:
    """For each basis, its ``active`` inequalities and the inverse of their matrix."""

    active: Ints
    inverses: Floats

    def take(self, which: Ints | Bools | slice) -> "_Bases":
        return _Bases(self.active[which], self.inverses[which])


class BatchSimplex:
    """A *point* holds the state that comes in, the columns to be found with θ last, the stage's terms, and a 1.

    Each limit of a column, a row or a cut is a row of a matrix, whose product with the point must not be negative.
    """

    def __init__(self, stage: Stage, cost: Floats, *, is_theta_free: bool) -> None:
        """``cost`` has an entry for each of the stage's columns, and for θ."""
        self._unknown, self._cost = slice(stage.n_incoming, len(cost)), cost[stage.n_incoming :]
        self._sides, self._is_limited, is_equation = _limits(stage, is_theta_free)
        self._matrix = self._sides[self._is_limited]
        self._is_equation = np.tile(is_equation, (2, 1))[self._is_limited]
        self._starts = _Bases(np.empty((0, len(self._cost)), dtype=int), np.empty((0, *2 * self._cost.shape)))
        self._gradients = np.empty((0, self._matrix.shape[1]))  # of each start's bound on the cost

    @property
    def can_start(self) -> bool:
        return bool(len(self._gradients))

    def add_rows(self, coefficients: Floats, lower: Floats) -> None:
        """``coefficients`` are for the stage's columns and θ."""
        rows = np.zeros((len(lower), self._matrix.shape[1]))
        rows[:, : coefficients.shape[1]], rows[:, -1] = coefficients, -lower
        self._matrix = np.concatenate([self._matrix, rows])
        self._is_equation = np.append(self._is_equation, np.zeros(len(rows), dtype=bool))

    def start_from(self, nonbasic: Ints, solution: Floats, terms: Floats) -> None:
        """Take an optimal basis from HiGHS, if it is a vertex. It numbers the columns, θ, the rows and the cuts."""
        nonbasic, n_own = nonbasic[nonbasic >= self._unknown.start], self._sides.shape[1]
        own, cuts = nonbasic[nonbasic < n_own], nonbasic[nonbasic >= n_own] - n_own
        if len(nonbasic) != len(self._cost) or not self._is_limited[:, own].any(axis=0).all():
            return
        slacks = self._sides[:, own] @ np.concatenate([solution, terms, [1.0]])
        nearer_side = np.where(self._is_limited[:, own], slacks, np.inf).argmin(axis=0)
        places = np.cumsum(self._is_limited).reshape(2, -1) - 1
        active = np.append(places[nearer_side, own], np.count_nonzero(self._is_limited) + cuts)[None]
        try:
            self._remember(_Bases(active, np.linalg.inv(self._matrix[active][:, :, self._unknown])))
        except np.linalg.LinAlgError:
            return

    def solve(self, states: Floats, terms: Floats) -> tuple[Bools, Floats, Floats]:
        """For each row of both: whether it was solved, the columns with θ, and the cost's slopes in the state."""
        points = np.hstack([states, np.zeros((len(states), len(self._cost))), terms, np.ones((len(states), 1))])
        is_solved, slopes = np.empty(len(points), dtype=bool), np.empty(states.shape)
        with np.errstate(all="ignore"):  # a point that has overflowed fails the check
            for start in range(0, len(points), _AT_ONCE):
                some = slice(start, start + _AT_ONCE)
                is_solved[some], slopes[some] = self._solve_in_place(points[some])
        return is_solved, points[:, : self._unknown.stop], slopes

    def _solve_in_place(self, points: Floats) -> tuple[Bools, Floats]:
        bases = self._starts.take((points @ self._gradients.T).argmax(axis=1))
        points[:, self._unknown] = -(bases.inverses @ (self._matrix[bases.active] @ points[:, :, None]))[:, :, 0]
        is_feasible = self._pivot(points, bases)

        rows, duals = self._matrix[bases.active], self._cost @ bases.inverses
        gradients = (duals[:, None, :] @ rows)[:, 0]
        is_tight = np.abs(rows @ points[:, :, None]).max(axis=(1, 2)) <= 10 * _tolerances(points)
        is_stationary = np.abs(gradients[:, self._unknown] - self._cost).max(axis=1) <= _DUAL_TOLERANCE
        has_right_signs = ((duals >= -_DUAL_TOLERANCE) | self._is_equation[bases.active]).all(axis=1)
        is_solved = is_feasible & is_tight & is_stationary & has_right_signs
        self._remember(bases.take(np.flatnonzero(is_solved)[:: 1 + len(points) // _NEW_STARTS]))
        return is_solved, -gradients[:, : self._unknown.start]

    def _pivot(self, all_points: Floats, all_bases: _Bases) -> Bools:
        """Move each point and its basis, in place, until no inequality is broken. It says which got there."""
        is_feasible, tolerances = np.zeros(len(all_points), dtype=bool), _tolerances(all_points)
        unfinished = np.arange(len(all_points))
        points, bases = all_points.copy(), all_bases.take(unfinished)
        for _ in range(20 + 4 * len(self._cost)):
            slacks = points @ self._matrix.T
            entering = slacks.argmin(axis=1)
            shortfalls = -slacks[np.arange(len(points)), entering]
            # The inequality that enters is this combination of the active ones.
            shares = (self._matrix[entering, None, self._unknown] @ bases.inverses)[:, 0]
            may_leave = (shares > _SMALLEST_PIVOT) & ~self._is_equation[bases.active]
            is_met = shortfalls <= tolerances[unfinished]
            goes_on = ~is_met & may_leave.any(axis=1)
            if not goes_on.all():
                done = unfinished[is_met]
                is_feasible[done], all_points[done] = True, points[is_met]
                all_bases.active[done], all_bases.inverses[done] = bases.active[is_met], bases.inverses[is_met]
                if not goes_on.any():
                    break
                unfinished, points, bases = unfinished[goes_on], points[goes_on], bases.take(goes_on)
                entering, shortfalls, shares, may_leave = (
                    a[goes_on] for a in (entering, shortfalls, shares, may_leave)
                )
            edges = _exchange(bases, entering, _leaving(self._cost @ bases.inverses, shares, may_leave), shares)
            points[:, self._unknown] += shortfalls[:, None] * edges
        return is_feasible

    def _remember(self, bases: _Bases) -> None:
        gradients = -((self._cost @ bases.inverses)[:, None, :] @ self._matrix[bases.active])[:, 0]
        self._gradients = np.concatenate([gradients, self._gradients])[:_MOST_STARTS]
        active = np.concatenate([bases.active, self._starts.active])
        self._starts = _Bases(active, np.concatenate([bases.inverses, self._starts.inverses])).take(slice(_MOST_STARTS))


def _tolerances(points: Floats) -> Floats:
    return np.asarray(_PRIMAL_TOLERANCE + _ROUNDOFF * np.abs(points).max(axis=1))


def _leaving(duals: Floats, shares: Floats, may_leave: Bools) -> Ints:
    """The ratio test of Harris (1973): of the duals that reach 0 about first, the one with the largest pivot."""
    ratios = np.where(may_leave, duals / shares, np.inf)
    longest = np.where(may_leave, (duals + _DUAL_TOLERANCE / 100) / shares, np.inf).min(axis=1, keepdims=True)
    return np.asarray(np.where(ratios <= longest, shares, 0.0).argmax(axis=1))


def _exchange(bases: _Bases, entering: Ints, leaving: Ints, shares: Floats) -> Floats:
    """Update the bases. It gives the edges along which the slack of what enters grows by 1, and no other changes."""
    each, inverses = np.arange(len(entering)), bases.inverses
    edges = inverses[each, :, leaving] / shares[each, leaving, None]
    inverses -= edges[:, :, None] * shares[:, None, :]
    inverses[each, :, leaving], bases.active[each, leaving] = edges, entering
    return np.asarray(edges)


def _limits(stage: Stage, is_theta_free: bool) -> tuple[Floats, Bools, Bools]:
    """For the lower and the upper side of each column, θ and each row: its inequality, and whether there is one.

    Last comes whether the two sides meet.
    """
    c, random, n_columns = stage.constraints, stage.random, len(stage.cost) + 1
    reach = np.inf if is_theta_free else 0.0
    limits = np.array([[*c.col_lower, -reach, *c.row_lower], [*c.col_upper, reach, *c.row_upper]])
    is_limited = np.isfinite(limits)
    sides = np.zeros((*limits.shape, n_columns + random.loadings.shape[1] + 1))
    sides[:, :n_columns, :n_columns] = np.eye(n_columns)
    sides[:, n_columns + c.entry_rows, c.entry_columns] = c.entries
    on_terms = random.dense_loadings[1:].reshape(2, len(random.rows), random.loadings.shape[1])
    sides[:, n_columns + random.rows, n_columns:-1] = -on_terms
    sides[:, :, -1] = -np.where(is_limited, limits, 0.0)
    sides[1] *= -1
    return sides, is_limited, limits[0] == limits[1]
