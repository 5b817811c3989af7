"""What the methods for data share: their interface, and the tasks that solve resamples."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline, ticks
from stochuq.arrays import Floats
from stochuq.errors import InputError, check_count
from stochuq.methods import diagnosis
from stochuq.methods.assessment import GAP, UPPER, Assessment
from stochuq.methods.auditing import audited_plan
from stochuq.methods.intervals import Intervals
from stochuq.methods.options import Given, Method, RunSpec
from stochuq.methods.resampling.student import enough_for_quantiles
from stochuq.methods.row_costs import UNCHECKED, RowCosts
from stochuq.problem.problem import Problem
from stochuq.results.certificates import doubt
from stochuq.runtime.graph import Graph
from stochuq.runtime.progress import Preview
from stochuq.runtime.replicates import Needs, Replicates
from stochuq.stats.streams import Purpose, stream

MAX_RESAMPLES = 1_000_000
_FOR_A_DEVIATION = 50  # resamples that give a standard deviation to within a tenth
_WARM_UP_RESAMPLES = 100

RESAMPLES = Needs("n_resamples")
# Shares of the time that is left under max_time.
_FOR_WARM_UP, _FOR_TRIALS, FOR_WHOLE_SAMPLE = 0.5, 0.2, 0.25

Scheme = Callable[[np.random.Generator], Floats]


@dataclass(frozen=True, kw_only=True)
class DataMethod(Method, ABC):
    """A way from a sample to intervals."""

    as_published: bool

    @classmethod
    @abstractmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        """Check the given options against a sample of ``n`` rows, and fill in the others."""

    @abstractmethod
    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        """The tasks that give the :class:`Intervals`, with their ``rows``."""

    @property
    def limits(self) -> diagnosis.Limits:
        return diagnosis.PLAIN

    def diagnosed(self, found: Intervals, level: float) -> Intervals:
        """The intervals, with a warning for each cause to doubt their level."""
        rows = found.row_costs()
        if UNCHECKED in deadline.shortfall().causes:
            return found.warn(doubt(UNCHECKED, "Allow more time (max_time)."))
        doubts = [
            *diagnosis.collapse_doubts(found.collapsed),
            *diagnosis.too_few_rows(len(rows.candidate)),
            *([] if found.knows_tail else diagnosis.tail_doubts(rows, found.gap, level, self.limits)),
            *diagnosis.series_doubts(rows, self.limits),
            *(diagnosis.optimism_doubts(rows, self.limits) or diagnosis.lower_end_doubts(rows, found.gap, self.limits)),
        ]
        return found.warn(*doubts)


def check_resamples(given: Given, default: int = 1000) -> int:
    return check_count("n_resamples", given.get("n_resamples", default), 2, MAX_RESAMPLES)


def check_subsample_size(given: Given, n: int, *, replace: bool) -> int:
    """Half of the sample unless given."""
    size = check_count("subsample_size", given.get("subsample_size", n // 2), 1, max(n, MAX_RESAMPLES))
    if size >= n and not replace:
        raise InputError(
            f"subsample_size (--subsample-size) is {size}, but it must be less than the {n} rows being "
            "assessed: without replacement, a subsample cannot be larger, and one as large never varies."
        )
    return size


def few_resamples(n_resamples: int, level: float, interval: str = "percentile") -> list[str]:
    """Warnings for a noisy standard deviation, or for quantiles that rest on a handful of resamples."""
    if interval == "normal":
        return noise_warnings(n_resamples, _FOR_A_DEVIATION)
    needed = enough_for_quantiles(level)
    if n_resamples >= needed:
        return []
    return [
        f"{n_resamples} resamples leave fewer than five beyond each end of the interval, so it is probably "
        f"too narrow. Use at least {needed:,} (n_resamples)."
    ]


def noise_warnings(n_resamples: int, needed: float) -> list[str]:
    """``needed`` resamples would bring their own noise down to a tenth of the width."""
    if n_resamples >= needed:
        return []
    return [
        f"With {n_resamples} resamples, a large part of the interval's width is the noise of resampling, not the "
        f"uncertainty of the data. Use at least {int(np.ceil(needed)):,} (n_resamples)."
    ]


def warm_up(graph: Graph, assessment: Delayed, scheme: Scheme | Delayed, n_resamples: int, seed: int) -> Delayed:
    """Let the solver learn, once, what every batch of resamples would otherwise learn for itself, and audit that."""
    trials = 0 if graph.n_batches(n_resamples) == 1 else min(n_resamples // 10, _WARM_UP_RESAMPLES)
    return graph.task("warm-up", _warm_up_in_time, assessment, scheme, n_resamples, trials, seed)


def _warm_up_in_time(assessment: Assessment, scheme: Scheme, n_resamples: int, trials: int, seed: int) -> Assessment:
    """It only saves time, so the run can do without it."""
    with suppress(deadline.OutOfTime), deadline.within(_FOR_WARM_UP):
        return _warm_up(assessment, scheme, n_resamples, trials, seed)
    return assessment


def _warm_up(assessment: Assessment, scheme: Scheme, n_resamples: int, trials: int, seed: int) -> Assessment:
    saa = assessment.candidate.model.solver().saa(assessment.scenarios, n_resamples)
    if trials and saa.shared_work() is not None:
        # These are among the real resamples, so any failure here is one that the run would have met.
        with suppress(deadline.OutOfTime), deadline.within(_FOR_TRIALS):
            assessment.statistics(resample_weights(range(trials), scheme, seed), saa)
    model, plan = assessment.candidate.model, saa.shared_work()
    audited = audited_plan(model, assessment.scenarios, plan, seed)
    if audited.backend is model.backend:
        return replace(assessment, plan=plan)
    return replace(assessment, candidate=assessment.candidate.on(audited))


def whole_sample(graph: Graph, assessment: Delayed) -> Delayed:
    return graph.task("whole-sample", Assessment.whole_sample, assessment, keep=True, share=FOR_WHOLE_SAMPLE)


def with_row_costs(graph: Graph, found: Delayed, assessment: Delayed, rows: Delayed) -> Delayed:
    """The intervals, with what their diagnosis needs, and whatever a warm-up's audit had to say."""
    return graph.branch("diagnosis").task("intervals", attach_row_costs, found, assessment, rows)


def attach_row_costs(found: Intervals, assessment: Assessment, rows: RowCosts) -> Intervals:
    return replace(found, rows=rows).warn(*assessment.candidate.model.backend.warnings())


def resample_weights(indices: range, scheme: Scheme, seed: int) -> Iterator[tuple[str, Floats]]:
    return ((f"resample {b + 1}", scheme(stream(seed, Purpose.RESAMPLE, b))) for b in indices)


def gap_preview(scale: float) -> Preview:
    return Preview(_gaps, scale)


def _gaps(result: Floats | tuple[Floats, ...], indices: range, arguments: tuple[Any, ...]) -> Floats:
    return (result[0] if isinstance(result, tuple) else result)[:, GAP, UPPER]


def resamples(
    graph: Graph,
    name: str,
    assessment: Delayed,
    scheme: Scheme | Delayed,
    n_resamples: int,
    seed: int,
    scale: float = 1.0,
    needs: Needs = RESAMPLES,
) -> Replicates:
    """The statistic of each resample, in order."""
    work = _resample, n_resamples, assessment, scheme, seed
    return Replicates(graph, name, *work, combine=np.concatenate, needs=needs, preview=gap_preview(scale))


@ticks.counting_solves()
def _resample(indices: range, assessment: Assessment, scheme: Scheme, seed: int) -> Floats:
    return assessment.statistics(resample_weights(indices, scheme, seed))
