"""The default for data: a bootstrap whose limits allow for bias and skewness.

It resamples only the observed rows, so it can invent no impossible scenario. A long table is resampled
k < N rows at a time, and the replicates are shrunk towards the estimate by √(k/N) (Bickel, Götze and
van Zwet 1997).
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.errors import InputError, check_count
from stochuq.methods.assessment import GAP, UPPER, Assessment, statistics
from stochuq.methods.intervals import Intervals, intervals
from stochuq.methods.resampling import (
    DataMethod,
    Setting,
    check_resamples,
    gap_preview,
    rehearse,
    resamples,
    tail_warnings,
)
from stochuq.problem.problem import Problem
from stochuq.runtime.graph import Graph
from stochuq.stats import limits, weights
from stochuq.stats.streams import Purpose, stream

_MANY_ROWS = 400  # past which there are fewer resamples
_LONG_TABLE, _ROWS_OF_LONG = 2000, 1000
_FRESH_SHARE = 0.25  # of the rows, below which a resample is a problem of its own


@dataclass(frozen=True, kw_only=True)
class AdjustedBootstrap(DataMethod):
    name = "adjusted-bootstrap"

    n_resamples: int | None = None
    subsample_size: int | None = None

    def settle(self, problem: Problem, n: int) -> Self:
        if self.as_published:
            raise InputError("The dissertation has no adjusted-bootstrap, so as_published does not apply to it.")
        count = (1000 if n <= _MANY_ROWS else 400) if self.n_resamples is None else self.n_resamples
        size = (n if n <= _LONG_TABLE else _ROWS_OF_LONG) if self.subsample_size is None else self.subsample_size
        return replace(
            self, n_resamples=check_resamples(count), subsample_size=check_count("subsample_size", size, 2, n)
        )

    def graph(self, graph: Graph, assessment: Delayed, setting: Setting) -> Delayed:
        assert self.n_resamples
        assert self.subsample_size
        count, size, seed = self.n_resamples, self.subsample_size, setting.seed
        scale = math.sqrt(size / setting.n)
        if size >= _FRESH_SHARE * setting.n:
            scheme = partial(weights.with_replacement, n=setting.n, size=size)
            assessment = rehearse(graph, assessment, scheme, count, seed)
            centre = graph.task("whole-sample", Assessment.whole_sample, assessment, keep=True)
            replicates = resamples(graph, "bootstrap", assessment, scheme, count, seed, scale)
        else:
            centre = graph.task("whole-sample", _whole_sample, assessment, keep=True)
            batches = graph.batches("bootstrap", _fresh, count, assessment, size, seed, preview=gap_preview(scale))
            replicates = graph.reduce("collect", np.concatenate, batches)
        return graph.task("intervals", _intervals, assessment, centre, replicates, scale, setting.level)


def _on_rows(assessment: Assessment, rows: np.ndarray, what: str) -> Floats:
    model = assessment.candidate.model
    found = model.solver().saa(assessment.scenarios.take(rows)).solve(what=what)
    return statistics(model, assessment.costs[rows].mean(axis=0)[None], np.array([[found.bound, found.value]]))[0]


def _whole_sample(assessment: Assessment) -> Floats:
    return _on_rows(assessment, np.arange(len(assessment.costs)), "the whole sample")


def _fresh(indices: range, assessment: Assessment, size: int, seed: int) -> Floats:
    draws = {b: stream(seed, Purpose.RESAMPLE, b).integers(len(assessment.costs), size=size) for b in indices}
    return np.array([_on_rows(assessment, rows, f"resample {b + 1}") for b, rows in draws.items()])


def _intervals(assessment: Assessment, centre: Floats, replicates: Floats, scale: float, level: float) -> Intervals:
    def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        estimate = centre[quantity, centre_end]
        values = estimate + scale * (replicates[:, quantity, end] - estimate)
        if quantity == GAP:
            return limits.adjusted_gap(estimate, values, p)
        return limits.adjusted_value(estimate, values, assessment.costs[:, UPPER], p)

    return intervals(formula, centre, replicates, level, clip=True).warn(*tail_warnings(len(replicates), level))
