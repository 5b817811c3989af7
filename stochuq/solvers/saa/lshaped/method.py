"""The multi-cut L-shaped method (Birge and Louveaux 1988), with cuts that outlast the weights.

The problem is to minimise Σ w_i (c_i·x + Q_i(x)), where Q_i is scenario i's second-stage cost. Each step

1. minimises the master, in which every Q_i is replaced by the largest of its cuts;
2. finds Q_i at the master's x, and adds a cut for each scenario whose cuts fall short there;
3. stops if none did, and no trust region held x back.

The invariant is that every cut lies on or below its Q_i. So the master's minimum is a lower bound, and at a point where
no cut falls short it is also achieved. A cut says nothing of the weights, so it serves every resample. After a few, the
master has the cuts that the next one needs, and one step settles it.
"""

import math
from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats
from stochuq.solvers.constraints import Outcome, Status
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.saa.lshaped.cuts import Cuts
from stochuq.solvers.saa.lshaped.master import Master
from stochuq.solvers.saa.lshaped.parallel import ParallelTangents
from stochuq.solvers.saa.lshaped.pieces import KnownPieces, Pieces
from stochuq.solvers.saa.lshaped.separation import CheckHistory, Separator
from stochuq.solvers.saa.lshaped.trust_region import TrustRegion
from stochuq.solvers.saa.pricing import whole_costs
from stochuq.solvers.saa.strategy import NO_HINTS, Hints, Optimum, Spread, StrategyError
from stochuq.solvers.scaling import cost_scale
from stochuq.solvers.settings import Settings
from stochuq.solvers.stopwatch import Stopwatch

_STEPS_WITHOUT_BOX = 4
_MOST_STEPS = 500
_SMALL_VALUE, _HIGHEST_LIFT = 0.1, 1024
_FARTHEST_STEP = 1e4  # without a box, in units of the centre's size. A cut made farther out is lost in round-off.


@dataclass(frozen=True, eq=False)
class Vertex:
    """A minimiser of the cuts, their value of each Q_i there, and a matrix G: it is one for all w with w G ≥ 0."""

    x: Floats
    modelled: Floats
    cone: Floats | None = None


@dataclass(frozen=True, eq=False)
class WarmStart:
    """What the method has learnt about a set of scenarios, in a form that can be sent to another task."""

    centre: Floats
    cuts: Cuts
    pieces: KnownPieces | None = None
    checks: CheckHistory | None = None
    vertices: tuple[Vertex, ...] = ()


