"""The multi-cut L-shaped method (Birge and Louveaux 1988), with cuts that outlast the weights.

A cut bounds one scenario's cost, so it holds under every weight vector. After a few resamples the
master already has the cuts that the next one needs, and one solve and one check settle it. When it
does not, a box trust region (Linderoth and Wright 2003) steadies the steps.
"""

from dataclasses import dataclass, replace

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.highs import Status, cost_scale
from stochuq.solvers.master import Cuts, Master
from stochuq.solvers.matrices import Block
from stochuq.solvers.pieces import DecompositionError, Pieces
from stochuq.solvers.settings import Settings
from stochuq.solvers.stack import Stack

# The first box, as a share of the largest first-stage value. Far steps waste solves, so costly ones stay near.
_RADIUS, _CAUTIOUS_RADIUS = 0.1, 0.005
_FREE_STEPS = 4
_MOST_STEPS = 500
_RELATIVE = 1e-10
_ABSOLUTE = 2e-7  # just above the solver's feasibility tolerance, below which a cut has no effect


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What a solver has learnt about a set of scenarios, in a form that can be sent to another."""

    x: Floats
    cuts: Cuts
    pieces: Stack | None = None

    def copy(self) -> "Knowledge":
        return replace(self, cuts=self.cuts.copy(), pieces=None if self.pieces is None else self.pieces.take())


class LShaped:
    """For continuous problems whose scenarios share one template."""

    def __init__(self, block: Block, settings: Settings, knowledge: Knowledge) -> None:
        knowledge = knowledge.copy()
        self._block = block
        self._scale = cost_scale(block.part("cost"))
        self._pieces = Pieces(block, settings, knowledge.pieces)
        self._master = Master(block, knowledge.cuts, self._scale)
        self._x = knowledge.x
        self._checked: dict[bytes, tuple[Floats, Bools]] = {}

    def knowledge(self) -> Knowledge:
        return Knowledge(self._x, self._master.cuts, self._pieces.known)

    def gradients(self) -> Floats:
        """Of each scenario's cost, at the centre. Weights that give similar means of these have similar minimisers."""
        return self._block.part("cost")[:, : len(self._x)] + self._master.cuts.slope

    def minimise(self, weights: Floats) -> tuple[float, float, Floats]:
        """The minimum of Σ w_i g(x, ξ_i), a bound on it, and the minimiser."""
        master, present = self._master, weights > 0
        centre, cuts = self._x, master.cuts
        size = max(np.abs(centre).max(), 1.0)
        radius = size * (_CAUTIOUS_RADIUS if self._pieces.are_costly else _RADIUS)
        if known := cuts.known[present].all():  # then each scenario's first cut is its tangent at the centre
            best = float(weights @ (master.first_stage_costs(centre) + cuts.intercept + cuts.slope @ centre))
        else:
            best = self._refine(weights, centre, np.full(len(weights), -np.inf))[0]
        boxed = not known or self._pieces.are_costly
        for step in range(_MOST_STEPS):
            outcome = master.minimise(weights, (centre, radius) if boxed else None)
            if outcome.status is not Status.SOLVED:
                if outcome.status is not (Status.INFEASIBLE if boxed else Status.UNBOUNDED):
                    break
                radius, boxed = radius * (10 if boxed else 1), True
            else:
                x, modelled = master.solution()
                free = not boxed or not master.is_held_by_box()
                value, exact = self._refine(weights, x, modelled)
                if exact and free:
                    return outcome.value, outcome.value, x
                if boxed:
                    radius = _next_radius(radius, best, outcome.value, value, at_edge=not free)
                if value < best:
                    centre, best = x, value
                boxed = boxed or step + 1 >= _FREE_STEPS
            if radius > 1e7 * size:
                break
        raise DecompositionError

    def also_optimal(self, weights: Floats) -> tuple[Ints, Floats]:
        """Which rows of ``weights`` have the same minimiser as the last call, and their minima."""
        x, modelled = self._master.solution()
        cone = self._master.cone(x)
        same = np.flatnonzero((weights @ cone >= 0).all(axis=1)) if cone is not None else np.empty(0, dtype=int)
        if len(same) and not self._refine(weights[same].sum(axis=0), x, modelled)[1]:
            same = same[:0]
        return same, weights[same] @ (self._master.first_stage_costs(x) + modelled)

    def _refine(self, weights: Floats, x: Floats, modelled: Floats) -> tuple[float, bool]:
        """Add the cuts that x shows to be missing. Returns the objective at x, and whether none was."""
        master, absent = self._master, weights == 0
        key = x.astype(np.float32).tobytes()
        seen, checked = self._checked.get(key, (None, absent))
        if seen is None or np.abs(seen - x).max() > 1e-12 * (1 + np.abs(x).max()):
            checked = np.zeros_like(absent)
        elif (checked | absent).all():
            return float(weights @ (master.first_stage_costs(x) + modelled)), True
        modelled = np.where(master.cuts.known, modelled, -np.inf)
        slack = _ABSOLUTE / self._scale + _RELATIVE * np.abs(np.where(np.isinf(modelled), 0.0, modelled))
        found = self._pieces.at(x, np.where(absent, np.inf, modelled - 10 * slack))
        short = ~absent & (~found.feasible | (found.values > modelled + slack))
        if owners := np.flatnonzero(short).tolist():
            slopes = found.slopes[owners]
            master.add(np.array(owners), found.values[owners] - slopes @ x, slopes, found.feasible[owners])
        elif len(self._checked) * len(weights) < 1e7:
            self._checked[key] = x, checked | ~absent
        value = float(weights @ (master.first_stage_costs(x) + found.values))
        return value if found.feasible.all() else np.inf, not owners

    def settle(self, x: Floats) -> None:
        """Keep only the cuts and pieces that hold at x, an optimum. The rest led there, and are dead weight."""
        n, cuts = len(self._block), self._master.cuts
        found = self._pieces.at(x, np.full(n, -np.inf))
        self._pieces.known = self._pieces.known.take(self._pieces.containing(x, np.full(n, -np.inf))[0])
        rows = cuts.rows.take(~cuts.rows["theta"])
        slopes = found.slopes * found.feasible[:, None]
        first = Cuts((found.values - slopes @ x) * found.feasible, slopes, found.feasible, rows)
        self._master, self._x, self._checked = Master(self._block, first, self._scale), x, {}


def _next_radius(radius: float, before: float, predicted: float, achieved: float, *, at_edge: bool) -> float:
    if np.isinf(before) or np.isinf(achieved):
        return radius
    promised = before - predicted
    if at_edge and before - achieved >= 0.5 * promised - _RELATIVE * abs(before):
        return 2 * radius
    return radius / 2 if achieved - before > promised > 0 else radius
