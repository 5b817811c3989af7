"""The master program of the L-shaped method, with one set of cuts for every weight vector.

Each scenario's first cut is folded into the costs of x. Its variable θ_i ≥ 0 is the excess over that
cut, so a scenario that is linear near the optimum adds no row.
"""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.highs import Constraints, Outcome, Program
from stochuq.solvers.matrices import Block
from stochuq.solvers.settings import Settings
from stochuq.solvers.stack import Stack


@dataclass(eq=False)
class Cuts:
    """Per scenario, its first cut if ``known``. Then rows ``[θ_owner] ≥ intercept + slope·x``.

    A row without θ is a feasibility cut, and holds only while its scenario has weight.
    """

    intercept: Floats
    slope: Floats
    known: Bools
    rows: Stack

    @classmethod
    def first_stage_of(cls, block: Block) -> "Cuts":
        """No costs yet: only the first-stage rows and bounds that differ between scenarios."""
        template, n = block.template, len(block)
        n1 = template.pattern.n_first
        rows = Stack(
            owner=np.empty(0, np.intp), intercept=np.empty(0), slope=np.empty((0, n1)), theta=np.empty(0, bool)
        )
        own = np.flatnonzero(~template.recourse_rows & ~template.common_rows)
        matrix = block.technology()[:, own] if len(own) else np.empty((n, 0, n1))
        for side, sign in (("lower", 1), ("upper", -1)):
            columns = template.varies[f"col_{side}"]
            columns = columns[columns < n1]
            limits = np.hstack([block.part(f"row_{side}")[:, own], block.part(f"col_{side}")[:, columns]])
            slopes = np.hstack([matrix, np.broadcast_to(np.eye(n1)[columns], (n, len(columns), n1))])
            owners, at = np.nonzero(np.isfinite(limits))
            theta = np.zeros(len(owners), dtype=bool)
            rows.append(
                owner=owners, intercept=sign * limits[owners, at], slope=-sign * slopes[owners, at], theta=theta
            )
        return cls(np.zeros(n), np.zeros((n, n1)), np.zeros(n, dtype=bool), rows)

    def copy(self) -> "Cuts":
        return Cuts(self.intercept.copy(), self.slope.copy(), self.known.copy(), self.rows.take())


