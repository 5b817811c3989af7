"""The default for data: a bootstrap whose limits allow for bias and skewness.

It resamples only the observed rows, so it can invent no impossible scenario. A long table is resampled
k < N rows at a time, and the replicates are shrunk towards the estimate by √(k/N) (Bickel, Götze and
van Zwet 1997). A time series is resampled in blocks, and its replicates are stretched for the dependence that
those miss.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.errors import InputError, check_count, spelling
from stochuq.methods import diagnosis
from stochuq.methods.assessment import GAP, OPTIMUM, UPPER, Assessment
from stochuq.methods.intervals import Intervals, intervals
from stochuq.methods.options import Given, RunSpec
from stochuq.methods.resampling.allowances import Allowances
from stochuq.methods.resampling.base import (
    RESAMPLES,
    DataMethod,
    Scheme,
    attach_row_costs,
    check_resamples,
    few_resamples,
    gap_preview,
    noise_warnings,
    resamples,
    warm_up,
    whole_sample,
)
from stochuq.methods.resampling.blocks import BlockLength, block_scheme, check_block_length
from stochuq.methods.resampling.student import check_student, takes_student, with_student
from stochuq.methods.row_costs import RowCosts, row_costs
from stochuq.problem.problem import Problem
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Replicates
from stochuq.stats import limits, serial, weights
from stochuq.stats.streams import Purpose, stream

_MANY_ROWS = 400  # past which there are fewer resamples
_LONG_TABLE, _ROWS_OF_LONG = 2000, 1000
_NOISY = 0.125  # of the width, in the standard deviation of the high end from one seed to the next
_FRESH_SHARE = 0.25  # of the rows, below which a resample is a problem of its own


@dataclass(frozen=True, kw_only=True)
class AdjustedBootstrap(DataMethod):
    name = "adjusted-bootstrap"

    n_resamples: int
    subsample_size: int
    block_length: BlockLength
    interval: str | None = None

    @classmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        if given["as_published"]:
            raise InputError("The dissertation has no adjusted-bootstrap, so as_published does not apply to it.")
        block_length = check_block_length(given, n)
        if block_length and "subsample_size" in given:
            raise InputError(f"{spelling('subsample_size')} is not used with {spelling('block_length')}.")
        size = given.get("subsample_size", n if n <= _LONG_TABLE or block_length else _ROWS_OF_LONG)
        return cls(
            as_published=False,
            n_resamples=check_resamples(given, 1000 if n <= _MANY_ROWS else 400),
            subsample_size=check_count("subsample_size", size, 2, n),
            block_length=block_length,
            interval=check_student(given),
        )

    @property
    def limits(self) -> diagnosis.Limits:
        return diagnosis.WITH_ALLOWANCES

    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        count, size, seed = self.n_resamples, self.subsample_size, spec.seed
        scale = math.sqrt(size / spec.n)
        length: int | Delayed | None = None
        if size >= _FRESH_SHARE * spec.n:
            scheme: Scheme | Delayed = partial(weights.with_replacement, n=spec.n, size=size)
            if self.block_length:
                length, scheme = block_scheme(graph, assessment, self.block_length, spec.n)
            assessment = warm_up(graph, assessment, scheme, count, seed)
            replicates = resamples(graph, "bootstrap", assessment, scheme, count, seed, scale)
        else:
            work, preview = (_fresh, count, assessment, size, seed), gap_preview(scale)
            replicates = Replicates(graph, "bootstrap", *work, combine=np.concatenate, needs=RESAMPLES, preview=preview)
        centre = whole_sample(graph, assessment)
        rows = row_costs(graph, assessment, spec.n, seed, in_order=self.block_length is not None)
        raw = replicates.after(centre, rows)
        return graph.task("intervals", self._intervals, assessment, rows, centre, raw, length, spec)

    def _intervals(
        self, assessment: Assessment, rows: RowCosts, centre: Floats, raw: Floats, length: int | None, spec: RunSpec
    ) -> Intervals:
        scale = math.sqrt(self.subsample_size / spec.n)
        if length:
            scale = serial.block_widening(rows.series, rows.dependences, length, spec.level)
        student = takes_student(self.interval, len(raw), self.n_resamples, spec.level)
        found = attach_row_costs(_bootstrap_limits(assessment, centre, raw, scale, spec, student), assessment, rows)
        if self.limits is diagnosis.WITH_ALLOWANCES:
            optimum = centre[OPTIMUM, UPPER]
            optima = optimum + scale * (raw[:, OPTIMUM, UPPER] - optimum)
            found = Allowances(rows, optimum, optima, spec.level).added_to(found)
        return replace(found, chosen={"block_length": int(length)}) if length else found


class FirstAdjustedBootstrap(AdjustedBootstrap):
    """As the first release had it, without the allowances."""

    @property
    def limits(self) -> diagnosis.Limits:
        return diagnosis.PLAIN


def _fresh(indices: range, assessment: Assessment, size: int, seed: int) -> Floats:
    n = len(assessment.costs)
    draws = ((f"resample {b + 1}", stream(seed, Purpose.RESAMPLE, b).integers(n, size=size)) for b in indices)
    return assessment.on_rows(draws)


def _bootstrap_limits(
    assessment: Assessment, centre: Floats, replicates: Floats, scale: float, spec: RunSpec, student: bool
) -> Intervals:
    def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        estimate = centre[quantity, centre_end]
        values = estimate + scale * (replicates[:, quantity, end] - estimate)
        if quantity == GAP:
            return limits.adjusted_gap(estimate, values, p)
        return limits.adjusted_value(estimate, values, assessment.costs[:, UPPER], p)

    if student:
        return intervals(with_student(formula, centre, replicates, scale), centre, replicates, spec.level, clip=True)
    count, estimate = len(replicates), centre[GAP, UPPER]
    found = intervals(formula, centre, replicates, spec.level, clip=True)
    high_end = partial(limits.adjusted_gap, estimate, p=np.array((1 + spec.level) / 2))
    values = estimate + scale * (replicates[:, GAP, UPPER] - estimate)
    noise, width = limits.noise(high_end, values, stream(spec.seed, Purpose.NOISE)), found.gap.high - found.gap.low
    needed = count * (10 * noise / width) ** 2 if noise > _NOISY * width > 0 else 0
    return found.warn(*(few_resamples(count, spec.level) or noise_warnings(count, float(f"{needed:.2g}"))))
