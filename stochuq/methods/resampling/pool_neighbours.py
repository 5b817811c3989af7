"""Add to a pool the integer decisions that lie next to the sample's optimum.

An integer optimum often stays the same in most resamples, and jumps in a few. Those few set the bound, and a few dozen
solves may miss them all. The jump is usually short, such as one depot opened in the place of another.
"""

from itertools import permutations

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InfeasibleError, InputError
from stochuq.methods.assessment import UPPER, Assessment
from stochuq.methods.resampling.pool import Pool
from stochuq.methods.row_costs import Priced
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, compute_replicates
from stochuq.solvers.feasibility import check_first_stage
from stochuq.solvers.matrices import Scenarios

_MOST_INTEGERS, _MOST_NEIGHBOURS = 40, 150


def with_neighbours(graph: Graph, pool: Pool) -> Pool | None:
    """From a driver. It gives None if ``max_time`` ran out before all of them were priced."""
    assessment = pool.assessment
    if not assessment.candidate.model.backend.solves_matrices:
        return pool
    decisions = neighbours(pool.members.decisions[0], assessment.scenarios)
    if not len(decisions):
        return pool
    shared = graph.constant("assessment", assessment), graph.constant("neighbours", decisions)
    needs = Needs(fewest=0, planned=0)
    parts = compute_replicates(
        graph, "neighbours", _price, len(decisions), *shared, combine=np.concatenate, needs=needs, size=4
    )
    if sum(map(len, parts)) < len(decisions):
        return None
    return pool.with_useful(Priced(decisions, np.concatenate(parts)))


def neighbours(x: Floats, scenarios: Scenarios) -> Floats:
    """The decisions that the first stage allows, with one integer moved by 1, or one moved up and another down.

    There are none if pricing them would take as long as the solves: with many integers, or any in the second stage.
    """
    integer = scenarios.blocks[0].template.integer
    if integer[len(x) :].any() or integer.sum() > _MOST_INTEGERS:
        return np.empty((0, len(x)))
    units = (np.flatnonzero(integer)[:, None] == np.arange(len(x))).astype(float)
    steps = [*units, *-units, *(up - down for up, down in permutations(units, 2))]
    allowed = [x + step for step in steps if _is_allowed(x + step, scenarios)]
    return np.reshape(allowed[:_MOST_NEIGHBOURS], (-1, len(x)))


def _is_allowed(x: Floats, scenarios: Scenarios) -> bool:
    try:
        return not check_first_stage(x, scenarios)
    except (InputError, InfeasibleError):
        return False


def _price(turns: range, assessment: Assessment, decisions: Floats) -> Floats:
    """Each decision's cost in each row. One that is infeasible in any row is of no use, and costs infinitely much."""
    costs = np.full((len(turns), len(assessment.scenarios)), np.inf)
    for place, turn in enumerate(turns):
        try:
            costs[place] = assessment.candidate.model.solver().costs(decisions[turn], assessment.scenarios)[:, UPPER]
        except InfeasibleError:
            continue
    return costs
