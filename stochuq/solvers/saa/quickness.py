"""Whether a thousand resamples of some scenarios are quick to solve, judged by sizes alone."""

import numpy as np

from stochuq.solvers.matrices import Block, Scenarios
from stochuq.solvers.recourse.second_stage import Recourse
from stochuq.solvers.saa.lshaped.strategy import LShapedStrategy
from stochuq.solvers.saa.strategy import MANY_SOLVES, Workload, obstacle_to_decomposing
from stochuq.solvers.settings import Settings

_SMALL_PROGRAM = 3000  # matrix entries of a linear extensive form
_FEW_POINTS, _SMALL_TABLE = 1024, 20_000_000  # of an integer first stage; and those times the entries


def are_resamples_quick(scenarios: Scenarios, settings: Settings) -> bool:
    """They are in a small LP, with cuts of a small second stage, and with a small table of costs."""
    entries = sum(len(block) * len(block.template.entry_rows) for block in scenarios.blocks)
    block = scenarios.blocks[0]
    if any(one.template.integer.any() for one in scenarios.blocks):
        n_points = _n_points(block)
        has_table = settings.shortcuts and obstacle_to_decomposing(scenarios) is None
        return has_table and n_points <= _FEW_POINTS and n_points * entries <= _SMALL_TABLE
    if entries <= _SMALL_PROGRAM:
        return True
    has_cuts = settings.shortcuts and LShapedStrategy().obstacle(Workload(scenarios, settings, MANY_SOLVES)) is None
    return has_cuts and not Recourse(block.template, settings).is_large


def _n_points(block: Block) -> float:
    """Between the first stage's bounds."""
    n_first = block.template.pattern.n_first
    if not block.template.integer[:n_first].all():
        return np.inf
    lower, upper = block.part("col_lower")[:, :n_first].min(axis=0), block.part("col_upper")[:, :n_first].max(axis=0)
    with np.errstate(over="ignore"):
        return float(np.prod(np.maximum(np.floor(upper) - np.ceil(lower) + 1, 1)))