class LShaped:
    """For continuous problems whose scenarios share one template."""

    def __init__(self, block: Block, settings: Settings, start: WarmStart, spread: Spread | None = None) -> None:
        """With ``spread``, large second stages are solved in its batches, and no piece is remembered."""
        self._block, self._settings = block, settings
        self._centre = start.centre
        self._reach = _FARTHEST_STEP * max(np.abs(start.centre).max(), 1.0)
        self._scale = _scale(block, start)
        self._master = Master(block, start.cuts.copy(), self._scale)
        self._pieces = Pieces(block, settings, start.pieces)
        self.is_costly = self._pieces.is_costly
        self.vertices = list(start.vertices)

        in_parallel = spread is not None and self.is_costly
        self._separator = Separator(
            ParallelTangents(block, settings, spread) if spread and in_parallel else self._pieces,
            start.checks.copy() if start.checks else CheckHistory.empty(len(block)),
            self._scale,
            is_costly=self.is_costly,
            in_groups=self.is_costly and not in_parallel,
        )

    def warm_start(self) -> WarmStart:
        checks = self._separator.history
        return WarmStart(self._centre, self._master.cuts, self._pieces.known, checks, tuple(self.vertices))

    def minimise(self, weights: Floats, hints: Hints = NO_HINTS) -> Optimum:
        """It may stop at a point, or at the hints' start, whose value is within their tolerance of the proven bound."""
        stopwatch, tolerance = Stopwatch(self._settings), hints.tolerance
        master, region = self._master, self._first_region(weights)
        for step in range(1, _MOST_STEPS + 1):
            outcome = master.minimise(weights, region.box) if region.active else self._without_box(weights)
            if outcome.status is Status.SOLVED:
                x, modelled = master.solution()
                held_back = region.active and master.is_held_by_box()
                if hints.start is not None and not held_back and hints.start_value - outcome.value < tolerance:
                    return Optimum(hints.start_value, outcome.value, hints.start)
                check = self._separator.add_cuts(
                    master, weights, x, modelled, may_stop=not held_back, tolerance=tolerance
                )
                if check.is_exact and not held_back:
                    return Optimum(outcome.value, outcome.value, x, check.costs)
                if check.is_near and not held_back:
                    return Optimum(check.value, outcome.value, x, check.costs)
                if self.is_costly:  # only some scenarios were checked at the centre, which may have flattered it
                    region.value = max(region.value, self._value_by_cuts(weights, region.centre))
                region.step_to(x, outcome.value, check.value, exact=check.is_exact, at_edge=held_back)
                region.active = region.active or step >= _STEPS_WITHOUT_BOX
            else:
                _recover(region, outcome.status)
            if region.is_exhausted:
                raise StrategyError("the trust region grew without limit")
            if stopwatch.has_run_out():
                stopped = self._stopped(weights, region.centre)
                if math.isfinite(stopped.value - stopped.bound) or not stopwatch.seconds_to_limit():
                    return stopped
        raise StrategyError(f"it did not converge in {_MOST_STEPS} steps")

    def _value_by_cuts(self, weights: Floats, x: Floats) -> float:
        present = weights > 0
        return float(weights[present] @ (self._master.first_stage_costs(x) + self._master.model(x))[present])

    def _stopped(self, weights: Floats, x: Floats) -> Optimum:
        """The best point so far, priced afresh, and the bound that the cuts prove. Either may be infinite."""
        present = np.flatnonzero(weights)
        outcome = self._master.minimise(weights, None) if self._master.cuts.known[present].all() else None
        if outcome is None or outcome.status is not Status.SOLVED:
            return Optimum(math.inf, -math.inf, x)
        costs = whole_costs(Recourse(self._block.template, self._settings), x, self._block.take(present))
        return Optimum(float(weights[present] @ costs[:, 1]), outcome.value, x)

    def _without_box(self, weights: Floats) -> Outcome:
        """A master that only a very distant bound stops is as good as unbounded."""
        outcome = self._master.minimise(weights, None)
        if outcome.status is Status.SOLVED and np.abs(self._master.solution()[0]).max() > self._reach:
            return Outcome(Status.UNBOUNDED)
        return outcome

    def _first_region(self, weights: Floats) -> TrustRegion:
        """With a cut for every scenario, and cheap second stages, the first few steps need no box."""
        master, centre, cuts = self._master, self._centre, self._master.cuts
        all_have_cuts = bool(cuts.known[weights > 0].all())
        if all_have_cuts:  # each scenario's first cut is its tangent at the centre
            value = float(weights @ (master.first_stage_costs(centre) + cuts.intercept + cuts.slope @ centre))
        else:
            value = self._separator.add_cuts(master, weights, centre, np.full(len(weights), -np.inf)).value
        return TrustRegion.around(centre, value, cautious=self.is_costly, active=self.is_costly or not all_have_cuts)

    def recentre(self, x: Floats) -> None:
        """Keep only the cuts and pieces that hold at x, an optimum. The rest led there, and are dead weight."""
        tangents = self._pieces.at(x, np.full(len(self._block), -np.inf))
        self._pieces.keep_only(x)
        self._master = Master(self._block, self._master.cuts.replaced_by(tangents, x), self._scale)
        self._centre = x
        self._separator.history.exact_at.clear()

    def keep_to(self, wanted: Bools) -> None:
        """Drop the other scenarios' later cuts. They bind nothing without weight, but the master pivots on them."""
        if not wanted.all():
            self._master = Master(self._block, self._master.cuts.owned_by(wanted), self._scale)

    # The rest serves ``many_weights``, which solves several masters before it checks any of them.

    def gradients(self) -> Floats:
        """Of each scenario's cost, at the centre. Weights that give similar means of these have similar minimisers."""
        return self._block.part("cost")[:, : len(self._centre)] + self._master.cuts.slope

    def master_vertex(self, weights: Floats, *, with_cone: bool) -> Vertex | None:
        """The minimiser of the cuts as they stand, if they have one."""
        master = self._master
        if not master.cuts.known[weights > 0].all():
            return None
        if self._without_box(weights).status is not Status.SOLVED:
            return None
        x, modelled = master.solution()
        return Vertex(x, modelled, master.cone() if with_cone and master.cuts.known.all() else None)

    def confirm(self, weights: Floats, points: Floats, modelled: Floats) -> Floats:
        """For each row of weights and its master's solution, the true minimum, or NaN if the master lacked a cut."""
        master, absent = self._master, weights == 0
        slack = self._separator.slack(modelled)
        highest_exact = modelled + slack
        remembered = self._pieces.remembered_values(points, np.where(absent, np.inf, modelled - 10 * slack))
        values = (weights * (master.first_stage_costs(points) + modelled)).sum(axis=1)

        settled = absent | (remembered <= highest_exact)
        for row in np.flatnonzero(~settled.all(axis=1)):
            cut_off_since = (master.model(points[row]) > highest_exact[row]) & ~absent[row]
            if cut_off_since.any():
                values[row] = np.nan
                continue
            unsettled_weights = weights[row] * (remembered[row] > highest_exact[row])
            if not self._separator.add_cuts(master, unsettled_weights, points[row], modelled[row]).is_exact:
                values[row] = np.nan
        return values


def _scale(block: Block, start: WarmStart) -> float:
    """Of the costs in the master. Small values, such as daily returns, are lifted clear of its absolute tolerances."""
    cost, cuts = block.part("cost"), start.cuts
    scale = cost_scale(cost)
    second_stages = (cuts.intercept + cuts.slope @ start.centre)[cuts.known]
    first_stage = np.abs(cost[0, : len(start.centre)]) @ np.abs(start.centre)
    size = scale * (first_stage + np.abs(second_stages).max(initial=0.0))
    if not 0 < size < _SMALL_VALUE:
        return scale
    room = 1e6 / (scale * np.abs(cost).max())
    return scale * 2.0 ** math.floor(math.log2(max(1.0, min(1 / size, room, _HIGHEST_LIFT))))


def _recover(region: TrustRegion, status: Status) -> None:
    """Change the box so that a master which had no optimum may have one."""
    infeasible = status is Status.INFEASIBLE
    if infeasible and region.active:
        region.radius *= 10
    elif not infeasible and not region.active:
        region.active = True  # HiGHS cannot always prove a master unbounded, so any other failure is taken for that
    else:
        raise StrategyError("its master program has no optimum")
