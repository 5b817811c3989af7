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
from stochuq.runtime.replicates import Needs, compute_replicates
from stochuq.solvers.highs import own_scheduler
from stochuq.solvers.stages.chain import Chain, Programs
from stochuq.solvers.stages.cuts import Cuts
from stochuq.solvers.stages.policy import DeadEndError, Paths, simulate
from stochuq.stats.means import Noisy
from stochuq.stats.streams import Purpose, stream

_FEWEST_PATHS, _MOST_PATHS, _WORK = 200, 2000, 20_000
_TYPICAL_CUTS = 100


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


def block_size(horizon: Horizon) -> int:
    """The paths in a task, which come from one random stream."""
    return 200 if horizon.suits_batches else 25


def default_paths(horizon: Horizon) -> int:
    """It rests on the problem alone, so that every candidate has the same paths."""
    work = sum(
        inputs.solves_per_path * inputs.stage.work(_TYPICAL_CUTS, in_batch=inputs.stage.suits_batches)
        for inputs in horizon.inputs
    )
    return int(np.clip(_WORK / work - _WORK / work % block_size(horizon), _FEWEST_PATHS, _MOST_PATHS).round())


def simulate_policy(graph: Graph, policy: Policy, paths: range, columns: Ints, seed: int, attempt: int = 0) -> Paths:
    """From a driver: the costs of these paths, and the values of the model's ``columns`` along them.

    ``paths`` must start at a multiple of the block size, and under ``max_time`` the last blocks may be left out.
    Another ``attempt`` has other paths, for a policy that has learnt from the last one's.
    """
    size = block_size(policy.horizon)
    blocks = [paths[start : start + size] for start in range(0, len(paths), size)]
    shared, needs = graph.constant("policy", (policy, blocks, columns, seed, attempt)), Needs(fewest=1, planned=1)
    found = compute_replicates(graph, "simulate", _simulate, len(blocks), shared, combine=_joined, needs=needs, size=1)
    table, dead_ends = _joined(found)
    if dead_ends:
        raise DeadEndsError(dead_ends)
    return Paths(table[:, 0], table[:, 1], table[:, 2:])


def _joined(parts: list[tuple[Floats, list[list[Floats]]]]) -> tuple[Floats, list[list[Floats]]]:
    return np.concatenate([table for table, _ in parts]), [cuts for _, dead_ends in parts for cuts in dead_ends]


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
