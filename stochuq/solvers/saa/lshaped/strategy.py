"""When the L-shaped method pays, and the start that all its batches share."""

from collections.abc import Iterator

import numpy as np

from stochuq.arrays import Bools, Floats
from stochuq.solvers.constraints import Status
from stochuq.solvers.matrices import Block, Scenarios
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.saa.extensive.form import ExtensiveForm
from stochuq.solvers.saa.lshaped.cuts import Cuts
from stochuq.solvers.saa.lshaped.many_weights import solve_together
from stochuq.solvers.saa.lshaped.method import LShaped, WarmStart
from stochuq.solvers.saa.strategy import (
    NO_HINTS,
    Hints,
    Minimiser,
    Minimum,
    StrategyError,
    Workload,
    Workspace,
    obstacle_to_decomposing,
)
from stochuq.solvers.scaling import cost_range
from stochuq.solvers.settings import Settings

_MANY_SCENARIOS = 300
_SMALL_FIRST_STAGE = 20
_LARGE_FIRST_STAGE = 300
_STARTING_SCENARIOS = 10
# Past these, the tolerances of separate solves add up to an error that the extensive form does not make.
_WIDEST_COSTS, _SMALLEST_DECISION = 1e6, 1e-3


class LShapedStrategy:
    name = "the L-shaped method"

    def obstacle(self, work: Workload) -> str | None:
        block = work.scenarios.blocks[0]
        if block.template.integer.any():
            return "the model has integer variables"
        if not work.has_many_solves and len(block) < _MANY_SCENARIOS:
            return "there are few solves and few scenarios"
        if not work.settings.allows_decomposition:
            return "solver options were given"
        if not _sizes_suit(block, work.settings):
            return "the first stage is large beside the second, or the scenarios are few"
        smallest, largest = cost_range(block.part("cost"))
        if largest > _WIDEST_COSTS * smallest:
            return "the costs span over six orders of magnitude"
        return obstacle_to_decomposing(work.scenarios)

    def prepare(self, work: Workload) -> WarmStart:
        """For several solves, the cuts at the optimum of all the scenarios. For one, only a point to start from."""
        block = work.scenarios.blocks[0]
        start = WarmStart(_optimum_of_a_few(work.scenarios, work.settings), Cuts.first_stage_of(block))
        if work.n_solves <= 1:
            return start
        method = LShaped(block, work.settings, start)
        method.recentre(method.minimise(work.scenarios.merged_weights(None)).x)
        return method.warm_start()

    def start(self, scenarios: Scenarios, shared: WarmStart, workspace: Workspace) -> "LShapedMinimiser":
        return LShapedMinimiser(LShaped(scenarios.blocks[0], workspace.settings, shared, workspace.spread))


class LShapedMinimiser(Minimiser[WarmStart]):
    def __init__(self, method: LShaped) -> None:
        self._method = method

    def minimise(self, weights: Floats) -> Minimum:
        return self.minimise_with(weights, NO_HINTS)

    def minimise_with(self, weights: Floats, hints: Hints) -> Minimum:
        self._last = self._method.minimise(weights, hints)
        return self._last

    def decision(self) -> Floats:
        return self._last.x

    def costs_of_decision(self) -> Floats | None:
        return self._last.costs

    def learnt(self) -> WarmStart:
        return self._method.warm_start()

    def keep_to(self, wanted: Bools) -> None:
        self._method.keep_to(wanted)

    def minimise_many(self, shares: Floats, minima: Floats) -> Iterator[int]:
        return solve_together(self._method, shares, minima)


def _sizes_suit(block: Block, settings: Settings) -> bool:
    n_first = block.template.pattern.n_first
    if Recourse(block.template, settings).is_small:
        return n_first <= _SMALL_FIRST_STAGE
    n_second = len(block.template.integer) - n_first
    return n_first <= min(_LARGE_FIRST_STAGE, n_second // 4) and len(block) > 2 * _STARTING_SCENARIOS


def _optimum_of_a_few(scenarios: Scenarios, settings: Settings) -> Floats:
    few = np.unique(np.linspace(0, len(scenarios) - 1, _STARTING_SCENARIOS).astype(int))
    form = ExtensiveForm(scenarios.take(few), settings)
    if form.minimise(np.ones(form.scenarios.n_distinct)).status is not Status.SOLVED:
        raise StrategyError("a few of the scenarios have no optimum to start from")
    x = form.decision()
    if 1e-12 < np.abs(x).max() < _SMALLEST_DECISION:
        raise StrategyError("the decision is too small for the solver's tolerances")
    return x
