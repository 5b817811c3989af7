"""Fill a pool of decisions, by solving resamples in rounds.

The first round takes resamples as they come. Later ones favour those with large gaps, since these set the bound. Each
solve starts from the pool's best decision for it, and stops within a tolerance that is small beside the interval.
"""

from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats, Ints
from stochuq.methods.assessment import GAP, UPPER, Assessment
from stochuq.methods.resampling.pool import Pool, Resamples, costs_where_feasible
from stochuq.methods.resampling.pool_neighbours import may_hide_a_jump, with_neighbours
from stochuq.methods.row_costs import Priced
from stochuq.runtime import outlook
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, compute_replicates
from stochuq.solvers.backends.protocol import Solver
from stochuq.solvers.matrices import Scenarios

USUAL_SOLVES, MOST_SOLVES = 32, 64
FRESH_SHARE = 0.25  # of the rows, below which a resample is a problem of its own
FIRST_ROUNDS, _LATER_ROUND = (8, 12, 12), 16
_SOLVES_BEFORE_NEIGHBOURS = sum(FIRST_ROUNDS[:2])
_SETTLED = 0.1  # the share of the gap's bound that may be due to what is not known of the pool's error
_FAR_OUT = 3  # times the largest gap that has been solved
_UPPER_TAIL = 2.6  # times 1 - level is the share of the resamples that count as having large gaps


def grown(graph: Graph, pool: Pool, n_solves: int | None, level: float, *, option: str | None = None) -> Pool:
    """From a driver, solve so many resamples, or else until the bound has settled.

    Under ``max_time`` there may be fewer. ``option`` is the argument that would then repeat the run, if there is one.
    """
    shared = graph.constant("assessment", pool.assessment)
    wanted = min(n_solves or MOST_SOLVES, pool.resamples.count)
    outlook.expect(min(n_solves or USUAL_SOLVES, wanted), "solves")
    for size in chain(FIRST_ROUNDS, repeat(_LATER_ROUND)):
        n_done = len(pool.solved)
        if n_done == wanted or (not n_solves and n_done >= USUAL_SOLVES and _is_settled(pool, level)):
            break
        count = min(size, wanted - n_done)
        before = with_neighbours(graph, pool) if n_done == _SOLVES_BEFORE_NEIGHBOURS else pool
        # The neighbours are kept only if a solve follows them, so that the number of solves can repeat the run.
        if before and (parts := _solved_round(graph, before, shared, count, level)):
            pool = _with_results(before, np.concatenate(parts))
            gaps = pool.replicates[:, GAP, UPPER]
            graph.show("solves", *np.quantile(gaps, [0.5, (1 - level) / 2, (1 + level) / 2]).tolist())
        if len(pool.solved) < n_done + count:
            if option:
                deadline.note_counts(**{option: len(pool.solved)})
            else:
                deadline.note_cut(f"there was time for only {len(pool.solved)} of {wanted} further solves")
            break
    return pool


def _is_settled(pool: Pool, level: float) -> bool:
    return pool.unknown_share(level) <= _SETTLED and not may_hide_a_jump(pool)


def _solved_round(graph: Graph, pool: Pool, shared: Delayed, count: int, level: float) -> list[Floats]:
    chosen = _next_resamples(pool, count, level)
    starts = pool.members.decisions[pool.values[chosen].argmin(axis=1)]
    # The first round's decisions show how much the optimum varies, so it must not settle for those that are known.
    start_values = pool.values[chosen].min(axis=1) if len(pool.solved) else np.full(count, np.inf)
    work = _Round(pool.resamples, chosen, starts, start_values, pool.tolerance(level), pool.members)
    needs = Needs(fewest=0, planned=0) if len(pool.solved) else Needs(fewest=1, planned=3)
    arguments = count, shared, graph.constant("round", work)
    return compute_replicates(graph, "solves", _solve, *arguments, combine=np.concatenate, needs=needs, size=1)


