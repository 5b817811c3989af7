"""Bagging (Chen 2024, Algorithm 10; Lam and Qian 2018).

Draw B bags of k rows, with or without replacement. The estimate is the mean gap of the bags, and the
interval is normal, with the infinitesimal jackknife's variance. It assumes independent rows, but not
a unique optimal solution. A bag's gap is biased upwards, which makes the upper end cautious.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq import ticks
from stochuq.arrays import Floats
from stochuq.errors import check_flag
from stochuq.methods.assessment import Assessment
from stochuq.methods.intervals import Intervals, intervals
from stochuq.methods.options import Given, RunSpec
from stochuq.methods.resampling.base import (
    RESAMPLES,
    DataMethod,
    Scheme,
    check_resamples,
    check_subsample_size,
    gap_preview,
    noise_warnings,
    resample_weights,
    warm_up,
    with_row_costs,
)
from stochuq.methods.resampling.student import check_student, takes_student, with_student_of_bags
from stochuq.methods.row_costs import row_costs
from stochuq.problem.problem import Problem
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Replicates
from stochuq.stats import limits, weights
from stochuq.stats.bagging import bagging_variance

# Each bag's statistic; and per row, summed over the bags, its count and its count times the statistic.
Bags = tuple[Floats, Floats, Floats]


@dataclass(frozen=True, kw_only=True)
class Bagging(DataMethod):
    name = "bagging"

    n_resamples: int
    subsample_size: int
    replace: bool
    interval: str | None = None

    @classmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        with_replacement = check_flag("replace", given.get("replace", True))
        return cls(
            as_published=given["as_published"],
            n_resamples=check_resamples(given),
            subsample_size=check_subsample_size(given, n, replace=with_replacement),
            replace=with_replacement,
            interval=check_student(given),
        )

    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        draw = weights.with_replacement if self.replace else weights.without_replacement
        scheme = partial(draw, n=spec.n, size=self.subsample_size)
        assessment = warm_up(graph, assessment, scheme, self.n_resamples, spec.seed)
        scale = limits.subsampling_scale(spec.n, self.subsample_size, finite_population=not self.replace)
        rows, work = row_costs(graph, assessment, spec.n, spec.seed), (self.n_resamples, assessment, scheme, spec.seed)
        bags = Replicates(graph, "bagging", _bags, *work, combine=_merge, needs=RESAMPLES, preview=gap_preview(scale))
        found = graph.task("intervals", self._intervals, bags.after(rows), scale, spec.level)
        return with_row_costs(graph, found, assessment, rows)

    def _intervals(self, bags: Bags, scale: float, level: float) -> Intervals:
        values, counts, products = bags
        centre = values.mean(axis=0)

        def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
            variance = bagging_variance(
                values[:, quantity, end],
                counts,
                products[:, quantity, end],
                self.subsample_size,
                replace=self.replace,
                corrected=not self.as_published,
            )
            return limits.normal(centre[quantity, centre_end], np.sqrt(variance), p)

        if takes_student(self.interval, len(values), self.n_resamples, level):
            student = with_student_of_bags(formula, values, scale**2)
            return intervals(student, centre, values, level, clip=not self.as_published)
        n = len(counts)
        needed = 5 * (n if self.as_published else np.sqrt(2 * n) + n / self.subsample_size)
        found = intervals(formula, centre, values, level, clip=not self.as_published)
        return found.warn(*noise_warnings(len(values), needed))


@ticks.counting_solves()
def _bags(indices: range, assessment: Assessment, scheme: Scheme, seed: int) -> Bags:
    values, counts, products = [], np.zeros(len(assessment.costs)), np.zeros((len(assessment.costs), 3, 2))
    for bags, found in assessment.in_chunks(resample_weights(indices, scheme, seed)):
        values.append(found)
        counts += bags.sum(axis=0)
        products += np.tensordot(bags, found, axes=(0, 0))
    return np.concatenate(values), counts, products


def _merge(parts: list[Bags]) -> Bags:
    values, counts, products = zip(*parts, strict=True)
    return np.concatenate(values), np.sum(counts, axis=0), np.sum(products, axis=0)
