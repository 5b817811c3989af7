"""The master program of the L-shaped method, with one set of cuts for every weight vector.

Each scenario's first cut is folded into the costs of x. Its variable θ_i ≥ 0 is the excess over that
cut, so a scenario that is linear near the optimum adds no row. The master is then

    minimise  (Σ w_i slope_i)·x + Σ w_i θ_i   subject to limits of the form  normal·x + [θ_i] ≥ floor.

HiGHS is given its dual. Each limit is a column, so the basis stays small however many cuts there are, and new
weights change only the right-hand side, which suits the dual simplex. The columns are the bounds on x, then the
first-stage rows, then the cuts. The rows are x and then θ, whose values are read from the row duals.
"""

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.constraints import Constraints, Outcome, Status
from stochuq.solvers.highs import Program
from stochuq.solvers.matrices import Block
from stochuq.solvers.saa.growing_arrays import GrowingArrays
from stochuq.solvers.saa.lshaped.cuts import Cuts
from stochuq.solvers.saa.strategy import StrategyError
from stochuq.solvers.scaling import cost_range
from stochuq.solvers.settings import Settings

_OF_THE_DUAL = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}
_WIDEST_SLOPES = 1e7  # the steepest cut over the gentlest, past which tolerances could hide a better x
_NO_THETA = -1


