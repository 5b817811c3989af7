"""Resamples for the price of a few dozen solves.

Pricing a decision on all the rows is far cheaper than a solve, and gives its cost under every resample. So the
minimisers of a few resamples form a pool, and each other resample takes the best of the pool. That understates its gap,
by an error which the solved resamples measure: see ``stats.pool_errors``. ``pool_rounds`` does the solves.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from stochuq.arrays import Floats, Ints
from stochuq.errors import InfeasibleError, InputError
from stochuq.methods.assessment import GAP, UPPER, Assessment, statistics
from stochuq.methods.resampling.base import Scheme, resample_weights
from stochuq.methods.row_costs import Priced
from stochuq.solvers.backends.protocol import Solver
from stochuq.solvers.matrices import Scenarios
from stochuq.stats import pool_errors

_MOST_INFEASIBLE_ROWS = 6  # Under one resample in a thousand lacks seven given rows.
_SHARE_OF_GAP, _SHARE_OF_OPTIMUM = 0.025, 0.05  # of these intervals' widths, within which a solve may stop


@dataclass(frozen=True)
class Resamples:
    """The weights are drawn again when they are needed, since all of them together may not fit in memory."""

    scheme: Scheme
    count: int
    seed: int

    def one(self, index: int) -> tuple[str, Floats]:
        return next(resample_weights(range(index, index + 1), self.scheme, self.seed))

    def means(self, costs: Floats) -> Floats:
        """Each resample's weighted mean of each row of ``costs``. An infinite cost counts only where it is drawn."""
        is_infinite, parts = np.isinf(costs), []
        finite = np.where(is_infinite, 0.0, costs)
        for start in range(0, self.count, 50):
            indices = range(start, min(start + 50, self.count))
            weights = np.array([drawn for _, drawn in resample_weights(indices, self.scheme, self.seed)])
            means = weights @ finite.T / weights.sum(axis=1, keepdims=True)
            parts.append(np.where(weights @ is_infinite.T > 0, np.inf, means))
        return np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Pool:
    """The decisions that it began with, with any neighbours, and then one for each resample in ``solved``.

    ``values`` has each decision's cost under each resample, and ``candidate`` the two ends of the candidate's.
    ``minima`` has the proven bound and the achieved value of each solved resample.
    """

    assessment: Assessment
    resamples: Resamples
    members: Priced
    values: Floats
    candidate: Floats
    solved: Ints
    minima: Floats

    @classmethod
    def of(cls, assessment: Assessment, resamples: Resamples, known: Priced) -> Self:
        """``known`` begins with the sample's optimum. The candidate joins them."""
        members = known.joined(Priced(assessment.candidate.x[None], assessment.costs[None, :, UPPER]))
        means = resamples.means(np.vstack([members.costs, assessment.costs.T]))
        return cls(assessment, resamples, members, means[:, :-2], means[:, -2:], np.empty(0, int), np.empty((0, 2)))

    def with_solved(self, solved: Ints, minima: Floats, found: Priced) -> "Pool":
        return replace(
            self,
            members=self.members.joined(found),
            values=np.hstack([self.values, self.resamples.means(found.costs)]),
            solved=np.concatenate([self.solved, solved]),
            minima=np.vstack([self.minima, minima]),
        )

    def with_useful(self, others: Priced) -> "Pool":
        """With those of the others that are the best decision so far for some resample. They go after the optimum."""
        values = self.resamples.means(others.costs)
        useful = np.unique(values.argmin(axis=1)[values.min(axis=1) < self.best_values])
        members = Priced(
            np.insert(self.members.decisions, 1, others.decisions[useful], axis=0),
            np.insert(self.members.costs, 1, others.costs[useful], axis=0),
        )
        values = np.hstack([self.values[:, :1], values[:, useful], self.values[:, 1:]])
        return replace(self, members=members, values=values)

    @property
    def own_members(self) -> Ints:
        """The place in the pool of each solved resample's decision."""
        return np.arange(self.values.shape[1] - len(self.solved), self.values.shape[1])

    @cached_property
    def best_values(self) -> Floats:
        """The best cost in the pool for each resample, without the decision that was made for it."""
        values = self.values.copy()
        values[self.solved, self.own_members] = np.inf
        return np.asarray(values.min(axis=1))

    @cached_property
    def gaps(self) -> Floats:
        """As the pool alone gives them, which is too low."""
        return self.candidate[:, UPPER] - self.best_values

    @cached_property
    def unusualness(self) -> Floats:
        return pool_errors.unusualness(self.values, self.own_members, self.solved)

    @cached_property
    def replicates(self) -> Floats:
        """The statistic of each resample. Its ends allow for what is not known of the pool's error."""
        predictors = np.column_stack([self.gaps, self.unusualness])
        minima = pool_errors.estimated_minima(self.best_values, predictors, self.solved, self.minima)
        return statistics(self.assessment.candidate.model, self.candidate, minima)

    @property
    def n_solved_in_order(self) -> int:
        """How many of the first resamples are all solved. Unlike the others, these were not chosen."""
        return int(np.isin(np.arange(len(self.solved) + 1), self.solved).argmin())

    @property
    def slack(self) -> float:
        """How far the solves stopped short of proven optimality, on average."""
        return float(np.diff(self.minima).mean())

    def tolerance(self, level: float) -> float:
        """For the next solves. The pool's own gaps vary less than the true ones, so this errs on the small side.

        A wild candidate's gap varies so much that its share alone would hide how the optimum is fitted to the rows.
        """
        ends = np.quantile([self.gaps, self.best_values], [(1 - level) / 2, (1 + level) / 2], axis=1)
        width_of_gap, width_of_optimum = ends[1] - ends[0]
        return float(min(_SHARE_OF_GAP * width_of_gap, _SHARE_OF_OPTIMUM * width_of_optimum))

    def unknown_share(self, level: float) -> float:
        """Of the resampled gaps' quantile at this level, how much is owed to not having solved them all."""
        low, high = np.quantile(self.replicates[:, GAP], level, axis=0)
        return float((high - low) / 2 / high) if high > 0 else 0.0


def costs_where_feasible(solver: Solver, x: Floats, scenarios: Scenarios) -> Floats:
    """A decision's cost in each row, which is infinite where it is infeasible.

    It may still be the best for the resamples that lack those rows. Once they are many, the rest count as infeasible.
    """
    with suppress(InfeasibleError):
        return solver.costs(x, scenarios)[:, UPPER]
    costs, n_infeasible = np.full(len(scenarios), np.inf), 0
    for row in range(len(scenarios)):
        try:
            costs[row] = solver.costs(x, scenarios.take(np.array([row])))[0, UPPER]
        except (InfeasibleError, InputError):  # in one row alone, its own first-stage limit counts as the model's
            n_infeasible += 1
            if n_infeasible > _MOST_INFEASIBLE_ROWS:
                break
    return costs
