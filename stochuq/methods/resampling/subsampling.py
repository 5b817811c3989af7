"""Subsampling (Chen 2024, Algorithm 9; Politis and Romano 1994).

Draw k < N rows without replacement, B times. The distribution of √k (G* - G) / √(1 - k/N) stands in
for that of √N times the error of G. The published form has no factor √(1 - k/N), which is near 1
only when k is a small share of N.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.methods.intervals import Intervals, intervals
from stochuq.methods.options import Given, RunSpec
from stochuq.methods.resampling.base import (
    DataMethod,
    check_resamples,
    check_subsample_size,
    few_resamples,
    resamples,
    warm_up,
    whole_sample,
    with_row_costs,
)
from stochuq.methods.resampling.student import check_student, takes_student, with_student
from stochuq.methods.row_costs import row_costs
from stochuq.problem.problem import Problem
from stochuq.runtime.graph import Graph
from stochuq.stats import limits, weights


@dataclass(frozen=True, kw_only=True)
class Subsampling(DataMethod):
    name = "subsampling"

    n_resamples: int
    subsample_size: int
    interval: str | None = None

    @classmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        return cls(
            as_published=given["as_published"],
            n_resamples=check_resamples(given),
            subsample_size=check_subsample_size(given, n, replace=False),
            interval=check_student(given),
        )

    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        scheme = partial(weights.without_replacement, n=spec.n, size=self.subsample_size)
        scale = limits.subsampling_scale(spec.n, self.subsample_size, finite_population=not self.as_published)
        assessment = warm_up(graph, assessment, scheme, self.n_resamples, spec.seed)
        centre = whole_sample(graph, assessment)
        rows = row_costs(graph, assessment, spec.n, spec.seed)
        replicates = resamples(graph, "subsampling", assessment, scheme, self.n_resamples, spec.seed, scale)
        found = graph.task("intervals", self._intervals, centre, replicates.after(centre, rows), scale, spec.level)
        return with_row_costs(graph, found, assessment, rows)

    def _intervals(self, centre: Floats, replicates: Floats, scale: float, level: float) -> Intervals:
        def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
            estimate = centre[quantity, centre_end]
            return limits.basic(estimate, scale * (replicates[:, quantity, end] - estimate), p)

        clip = not self.as_published
        if takes_student(self.interval, len(replicates), self.n_resamples, level):
            return intervals(with_student(formula, centre, replicates, scale), centre, replicates, level, clip=clip)
        return intervals(formula, centre, replicates, level, clip=clip).warn(*few_resamples(len(replicates), level))
