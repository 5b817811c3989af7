"""All the cheapest second stages of one scenario, and how far a linear quantity ranges over them.

In a linear program they are the solutions that keep every limit with a price where it is (complementary slackness).
With integers, a search that may not raise the cost first chooses those, and the rest is such a linear program.
"""

import math
from dataclasses import replace

import numpy as np

from stochuq.arrays import Bools, Floats
from stochuq.solvers.constraints import Constraints, Status
from stochuq.solvers.failures import failure
from stochuq.solvers.highs import Program
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.settings import Settings

_TIE = 1e-9  # of the terms of a reduced cost or of a cost, within which it is round-off
_WHAT = "the second stage of a tracked quantity"


def optimal_face(recourse: Recourse, x: Floats, one: Block, settings: Settings) -> "LinearFace | IntegerFace":
    """Of a scenario in which x is feasible. It must be used before ``recourse`` solves another."""
    solve = recourse.solve_one(x, one)
    is_solved = solve.outcome.status is Status.SOLVED and math.isfinite(solve.outcome.value)
    if not is_solved and math.isinf(recourse.within_allowance(x, one)[1]):
        raise failure(solve.outcome, _WHAT)
    kind = IntegerFace if solve.program.is_mip else LinearFace
    return kind(solve.program, one.part("cost")[0, len(x) :], settings)


class LinearFace:
    """``program`` has just been solved for ``cost``, and ``solution`` is the optimum that it found."""

    def __init__(self, program: Program, cost: Floats, settings: Settings) -> None:
        self.solution = program.solution()
        self._constraints, self._settings = program.constraints, settings
        self._held_columns, self._held_rows = _held_limits(program, cost)
        may_move = ~np.concatenate([self._held_columns, self._held_rows])
        may_move[program.basic()] = False  # the basic variables follow from the others
        self._is_one_point = not may_move.any()
        self._search: Program | None = None

    def least(self, direction: Floats) -> float:
        """The least of ``direction`` times the second stage. It may be minus infinity."""
        at_solution = float(direction @ self.solution)
        if self._is_one_point or self._held_columns[direction != 0].all():
            return at_solution
        self._search = self._search or Program(self._with_limits_held(), self._settings)
        outcome = self._search.minimise(direction)
        if outcome.status is Status.UNBOUNDED:
            return -math.inf
        if outcome.status is not Status.SOLVED:
            raise failure(outcome, _WHAT)
        return min(outcome.value, at_solution)

    def _with_limits_held(self) -> Constraints:
        """The other limits are eased by whatever round-off the solution misses them by."""
        c, point = self._constraints, self.solution
        levels = c.levels(point)[0]
        return replace(
            c,
            col_lower=np.where(self._held_columns, point, np.minimum(c.col_lower, point)),
            col_upper=np.where(self._held_columns, point, np.maximum(c.col_upper, point)),
            row_lower=np.where(self._held_rows, levels, np.minimum(c.row_lower, levels)),
            row_upper=np.where(self._held_rows, levels, np.maximum(c.row_upper, levels)),
        )


def _held_limits(program: Program, cost: Floats) -> tuple[Bools, Bools]:
    """The columns and the rows that are the same in every optimum, because they are fixed or have a price."""
    c, duals, n_columns = program.constraints, program.row_duals(), len(cost)
    terms = c.entries * duals[c.entry_rows]
    reduced = cost - np.bincount(c.entry_columns, terms, n_columns)
    sizes = np.abs(cost) + np.bincount(c.entry_columns, np.abs(terms), n_columns)
    noise = 1e-13 * np.abs(cost).max()
    has_price = np.abs(reduced) > _TIE * sizes + noise
    return has_price | (c.col_lower == c.col_upper), (np.abs(duals) > noise) | (c.row_lower == c.row_upper)


class IntegerFace:
    """The same for a program with integers."""

    def __init__(self, program: Program, cost: Floats, settings: Settings) -> None:
        self.solution = program.solution()
        self._constraints, self._cost, self._settings = program.constraints, cost, settings
        self._search: Program | None = None

    def least(self, direction: Floats) -> float:
        self._search = self._search or Program(self._with_cost_limited(), self._settings)
        outcome = self._search.minimise(direction)
        if outcome.status is Status.UNBOUNDED:
            return -math.inf
        if outcome.status is not Status.SOLVED or math.isinf(outcome.value):
            raise failure(outcome, _WHAT)
        # The search has spent the round-off that its limit on the cost allows, which this takes back.
        rest = Program(self._constraints.with_integers_fixed(self._search.solution()), self._settings)
        is_solved = rest.minimise(self._cost).status is Status.SOLVED
        least = LinearFace(rest, self._cost, self._settings).least(direction) if is_solved else outcome.value
        is_proven = outcome.value - outcome.bound <= 1e-5 * abs(outcome.value) + _TIE
        return min(least if is_proven else outcome.bound, float(direction @ self.solution))

    def _with_cost_limited(self) -> Constraints:
        c, priced = self._constraints, np.flatnonzero(self._cost)
        most = self._cost @ self.solution + _TIE * (np.abs(self._cost) @ np.abs(self.solution))
        return replace(
            c,
            row_lower=np.append(c.row_lower, -np.inf),
            row_upper=np.append(c.row_upper, most),
            entry_rows=np.append(c.entry_rows, np.full(len(priced), len(c.row_lower))),
            entry_columns=np.append(c.entry_columns, priced),
            entries=np.append(c.entries, self._cost[priced]),
            moved_sizes=np.append(np.broadcast_to(c.moved_sizes, len(c.row_lower)), 0.0),
        )
