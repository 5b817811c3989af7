"""The integer L-shaped method (Laporte and Louveaux 1993), with LP cuts first (Angulo, Ahmed and Dey 2016).

It is a branch-and-bound search over the first stage. A box's bound is the least that the cuts allow in it, and the box
of least bound is always taken next. If its minimiser is fractional, the box is split. If it is a decision,

1. its second stages are solved as LPs, which gives cuts. With a continuous second stage that is all (Benders 1962);
2. if it is still the best, they are solved as MIPs, a few at a time, for as long as it stays so;
3. once it is known to cost more than the cuts say, it becomes a box of its own, with that cost as its bound.

The last step takes the place of Laporte and Louveaux's cut, and suits general integers too. The invariant is that every
decision lies in an open box or a closed one, and costs at least that box's bound, or at least as much as the best.
"""

import math
from dataclasses import replace

import numpy as np

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.solvers.saa.integer.effort import Effort
from stochuq.solvers.saa.integer.master import Point
from stochuq.solvers.saa.integer.tree import Node, OpenNodes, PseudoCosts
from stochuq.solvers.saa.integer.weighted_model import WeightedModel
from stochuq.solvers.saa.strategy import Minimum, StrategyError
from stochuq.solvers.stopwatch import Stopwatch

_BETWEEN_DIVES = 2  # times the work of the last one


class Search:
    """``best`` is the decision that achieves ``value``. ``likeliest`` has the least bound of those that were tried.

    ``proven`` is the bound as it stood before the latest step, and so holds even if that step was broken off.
    """

    def __init__(self, model: WeightedModel, effort: Effort, mip_gap: float, tolerance: float) -> None:
        self._model, self._effort, self._mip_gap, self._tolerance = model, effort, mip_gap, tolerance
        self._n_tried, self._next_dive = 0, 0.0  # the decisions that were reached, and the work at which to dive again
        self._open, self._closed_bound = OpenNodes(), math.inf
        self._pseudo_costs = PseudoCosts(len(model.integer))
        self.best: Floats | None = None
        self.likeliest: Floats | None = None
        self.value = self._likeliest_bound = math.inf
        self.proven = -math.inf

    def consider(self, x: Floats) -> None:
        """Take note of what is now known of a decision's cost."""
        bound, value = self._model.cost_of(x)
        if value < self.value:
            self.best, self.value = x, value
        if -math.inf < bound < self._likeliest_bound:
            self.likeliest, self._likeliest_bound = x, bound

    def run(self, root_bound: float, stopwatch: Stopwatch) -> Minimum:
        self.proven = root_bound
        self._open.push(replace(self._model.whole_box, bound=root_bound))
        self._dive()
        while self._open.bound < self._cutoff and not self._must_stop(stopwatch):
            self.proven = min(self._open.bound, self._closed_bound, self.value)
            self._effort.note_progress(self._open.bound, min(self._cutoff, self._likeliest_bound))
            if self.likeliest is None or self._effort.spent >= self._next_dive:
                self._dive()
            else:
                self._open.push(*self._visit(self._open.pop()))
        if self.best is None and self.likeliest is not None and self._open:
            self._model.solve_at(self.likeliest, wholly=True)  # it was stopped, and must still give a decision
            self.consider(self.likeliest)

        bound = min(self._open.bound, self._closed_bound, self.value)
        if bound == math.inf:
            raise StrategyError("no point of the first stage suits every scenario")
        is_closed = self.value - bound <= 1e-10 * abs(bound)
        return Minimum(self.value, self.value if is_closed else bound)

    def _must_stop(self, stopwatch: Stopwatch) -> bool:
        """``max_time`` waits for a first decision, and ``time_limit`` does not."""
        deadline.check()
        return not stopwatch.seconds_to_limit() or (self.likeliest is not None and stopwatch.has_run_out())

    @property
    def _cutoff(self) -> float:
        """A box with this bound is not worth searching."""
        if self.best is None:
            return math.inf
        return self.value - max(self._tolerance, self._mip_gap * abs(self.value))

    def _dive(self) -> None:
        """Follow the best box down to a decision, for its cuts, and so that a stopped search has a good one to give."""
        start, n_tried = self._effort.spent, self._n_tried
        parts = [self._open.pop()]
        while parts and (self._n_tried == n_tried or self.likeliest is None):
            self._open.push(*parts[1:])
            parts = self._visit(parts[0], is_diving=True)
        self._open.push(*parts)
        self._next_dive = self._effort.spent + _BETWEEN_DIVES * (self._effort.spent - start)

    def _visit(self, node: Node, *, is_diving: bool = False) -> list[Node]:
        """Do the next piece of work on a box, and give the boxes that take its place."""
        point = self._model.minimise_over(node, cutoff=self._cutoff, rough=True)
        if point is None:
            return []
        if node.step:
            self._pseudo_costs.record(node.step, point.value - node.bound)
        node = Node(node.lower, node.upper, max(node.bound, point.value))
        if node.bound >= self._cutoff:
            return self._close(node.bound)
        if len(fractional := self._model.fractional(point.x)):
            column = self._pseudo_costs.choose(point.x, fractional)
            return list(self._narrowed(node, point).split(column, point.x[column]))
        self._n_tried += 1
        x = self._model.rounded(point.x)
        # An integer that is off by 1e-9 counts as whole, yet lets a big-M row through by M times as much.
        if not np.array_equal(x, point.raw) and not self._model.is_decision(x):
            raise StrategyError("a big-M is too large for its tolerances")
        if node.bound <= self._open.bound or self.likeliest is None:
            return self._visit_decision(node, x, self._model.slack(point.theta))
        # Second stages are costly, so they wait until no other box looks better. A dive solves only their LPs.
        if is_diving:
            self._model.relax_at(x)
            self.consider(x)
        return [node]

    def _close(self, bound: float) -> list[Node]:
        self._closed_bound = min(self._closed_bound, bound)
        return []

    def _narrowed(self, node: Node, point: Point) -> Node:
        """Without the levels of an integer whose reduced cost alone makes them worse than the best decision."""
        if self.best is None:
            return node
        rates = np.where(self._model.integer, point.reduced_costs, 0.0)
        with np.errstate(divide="ignore", over="ignore"):
            steps = np.floor((self.value - point.value) / np.abs(rates) + 1e-6)
        lower = np.where(rates < 0, np.maximum(node.lower, point.x.round() - steps), node.lower)
        upper = np.where(rates > 0, np.minimum(node.upper, point.x.round() + steps), node.upper)
        return replace(node, lower=lower, upper=upper)

    def _visit_decision(self, node: Node, x: Floats, slack: float) -> list[Node]:
        model = self._model
        has_new_cuts = model.relax_at(x)
        self.consider(x)
        if has_new_cuts:
            return [node]
        bound, _ = model.cost_of(x)
        if bound > node.bound + 2 * slack:
            return self._set_apart(node, x, bound)
        if model.is_solved(x):
            return self._close(bound)
        model.solve_at(x, wholly=self.best is None)
        self.consider(x)
        return [node]

    def _set_apart(self, node: Node, x: Floats, bound: float) -> list[Node]:
        """The decision is the best in its box that has the same linking columns. So its bound holds for all those."""
        linking, integer = self._model.linking, self._model.integer
        is_free = (node.lower < node.upper)[linking]
        own, *others = node.around(x, linking[is_free & integer[linking]])
        if integer[linking].all():
            return [replace(own, bound=bound), *others]
        if not others:
            raise StrategyError("its cuts no longer move the continuous variables")
        return [own, *others]
