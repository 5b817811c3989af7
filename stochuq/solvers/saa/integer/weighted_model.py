"""One weight vector's view of the pool: its bounds on boxes and on points, and the work that adds to it."""

import math
from collections import Counter

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.solvers.matrices import Block
from stochuq.solvers.saa.integer.effort import Effort
from stochuq.solvers.saa.integer.master import FEASIBILITY, Master, Point
from stochuq.solvers.saa.integer.pool import Pool
from stochuq.solvers.saa.integer.subproblems import Relaxed, Subproblems
from stochuq.solvers.saa.integer.tree import Node
from stochuq.solvers.saa.strategy import StrategyError

_WHOLE = 1e-9  # within which a level counts as a whole number
_MOST_PASSES, _MOST_REPEATS = 1000, 3
_SLICES = 8  # in which a point's MIPs are solved, since the first few may rule it out


class WeightedModel:
    """The mean of g(x, ξ) under some weights. All its values and bounds are means."""

    def __init__(self, block: Block, weights: Floats, pool: Pool, subproblems: Subproblems, effort: Effort) -> None:
        self._block, self._pool, self._subproblems, self._effort = block, pool, subproblems, effort
        self._is_first_pricing = True  # which is not counted, since the extensive form's decision is priced too
        self._is_present, self._present = weights > 0, np.flatnonzero(weights)
        self._shares = weights[self._present] / weights.sum()
        n_first, present = block.template.pattern.n_first, block.take(self._present)
        self._cost = self._shares @ present.part("cost")[:, :n_first]
        self._constant = float(self._shares @ present.part("constant")[:, 0])
        self.integer, self.linking = block.template.integer[:n_first], pool.linking
        self.master = Master(block, self._cost, self._constant)

        lower, upper = (
            present.part("col_lower")[:, :n_first].max(axis=0),
            present.part("col_upper")[:, :n_first].min(axis=0),
        )
        lower = np.where(self.integer, np.ceil(lower - _WHOLE), lower)
        upper = np.where(self.integer, np.floor(upper + _WHOLE), upper)
        if (lower > upper).any():
            raise StrategyError("no point of the first stage suits every scenario")
        self.whole_box = Node(lower, upper, -math.inf)

    def fractional(self, x: Floats) -> Ints:
        return np.flatnonzero(self.integer & (np.abs(x - x.round()) > _WHOLE))

    def rounded(self, x: Floats) -> Floats:
        return np.where(self.integer, x.round(), x) + 0.0

    def slack(self, theta: float) -> float:
        """By how much the second stages may cost more than θ, and still count as met."""
        return 2 * FEASIBILITY / self.master.scale + 1e-10 * abs(theta)

    def minimise_over(self, box: Node, *, cutoff: float = math.inf, rough: bool = False) -> Point | None:
        """The least of the pool's cuts over a box, if it has a feasible point. It stops once that reaches ``cutoff``.

        If it may be ``rough``, it stops at a fractional solution that more cuts would do little for.
        """
        self.master.tidy()
        self.master.set_box(box.lower, box.upper)
        added: Counter[bytes] = Counter()
        for n_passes in range(_MOST_PASSES):
            self._effort.count_master_solve(self._pool.costs["slope"].size)
            point = self.master.solve()
            if point is None or cutoff <= point.value:
                return point
            if limit := self._pool.broken_limit(point.raw, self._is_present, 2 * FEASIBILITY):
                self.master.add_limit(*_counted(limit, added))
                continue
            may_stop = rough and point.value > -math.inf and len(self.fractional(point.x)) > 0
            if may_stop and n_passes >= 2:
                return point
            cut = self._pool.mean_cut(point.raw, self._present, self._shares)
            if cut is None:
                return point
            shortfall = cut[0] + cut[1] @ point.raw - point.theta
            negligible = 0.1 * (cutoff - point.value) if may_stop and cutoff < math.inf else 0.0
            if point.value > -math.inf and shortfall <= max(self.slack(point.theta), negligible):
                return point
            self.master.add_cost_cut(*_counted(cut, added))
        raise StrategyError("its master program does not settle")

    def cut_at(self, x: Floats) -> float:
        """Add each scenario's cut at any point, and give the mean cost that they show there."""
        found = self._relax(x, self._present)
        if not found.feasible.all():
            return math.inf
        return self._total(x, found.intercepts + found.slopes @ x)

    def _relax(self, x: Floats, scenarios: Ints) -> Relaxed:
        self._effort.count_lps(len(scenarios))
        found = self._subproblems.relax(x, scenarios)
        self._pool.add(scenarios, found)
        return found

    def _total(self, x: Floats, second_stages: Floats) -> float:
        return float(self._constant + self._cost @ x + self._shares @ second_stages)

    # The rest is for decisions: points that meet the first stage's rows, and are whole where they must be.

    def allows(self, x: Floats) -> bool:
        """Whether no bound, and no feasibility cut of a scenario with weight, rules the point out."""
        is_inside = ((self.whole_box.lower <= x) & (x <= self.whole_box.upper)).all()
        return bool(is_inside) and self._pool.broken_limit(x, self._is_present, 2 * FEASIBILITY) is None

    def is_decision(self, x: Floats) -> bool:
        return np.array_equal(x, self.rounded(x)) and self.master.meets_rows(x) and self.allows(x)

    def known_decisions(self) -> list[Floats]:
        return [known.x for known in self._pool.prices.values() if self.allows(known.x)]

    def cost_of(self, x: Floats) -> tuple[float, float]:
        """A bound on the decision's cost, and a cost that it achieves, as far as they are known."""
        known, present = self._pool.prices_at(x), self._present
        if (known.lower[present] == np.inf).any():
            return math.inf, math.inf
        return self._total(x, known.lower[present]), self._total(x, known.upper[present])

    def relax_at(self, x: Floats) -> bool:
        """Solve the LPs that the decision still lacks, and say whether there were any."""
        known = self._pool.prices_at(x)
        waiting = self._present[~known.relaxed[self._present]]
        if len(waiting):
            found = self._relax(x, waiting)
            known.lower[waiting], known.upper[waiting] = found.values, np.where(found.is_whole, found.values, np.inf)
            known.relaxed[waiting], known.solved[waiting] = True, found.is_whole
        return len(waiting) > 0

    def is_solved(self, x: Floats) -> bool:
        return bool(self._pool.prices_at(x).solved[self._present].all())

    def solve_at(self, x: Floats, *, wholly: bool) -> None:
        """Solve the MIPs that the decision still lacks, or the next slice of them."""
        known = self._pool.prices_at(x)
        waiting = self._present[~known.solved[self._present]]
        waiting = waiting if wholly else waiting[: math.ceil(len(self._present) / _SLICES)]
        if len(waiting):
            self._effort.count_mips(0 if wholly and self._is_first_pricing else len(waiting))
            self._is_first_pricing = False
            bounds, values = self._subproblems.solve(x, waiting).T
            known.lower[waiting], known.upper[waiting] = np.maximum(known.lower[waiting], bounds), values
            known.solved[waiting] = True


def _counted(cut: tuple[float, Floats], added: Counter[bytes]) -> tuple[float, Floats]:
    """With levels in the millions, round-off may keep a cut broken however often the master is given it."""
    key = np.append(*cut).tobytes()
    added[key] += 1
    if added[key] > _MOST_REPEATS:
        raise StrategyError("its master program does not settle")
    return cut
