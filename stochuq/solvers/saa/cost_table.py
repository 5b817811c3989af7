"""A small integer first stage: list its points, and keep each one's cost in each scenario.

The table starts from the LP relaxations, so every entry is a lower bound. An entry is solved as a MIP only when its
point looks best under some weights, as in the integer L-shaped method (Laporte and Louveaux 1993). A point that still
looks best with all its entries solved is optimal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.matrices import Block, Scenarios
from stochuq.solvers.recourse.enumeration import lattice, within
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.saa.pricing import whole_costs
from stochuq.solvers.saa.strategy import (
    NO_HINTS,
    Hints,
    Minimiser,
    Minimum,
    Strategy,
    StrategyError,
    Workload,
    Workspace,
    obstacle_to_decomposing,
)
from stochuq.solvers.settings import Settings
from stochuq.solvers.stopwatch import Stopwatch

_MOST_LISTED = 20_000
_MOST_ENTRIES = 2_000_000
_POINTS_FOR_MANY_SOLVES, _POINTS_FOR_FEW_SOLVES = 1024, 64
_POINTS_FOR_FEW_MIPS, _SCENARIOS_FOR_FEW_MIPS = 16, 20
_FEWEST_ROUNDS = 8  # of second stages, that a search needs


@dataclass(eq=False)
class CostTable:
    """Bounds on g(x, ξ) for each point and scenario. Both are infinite where x is infeasible."""

    points: Floats
    lower: Floats
    upper: Floats
    solved: Bools

    def copy(self) -> "CostTable":
        return CostTable(self.points, self.lower.copy(), self.upper.copy(), self.solved.copy())


class CostTableStrategy:
    """Where a ``search`` of the first stage applies too, the table takes only the points that it can list sooner."""

    name = "a table of costs"

    def __init__(self, search: Strategy[Any]) -> None:
        self._search = search

    def obstacle(self, work: Workload) -> str | None:
        template = work.scenarios.blocks[0].template
        if not template.integer[: template.pattern.n_first].all():
            return "the first stage is not all integer"
        is_small = not work.has_many_solves and work.scenarios.n_distinct < _SCENARIOS_FOR_FEW_MIPS
        if is_small and not Recourse(template, work.settings).is_quick:
            return "the second stage needs branching, and there are few solves and few scenarios"
        return obstacle_to_decomposing(work.scenarios)

    def prepare(self, work: Workload) -> CostTable:
        block = work.scenarios.blocks[0]
        most = _most_points(work, may_search=self._search.obstacle(work) is None)
        return _first_table(block, _first_stage_points(block, most), work.settings)

    def start(self, scenarios: Scenarios, shared: CostTable, workspace: Workspace) -> "CostTableMinimiser":
        return CostTableMinimiser(scenarios.blocks[0], workspace.settings, shared)


class CostTableMinimiser(Minimiser[CostTable]):
    def __init__(self, block: Block, settings: Settings, table: CostTable) -> None:
        self._block, self._settings = block, settings
        self._table = table.copy()
        self._recourse = Recourse(block.template, settings)

    def minimise(self, weights: Floats) -> Minimum:
        return self.minimise_with(weights, NO_HINTS)

    def minimise_with(self, weights: Floats, hints: Hints) -> Minimum:
        table, present, stopwatch = self._table, np.flatnonzero(weights), Stopwatch(self._settings)
        bounds, value = table.lower[:, present] @ weights[present], np.inf
        while True:
            likeliest = int(bounds.argmin())
            if not np.isfinite(bounds[likeliest]):
                raise StrategyError("no point of the first stage suits every scenario")
            unsolved = present[~table.solved[likeliest, present]]
            if len(unsolved):
                self._solve_entries(likeliest, unsolved)
                bounds[likeliest] = table.lower[likeliest, present] @ weights[present]
            if (achieved := table.upper[likeliest, present] @ weights[present]) <= value:
                self._best, value = likeliest, achieved
            is_finished = not len(unsolved) or (value < np.inf and value - bounds.min() <= hints.tolerance)
            if is_finished or (value < np.inf and stopwatch.has_run_out()):
                return Minimum(value, bounds.min())

    def decision(self) -> Floats:
        return np.asarray(self._table.points[self._best])

    def learnt(self) -> CostTable:
        return self._table

    def _solve_entries(self, point: int, scenarios: Ints) -> None:
        table = self._table
        bounds, values = whole_costs(self._recourse, table.points[point], self._block.take(scenarios)).T
        table.lower[point, scenarios] = np.maximum(table.lower[point, scenarios], bounds)
        table.upper[point, scenarios] = values
        table.solved[point, scenarios] = True


def _most_points(work: Workload, *, may_search: bool) -> int:
    """Each point costs a round of second stages. A search needs a few, and about one for each further solve."""
    recourse = Recourse(work.scenarios.blocks[0].template, work.settings)
    most = _POINTS_FOR_FEW_SOLVES if recourse.is_quick else _POINTS_FOR_FEW_MIPS
    most = _POINTS_FOR_MANY_SOLVES if work.has_many_solves else most
    has_cheap_rounds = recourse.is_quick and recourse.shares_bases
    if has_cheap_rounds or not may_search:
        return most
    return min(most, _FEWEST_ROUNDS + work.n_solves)


def _first_stage_points(block: Block, most: int) -> Floats:
    """The integer points that meet the rows which all the scenarios have in common."""
    n_first = block.template.pattern.n_first
    loosest_lower = block.part("col_lower")[:, :n_first].min(axis=0)
    loosest_upper = block.part("col_upper")[:, :n_first].max(axis=0)
    points = lattice(loosest_lower, loosest_upper, _MOST_LISTED)
    if points is None:
        raise StrategyError("the first stage has too many points to list")

    common, one = block.template.common_rows, block.take(slice(1))
    levels = points @ one.technology(common)[0].T
    points = points[within(levels, one.part("row_lower")[:, common], one.part("row_upper")[:, common])[0]]
    if not 0 < len(points) <= min(most, _MOST_ENTRIES // len(block)):
        raise StrategyError(f"the first stage has {len(points):,} feasible points")
    return points


def _first_table(block: Block, points: Floats, settings: Settings) -> CostTable:
    """Exact entries where they need no branching, and otherwise those of the LP relaxations."""
    recourse = Recourse(block.template, settings)
    if recourse.is_quick:
        exact = np.array([whole_costs(recourse, x, block)[:, 0] for x in points])
        return CostTable(points, exact, exact.copy(), solved=np.ones(exact.shape, dtype=bool))
    relaxation = Recourse(block.template, settings, relaxed=True)
    lower = np.array([whole_costs(relaxation, x, block)[:, 0] for x in points])
    return CostTable(points, lower, np.full_like(lower, np.inf), solved=np.isinf(lower))
