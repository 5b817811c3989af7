"""The default for data: a bootstrap whose limits allow for bias and skewness.

It resamples only the observed rows, so it can invent no impossible scenario. A long table is resampled
k < N rows at a time, and the replicates are shrunk towards the estimate by √(k/N) (Bickel, Götze and
van Zwet 1997). A time series is resampled in blocks, and its replicates are stretched for the dependence that
those miss. Where solves are slow, a pool of decisions stands in for most of them: see ``pool``.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.errors import InputError, check_count, spelling
from stochuq.methods import diagnosis
from stochuq.methods.assessment import CANDIDATE, GAP, OPTIMUM, UPPER, Assessment, statistics
from stochuq.methods.explanation.optima import LONG_TABLE, ROWS_OF_LONG
from stochuq.methods.intervals import Intervals, intervals
from stochuq.methods.options import Given, RunSpec
from stochuq.methods.resampling.allowances import Allowances
from stochuq.methods.resampling.base import (
    MAX_RESAMPLES,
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
from stochuq.methods.resampling.blocks import BlockLength, block_scheme, check_block_length, length_for
from stochuq.methods.resampling.pool import Pool, Resamples
from stochuq.methods.resampling.pool_neighbours import may_hide_a_jump
from stochuq.methods.resampling.pool_rounds import FRESH_SHARE, MOST_SOLVES, grown
from stochuq.methods.resampling.pool_rows import pool_optima, pool_row_costs
from stochuq.methods.resampling.pool_start import solved_whole, warmed_up
from stochuq.methods.resampling.student import check_student, takes_student, with_student
from stochuq.methods.row_costs import RowCosts, row_costs
from stochuq.problem.problem import Problem
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Replicates
from stochuq.runtime.tasks import Foregone
from stochuq.stats import limits, serial, weights
from stochuq.stats.streams import Purpose, stream

_MANY_ROWS = 400  # past which there are fewer resamples
_NOISY = 0.125  # of the width, in the standard deviation of the high end from one seed to the next
_FEW_SOLVES = 20  # below which the pool's error is too little known to rely on alone
_MUCH_UNKNOWN = 0.2  # of the bound, due to the pool's error


@dataclass(frozen=True, kw_only=True)
class AdjustedBootstrap(DataMethod):
    name = "adjusted-bootstrap"
    may_choose_a_pool: ClassVar[bool] = False

    n_resamples: int
    subsample_size: int
    block_length: BlockLength
    n_solves: int | None
    interval: str | None = None

    @classmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        if given["as_published"]:
            raise InputError("The dissertation has no adjusted-bootstrap, so as_published does not apply to it.")
        block_length = check_block_length(given, n)
        if block_length and "subsample_size" in given:
            raise InputError(f"{spelling('subsample_size')} is not used with {spelling('block_length')}.")
        size = given.get("subsample_size", n if n <= LONG_TABLE or block_length else ROWS_OF_LONG)
        n_solves = given.get("n_solves")
        if n_solves is not None and problem.expected:
            raise InputError(
                f"{spelling('n_solves')} is not used with a constraint in expectation, since a decision that meets it "
                "in one resample may break it in another."
            )
        return cls(
            as_published=False,
            n_resamples=check_resamples(given, 1000 if n <= _MANY_ROWS else 400),
            subsample_size=check_count("subsample_size", size, 2, n),
            block_length=block_length,
            interval=check_student(given),
            n_solves=None if n_solves is None else check_count("n_solves", n_solves, 1, MAX_RESAMPLES),
        )

    @property
    def limits(self) -> diagnosis.Limits:
        return diagnosis.WITH_ALLOWANCES

    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        most_solves = self.n_solves or (MOST_SOLVES if self.may_choose_a_pool else self.n_resamples)
        if most_solves >= self.n_resamples:
            return self._solving_all(graph, assessment, spec)
        assessment = graph.branch("pool").adaptive("pool", self._by_pool_if_slow, assessment, spec)
        return graph.branch("pool").whichever("intervals", self._solving_all(graph, assessment, spec))

    def _solving_all(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        count, size, seed = self.n_resamples, self.subsample_size, spec.seed
        scale = math.sqrt(size / spec.n)
        length: int | Delayed | None = None
        if size >= FRESH_SHARE * spec.n:
            scheme: Scheme | Delayed = partial(weights.with_replacement, n=spec.n, size=size)
            if self.block_length:
                length, scheme = block_scheme(graph, assessment, self.block_length, spec.n)
            assessment = warm_up(graph, assessment, scheme, count, seed)
            replicates = resamples(graph, "bootstrap", assessment, scheme, count, seed, scale)
        else:
            work, preview = (_fresh, count, assessment, size, seed), gap_preview(scale)
            replicates = Replicates(graph, "bootstrap", *work, combine=np.concatenate, needs=RESAMPLES, preview=preview)
        centre = whole_sample(graph, assessment)
        rows = row_costs(graph, assessment, spec.n, seed, self.block_length)
        raw = replicates.after(centre, rows)
        return graph.task("intervals", self._intervals, assessment, rows, centre, raw, length, spec)

    def _by_pool_if_slow(self, graph: Graph, assessment: Assessment, spec: RunSpec) -> Assessment | Foregone:
        model = assessment.candidate.model
        if not self.n_solves and (model.pattern.averaged or model.backend.has_quick_resamples(assessment.scenarios)):
            return assessment
        assessment, best, priced = solved_whole(graph, assessment, spec.seed)
        length = self.block_length
        if length == "auto":
            length = length_for(assessment.costs[:, UPPER], priced.costs[0])
        scheme = partial(weights.with_replacement, n=spec.n, size=self.subsample_size)
        if length:
            scheme = partial(weights.circular_blocks, n=spec.n, length=length)
        pool = Pool.of(assessment, Resamples(scheme, self.n_resamples, spec.seed), priced)
        pool = grown(graph, warmed_up(graph, pool, spec.level), self.n_solves, spec.level, option="n_solves")

        centre = statistics(model, assessment.costs.mean(axis=0)[None], np.array([[best.bound, best.value]]))[0]
        rows = pool_row_costs(pool, is_series=length is not None)
        rows = replace(rows, optima=pool_optima(pool, best, self.subsample_size))
        found = self._intervals(assessment, rows, centre, pool.replicates, length, spec, pool)
        found = replace(found, pool=pool.members, chosen=found.chosen | {"n_solves": len(pool.solved)})
        return Foregone(found.warn(*_pool_warnings(pool, spec.level)))

    def _intervals(
        self,
        assessment: Assessment,
        rows: RowCosts,
        centre: Floats,
        raw: Floats,
        length: int | None,
        spec: RunSpec,
        pool: Pool | None = None,
    ) -> Intervals:
        scale = math.sqrt(self.subsample_size / spec.n)
        if length:
            scale = serial.block_widening(rows.series, rows.dependences, length, spec.level)
        n_student = len(raw) if takes_student(self.interval, len(raw), self.n_resamples, spec.level) else 0
        if pool and len(pool.solved) < _FEW_SOLVES:
            n_student = pool.n_solved_in_order
        found = _bootstrap_limits(assessment, centre, raw, scale, spec, n_student, pool.slack if pool else None)
        found = attach_row_costs(found, assessment, rows)
        if self.limits is diagnosis.WITH_ALLOWANCES:
            optimum = centre[OPTIMUM].mean()
            optima = optimum + scale * (raw[:, OPTIMUM].mean(axis=1) - optimum)
            found = Allowances(rows, optimum, optima, spec.level).added_to(found)
        return replace(found, chosen={"block_length": int(length)}) if length else found


class DefaultBootstrap(AdjustedBootstrap):
    """As ``auto`` has it. Asked for by name, the method solves every resample unless it is given ``n_solves``."""

    may_choose_a_pool = True


class FirstAdjustedBootstrap(AdjustedBootstrap):
    """As the first release had it, without the allowances."""

    @property
    def limits(self) -> diagnosis.Limits:
        return diagnosis.PLAIN


def _pool_warnings(pool: Pool, level: float) -> list[str]:
    found = []
    if len(pool.solved) < _FEW_SOLVES or pool.unknown_share(level) > _MUCH_UNKNOWN:
        found.append(
            f"Only {len(pool.solved)} of the resamples were solved, and the intervals are wider for what is not known "
            f"of the others. More solves, as {spelling('n_solves')}, would usually narrow them."
        )
    if may_hide_a_jump(pool):
        found.append(
            f"Hardly any of the {len(pool.solved)} solved resamples had an optimum of its own. An integer optimum may "
            f"change in rare ones, which would raise the bound. Set {spelling('n_solves')} to {MOST_SOLVES} to look "
            "for them."
        )
    return found


def _fresh(indices: range, assessment: Assessment, size: int, seed: int) -> Floats:
    n = len(assessment.costs)
    draws = ((f"resample {b + 1}", stream(seed, Purpose.RESAMPLE, b).integers(n, size=size)) for b in indices)
    return assessment.on_rows(draws)


def _bootstrap_limits(
    assessment: Assessment,
    centre: Floats,
    replicates: Floats,
    scale: float,
    spec: RunSpec,
    n_student: int,
    slack: float | None,
) -> Intervals:
    """With ``n_student``, the limits also cover Student's from so many of the first replicates."""

    def adjusted(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        estimate = centre[quantity, centre_end]
        values = estimate + scale * (replicates[:, quantity, end] - estimate)
        if quantity == GAP:
            return limits.adjusted_gap(estimate, values, p)
        return limits.adjusted_value(estimate, values, assessment.costs[:, UPPER], p)

    def with_few(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
        known = replicates if quantity == CANDIDATE else replicates[:n_student]  # the candidate's value needs no solve
        return with_student(adjusted, centre, known, scale)(quantity, centre_end, end, p)

    found = intervals(with_few if n_student else adjusted, centre, replicates, spec.level, clip=True, slack=slack)
    if n_student:
        return found
    count, estimate = len(replicates), centre[GAP, UPPER]
    high_end = partial(limits.adjusted_gap, estimate, p=np.array((1 + spec.level) / 2))
    values = estimate + scale * (replicates[:, GAP, UPPER] - estimate)
    noise, width = limits.noise(high_end, values, stream(spec.seed, Purpose.NOISE)), found.gap.high - found.gap.low
    needed = count * (10 * noise / width) ** 2 if noise > _NOISY * width > 0 else 0
    return found.warn(*(few_resamples(count, spec.level) or noise_warnings(count, float(f"{needed:.2g}"))))
