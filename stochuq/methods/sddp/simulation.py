"""Simulate the policy of some cuts on fresh paths of the true process.

The paths depend on the seed and their numbers alone. So any first-stage decisions that are simulated with one seed
meet the same paths, and their costs can be compared path by path.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.methods.sddp.horizon import Horizon
from stochuq.runtime.graph import Graph
from stochuq.runtime.rounds import compute_round
from stochuq.solvers.highs import own_scheduler
from stochuq.solvers.stages.chain import Chain, Programs
from stochuq.solvers.stages.cuts import Cuts
from stochuq.solvers.stages.policy import DeadEndError, Paths, simulate
from stochuq.stats.means import Noisy
from stochuq.stats.streams import Purpose, stream

BLOCK = 50  # paths in a task, which come from one random stream
_FEWEST_PATHS, _MOST_PATHS, _SOLVES = 200, 1000, 50_000


class DeadEndsError(Exception):
    """Some paths came to a stage with no solution. ``cuts`` has each task's new feasibility cuts."""

    def __init__(self, cuts: list[list[Floats]]) -> None:
        self.cuts = cuts


@dataclass(frozen=True, eq=False)
class Policy:
    """The first-stage decision ``x``, and the cuts that decide each later stage."""

    horizon: Horizon
    chain: Chain
    cuts: list[Cuts]
    x: Floats


def default_paths(horizon: Horizon) -> int:
    affordable = _SOLVES // sum(inputs.solves_per_path for inputs in horizon.inputs)
    return int(np.clip(affordable - affordable % BLOCK, _FEWEST_PATHS, _MOST_PATHS))


def simulate_policy(graph: Graph, policy: Policy, paths: range, columns: Ints, seed: int, attempt: int = 0) -> Paths:
    """From a driver: the costs of these paths, and the values of the model's ``columns`` along them.

    ``paths`` must start at a multiple of ``BLOCK``. Another ``attempt`` has other paths, for a policy that has learnt
    from the last one's.
    """
    blocks = [paths[start : start + BLOCK] for start in range(0, len(paths), BLOCK)]
    shared = graph.constant("policy", (policy, blocks, columns, seed, attempt))
    found = compute_round(graph.batches("simulate", _simulate, len(blocks), shared, size=1))
    if dead_ends := [cuts for _, some in found for cuts in some]:
        raise DeadEndsError(dead_ends)
    table = np.concatenate([table for table, _ in found])
    return Paths(table[:, 0], table[:, 1], table[:, 2:])


def _simulate(indices: range, shared: tuple[Any, ...]) -> tuple[Floats, list[list[Floats]]]:
    policy, blocks, columns, seed, attempt = shared
    tables, dead_ends = [np.empty((0, 2 + len(columns)))], []
    with own_scheduler():
        for block in (blocks[index] for index in indices):
            programs = Programs(policy.chain, policy.cuts)
            draws = policy.horizon.draws(stream(seed, Purpose.UPPER_BOUND, attempt, block.start), len(block))
            try:
                paths = simulate(programs, policy.x, draws, len(block), columns)
                tables.append(np.column_stack([paths.costs, paths.controlled, paths.values]))
            except DeadEndError:
                dead_ends.append(programs.new_cuts())
    return np.concatenate(tables), dead_ends


def mean_cost(paths: Paths, level: float) -> Noisy:
    """The policy's expected cost, from the controlled costs.

    Those may all be equal, and yet the cuts fall short on some path that was not drawn. So the standard error is at
    least what one such path would add, if it were off by the standard deviation of the plain costs.
    """
    n = len(paths.costs)
    unseen = float(paths.costs.std(ddof=1)) / n
    return Noisy.mean_of(paths.controlled, guarded=True).at_least(unseen**2, n - 1, level)
