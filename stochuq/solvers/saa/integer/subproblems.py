"""The second stages at one point, as LPs or as MIPs, in batches that may run anywhere."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.constraints import Status
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse.second_stage import Bunch, Recourse
from stochuq.solvers.saa.feasibility_cuts import violation_of
from stochuq.solvers.saa.integer.lifting import Switches
from stochuq.solvers.saa.pricing import second_stage_costs
from stochuq.solvers.saa.strategy import LPS_IN_A_BATCH, MIPS_IN_A_BATCH, Spread, StrategyError
from stochuq.solvers.settings import Settings

# A round is given out as tasks only where that takes less time than the round itself. These count matrix entries.
_SPREAD_LPS, _SPREAD_MIPS = 300_000, 10_000


class Relaxed(NamedTuple):
    """Each scenario's LP at one point: its value, and its cut, which is a feasibility cut where it is not ``feasible``.

    Where its solution ``is_whole`` in every integer column, the value is also that of the MIP.
    """

    values: Floats
    intercepts: Floats
    slopes: Floats
    feasible: Bools
    is_whole: Bools

    @classmethod
    def joined(cls, parts: "list[Relaxed]") -> "Relaxed":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class _Round:
    block: Block
    settings: Settings
    switches: Switches | None
    x: Floats


class Subproblems:
    def __init__(self, block: Block, settings: Settings, spread: Spread | None) -> None:
        self._block, self._settings, self._spread = block, settings, spread
        self._recourse = Recourse(block.template, settings)
        self._switches = Switches.of(block)

    def relax(self, x: Floats, scenarios: Ints) -> Relaxed:
        block = self._block.take(scenarios)
        if not self._spreads(block, _SPREAD_LPS):
            return _relax(self._recourse.relaxation, self._switches, x, block)
        work = _Round(block, self._settings, self._switches, x)
        return Relaxed.joined(self._in_tasks(_relax_batch, work, LPS_IN_A_BATCH))

    def solve(self, x: Floats, scenarios: Ints) -> Floats:
        """The bound and the value of each scenario's MIP."""
        block = self._block.take(scenarios)
        if not self._spreads(block, _SPREAD_MIPS):
            return second_stage_costs(self._recourse, x, block)
        return np.concatenate(self._in_tasks(_solve_batch, _Round(block, self._settings, None, x), MIPS_IN_A_BATCH))

    def _spreads(self, block: Block, least_entries: int) -> bool:
        return self._spread is not None and len(block) * len(block.template.entry_rows) >= least_entries

    def _in_tasks(self, function: Callable[[range, _Round], Any], work: _Round, size: int) -> list[Any]:
        assert self._spread is not None
        batches = self._spread(function, len(work.block), work, size)
        if any(batch is None for batch in batches):
            raise StrategyError("a second stage could not be solved")
        return batches


def _relax(recourse: Recourse, switches: Switches | None, x: Floats, block: Block) -> Relaxed:
    return Relaxed.joined([_relax_chunk(recourse, switches, x, chunk) for chunk in block.chunks()])


def _relax_chunk(recourse: Recourse, switches: Switches | None, x: Floats, block: Block) -> Relaxed:
    integer, n = block.template.integer[len(x) :], len(block)
    values, own_duals = np.zeros(n), np.zeros((n, len(recourse.rows)))
    feasible, is_whole = np.ones(n, dtype=bool), np.ones(n, dtype=bool)
    for step in recourse.sweep(x, block):
        if isinstance(step, Bunch):
            values[step.index], own_duals[step.index] = step.fit.values, step.fit.duals
        elif step.outcome.status is Status.SOLVED:
            values[step.index], own_duals[step.index] = step.outcome.value, step.program.row_duals()
            if integer.any():
                is_whole[step.index] = step.is_whole(integer)
        else:
            values[step.index], own_duals[step.index] = violation_of(step)
            feasible[step.index] = False

    duals = np.zeros((n, len(block.template.pattern.rows)))
    duals[:, recourse.rows] = own_duals
    slopes = -block.price(duals)
    intercepts = values - slopes @ x
    if switches and feasible.any():
        higher, steeper = switches.gains(x, block.take(feasible), duals[feasible])
        intercepts[feasible] += higher
        slopes[feasible] += steeper
    return Relaxed(np.where(feasible, values, np.inf), intercepts, slopes, feasible, is_whole)


def _relax_batch(indices: range, work: _Round) -> Relaxed | None:
    """Nothing stands for a failure, which is for the extensive form to explain, not for a task to raise."""
    block = work.block.take(slice(indices.start, indices.stop))
    try:
        return _relax(Recourse(block.template, work.settings).relaxation, work.switches, work.x, block)
    except StrategyError:
        return None


def _solve_batch(indices: range, work: _Round) -> Floats | None:
    block = work.block.take(slice(indices.start, indices.stop))
    try:
        return second_stage_costs(Recourse(block.template, work.settings), work.x, block)
    except StrategyError:
        return None
