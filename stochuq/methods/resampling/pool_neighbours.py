"""Add to a pool the integer decisions that lie next to the sample's optimum.

An integer optimum often stays the same in most resamples, and jumps in a few. Those few set the bound, and a few dozen
solves may miss them all. The jump is usually short, such as one depot opened in the place of another.
"""

from itertools import permutations

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.errors import InfeasibleError, InputError
from stochuq.methods.assessment import UPPER, Assessment
from stochuq.methods.resampling.pool import Pool, costs_where_feasible
from stochuq.methods.row_costs import Priced
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, compute_replicates
from stochuq.solvers.feasibility import check_first_stage
from stochuq.solvers.matrices import Scenarios

_MOST_INTEGERS, _MOST_NEIGHBOURS = 40, 150
_ROWS_FOR_LIMITS = 3
_FEWEST_JUMPS = 3  # among the solves, from which the pool's error can be measured
_SOLVES_TO_SEE_A_JUMP = 59  # that happens in 5% of the resamples, with a chance of 95%


def with_neighbours(graph: Graph, pool: Pool) -> Pool | None:
    """From a driver. It gives None if ``max_time`` ran out before all of them were priced."""
    assessment, n_rows = pool.assessment, len(pool.assessment.scenarios)
    if not _can_price_neighbours(assessment):
        return pool
    decisions = _neighbours(pool.members.decisions[0], assessment)
    if not len(decisions):
        return pool
    if len(decisions) > _MOST_NEIGHBOURS:
        # Choosing the cheapest takes half as long as pricing them will.
        few_rows = _spread_rows(n_rows, max(2, n_rows * _MOST_NEIGHBOURS // (2 * len(decisions))))
        if (rough := _priced(graph, "screen-neighbours", assessment, decisions, few_rows)) is None:
            return None
        decisions = decisions[rough.mean(axis=1).argsort(kind="stable")[:_MOST_NEIGHBOURS]]
    costs = _priced(graph, "neighbours", assessment, decisions, np.arange(n_rows))
    return None if costs is None else pool.with_useful(Priced(decisions, costs))


def may_hide_a_jump(pool: Pool) -> bool:
    """Whether neighbours cannot show the jumps of an integer optimum, and the solves have seen too few of them.

    A neighbour keeps the optimum's continuous values, which seldom suit its integers.
    """
    integer = _integer_decisions(pool.assessment)
    if not integer.any() or (integer.all() and _can_price_neighbours(pool.assessment)):
        return False
    before, after = pool.best_values[pool.solved], pool.minima[:, UPPER]
    n_jumps = np.count_nonzero(before - after > 1e-7 * np.abs(after))
    return bool(n_jumps < _FEWEST_JUMPS) and len(pool.solved) < min(_SOLVES_TO_SEE_A_JUMP, pool.resamples.count)


def _integer_decisions(assessment: Assessment) -> Bools:
    return assessment.scenarios.blocks[0].template.integer[: len(assessment.candidate.x)]


def _can_price_neighbours(assessment: Assessment) -> bool:
    """With many integers, any in the second stage, or another solver, it would take as long as the solves."""
    integer = _integer_decisions(assessment)
    has_integer_recourse = any(block.template.integer[len(integer) :].any() for block in assessment.scenarios.blocks)
    is_on_highs = assessment.candidate.model.backend.solves_matrices
    return is_on_highs and not has_integer_recourse and bool(integer.sum() <= _MOST_INTEGERS)


def _neighbours(x: Floats, assessment: Assessment) -> Floats:
    """The decisions that the first stage allows, with one integer moved by 1, or one moved up and another down.

    Its limits may differ between rows. A decision is kept if any of a few rows allows it.
    """
    units = (np.flatnonzero(_integer_decisions(assessment))[:, None] == np.arange(len(x))).astype(float)
    steps = [*units, *-units, *(up - down for up, down in permutations(units, 2))]
    scenarios = assessment.scenarios
    rows = [scenarios.take(np.array([row])) for row in _spread_rows(len(scenarios), _ROWS_FOR_LIMITS)]
    allowed = [x + step for step in steps if any(_is_allowed(x + step, row) for row in rows)]
    return np.reshape(allowed, (-1, len(x)))


def _spread_rows(n_rows: int, count: int) -> Ints:
    return np.unique(np.arange(count) * n_rows // count)


def _is_allowed(x: Floats, scenarios: Scenarios) -> bool:
    try:
        return not check_first_stage(x, scenarios)
    except (InputError, InfeasibleError):
        return False


def _priced(graph: Graph, phase: str, assessment: Assessment, decisions: Floats, rows: Ints) -> Floats | None:
    """Each decision's cost in each of the rows, or None if ``max_time`` ran out."""
    shared = graph.constant("assessment", assessment), graph.constant(phase, (decisions, rows))
    needs, size = Needs(fewest=0, planned=0), 4 * len(assessment.scenarios) // len(rows)
    parts = compute_replicates(
        graph, phase, _price, len(decisions), *shared, combine=np.concatenate, needs=needs, size=size
    )
    return np.concatenate(parts) if sum(map(len, parts)) == len(decisions) else None


def _price(turns: range, assessment: Assessment, work: tuple[Floats, Ints]) -> Floats:
    decisions, rows = work
    model, scenarios = assessment.candidate.model, assessment.scenarios.take(rows)
    return np.array([costs_where_feasible(model.solver(), decisions[turn], scenarios) for turn in turns])
