"""Lower bounds on the true problem when some stage's outcomes only stand for its distribution.

The cuts of one discretisation bound that discretisation alone. But a discretisation's optimum is on average no higher
than the true one (Shapiro 2003), and the same holds with the first stage fixed. So independent discretisations are each
given cuts of their own, and Student's bound on the mean of their proven bounds holds for the true problem.
"""

import math
from dataclasses import dataclass

import numpy as np

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.errors import SolveError
from stochuq.methods.sddp.horizon import Horizon
from stochuq.methods.sddp.training import Training
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, compute_replicates
from stochuq.solvers.highs import own_scheduler
from stochuq.solvers.stages.chain import Programs
from stochuq.solvers.stages.cuts import Cuts
from stochuq.solvers.stages.passes import FEWER_CUTS, Passes
from stochuq.stats.streams import Purpose, stream

OPTIMUM, CANDIDATE = range(2)

_FEWEST_STATES = 48
_MOST_PASSES = 1000


@dataclass(frozen=True, eq=False)
class _Plan:
    """Training has shown which ``states`` matter, so one sweep over them does most of a replication's work."""

    horizon: Horizon
    states: list[Floats]
    candidate: Floats | None
    seeks_optimum: bool
    n_passes: int
    seed: int


def replicated_bounds(graph: Graph, horizon: Horizon, training: Training, count: int, seed: int) -> Floats:
    """A row for each replication: its bound on the optimum, and on the candidate. One that is not sought is NaN."""
    states = [_latest_states(cuts) for cuts in training.cuts]
    n_passes = 2 if horizon.is_steady else len(training.steps)
    plan = _Plan(horizon, states, training.candidate, training.best.bound > -math.inf, n_passes, seed)
    shared, needs = graph.constant("states", plan), Needs("n_replications")
    found = compute_replicates(
        graph, "replication", _replicate, count, shared, combine=np.concatenate, needs=needs, size=1
    )
    return np.concatenate(found)


def _latest_states(cuts: Cuts) -> Floats:
    states = cuts.optimality.states
    return states[-max(_FEWEST_STATES, len(states) // 2) :]


def _replicate(indices: range, plan: _Plan) -> Floats:
    with own_scheduler():
        return np.array([_bounds(plan, stream(plan.seed, Purpose.REPLICATION, index)) for index in indices])


def _bounds(plan: _Plan, rng: np.random.Generator) -> list[float]:
    chain = plan.horizon.chain(rng)
    programs = Programs(chain, chain.no_cuts())
    passes = Passes(programs, rng)
    passes.sweep(plan.states)
    for count in range(1, _MOST_PASSES):
        starts = [] if plan.candidate is None else [plan.candidate]
        for x in [*starts, passes.first_stage().x] if plan.seeks_optimum else starts:
            passes.side_by_side(chain.first_state(x), chain.most_side_by_side)
        if (count >= plan.n_passes or deadline.is_due()) and programs[0].knows_future:
            if count < plan.n_passes:
                deadline.note_cut(FEWER_CUTS)
            optimum = passes.first_stage().bound if plan.seeks_optimum else math.nan
            return [optimum, math.nan if plan.candidate is None else chain.bound_from(plan.candidate, programs[0].cuts)]
    raise SolveError("A replication found no bound, since every pass met a stage that was infeasible.")
