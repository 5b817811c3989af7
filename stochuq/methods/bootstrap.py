"""The classical bootstrap (Chen 2024, Algorithm 7; Eichhorn and Römisch 2007).

Draw N rows with replacement, B times, and compute the gap G* of each resample. The distribution of
G* - G stands in for that of G minus the true gap, where G is the gap of the whole sample. It assumes
independent rows and a unique optimal solution.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.errors import check_choice
from stochuq.methods.assessment import Assessment
from stochuq.methods.intervals import Intervals, intervals
from stochuq.methods.resampling import DataMethod, Setting, check_resamples, rehearse, resamples, tail_warnings
from stochuq.problem.problem import Problem
from stochuq.runtime.graph import Graph
from stochuq.stats import limits, weights
from stochuq.stats.streams import Purpose, stream

_JACKKNIFE_GROUPS = 200


@dataclass(frozen=True, kw_only=True)
class Bootstrap(DataMethod):
    name = "bootstrap"

    n_resamples: int = 1000
    interval: str = ""

    def settle(self, problem: Problem, n: int) -> Self:
        interval = self.interval or ("basic" if self.as_published else "percentile")
        return replace(
            self,
            n_resamples=check_resamples(self.n_resamples),
            interval=check_choice("interval", interval, ("normal", "basic", "percentile", "bca")),
        )

    def graph(self, graph: Graph, assessment: Delayed, setting: Setting) -> Delayed:
        scheme = partial(weights.with_replacement, n=setting.n, size=setting.n)
        assessment = rehearse(graph, assessment, scheme, self.n_resamples, setting.seed)
        centre = graph.task("whole-sample", Assessment.whole_sample, assessment)
        replicates = resamples(graph, "bootstrap", assessment, scheme, self.n_resamples, setting.seed)
        jackknife = []
        if self.interval == "bca":
            groups = min(setting.n, _JACKKNIFE_GROUPS)
            jackknife = graph.batches("jackknife", _leave_out, groups, assessment, groups, setting.seed)
        return graph.task("intervals", self._intervals, centre, replicates, jackknife, setting.level)

    def _intervals(self, centre: Floats, replicates: Floats, jackknife: list[Floats], level: float) -> Intervals:
        def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
            estimate, values = centre[quantity, centre_end], replicates[:, quantity, end]
            match self.interval:
                case "normal":
                    return limits.normal(estimate, values.std(ddof=1), p)
                case "basic":
                    return limits.basic(estimate, values - estimate, p)
                case "percentile":
                    return limits.percentile(values, p)
            return limits.bca(estimate, values, np.concatenate(jackknife)[:, quantity, end], p)

        result = intervals(formula, centre, replicates, level, clip=not self.as_published)
        return result if self.interval == "normal" else result.warn(*tail_warnings(self.n_resamples, level))


def _leave_out(indices: range, assessment: Assessment, n_groups: int, seed: int) -> Floats:
    """The jackknife. Leaving out random groups of rows estimates the same skewness with fewer solves."""
    groups = stream(seed, Purpose.JACKKNIFE).permutation(len(assessment.scenarios)) % n_groups
    return assessment.statistics((f"jackknife sample {g + 1}", (groups != g).astype(float)) for g in indices)
