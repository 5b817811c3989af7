"""The master LP of one weight vector: minimise c·x + θ, where θ is at least each cut on the mean second-stage cost.

It has one θ, and so stays small enough to solve at thousands of nodes. Cuts are taken from the pool as a solution
breaks them, which makes it as strong as a master with a θ for each scenario. Idle ones are dropped again.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from stochuq.arrays import Floats
from stochuq.solvers.highs import own_scheduler
from stochuq.solvers.matrices import Block
from stochuq.solvers.saa.strategy import StrategyError
from stochuq.solvers.scaling import cost_scale
from stochuq.solvers.tolerances import ROUNDOFF

FEASIBILITY = 1e-7  # HiGHS's tolerance, within which the master meets its rows

_Status = highspy.HighsModelStatus
_STEEPEST = 1e7  # times the largest cost. Past this, the tolerances on a cut could hide a better x.
_SPARE_CUTS = 40  # that may be held beyond twice the number of columns


class Point(NamedTuple):
    """A solution, its θ and its value. Moving a column off its bound raises that by its reduced cost for each unit."""

    x: Floats
    raw: Floats  # x as HiGHS gave it, which may be just outside the box
    theta: float
    value: float
    reduced_costs: Floats


class Master:
    def __init__(self, block: Block, cost: Floats, constant: float) -> None:
        self.scale = cost_scale(block.part("cost"))  # of the costs that HiGHS is given
        self._constant, self._steepest = constant, _STEEPEST * np.abs(block.part("cost")).max()
        self._columns = np.arange(len(cost) + 1, dtype=np.int32)
        self._highs = highs = highspy.Highs()
        options = {
            "output_flag": False,
            "threads": 1,
            "presolve": "off",
            "small_matrix_value": 1e-12,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        zeros = np.zeros(len(self._columns))
        highs.addVars(len(zeros), zeros, zeros)  # θ is held at zero until it has a cut
        highs.changeColsCost(len(zeros), self._columns, np.append(cost * self.scale, 1.0))
        self._has_cost_cut = False

        common, one = block.template.common_rows, block.take(slice(1))
        rows = sparse.csr_array(one.technology(common)[0])
        limits = one.part("row_lower")[0, common], one.part("row_upper")[0, common]
        _require(highs.addRows(rows.shape[0], *limits, rows.nnz, rows.indptr, rows.indices, rows.data))
        self._n_kept, self._rows, self._row_limits = rows.shape[0], rows, limits

    def meets_rows(self, x: Floats) -> bool:
        """Whether x meets the first stage's common rows as closely as a solution of the master does."""
        (lower, upper), levels = self._row_limits, self._rows @ x
        slack = 2 * FEASIBILITY + ROUNDOFF * np.abs(levels)
        return bool(((lower - slack <= levels) & (levels <= upper + slack)).all())

    def add_cost_cut(self, intercept: float, slope: Floats) -> None:
        """θ ≥ intercept + slope·x."""
        if np.abs(slope).max() > self._steepest:
            raise StrategyError("its cuts are too steep for the solver's tolerances")
        self._add_row(intercept * self.scale, np.append(-slope * self.scale, 1.0))
        if not self._has_cost_cut:
            self._highs.changeColBounds(len(slope), -np.inf, np.inf)
            self._has_cost_cut = True

    def add_limit(self, intercept: float, slope: Floats) -> None:
        """0 ≥ intercept + slope·x."""
        self._add_row(intercept, np.append(-slope, 0.0))

    def _add_row(self, floor: float, entries: Floats) -> None:
        columns = self._columns[entries != 0]
        _require(self._highs.addRow(floor, np.inf, len(columns), columns, entries[columns]))

    def keep_binding_cuts(self) -> None:
        """Never drop the cuts that hold the last solution. Those of the root keep every node bounded."""
        self._drop_idle_cuts()
        self._n_kept = self._highs.getNumRow()

    def tidy(self) -> None:
        """Drop the cuts that the last solution does not rest on, if there are many."""
        if self._highs.getNumRow() - self._n_kept > _SPARE_CUTS + 2 * len(self._columns):
            self._drop_idle_cuts()

    def _drop_idle_cuts(self) -> None:
        basis = self._highs.getBasis()
        if basis.valid:
            states = enumerate(basis.row_status[self._n_kept :], start=self._n_kept)
            idle = [row for row, state in states if state == highspy.HighsBasisStatus.kBasic]
            self._highs.deleteRows(len(idle), np.array(idle, dtype=np.int32))

    def set_box(self, lower: Floats, upper: Floats) -> None:
        _require(self._highs.changeColsBounds(len(lower), self._columns[:-1], lower, upper))
        self._box = lower, upper

    def solve(self) -> Point | None:
        """Nothing, if the box has no feasible point. Until θ has a cut, the value is minus infinity."""
        status = self._run()
        if status not in (_Status.kOptimal, _Status.kInfeasible):
            self._highs.clearSolver()  # a stale basis can fail
            status = self._run()
        if status == _Status.kInfeasible:
            return None
        if status != _Status.kOptimal:
            raise StrategyError("its master program has no optimum")
        solution = self._highs.getSolution()
        levels, reduced_costs = np.array(solution.col_value), np.array(solution.col_dual[:-1])
        reduced_costs = np.where(np.abs(reduced_costs) > 1e-9, reduced_costs / self.scale, 0.0)
        value = self._highs.getObjectiveValue() / self.scale + self._constant if self._has_cost_cut else -np.inf
        return Point(levels[:-1].clip(*self._box), levels[:-1], levels[-1] / self.scale, value, reduced_costs)

    def _run(self) -> highspy.HighsModelStatus:
        with own_scheduler():
            self._highs.run()
        return self._highs.getModelStatus()


def _require(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise StrategyError("its master program has numbers that are too large")
