"""The value and a subgradient of each scenario's second-stage cost Q_i(x), by solving."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.solvers.constraints import Status
from stochuq.solvers.matrices import Block
from stochuq.solvers.recourse.second_stage import Bunch, Recourse, SingleSolve
from stochuq.solvers.saa.feasibility_cuts import violation_of


@dataclass(eq=False)
class Tangents:
    """Q_i and a subgradient at one x. Where x is not ``feasible``, those of the least violation."""

    values: Floats
    slopes: Floats
    feasible: Bools

    @classmethod
    def blank(cls, n_scenarios: int, n_first: int) -> "Tangents":
        return cls(np.zeros(n_scenarios), np.zeros((n_scenarios, n_first)), np.ones(n_scenarios, dtype=bool))


class TangentSource(Protocol):
    def at(self, x: Floats, floors: Floats) -> Tangents:
        """Tangents for each scenario whose floor, a lower bound on Q_i(x), is less than infinity."""


def solve_for_tangents(
    recourse: Recourse,
    x: Floats,
    block: Block,
    rows: Ints,
    starts: Sequence[Ints | None],
    found: Tangents,
    *,
    every_basis: bool = False,
) -> Iterator[tuple[Ints, Bunch | SingleSolve]]:
    """Fill in these rows of ``found``. Yields the rows that each step settles, before the next step is taken."""
    n_rows = len(block.template.pattern.rows)
    for chunk in block.take(rows).chunks():
        chunk_rows, rows = np.split(rows, [len(chunk)])
        chunk_starts = [starts[i] for i in chunk_rows.tolist()]
        for step in recourse.sweep(x, chunk, every_basis=every_basis, starts=chunk_starts):
            settled = chunk_rows[step.index]
            duals = np.zeros((len(settled), n_rows))
            if isinstance(step, Bunch):
                found.values[settled], duals[:, recourse.rows] = step.fit.values, step.fit.duals
            elif step.outcome.status is Status.SOLVED:
                found.values[settled], duals[:, recourse.rows] = step.outcome.value, step.program.row_duals()
            else:
                found.values[settled], duals[:, recourse.rows] = violation_of(step)
                found.feasible[settled] = False
            found.slopes[settled] = -block.take(settled).price(duals)
            yield settled, step
