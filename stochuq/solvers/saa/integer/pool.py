"""What the second stages have shown so far. None of it depends on the weights, so it serves every resample."""

from dataclasses import dataclass, field, replace

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.matrices import Block
from stochuq.solvers.saa.feasibility_cuts import first_stage_cuts
from stochuq.solvers.saa.growing_arrays import GrowingArrays
from stochuq.solvers.saa.integer.subproblems import Relaxed
from stochuq.solvers.saa.strategy import StrategyError

_MOST_SLOPES = 40_000_000


@dataclass(eq=False)
class Prices:
    """Bounds on each scenario's second-stage cost at one point. Both are infinite where it is infeasible.

    ``relaxed`` marks the scenarios whose LP has been solved there, and ``solved`` those that need no more work.
    """

    x: Floats  # the first decision that was tried with these values of the linking columns
    lower: Floats
    upper: Floats
    relaxed: Bools
    solved: Bools

    @classmethod
    def unknown(cls, x: Floats, n: int) -> "Prices":
        return cls(x.copy(), np.full(n, -np.inf), np.full(n, np.inf), np.zeros(n, dtype=bool), np.zeros(n, dtype=bool))

    def copy(self) -> "Prices":
        return Prices(*(array.copy() for array in vars(self).values()))


@dataclass(eq=False)
class Pool:
    """A row of ``costs`` has a cut, Q_i(x) ≥ intercept + slope·x, for each scenario i.

    Its intercept is minus infinity for a scenario that was left out. A row of ``limits`` is a feasibility cut,
    0 ≥ intercept + slope·x, which holds while its owner has weight. ``prices`` has an entry for each integer point that
    was tried, under the values of the ``linking`` columns, which are those that the second stage sees.
    """

    linking: Ints
    costs: GrowingArrays
    limits: GrowingArrays
    prices: dict[bytes, Prices] = field(default_factory=dict)

    @classmethod
    def empty(cls, block: Block) -> "Pool":
        """It starts with the first-stage rows and bounds that differ between scenarios, as feasibility cuts."""
        linking = linking_columns(block)
        costs = GrowingArrays(intercept=np.empty((0, len(block))), slope=np.empty((0, len(block), len(linking))))
        return cls(linking, costs, first_stage_cuts(block))

    def copy(self) -> "Pool":
        prices = {point: known.copy() for point, known in self.prices.items()}
        return replace(self, costs=self.costs.take(), limits=self.limits.take(), prices=prices)

    def prices_at(self, x: Floats) -> Prices:
        point = (x[self.linking] + 0.0).tobytes()  # adding zero turns -0.0 into 0.0
        if point not in self.prices:
            self.prices[point] = Prices.unknown(x, self.costs["intercept"].shape[1])
        return self.prices[point]

    def add(self, scenarios: Ints, found: Relaxed) -> None:
        """Keep the cuts of these scenarios."""
        intercepts, feasible = found.intercepts, found.feasible
        self.limits.append(owner=scenarios[~feasible], intercept=intercepts[~feasible], slope=found.slopes[~feasible])
        if self.costs["slope"].size + self.limits["slope"].size > _MOST_SLOPES:
            raise StrategyError("its cuts would take too much memory")
        if feasible.any():
            shape = 1, *self.costs["slope"].shape[1:]
            intercept, slope = np.full(shape[:2], -np.inf), np.zeros(shape)
            intercept[0, scenarios[feasible]] = intercepts[feasible]
            slope[0, scenarios[feasible]] = found.slopes[feasible][:, self.linking]
            self.costs.append(intercept=intercept, slope=slope)

    def mean_cut(self, x: Floats, present: Ints, shares: Floats) -> tuple[float, Floats] | None:
        """The intercept and slope of the mean of each scenario's highest cut at x, unless one of them has no cut."""
        intercepts, slopes = self.costs["intercept"], self.costs["slope"]
        if not len(intercepts):
            return None
        rises = slopes.reshape(intercepts.size, len(self.linking)) @ x[self.linking]
        highest = (intercepts + rises.reshape(intercepts.shape)).argmax(axis=0)[present]
        intercept = float(shares @ intercepts[highest, present])
        if intercept == -np.inf:
            return None
        slope = np.zeros(len(x))
        slope[self.linking] = shares @ slopes[highest, present]
        return intercept, slope

    def broken_limit(self, x: Floats, is_present: Bools, tolerance: float) -> tuple[float, Floats] | None:
        """The feasibility cut that x breaks most, if it breaks any by more than the tolerance."""
        limits = self.limits
        if not len(limits):
            return None
        excess = np.where(is_present[limits["owner"]], limits["intercept"] + limits["slope"] @ x, 0.0)
        worst = int(excess.argmax())
        return (limits["intercept"][worst], limits["slope"][worst]) if excess[worst] > tolerance else None


def linking_columns(block: Block) -> Ints:
    template = block.template
    columns = np.unique(template.entry_columns[template.recourse_rows[template.entry_rows]])
    return columns[columns < template.pattern.n_first].astype(np.intp)
