"""The row costs that a run's diagnosis needs, taken from its pool with no further solve.

A resample lacks about a third of the rows, so its minimiser has not seen them. A row's held-out cost is that of the
decision which does best on the other rows, among those that have not seen it.
"""

import numpy as np

from stochuq.arrays import Bools, Floats
from stochuq.methods.assessment import LOWER, UPPER
from stochuq.methods.explanation.optima import Optima
from stochuq.methods.resampling.pool import Pool
from stochuq.methods.resampling.pool_rounds import FIRST_ROUNDS
from stochuq.methods.row_costs import MOST_ROWS, RowCosts, rival_counts, without_roundoff
from stochuq.solvers.saa.strategy import Optimum


def pool_row_costs(pool: Pool, *, is_series: bool) -> RowCosts:
    candidate, optimal = pool.assessment.costs[:, UPPER], pool.members.costs[0]
    differences = without_roundoff(candidate - optimal, candidate)
    if not differences.any():
        differences = without_roundoff(candidate - _rival(pool, candidate), candidate)
    held_out = _held_out(pool, optimal) if len(candidate) <= MOST_ROWS else optimal
    return RowCosts(candidate, optimal, held_out, differences, is_series)


def _rival(pool: Pool, candidate: Floats) -> Floats:
    """The costs of the decision that beats the candidate by most, in the resamples that an exact run would try."""
    costs = pool.members.costs[np.isfinite(pool.members.costs).all(axis=1)]
    advantages = rival_counts(len(candidate), pool.resamples.seed) @ (candidate - costs).T
    return np.asarray(costs[advantages.max(axis=0).argmax()])


def _held_out(pool: Pool, optimal: Floats) -> Floats:
    costs = pool.members.costs[pool.own_members]
    if np.isinf(costs).any():
        return np.full(len(optimal), np.nan)
    is_unseen = np.array([pool.resamples.one(index)[1] == 0 for index in pool.solved])
    is_unseen[_kept_a_known_decision(pool)] = False
    on_other_rows = costs.sum(axis=1, keepdims=True) - costs
    best = np.where(is_unseen, on_other_rows, np.inf).argmin(axis=0)
    excess = costs[best, np.arange(len(optimal))] - optimal
    # With very few solves, all of them may have seen a row. It is then taken to be like the others.
    is_known = is_unseen.any(axis=0)
    return optimal + np.where(is_known, excess, excess[is_known].mean() if is_known.any() else 0.0)


def _kept_a_known_decision(pool: Pool) -> Bools:
    """The later solves that settled for an earlier decision within the tolerance. That one may have seen any row."""
    decisions = pool.members.decisions
    is_copy = np.array([(decisions[:own] == decisions[own]).all(axis=1).any() for own in pool.own_members])
    is_proven = np.isclose(pool.minima[:, LOWER], pool.minima[:, UPPER], rtol=1e-6, atol=0.0)
    return np.asarray(is_copy & ~is_proven & ~_is_in_first_round(pool))


def _is_in_first_round(pool: Pool) -> Bools:
    return np.arange(len(pool.solved)) < FIRST_ROUNDS[0]


def pool_optima(pool: Pool, best: Optimum, size: int) -> Optima:
    """Only the first round is typical. Later resamples were chosen for their gaps, and may keep a known decision."""
    is_typical = _is_in_first_round(pool)
    decisions = pool.members.decisions[pool.own_members[is_typical]]
    gains = pool.values[pool.solved[is_typical], 0] - pool.minima[is_typical, UPPER]
    return Optima(best.x, pool.members.costs[0], decisions, gains, size)