class Master:
    def __init__(self, block: Block, cuts: Cuts, scale: float) -> None:
        """``scale`` multiplies every cost, to keep the cuts clear of the solver's absolute tolerances."""
        template, n = block.template, len(block)
        self.cuts = cuts
        self._n_first = n1 = template.pattern.n_first
        self._scale = scale
        self._first_cost, self._constant = block.part("cost")[:, :n1], block.part("constant")[:, 0]
        self.lower, self.upper = (
            block.part("col_lower")[:, :n1].min(axis=0),
            block.part("col_upper")[:, :n1].max(axis=0),
        )
        self._theta_bounds = np.zeros(n), np.full(n, np.inf)
        common, one = template.common_rows, block.take(slice(1))
        kept = common[template.entry_rows]
        constraints = Constraints(
            *self._column_bounds(self.lower, self.upper),
            np.zeros(n1 + n, dtype=bool),
            one.part("row_lower")[0, common],
            one.part("row_upper")[0, common],
            (np.cumsum(common) - 1)[template.entry_rows[kept]],
            template.entry_columns[kept],
            one.part("entries")[0, kept],
        )
        self._program = Program(constraints, Settings(), presolve=False)
        self._n_common, self._boxed = int(common.sum()), False
        self._feasibility = np.empty(0, dtype=np.intp)
        self._pass_rows(0)
        self._fold()

    def _column_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        return np.concatenate([lower, self._theta_bounds[0]]), np.concatenate([upper, self._theta_bounds[1]])

    def _fold(self) -> None:
        self._linear = np.column_stack([self._first_cost + self.cuts.slope, self._constant + self.cuts.intercept])

    def _pass_rows(self, start: int) -> None:
        rows = self.cuts.rows
        theta, n1 = rows["theta"][start:], self._n_first
        scale = np.where(theta, self._scale, 1.0)
        entries = np.column_stack([-rows["slope"][start:] * scale[:, None], theta])
        columns = np.column_stack([np.tile(np.arange(n1), (len(theta), 1)), n1 + rows["owner"][start:]])
        self._program.add_rows(rows["intercept"][start:] * scale, entries, columns)
        self._feasibility = np.concatenate([self._feasibility, start + np.flatnonzero(~theta)])

    def add(self, owners: Ints, intercepts: Floats, slopes: Floats, feasible: Bools) -> None:
        cuts, start = self.cuts, len(self.cuts.rows)
        first = feasible & ~cuts.known[owners]
        if first.any():
            cuts.intercept[owners[first]], cuts.slope[owners[first]] = intercepts[first], slopes[first]
            cuts.known[owners[first]] = True
            self._fold()
            owners, intercepts, slopes, feasible = owners[~first], intercepts[~first], slopes[~first], feasible[~first]
        excess = slopes - feasible[:, None] * cuts.slope[owners]
        excess[np.abs(excess) <= 1e-12 * np.abs(slopes)] = 0.0  # round-off would make the rows dense
        cuts.rows.append(
            owner=owners,
            intercept=intercepts - feasible * cuts.intercept[owners],
            slope=excess,
            theta=feasible,
        )
        self._pass_rows(start)

    def minimise(self, weights: Floats, box: tuple[Floats, float] | None) -> Outcome:
        """Minimise the weighted model, within a centre and radius if given."""
        if box:
            centre, radius = box
            lower, upper = np.maximum(self.lower, centre - radius), np.minimum(self.upper, centre + radius)
            self._program.set_column_bounds(*self._column_bounds(lower, upper))
        elif self._boxed:
            self._program.set_column_bounds(*self._column_bounds(self.lower, self.upper))
        self._boxed = box is not None
        if len(self._feasibility):
            rows, at = self.cuts.rows, self._feasibility
            lower = np.where(weights[rows["owner"][at]] > 0, rows["intercept"][at], -np.inf)
            self._program.set_row_floors(self._n_common + at, lower)
        linear = weights @ self._linear
        outcome = self._program.minimise(np.concatenate([linear[:-1] * self._scale, weights]))
        value = outcome.value / self._scale + linear[-1]
        return Outcome(outcome.status, value, value)

    def is_held_by_box(self) -> bool:
        """Whether the last solution might improve without its box. If no side has a price, it cannot."""
        c, n1 = self._program.constraints, self._n_first
        down, up = self._program.pressed_bounds()
        return bool((down[:n1] & (c.col_lower[:n1] > self.lower) | up[:n1] & (c.col_upper[:n1] < self.upper)).any())

    def solution(self) -> tuple[Floats, Floats]:
        """x, and the model's value of each scenario's second stage there."""
        solution = self._program.solution()
        x = solution[: self._n_first]
        return x, self.cuts.intercept + self.cuts.slope @ x + solution[self._n_first :] / self._scale

    def cone(self, x: Floats) -> Floats | None:
        """A matrix G such that the last solution x is also optimal for any weights with w G ≥ 0.

        The columns of G give the multipliers of the limits that hold the solution in place.
        """
        n1, n, rows, c = self._n_first, len(self.cuts.known), self.cuts.rows, self._program.constraints
        if len(self._feasibility) or self._boxed or not self._n_common + len(rows):
            return None
        held = self._program.nonbasic()
        columns, common, cuts = np.split(held, np.searchsorted(held, [n1 + n, n1 + n + self._n_common]))
        common, cuts = common - n1 - n, cuts - n1 - n - self._n_common
        first = np.zeros((self._n_common, n1 + n))
        first[c.entry_rows, c.entry_columns] = c.entries
        unit = np.eye(n1 + n)
        own = unit[n1 + rows["owner"][cuts]]
        own[:, :n1] = -self._scale * rows["slope"][cuts]
        normals = np.vstack([unit[columns], first[common], own])
        try:
            multipliers = np.linalg.solve(normals.T, np.vstack([self._scale * self._linear[:, :-1].T, np.eye(n)]))
        except np.linalg.LinAlgError:
            return None
        multipliers[np.abs(multipliers) < 1e-13 * np.abs(multipliers).max(axis=1, keepdims=True)] = 0.0
        levels = normals[:, :n1] @ x
        levels[np.flatnonzero(columns >= n1)] = levels[len(normals) - len(cuts) :] = 0.0
        lower = np.concatenate([c.col_lower[columns], c.row_lower[common], np.zeros(len(cuts))])
        upper = np.concatenate([c.col_upper[columns], c.row_upper[common], np.full(len(cuts), np.inf)])
        at_lower, at_upper = (np.abs(levels - limit) <= 1e-9 * (1 + np.abs(levels)) for limit in (lower, upper))
        return np.vstack([multipliers[~at_upper], -multipliers[~at_lower]]).T

    def first_stage_costs(self, x: Floats) -> Floats:
        return self._first_cost @ x + self._constant
