"""``stochuq.gap``."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from stochuq.api import inputs
from stochuq.errors import InputError, check_choice, check_flag, check_number
from stochuq.io.candidates import read_candidate
from stochuq.methods.assessment import UPPER, Assessment, assess
from stochuq.methods.bagging import Bagging
from stochuq.methods.bootstrap import Bootstrap
from stochuq.methods.extended_bootstrap import ExtendedBootstrap
from stochuq.methods.intervals import Intervals, in_sense
from stochuq.methods.resampling import DataMethod, Setting
from stochuq.methods.saa import best_decision
from stochuq.methods.smoothed_bagging import SmoothedBagging
from stochuq.methods.smoothed_bootstrap import SmoothedBootstrap
from stochuq.methods.subsampling import Subsampling
from stochuq.problem.problem import Problem
from stochuq.problem.sample import Sample
from stochuq.results.gap import GapResult, Split
from stochuq.runtime.graph import Graph
from stochuq.solvers.highs import Limits
from stochuq.solvers.model import compile_problem
from stochuq.stats.serial import clear_autocorrelation
from stochuq.stats.streams import Purpose, Rng, as_seed, stream

METHODS: dict[str, type[DataMethod]] = {
    "auto": Bagging,
    **{
        method.name: method
        for method in (Bootstrap, ExtendedBootstrap, Subsampling, Bagging, SmoothedBootstrap, SmoothedBagging)
    },
}

MIN_ROWS = 4
_FEW_ROWS = 20


def gap(
    problem: Problem,
    xhat: Any = None,
    *,
    data: Any = None,
    columns: str | Sequence[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    n_samples: int | None = None,
    method: str = "auto",
    confidence_level: float = 0.95,
    candidate_fraction: float | None = None,
    as_published: bool = False,
    time_limit: float | None = None,
    mip_gap: float | None = None,
    rng: Rng = None,
    compute: bool = True,
    **options: Any,
) -> Any:
    """Confidence intervals for how far a decision is from optimal, and for its value and the optimum.

    Runs on the current Dask client if there is one, and otherwise in this process.

    Parameters
    ----------
    xhat
        The candidate: a mapping from variable names to values, a result of :func:`solve`, a file, or
        ``"reference"``. It must not have been chosen by looking at ``data``. If it is absent, a share
        ``candidate_fraction`` (one half) of the rows finds one, and the other rows assess it.
    data
        Observations of ξ, one per row: an array, a DataFrame, or the path of a table.
    columns, decimal, sheet
        The table's columns in the order of the problem's inputs, its decimal mark, and its Excel sheet.
    n_samples
        Without ``data``, how many observations to draw from the problem's distribution.
    method
        ``"auto"``, ``"bootstrap"``, ``"extended-bootstrap"``, ``"subsampling"``, ``"bagging"``,
        ``"smoothed-bootstrap"`` or ``"smoothed-bagging"``.
    as_published
        Use the formulas as the dissertation prints them, without the corrections.
    time_limit, mip_gap
        Stop each solve after this many seconds, or within this relative gap (1e-6).
    rng
        A seed or a NumPy ``Generator``. One is drawn, and reported, if it is absent.
    compute
        If false, return a Dask ``Delayed`` of the result.
    **options
        The method's own: ``n_resamples``, ``interval``, ``block_length``, ``subsample_size``, ``replace``,
        ``density``, ``bandwidth``, ``preserve_variance``, ``log_concave``, ``center_size``,
        ``n_center_replications``, ``n_seed_points``. One that the method does not use is an error.

    Returns
    -------
    GapResult
    """
    inputs.check_problem(problem)
    blocks = options.get("block_length") is not None
    kind = Bootstrap if blocks and method == "auto" else METHODS[check_choice("method", method, METHODS)]
    chosen = inputs.configure(kind, method, {**options, "as_published": check_flag("as_published", as_published)})
    level, limits, seed = inputs.check_level(confidence_level), Limits.of(time_limit, mip_gap), as_seed(rng)
    candidate, found_on = (None, None) if xhat is None else read_candidate(xhat, problem)

    graph = Graph()
    shared = graph.constant("problem", problem)
    if data is not None:
        inputs.refuse_unused("with data", n_samples=n_samples)
        table, notes = inputs.read_sample(problem, data, columns, decimal, sheet)
        sample, n = graph.constant("data", table), len(table)
        if found_on and found_on == table.fingerprint():
            notes.append(
                "The candidate was found on these same rows, so its gap is understated and the interval is "
                "not valid. Assess it on other rows, or leave out xhat to have the data split."
            )
    else:
        inputs.refuse_unused("without data", columns=columns, decimal=decimal, sheet=sheet)
        n, notes = inputs.check_n_samples(problem, n_samples), []
        sample = inputs.drawn_sample(graph, shared, n, seed, Purpose.DATA)
    model = graph.task("compile", compile_problem, shared, sample, limits)

    split = None
    if candidate is None:
        split = _split(n, candidate_fraction)
        first, sample = (
            graph.task("split", _part, sample, split.candidate, None if blocks else seed, k) for k in range(2)
        )
        decision, n = graph.task("find-candidate", best_decision, model, first), split.assessment
    else:
        inputs.refuse_unused("with a candidate", candidate_fraction=candidate_fraction)
        decision = graph.constant("candidate", candidate)
    if n < MIN_ROWS:
        raise InputError(
            f"Too few rows: an interval needs at least {MIN_ROWS}, and there {'is' if n == 1 else 'are'} {n}."
        )
    if n < _FEW_ROWS:
        notes.append(f"With only {n} rows, the intervals may hold far less often than their level says.")

    chosen = chosen.settle(problem, n)
    assessment = assess(graph, model, sample, decision, n)
    intervals = chosen.graph(graph, assessment, Setting(n, level, seed))
    known = partial(
        GapResult,
        method=chosen.name,
        seed=seed,
        confidence_level=level,
        options=inputs.reported_options(chosen, limits),
        n_samples=n,
        split=split,
    )
    check_order = data is not None and not blocks
    return inputs.finish(graph.task("gap", _result, known, assessment, intervals, notes, check_order), compute)


def _split(n: int, fraction: float | None) -> Split:
    share = 0.5 if fraction is None else check_number("candidate_fraction", fraction, 0, 1)
    first = max(1, int(share * n))
    if n - first < MIN_ROWS:
        raise InputError(
            f"Too few rows: of {n}, {first} would find the candidate and leave {n - first} to assess it, and an "
            f"interval needs at least {MIN_ROWS}. Give more rows, or a candidate (--xhat)."
        )
    return Split(first, n - first)


def _part(sample: Sample, first: int, seed: int | None, which: int) -> Sample:
    """The split is random, since a table may be sorted. A time series, with no seed, is cut in two."""
    order = np.arange(len(sample)) if seed is None else stream(seed, Purpose.SPLIT).permutation(len(sample))
    return sample.take(np.sort(np.split(order, [first])[which]))


def _result(
    known: "partial[GapResult]", assessment: Assessment, found: Intervals, notes: list[str], check_order: bool
) -> GapResult:
    candidate, model = assessment.candidate, assessment.candidate.model
    if check_order and (dependence := clear_autocorrelation(assessment.costs[:, UPPER])):
        notes = [
            *notes,
            f"The candidate's costs are autocorrelated from row to row ({dependence[1]:.2f} at lag {dependence[0]}), "
            "but this method takes the rows to be independent, so the intervals may be too narrow. For a time "
            "series, use the bootstrap with block_length='auto' (--block-length auto). A table that is merely "
            "sorted can be left as it is.",
        ]
    return known(
        options=known.keywords["options"] | found.chosen,
        density_fit=found.fit,
        sense=model.sense,
        xhat=model.decision(candidate.x),
        gap=found.gap,
        optimal_value=in_sense(found.optimum, model.sign),
        candidate_value=in_sense(found.candidate, model.sign),
        warnings=(*notes, *candidate.warnings, *found.warnings),
    )
