"""The classical bootstrap (Chen 2024, Algorithm 7; Eichhorn and Römisch 2007).

Draw N rows with replacement, B times, and compute the gap G* of each resample. The distribution of
G* - G stands in for that of G minus the true gap, where G is the gap of the whole sample. It assumes
a unique optimal solution, and independent rows. With a block length, it draws runs of consecutive
rows instead, and assumes a stationary series whose dependence fades within a block.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.errors import check_choice
from stochuq.methods.assessment import Assessment
from stochuq.methods.intervals import Intervals, bca_formula, bootstrap_formula, intervals
from stochuq.methods.options import Given, RunSpec
from stochuq.methods.resampling.base import (
    DataMethod,
    check_resamples,
    few_resamples,
    resamples,
    warm_up,
    whole_sample,
    with_row_costs,
)
from stochuq.methods.resampling.blocks import BlockLength, block_scheme, check_block_length
from stochuq.methods.resampling.student import STUDENT, takes_student, with_student
from stochuq.methods.row_costs import row_costs
from stochuq.problem.problem import Problem
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, Replicates
from stochuq.stats import serial
from stochuq.stats.streams import Purpose, stream

_JACKKNIFE_GROUPS = 200
# Under max_time, the jackknife has what time the resamples leave. Unless it is finished, the limits are Student's.
_BEFORE_JACKKNIFE, _ALL_OR_NONE = 0.8, Needs(fewest=0, planned=0)


@dataclass(frozen=True, kw_only=True)
class Bootstrap(DataMethod):
    name = "bootstrap"

    n_resamples: int
    interval: str
    block_length: BlockLength

    @classmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        interval = given.get("interval") or ("basic" if given["as_published"] else "percentile")
        return cls(
            as_published=given["as_published"],
            n_resamples=check_resamples(given),
            interval=check_choice("interval", interval, ("normal", "basic", "percentile", "bca", STUDENT)),
            block_length=check_block_length(given, n),
        )

    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        length, scheme = block_scheme(graph, assessment, self.block_length, spec.n)
        assessment = warm_up(graph, assessment, scheme, self.n_resamples, spec.seed)
        centre = whole_sample(graph, assessment)
        rows = row_costs(graph, assessment, spec.n, spec.seed, self.block_length)
        resampled = resamples(graph, "bootstrap", assessment, scheme, self.n_resamples, spec.seed)
        replicates = resampled.after(centre, rows, share=_BEFORE_JACKKNIFE if self.interval == "bca" else 1.0)
        jackknife = None
        if self.interval == "bca":
            groups = min(spec.n, _JACKKNIFE_GROUPS)
            work = _leave_out, groups, assessment, groups, length, spec.seed
            jackknife = Replicates(graph, "jackknife", *work, combine=_joined, needs=_ALL_OR_NONE).after(replicates)
        found = graph.task("intervals", self._intervals, centre, replicates, jackknife, length, spec)
        return with_row_costs(graph, found, assessment, rows)

    def _intervals(
        self, centre: Floats, replicates: Floats, jackknife: Floats | None, length: int, spec: RunSpec
    ) -> Intervals:
        student = takes_student(self.interval, len(replicates), self.n_resamples, spec.level)
        if jackknife is not None and len(jackknife) < min(spec.n, _JACKKNIFE_GROUPS):
            deadline.note_counts(interval=STUDENT)
            student = True
        if student:
            plain = with_student(bootstrap_formula("percentile", centre, replicates), centre, replicates)
        elif jackknife is not None:
            plain = bca_formula(centre, replicates, jackknife)
        else:
            plain = bootstrap_formula(self.interval, centre, replicates)

        def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
            return plain(quantity, centre_end, end, serial.block_probabilities(p, spec.n, length))

        result = intervals(formula, centre, replicates, spec.level, clip=not self.as_published)
        if self.block_length:
            result = replace(result, chosen={"block_length": int(length)})
        return result if student else result.warn(*few_resamples(len(replicates), spec.level, self.interval))


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate(parts) if parts else np.empty(0)


def _leave_out(indices: range, assessment: Assessment, n_groups: int, length: int, seed: int) -> Floats:
    """The jackknife. Leaving out random groups of rows estimates the same skewness with fewer solves."""
    n = len(assessment.costs)
    if length == 1:
        groups = stream(seed, Purpose.JACKKNIFE).permutation(n) % n_groups
        kept = (groups != g for g in indices)
    else:
        kept = ((np.arange(n) - g * n // n_groups) % n >= max(length, n // n_groups) for g in indices)
    return assessment.statistics(("a jackknife sample", rows.astype(float)) for rows in kept)
