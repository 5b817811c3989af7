"""Tangents of many large second stages for a single SAA, solved in batches that may run anywhere."""

from dataclasses import dataclass

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse.second_stage import Recourse, SingleSolve
from stochuq.solvers.saa.lshaped.tangents import Tangents, solve_for_tangents
from stochuq.solvers.saa.strategy import LPS_IN_A_BATCH, Spread, StrategyError
from stochuq.solvers.settings import Settings

_NO_BASIS = -1


@dataclass(frozen=True, eq=False)
class _Round:
    block: Block
    settings: Settings
    x: Floats
    bases: Ints  # the basic variables that each scenario starts from


class ParallelTangents:
    """All that passes from one x to the next is each scenario's basis."""

    def __init__(self, block: Block, settings: Settings, spread: Spread) -> None:
        self._block, self._settings, self._spread = block, settings, spread
        self._bases = np.full((len(block), block.template.recourse_rows.sum()), _NO_BASIS, dtype=np.int32)

    def at(self, x: Floats, floors: Floats) -> Tangents:
        asked = np.flatnonzero(floors < np.inf)
        work = _Round(self._block.take(asked), self._settings, x, self._bases[asked])
        batches = self._spread(_solve_batch, len(asked), work, LPS_IN_A_BATCH)
        if None in batches:
            raise StrategyError("a second stage could not be solved")
        values, slopes, feasible, bases = map(np.concatenate, zip(*batches, strict=True))
        self._bases[asked] = bases
        found = Tangents.blank(len(floors), len(x))
        found.values[asked], found.slopes[asked], found.feasible[asked] = values, slopes, feasible
        return found


def _solve_batch(indices: range, work: _Round) -> tuple[Floats, Floats, Bools, Ints] | None:
    """Nothing stands for a failure, which is for the extensive form to explain, not for a task to raise."""
    own = slice(indices.start, indices.stop)
    block, bases = work.block.take(own), work.bases[own].copy()
    starts = [None if basic[0] == _NO_BASIS else basic for basic in bases]
    recourse, found = Recourse(block.template, work.settings), Tangents.blank(len(block), len(work.x))
    try:
        for rows, step in solve_for_tangents(recourse, work.x, block, np.arange(len(block)), starts, found):
            if found.feasible[rows[0]] and isinstance(step, SingleSolve):
                bases[rows] = step.program.basic()
    except StrategyError:
        return None
    return found.values, found.slopes, found.feasible, bases
