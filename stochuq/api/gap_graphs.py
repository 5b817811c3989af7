"""The graph of a call of ``gap``, once its arguments are checked: exact, on draws, or on data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dask.delayed import Delayed

from stochuq import deadline
from stochuq.api import inputs
from stochuq.api.kept_out import count_for_candidate, split_rows
from stochuq.api.tracking import TRACKED_DRAWS, tracked_on_distribution
from stochuq.compiler.model import Model
from stochuq.errors import InputError
from stochuq.methods import diagnosis
from stochuq.methods.assessment import (
    FOR_CANDIDATE,
    FOR_CHECKS,
    UPPER,
    Assessment,
    Candidate,
    assess,
    checked_candidate,
)
from stochuq.methods.compiling import compile_drawn_task, compile_task
from stochuq.methods.evaluation.policy import POLICY_NOTE
from stochuq.methods.exact import ALWAYS_SMALL, SMALL_IF_LINEAR, Everything, ExactGap, is_small
from stochuq.methods.explanation import tasks as explanation
from stochuq.methods.intervals import Intervals, in_sense
from stochuq.methods.options import Method, RunSpec
from stochuq.methods.replication.procedures import A2rp, Mrp, SamplingMethod, Srp, TreeMrp
from stochuq.methods.resampling.adjusted_bootstrap import AdjustedBootstrap
from stochuq.methods.resampling.bagging import Bagging
from stochuq.methods.resampling.base import DataMethod
from stochuq.methods.resampling.bootstrap import Bootstrap
from stochuq.methods.resampling.expectations import with_slacks
from stochuq.methods.resampling.extended_bootstrap import ExtendedBootstrap
from stochuq.methods.resampling.smoothed_bagging import SmoothedBagging
from stochuq.methods.resampling.smoothed_bootstrap import SmoothedBootstrap
from stochuq.methods.resampling.stress import with_stress
from stochuq.methods.resampling.subsampling import Subsampling
from stochuq.methods.rows import MIN_ROWS, Rows
from stochuq.methods.saa import best_decision
from stochuq.methods.sddp.method import Sddp
from stochuq.methods.tracking import SHARE_OF_TIME, tracked
from stochuq.problem.candidate import OfTheMean
from stochuq.problem.problem import Problem, distribution_of
from stochuq.problem.provenance import fingerprint
from stochuq.problem.sample import Sample
from stochuq.results.certificates import is_certified
from stochuq.results.explanation import UNKNOWN, RowsAdvice
from stochuq.results.gap import GapResult, Split
from stochuq.results.tracked import Tracked
from stochuq.runtime.graph import Graph, scheduled
from stochuq.runtime.rounds import compute_round
from stochuq.solvers.settings import Settings

DATA_METHODS: dict[str, type[DataMethod]] = {
    method.name: method
    for method in (
        AdjustedBootstrap,
        Bootstrap,
        ExtendedBootstrap,
        Subsampling,
        Bagging,
        SmoothedBootstrap,
        SmoothedBagging,
    )
}
SAMPLING_METHODS: dict[str, type[SamplingMethod]] = {method.name: method for method in (Mrp, Srp, A2rp)}
EVERY_METHOD: dict[str, type[Method]] = {**DATA_METHODS, **SAMPLING_METHODS, ExactGap.name: ExactGap, Sddp.name: Sddp}

_TIME_BEFORE_STRESS = 0.6  # the share of max_time that the data's own resamples may take


@dataclass(frozen=True)
class GapRun:
    """The checked inputs of one call. ``shared`` is the problem as a task."""

    graph: Graph
    problem: Problem
    shared: Delayed
    xhat: dict[str, float] | None
    level: float
    settings: Settings
    seed: int
    reused_rows: bool | None = None
    stress: Sample | None = None
    track: tuple[str, ...] = ()
    tolerance: float | None = None
    is_drawn: bool = False

    def exactly(self, options: dict[str, Any], model: Delayed | None = None) -> Delayed:
        method = ExactGap.settle(inputs.given_options(ExactGap, ExactGap.name, options, EVERY_METHOD), self.problem)
        everything, run = Everything.of(self.problem), replace(self, graph=self.graph.branch(ExactGap.name))
        model = run._compiled_on(everything) if model is None else model
        candidate, intervals = method.graph(run.graph, model, everything, self.xhat, self.seed)
        return run._result(
            method, len(everything.sample), None, candidate, intervals, [], run._tracked(candidate, None)
        )

    def exactly_if_small(self) -> Delayed:
        """Between the two sizes, the choice must wait until the model is compiled."""
        if distribution_of(self.problem).n_atoms <= ALWAYS_SMALL or self.problem.expected:
            return self.exactly({})
        model = self._compiled_on(Everything.of(self.problem))
        arguments = self.graph.constant("candidate", self.xhat), self.level, self.seed, self.track
        return self.graph.adaptive("gap", _exactly_or_by_mrp, model, *arguments)

    def _compiled_on(self, everything: Everything) -> Delayed:
        sample = self.graph.constant("data", everything.sample)
        return compile_task(self.graph, self.problem, self.shared, sample, self.settings, lambda: everything.sample)

    def on_distribution(self, name: str, options: dict[str, Any], model: Delayed | None = None) -> Delayed:
        graph, kind = self.graph, SAMPLING_METHODS[name]
        distribution_of(self.problem)
        inputs.refuse_expectations(self.problem, name)
        if len(self.problem.stages) > 1:
            if kind is not Mrp:
                inputs.refuse_stages(self.problem, "srp and a2rp")
            kind = TreeMrp
        method = kind.settle(inputs.given_options(kind, name, options, EVERY_METHOD), self.problem)
        if model is None:
            known: dict[str, Any] = {"seed": self.seed, "finds_candidate": self.xhat is None}
            probes, to_build = partial(method.probes, **known), partial(method.to_build, **known)
            model = compile_drawn_task(graph, self.problem, self.shared, self.settings, probes, to_build)
        n, split = method.size * method.count, None
        if self.xhat is None:
            xhat = graph.task("find-candidate", method.find_candidate, model, self.seed, keep=True, share=FOR_CANDIDATE)
            split = Split(method.size, n)
        else:
            xhat = graph.constant("candidate", self.xhat)
        candidate = graph.task(
            "check-candidate", checked_candidate, model, xhat, self.seed, method.size, share=FOR_CHECKS
        )
        followed = self._tracked(candidate, TRACKED_DRAWS)
        with scheduled(after=followed):
            intervals = method.graph(graph, model, candidate, RunSpec(n, self.level, self.seed))
        result = self._result(method, n, split, candidate, intervals, [POLICY_NOTE] * (kind is TreeMrp), followed)
        return graph.branch("clock").task("gap", _recounted, result, method.size) if graph.is_timed else result

    def _tracked(self, candidate: Delayed, n_draws: int | None) -> list[Delayed]:
        """The task that follows the tracked quantities on the distribution, if there are any."""
        return self._tracking(tracked_on_distribution, candidate, n_draws)

    def _tracking(self, driver: Callable[..., Any], candidate: Delayed, *where: Any) -> list[Delayed]:
        if not self.track:
            return []
        arguments = candidate, self.track, *where, self.level, self.seed
        return [self.graph.branch("track").adaptive("track", driver, *arguments, share=SHARE_OF_TIME)]

    def on_data(
        self,
        settle: Callable[[int], DataMethod],
        sample: Delayed,
        rows: Callable[[], Sample],
        n: int,
        split: Split | None,
        notes: list[str],
        *,
        blocks: bool,
        check_order: bool,
    ) -> Delayed:
        """``rows`` gives the sample here and now."""
        graph, whole = self.graph, sample
        model = compile_task(graph, self.problem, self.shared, sample, self.settings, rows)
        if split:
            seed = None if blocks else self.seed
            first, sample = (graph.task("split", _part, sample, split.candidate, seed, k) for k in range(2))
            n = split.assessment
            if isinstance(self.xhat, OfTheMean):
                xhat = graph.task("find-candidate", OfTheMean, first)
            else:
                xhat = graph.adaptive("find-candidate", best_decision, model, first, keep=True, share=FOR_CANDIDATE)
        else:
            xhat = graph.constant("candidate", self.xhat)
        if n < MIN_ROWS:
            raise InputError(f"Too few rows: an interval needs at least {MIN_ROWS}, and the data has {n}.")
        method = settle(n)
        candidate, assessment = assess(graph, model, sample, xhat, n, self.seed)
        spec = RunSpec(n, self.level, self.seed)
        length = getattr(method, "block_length", None)
        followed = self._tracking(tracked, candidate, sample, Rows(n, block_length=length, is_drawn=not check_order))
        with scheduled(1.0 if self.stress is None else _TIME_BEFORE_STRESS, after=followed):
            intervals = method.graph(graph, assessment, spec)
        if self.stress is not None:
            intervals = with_stress(graph, intervals, assessment, self.stress, spec)
        intervals = graph.branch("diagnosis").task("diagnosis", method.diagnosed, intervals, self.level)
        asked = self.tolerance, self.level, "draw" if self.is_drawn else "row"
        intervals = explanation.explained(graph, intervals, explanation.on_data, assessment, *asked)
        if self.problem.expected:
            intervals = graph.task("slacks", with_slacks, intervals, assessment, self.level)
        warnings: list[str] | Delayed = notes
        if check_order:
            # A random part of the rows would not show their order.
            in_order = assess(graph, model, whole, xhat, n + split.candidate, self.seed)[1] if split else assessment
            warnings = graph.task("check-order", _order_warnings, in_order, intervals, notes)
        return self._result(method, n, split, candidate, intervals, warnings, followed)

    def _result(
        self,
        method: Method,
        n: int,
        split: Split | None,
        candidate: Delayed,
        intervals: Delayed,
        notes: list[str] | Delayed,
        followed: list[Delayed],
    ) -> Delayed:
        known = partial(
            GapResult,
            method=method.name,
            seed=self.seed,
            confidence_level=self.level,
            n_samples=n,
            split=split,
            reused_rows=self.reused_rows,
        )
        options = inputs.reported_options(method, self.settings)
        return self.graph.task("gap", _result, known, options, candidate, intervals, notes, *followed)


def _exactly_or_by_mrp(
    graph: Graph, model: Model, xhat: dict[str, float] | None, level: float, seed: int, track: tuple[str, ...]
) -> Any:
    shared = graph.constant("problem", model.problem)
    run = GapRun(graph, model.problem, shared, xhat, level, model.settings, seed, track=track)
    compiled = graph.constant("model", model)
    if is_small(model):
        return compute_round(run.exactly({}, compiled))
    return compute_round(run.on_distribution(Mrp.name, {"as_published": False}, compiled))


def on_trees(
    options: dict[str, Any],
    xhat: dict[str, float] | None,
    level: float,
    settings: Settings,
    seed: int,
    graph: Graph,
    problem: Problem,
    model: Delayed | None,
) -> Delayed:
    """What ``auto`` takes for three stages or more, where it does not take sddp."""
    run = GapRun(graph, problem, graph.constant("problem", problem), xhat, level, settings, seed)
    is_sampled = (
        any(value is not None for value in options.values()) or distribution_of(problem).n_atoms > SMALL_IF_LINEAR
    )
    if is_sampled:
        return run.on_distribution(Mrp.name, options | {"as_published": bool(options["as_published"])}, model)
    return run.exactly_if_small()


def _recounted(result: GapResult, size: int) -> GapResult:
    """Only the scenarios of the replications that ``max_time`` left room for have assessed the candidate."""
    if (count := deadline.shortfall().counts.get("n_replications")) is None:
        return result
    split = result.split and replace(result.split, assessment=size * count)
    return replace(result, n_samples=size * count, split=split)


def split_of(n: int, fraction: float | None, data: Sample | None, seed: int | None) -> Split:
    """A series has no seed."""
    first = count_for_candidate(n, fraction)
    if n - first < MIN_ROWS:
        raise InputError(
            f"Too few rows: of {n}, {first} would find the candidate and leave {n - first} to assess it, and an "
            f"interval needs at least {MIN_ROWS}. Give more rows, or a candidate (--xhat)."
        )
    if data is None:
        return Split(first, n - first)
    return Split(first, n - first, fingerprint(data.values), fingerprint(_part(data, first, seed, 0).values))


def _part(sample: Sample, first: int, seed: int | None, which: int) -> Sample:
    return sample.take(split_rows(len(sample), first, seed)[which])


def _order_warnings(assessment: Assessment, found: Intervals, notes: list[str]) -> list[str]:
    return [*notes, *diagnosis.order_doubts(assessment.costs[:, UPPER], found.row_costs())]


def _result(
    known: "partial[GapResult]",
    options: dict[str, Any],
    candidate: Candidate,
    found: Intervals,
    notes: list[str],
    followed: dict[str, Tracked] | None = None,
) -> GapResult:
    model = candidate.model
    warnings = [*notes, *candidate.warnings, *diagnosis.solver_doubts(model.backend), *found.warnings]
    causes = found.explanation
    if causes and causes.rows and not is_certified(warnings):  # the advice rests on the bound
        causes = replace(causes, rows=RowsAdvice(causes.rows.tolerance, UNKNOWN))
    return known(
        options=options | found.chosen,
        sense=model.sense,
        xhat=model.decision(candidate.x),
        gap=found.gap,
        optimal_value=in_sense(found.optimum, model.sign),
        candidate_value=in_sense(found.candidate, model.sign),
        slacks=found.slacks,
        replications=found.replications,
        density_fit=found.fit,
        effective_sample_size=found.rows.n_independent if found.rows and found.rows.is_series else None,
        tracked=followed,
        explanation=causes,
        certified=is_certified(warnings),
        warnings=tuple(dict.fromkeys(warnings)),
    )