def _next_resamples(pool: Pool, count: int, level: float) -> Ints:
    """After the first round, two in three have large gaps. Within each kind they are taken in order, so at random."""
    waiting = np.setdiff1d(np.arange(pool.resamples.count), pool.solved)
    n_large = round(_UPPER_TAIL * (1 - level) * pool.resamples.count) if len(pool.solved) else 0
    by_gap = np.lexsort([-pool.unusualness, -pool.gaps])
    large, any_kind = iter(np.intersect1d(by_gap[:n_large], waiting)), iter(waiting)
    chosen: list[int] = []
    largest = int(by_gap[0])
    if n_large and pool.gaps[largest] > _FAR_OUT * max(pool.gaps[pool.solved].max(), 0.0):
        chosen.append(largest)  # so that the pool's error is not carried far past the gaps at which it was measured
    for turn in range(len(chosen), count):
        source = any_kind if turn % 3 == 2 else chain(large, any_kind)
        chosen.append(next(index for index in source if index not in chosen))
    return np.array(chosen)


@dataclass(frozen=True, eq=False)
class _Round:
    """The resamples to solve, the pool's best decision and value for each, and the decisions that need no pricing."""

    resamples: Resamples
    chosen: Ints
    starts: Floats
    start_values: Floats
    tolerance: float
    known: Priced


def _solve(turns: range, assessment: Assessment, work: _Round) -> Floats:
    """For each resample, one row: its index, its bound and value, its decision, and the decision's cost in each row."""
    rows = []
    for turn in turns:
        index = int(work.chosen[turn])
        what, weights = work.resamples.one(index)
        # Each solve begins afresh, so that how a round is cut into tasks cannot change its answer.
        solver, drawn = assessment.candidate.model.solver(), np.flatnonzero(weights)
        if assessment.plan is None or len(drawn) < FRESH_SHARE * len(weights):
            saa, counts = solver.saa(assessment.scenarios.take(drawn)), weights[drawn]
        else:
            saa, counts = solver.resume(assessment.scenarios, assessment.plan), weights
        start, start_value = work.starts[turn], float(work.start_values[turn])
        best = saa.optimum(counts, what=what, start=start, start_value=start_value, tolerance=work.tolerance)
        same = np.flatnonzero((work.known.decisions == best.x).all(axis=1) & np.isfinite(work.known.costs).all(axis=1))
        if len(same):
            costs = work.known.costs[same[0]]
        elif best.costs is not None and len(best.costs) == len(weights):
            costs = _completed(best.costs, solver, best.x, assessment.scenarios)
        else:
            costs = _costs_of_minimiser(solver, best.x, assessment.scenarios, drawn)
        rows.append(np.concatenate([[index, best.bound, best.value], best.x, costs]))
    return np.array(rows)


def _costs_of_minimiser(solver: Solver, x: Floats, scenarios: Scenarios, drawn: Ints) -> Floats:
    """It is priced in its own rows, however many others it is infeasible in."""
    costs = costs_where_feasible(solver, x, scenarios)
    if np.isinf(costs[drawn]).any():
        costs[drawn] = solver.costs(x, scenarios.take(drawn))[:, UPPER]
    return costs


def _completed(costs: Floats, solver: Solver, x: Floats, scenarios: Scenarios) -> Floats:
    """The solve has found the costs of its own rows, so only the others are priced."""
    costs, others = costs.copy(), np.flatnonzero(np.isnan(costs))
    if len(others):
        costs[others] = costs_where_feasible(solver, x, scenarios.take(others))
    return costs


def _with_results(pool: Pool, rows: Floats) -> Pool:
    indices, minima, decisions, costs = np.split(rows, [1, 3, 3 + pool.members.decisions.shape[1]], axis=1)
    return pool.with_solved(indices[:, 0].astype(int), minima, Priced(decisions, costs))