class Master:
    def __init__(self, block: Block, cuts: Cuts, scale: float) -> None:
        """``scale`` multiplies every cost, to keep the cuts clear of the solver's absolute tolerances."""
        self.cuts = cuts
        self._n_first = n_first = block.template.pattern.n_first
        self._scale = scale
        self._first_cost = block.part("cost")[:, :n_first]
        self._constant = block.part("constant")[:, 0]
        self._slope_range = cost_range(np.abs(np.vstack([self._first_cost, cuts.slope])).max(axis=1))
        self._program = _empty_dual(n_first + len(block))
        self._solution: tuple[Floats, Floats] | None = None
        self._limits = GrowingArrays(
            normal=np.empty((0, n_first)),
            theta=np.empty(0, np.intp),  # the scenario whose θ it holds
            is_inequality=np.empty(0, bool),
            in_force=np.empty(0, bool),
        )
        self._add_bounds(block)
        self._add_common_rows(block)
        self._first_cut_column = len(self._limits)
        self._feasibility_cuts = np.empty(0, dtype=np.intp)
        self._add_cuts_from(0)
        self._fold_first_cuts()

    def _add_bounds(self, block: Block) -> None:
        """The loosest of any scenario. Tighter ones are feasibility cuts."""
        n_first = self._n_first
        lower = block.part("col_lower")[:, :n_first].min(axis=0)
        upper = block.part("col_upper")[:, :n_first].max(axis=0)
        self._own_floors = self._box_floors = np.concatenate([lower, -upper])
        self._add_limits(self._own_floors, np.vstack([np.eye(n_first), -np.eye(n_first)]))

    def _add_common_rows(self, block: Block) -> None:
        common, one = block.template.common_rows, block.take(slice(1))
        lower, upper = one.part("row_lower")[0, common], one.part("row_upper")[0, common]
        normals = one.technology(common)[0]
        unequal = lower != upper
        self._add_limits(lower, normals, is_inequality=unequal)
        self._add_limits(-upper[unequal], -normals[unequal])

    def _add_cuts_from(self, start: int) -> None:
        rows = self.cuts.rows
        has_theta = rows["theta"][start:]
        scale = np.where(has_theta, self._scale, 1.0)
        theta = np.where(has_theta, rows["owner"][start:], _NO_THETA)
        self._add_limits(rows["intercept"][start:] * scale, -rows["slope"][start:] * scale[:, None], theta)
        self._feasibility_cuts = np.concatenate([self._feasibility_cuts, start + np.flatnonzero(~has_theta)])

    def _add_limits(
        self, floors: Floats, normals: Floats, theta: Ints | None = None, is_inequality: Bools | None = None
    ) -> None:
        count = len(floors)
        if not count:
            return
        theta = np.full(count, _NO_THETA) if theta is None else theta
        is_inequality = np.ones(count, bool) if is_inequality is None else is_inequality
        self._limits.append(normal=normals, theta=theta, is_inequality=is_inequality, in_force=is_inequality)
        entries = np.column_stack([normals, theta != _NO_THETA])
        rows = np.column_stack([np.tile(np.arange(self._n_first), (count, 1)), self._n_first + theta])
        self._set_floors(self._program.add_columns(entries, rows), floors)

    def _set_floors(self, columns: Ints, floors: Floats) -> None:
        """A limit whose floor is minus infinity is not in force, so its multiplier is fixed at zero."""
        in_force = np.isfinite(floors)
        self._limits["in_force"][columns] = in_force
        lower = np.where(self._limits["is_inequality"][columns], 0.0, -np.inf)
        self._program.set_columns(columns, np.where(in_force, -floors, 0.0), lower, np.where(in_force, np.inf, 0.0))

    def _fold_first_cuts(self) -> None:
        """Each scenario's row holds its cost of x, and then its constant."""
        self._folded = np.column_stack([self._first_cost + self.cuts.slope, self._constant + self.cuts.intercept])

    def add(self, owners: Ints, intercepts: Floats, slopes: Floats, feasible: Bools) -> None:
        """Add an optimality cut for each owner that was ``feasible``, and a feasibility cut for each other one."""
        cuts = self.cuts
        self._check_slopes(slopes[feasible])
        is_first = feasible & ~cuts.known[owners]
        if is_first.any():
            new = owners[is_first]
            cuts.intercept[new], cuts.slope[new], cuts.known[new] = intercepts[is_first], slopes[is_first], True
            self._fold_first_cuts()
            later = ~is_first
            owners, intercepts, slopes, feasible = owners[later], intercepts[later], slopes[later], feasible[later]

        excess_intercepts = intercepts - feasible * cuts.intercept[owners]
        excess_slopes = slopes - feasible[:, None] * cuts.slope[owners]
        excess_slopes[np.abs(excess_slopes) <= 1e-12 * np.abs(slopes)] = 0.0  # round-off would make the rows dense
        start = len(cuts.rows)
        cuts.rows.append(owner=owners, intercept=excess_intercepts, slope=excess_slopes, theta=feasible)
        self._add_cuts_from(start)

    def _check_slopes(self, slopes: Floats) -> None:
        gentlest, steepest = self._slope_range = cost_range(np.append(np.abs(slopes).max(axis=1), self._slope_range))
        if steepest > _WIDEST_SLOPES * gentlest:
            raise StrategyError("its cuts' slopes span over seven orders of magnitude")

    def minimise(self, weights: Floats, box: tuple[Floats, float] | None) -> Outcome:
        """Minimise the weighted model, within a centre and radius if given."""
        self._set_box(box)
        self._switch_feasibility_cuts(weights)
        folded = weights @ self._folded
        cost_of_x, constant = folded[:-1] * self._scale, folded[-1]
        # x is free, so its rows of the dual are equations. θ ≥ 0, so its rows are inequalities.
        upper = np.concatenate([cost_of_x, weights])
        lower = np.concatenate([cost_of_x, np.full(len(weights), -np.inf)])
        self._program.set_row_bounds(lower, upper)
        outcome, self._solution = self._program.solve(), None
        value = constant - outcome.value / self._scale
        return Outcome(_OF_THE_DUAL.get(outcome.status, outcome.status), value, value)

    def _set_box(self, box: tuple[Floats, float] | None) -> None:
        floors = self._own_floors
        if box:
            centre, radius = box
            floors = np.maximum(floors, np.concatenate([centre, -centre]) - radius)
        if floors is not self._box_floors:
            self._set_floors(np.arange(2 * self._n_first), floors)
            self._box_floors = floors

    def _switch_feasibility_cuts(self, weights: Floats) -> None:
        if len(self._feasibility_cuts):
            rows, cuts = self.cuts.rows, self._feasibility_cuts
            has_weight = weights[rows["owner"][cuts]] > 0
            self._set_floors(self._first_cut_column + cuts, np.where(has_weight, rows["intercept"][cuts], -np.inf))

    def is_held_by_box(self) -> bool:
        """Whether the last solution might improve without its box. If no side has a price, it cannot."""
        has_price = self._program.solution()[: 2 * self._n_first] > 1e-9
        return bool(has_price[self._box_floors > self._own_floors].any())

    def solution(self) -> tuple[Floats, Floats]:
        """x, and the cuts' value of each scenario's second stage there."""
        if self._solution is None:
            duals = -self._program.row_duals()
            x, theta = duals[: self._n_first], duals[self._n_first :] / self._scale
            self._solution = x, self.cuts.intercept + self.cuts.slope @ x + theta
        return self._solution

    def model(self, x: Floats) -> Floats:
        """The cuts' value of each scenario's second stage at any x."""
        rows, theta = self.cuts.rows, np.zeros(len(self.cuts.known))
        np.maximum.at(theta, rows["owner"], (rows["intercept"] + rows["slope"] @ x) * rows["theta"])
        return self.cuts.intercept + self.cuts.slope @ x + theta

    def first_stage_costs(self, x: Floats) -> Floats:
        """For each scenario, at one x or at each row of several."""
        return x @ self._first_cost.T + self._constant

    def cone(self) -> Floats | None:
        """A matrix G such that the last solution is also optimal for any weights with w G ≥ 0.

        The basic multipliers are linear in the weights. The columns of G give those that must keep their signs.
        """
        if len(self._feasibility_cuts) or self._box_floors is not self._own_floors:
            return None
        basic, n_limits = self._program.basic(), len(self._limits)
        limits, slacks = basic[basic < n_limits], basic[basic >= n_limits] - n_limits
        sides_per_weight = np.vstack([self._scale * self._folded[:, :-1].T, np.eye(len(self.cuts.known))])
        try:
            multipliers = np.linalg.solve(self._basis_matrix(limits, slacks), sides_per_weight)
        except np.linalg.LinAlgError:
            return None
        multipliers[np.abs(multipliers) < 1e-13 * np.abs(multipliers).max(axis=1, keepdims=True)] = 0.0
        never_negative = np.concatenate([self._limits["is_inequality"][limits], np.ones(len(slacks), dtype=bool)])
        never_positive = np.concatenate([~self._limits["in_force"][limits], slacks < self._n_first])
        return np.vstack([multipliers[never_negative], -multipliers[never_positive]]).T

    def _basis_matrix(self, limits: Ints, slacks: Ints) -> Floats:
        size, theta = self._n_first + len(self.cuts.known), self._limits["theta"][limits]
        has_theta = np.flatnonzero(theta != _NO_THETA)
        basis = np.zeros((size, size))
        basis[: self._n_first, : len(limits)] = self._limits["normal"][limits].T
        basis[self._n_first + theta[has_theta], has_theta] = 1.0
        basis[slacks, len(limits) + np.arange(len(slacks))] = 1.0
        return basis


def _empty_dual(n_rows: int) -> Program:
    none, no_index, free = np.empty(0), np.empty(0, dtype=np.int32), np.full(n_rows, np.inf)
    return Program(
        Constraints(none, none, none > 0, -free, free, no_index, no_index, none),
        Settings(),
        presolve="off",
        # Perturbed costs double the pivots of a short re-solve. The limit ends any stall that they would prevent.
        dual_simplex_cost_perturbation_multiplier=0.0,
        simplex_iteration_limit=10_000 + 100 * n_rows,
        # On a steep cut, a slightly negative multiplier hides a descent.
        primal_feasibility_tolerance=1e-10,
    )
