"""Where the integer L-shaped method applies, and its minimiser."""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Floats
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.saa.integer.effort import Effort, Probes, TooSlowError
from stochuq.solvers.saa.integer.pool import Pool, linking_columns
from stochuq.solvers.saa.integer.root import central_point, cut_at_the_root
from stochuq.solvers.saa.integer.search import Search
from stochuq.solvers.saa.integer.subproblems import Subproblems
from stochuq.solvers.saa.integer.weighted_model import WeightedModel
from stochuq.solvers.saa.strategy import (
    NO_HINTS,
    Hints,
    Minimiser,
    Minimum,
    Optimum,
    StrategyError,
    Workload,
    Workspace,
    obstacle_to_decomposing,
)
from stochuq.solvers.scaling import cost_range
from stochuq.solvers.stopwatch import Stopwatch

_FEWEST_SCENARIOS, _FEWEST_ENTRIES = 5, 2000  # of an extensive form that is worth taking apart for a few solves
_LARGE_FIRST_STAGE = 300
# Of second-stage columns to linking ones. Below it the work lies in the first stage, which HiGHS searches better.
_LEAST_RATIO = 4
# With this many scenarios, and that ratio of them to linking columns, even small second stages are most of the work.
_MANY_SCENARIOS = 100
_WIDEST_COSTS = 1e6  # past which the tolerances of separate solves add up
# Of the extensive form's work, what one solve may use, and what the one may use whose cuts serve many others.
_SHARE, _FIRST_SHARE = 0.8, 3.0


@dataclass(frozen=True, eq=False)
class Learnt:
    """The point at which the first cuts are made, and all that has been found since."""

    centre: Floats
    pool: Pool
    probed: dict[int, float]


class IntegerLShapedStrategy:
    name = "the integer L-shaped method"

    def obstacle(self, work: Workload) -> str | None:
        return _obstacle_to_exactness(work) or _obstacle_to_speed(work)

    def prepare(self, work: Workload) -> Learnt:
        """Before several solves it solves the whole sample. If it gives up there, no batch wastes its time on it."""
        start = Learnt(central_point(work.scenarios, work.settings), Pool.empty(work.scenarios.blocks[0]), {})
        if work.n_solves <= 1:
            return start
        minimiser = IntegerLShapedMinimiser(work.scenarios, start, Workspace(work.settings), _FIRST_SHARE)
        minimiser.minimise(work.scenarios.merged_weights(None))
        return minimiser.learnt()

    def start(self, scenarios: Scenarios, shared: Learnt, workspace: Workspace) -> "IntegerLShapedMinimiser":
        return IntegerLShapedMinimiser(scenarios, shared, workspace, _SHARE)


def _obstacle_to_exactness(work: Workload) -> str | None:
    block = work.scenarios.blocks[0]
    first, second = np.split(block.template.integer, [block.template.pattern.n_first])
    linking = linking_columns(block)
    if not first.any():
        return "the first stage has no integers"
    if not len(linking):
        return "the second stage does not depend on the first"
    if second.any() and not first[linking].all():
        return "the second stage has integers, and depends on a continuous decision"
    if not work.settings.allows_decomposition:
        return "solver options were given"
    smallest, largest = cost_range(block.part("cost"))
    if largest > _WIDEST_COSTS * smallest:
        return "the costs span over six orders of magnitude"
    return obstacle_to_decomposing(work.scenarios)


def _obstacle_to_speed(work: Workload) -> str | None:
    block = work.scenarios.blocks[0]
    template, n_first = block.template, block.template.pattern.n_first
    enough = _LEAST_RATIO * len(linking_columns(block))
    has_large_second_stage = len(template.integer) - n_first >= enough
    has_many_scenarios = len(block) >= max(enough, _MANY_SCENARIOS)
    if n_first > _LARGE_FIRST_STAGE or not (has_large_second_stage or has_many_scenarios):
        return "the first stage is large beside the second"
    is_small = len(block) * len(template.entry_rows) < _FEWEST_ENTRIES and not work.has_many_solves
    return "the extensive form is small" if is_small or len(block) < _FEWEST_SCENARIOS else None


class IntegerLShapedMinimiser(Minimiser[Learnt]):
    def __init__(self, scenarios: Scenarios, shared: Learnt, workspace: Workspace, share: float) -> None:
        self._block = scenarios.blocks[0]
        self._settings, self._share = workspace.settings, share
        self._centre, self._pool = shared.centre, shared.pool.copy()
        self._probes = Probes(scenarios, workspace.settings, dict(shared.probed))
        self._subproblems = Subproblems(self._block, workspace.settings, workspace.spread)
        self._best: Floats | None = None

    def minimise(self, weights: Floats) -> Minimum:
        return self.minimise_with(weights, NO_HINTS)

    def minimise_with(self, weights: Floats, hints: Hints) -> Minimum:
        stopwatch, total = Stopwatch(self._settings), float(weights.sum())
        is_warm = len(self._pool.costs) > 0
        effort = Effort(self._probes, int(np.count_nonzero(weights)), self._share, stopwatch)
        model = WeightedModel(self._block, weights, self._pool, self._subproblems, effort)
        search = Search(model, effort, self._settings.mip_gap, hints.tolerance / total)
        try:
            if hints.start is not None and model.is_decision(hints.start):
                model.relax_at(hints.start)
            root_bound = cut_at_the_root(model, self._centre, stopwatch, is_warm=is_warm)
            for x in model.known_decisions():
                search.consider(x)
            mean = search.run(root_bound, stopwatch)
        except StrategyError as error:
            proven = search.proven if isinstance(error, TooSlowError) else -np.inf
            so_far = None if search.best is None else Optimum(search.value * total, proven * total, search.best)
            raise StrategyError(str(error), so_far) from None
        self._best = search.best
        return Minimum(mean.value * total, mean.bound * total)

    def decision(self) -> Floats:
        assert self._best is not None, "a minimum of finite value has a decision"
        return self._best

    def learnt(self) -> Learnt:
        return Learnt(self._centre, self._pool, self._probes.iterations)
