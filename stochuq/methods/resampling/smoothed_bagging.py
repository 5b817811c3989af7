"""Smoothed bagging (Chen 2024, Algorithm 13).

Fit a density to the data. For each of B_I seed points drawn from it, solve B_MC bags that hold the seed
point and k - 1 further draws. The estimate is the mean gap of all the bags. How much the seed point
moves a bag's gap gives the variance of a normal interval.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.errors import InputError, check_count
from stochuq.methods.intervals import Intervals, intervals
from stochuq.methods.options import Given, RunSpec
from stochuq.methods.resampling.base import (
    MAX_RESAMPLES,
    check_resamples,
    check_subsample_size,
    gap_preview,
    with_row_costs,
)
from stochuq.methods.resampling.smoothing import Smoothed, SmoothedMethod, check_density
from stochuq.methods.resampling.student import STUDENT, check_student, with_student_of_bags
from stochuq.methods.row_costs import row_costs
from stochuq.problem.problem import Problem
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, Replicates
from stochuq.stats import limits
from stochuq.stats.bagging import seeded_variance
from stochuq.stats.streams import Purpose, stream

_BAGS_PER_SEED = 40


@dataclass(frozen=True, kw_only=True)
class SmoothedBagging(SmoothedMethod):
    """``n_resamples`` is B_I·B_MC, rounded up to a multiple of B_I, ``n_seed_points``."""

    name = "smoothed-bagging"

    n_resamples: int
    n_seed_points: int
    subsample_size: int
    interval: str | None = None

    @classmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        total = check_resamples(given)
        seeds = given.get("n_seed_points", max(total // _BAGS_PER_SEED, min(10, total // 2), 2))
        if total < 2 * check_count("n_seed_points", seeds, 2, MAX_RESAMPLES):
            raise InputError(
                f"n_resamples (--n-resamples) counts the bags of all {seeds} seed points, and each needs at least "
                f"two, so it must be at least {2 * seeds}."
            )
        return cls(
            as_published=given["as_published"],
            density=check_density(given),
            n_resamples=math.ceil(total / seeds) * int(seeds),
            n_seed_points=int(seeds),
            subsample_size=check_subsample_size(given, n, replace=True),
            interval=check_student(given),
        )

    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        smoothed = self.fit(graph, assessment, self.subsample_size, spec.seed)
        per_seed = self.n_resamples // self.n_seed_points
        rows = row_costs(graph, assessment, spec.n, spec.seed)
        # A task is one seed point's bags, or a part of them when there are many.
        bags = Replicates(
            graph,
            "smoothed-bagging",
            _bags,
            self.n_resamples,
            *(smoothed, per_seed, self.subsample_size, spec.seed),
            combine=np.concatenate,
            needs=Needs(fewest=2 * per_seed),
            size=_BAGS_PER_SEED,
            preview=gap_preview((self.subsample_size / spec.n) ** 0.5),
        )
        options = (self.n_seed_points, per_seed), self.subsample_size, spec, not self.as_published, self.interval
        found = graph.task("intervals", _intervals, smoothed, bags.after(rows), *options)
        return with_row_costs(graph, found, assessment, rows)


def _bags(indices: range, smoothed: Smoothed, per_seed: int, size: int, seed: int) -> Floats:
    def bags() -> Iterator[tuple[str, Floats]]:
        for b in indices:
            if b == indices.start or b % per_seed == 0:
                point = smoothed.draw(stream(seed, Purpose.SEED_POINT, b // per_seed), 1)
            rows = smoothed.draw(stream(seed, Purpose.RESAMPLE, b), size)
            yield f"smoothed bag {b + 1}", np.vstack([point, rows[1:]])

    return smoothed.statistics(bags(), size)


def _intervals(
    smoothed: Smoothed,
    values: Floats,
    shape: tuple[int, int],
    size: int,
    spec: RunSpec,
    corrected: bool,
    interval: str | None,
) -> Intervals:
    n_asked, per_seed = shape
    if (n_seeds := len(values) // per_seed) < n_asked:  # only the seed points that have all their bags count
        values, interval = values[: n_seeds * per_seed], STUDENT
        deadline.note_counts(n_resamples=len(values), n_seed_points=n_seeds, interval=STUDENT)
    centre = values.mean(axis=0)

    def own(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        by_seed = values[:, quantity, end].reshape(n_seeds, per_seed)
        variance = seeded_variance(by_seed, size, spec.n, corrected=corrected)
        return limits.normal(centre[quantity, centre_end], np.sqrt(variance), p)

    # A seed point is one row of a bag, so it carries at most that share of the bag's variance.
    formula = with_student_of_bags(own, values, size / spec.n + 1 / (size * n_seeds)) if interval else own
    return smoothed.described(intervals(formula, centre, values, spec.level, clip=corrected))
