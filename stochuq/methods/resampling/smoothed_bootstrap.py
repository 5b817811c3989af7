"""The smoothed bootstrap (Chen 2024, Algorithm 12).

Fit a density to the data. The estimate is the smoothed point estimator: the mean gap of R samples of
n_c draws from the fit. B more samples of N draws give the spread around it. Smoothing fills in the
tails that a small sample misses, at the price of some bias.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.errors import check_choice, check_count
from stochuq.methods.intervals import Intervals, bootstrap_formula, intervals
from stochuq.methods.options import Given, RunSpec
from stochuq.methods.resampling.base import (
    MAX_RESAMPLES,
    RESAMPLES,
    check_resamples,
    few_resamples,
    gap_preview,
    with_row_costs,
)
from stochuq.methods.resampling.smoothing import Smoothed, SmoothedMethod, check_density, smoothed_samples
from stochuq.methods.resampling.student import STUDENT, takes_student, with_student
from stochuq.methods.row_costs import row_costs
from stochuq.problem.problem import Problem
from stochuq.problem.sample import MAX_ROWS
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, Replicates
from stochuq.stats.streams import Purpose

_CENTRE_DRAWS = 16  # per row of data, so that the centre's own noise is a quarter of the interval's
_LARGE_SAA = 2000
_INTERVALS = ("normal", "basic", "percentile", STUDENT)
_CENTRES, _FOR_CENTRE = Needs("n_center_replications", fewest=1, planned=1), 0.4  # of the time left under max_time


@dataclass(frozen=True, kw_only=True)
class SmoothedBootstrap(SmoothedMethod):
    name = "smoothed-bootstrap"

    n_resamples: int
    interval: str
    center_size: int
    n_center_replications: int

    @classmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        draws = _CENTRE_DRAWS * n
        size = check_count("center_size", given.get("center_size", max(n, min(draws, _LARGE_SAA))), 1, MAX_ROWS)
        count = given.get("n_center_replications", 1 if given["as_published"] else math.ceil(draws / size))
        return cls(
            as_published=given["as_published"],
            density=check_density(given),
            n_resamples=check_resamples(given),
            interval=check_choice("interval", given.get("interval", "normal"), _INTERVALS),
            center_size=size,
            n_center_replications=check_count("n_center_replications", count, 1, MAX_RESAMPLES),
        )

    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        smoothed = self.fit(graph, assessment, max(self.center_size, spec.n), spec.seed)

        def samples(name: str, count: int, size: int, purpose: Purpose, needs: Needs) -> Replicates:
            work = smoothed_samples, count, smoothed, size, spec.seed, purpose
            preview = gap_preview(1.0) if purpose is Purpose.RESAMPLE else None
            return Replicates(
                graph, name, *work, combine=np.concatenate, needs=needs, size=max(1, 1000 // size), preview=preview
            )

        rows = row_costs(graph, assessment, spec.n, spec.seed)
        large = samples("smoothed-centre", self.n_center_replications, self.center_size, Purpose.CENTRE, _CENTRES)
        centres = large.after(rows, share=_FOR_CENTRE)
        replicates = samples("smoothed-bootstrap", self.n_resamples, spec.n, Purpose.RESAMPLE, RESAMPLES).after(centres)
        options = self.interval, self.n_resamples, spec.level, not self.as_published
        found = graph.task("intervals", _intervals, smoothed, centres, replicates, *options)
        return with_row_costs(graph, found, assessment, rows)


def _intervals(
    smoothed: Smoothed, centres: Floats, replicates: Floats, kind: str, n_asked: int, level: float, clip: bool
) -> Intervals:
    centre = centres.mean(axis=0)
    if takes_student(kind, len(replicates), n_asked, level):
        formula = with_student(bootstrap_formula("normal", centre, replicates), centre, replicates)
        return smoothed.described(intervals(formula, centre, replicates, level, clip=clip))
    result = intervals(bootstrap_formula(kind, centre, replicates), centre, replicates, level, clip=clip)
    return smoothed.described(result).warn(*few_resamples(len(replicates), level, kind))
