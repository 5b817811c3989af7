"""A decision's cost in each scenario, for a strategy. Where it is infeasible, the cost is infinite."""

import numpy as np

from stochuq.arrays import Bools, Floats
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.saa.strategy import StrategyError


def second_stage_costs(recourse: Recourse, x: Floats, block: Block) -> Floats:
    """A bound and an achieved value for each scenario."""
    found = np.concatenate([recourse.values(x, chunk) for chunk in block.chunks()])
    if (found == -np.inf).any():
        raise StrategyError("a second stage is unbounded, or could not be solved")
    return found


def whole_costs(recourse: Recourse, x: Floats, block: Block) -> Floats:
    """The same for g(x, ξ), which includes the first stage."""
    costs = block.first_stage_cost(x)[:, None] + second_stage_costs(recourse, x, block)
    costs[_breaks_first_stage(x, block)] = np.inf
    return costs


def _breaks_first_stage(x: Floats, block: Block) -> Bools:
    """The scenarios whose own first-stage bounds or rows x breaks."""
    first_stage_rows = ~block.template.recourse_rows

    def limits(side: str) -> Floats:
        return np.hstack([block.part(f"col_{side}")[:, : len(x)], block.part(f"row_{side}")[:, first_stage_rows]])

    levels = np.hstack([np.broadcast_to(x, (len(block), len(x))), block.activity(x)[:, first_stage_rows]])
    violations = np.maximum(limits("lower") - levels, levels - limits("upper"))
    return np.asarray((violations > 1e-9 * (1 + np.abs(levels))).any(axis=1))
