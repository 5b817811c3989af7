"""``stochuq.gap``."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from stochuq.api import inputs, stages
from stochuq.api.gap_graphs import DATA_METHODS, EVERY_METHOD, SAMPLING_METHODS, GapRun, on_trees, split_of
from stochuq.api.running import RunDir, runnable
from stochuq.api.tracking import taken_track
from stochuq.errors import check_choice, check_flag, check_number
from stochuq.first_release import first_release_rules
from stochuq.io.candidates import read_candidate
from stochuq.io.models import bootsp
from stochuq.methods.diagnosis import copy_doubts
from stochuq.methods.exact import SMALL_IF_LINEAR, ExactGap
from stochuq.methods.resampling.adjusted_bootstrap import AdjustedBootstrap, DefaultBootstrap, FirstAdjustedBootstrap
from stochuq.methods.resampling.bagging import Bagging
from stochuq.methods.resampling.base import DataMethod
from stochuq.methods.resampling.bootstrap import Bootstrap
from stochuq.methods.resampling.stress import check_stress
from stochuq.methods.resampling.student import STUDENT
from stochuq.methods.sddp.certificate import Request
from stochuq.problem.candidate import OfTheMean
from stochuq.problem.multistage import MultistageProblem, multistage
from stochuq.problem.problem import Problem, distribution_of
from stochuq.problem.provenance import shares_rows
from stochuq.problem.weighted_table import WeightedTable
from stochuq.results.certificates import doubt
from stochuq.runtime.graph import Graph
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Purpose, Rng, as_seed

METHODS = ("auto", *EVERY_METHOD)

_RESAMPLING_OPTIONS = {"n_resamples", "n_solves", "subsample_size", "replace", "block_length", "stress"}


@runnable
def gap(
    problem: Problem,
    xhat: Any = None,
    *,
    data: Any = None,
    stress: Any = None,
    n_samples: int | None = None,
    method: str = "auto",
    confidence_level: float = 0.95,
    candidate_fraction: float | None = None,
    tolerance: float | None = None,
    as_published: bool = False,
    time_limit: float | None = None,
    mip_gap: float | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    rng: Rng = None,
    run_dir: RunDir = None,
    compute: bool = True,
    **options: Any,
) -> Any:
    """Confidence intervals for how far a decision is from optimal, and for its value and the optimum.

    Runs on the current Dask client if there is one, and otherwise in this process.

    Parameters
    ----------
    problem
        A :class:`Problem` or a :class:`MultistageProblem`.
    xhat
        The candidate: a mapping from variable names to values, a result of :func:`solve`, a file, or
        ``"reference"``. It must not have been chosen by looking at ``data``. If it is absent, a share
        ``candidate_fraction`` (one half) of the rows finds one, and the other rows assess it. So it is with
        ``"mean"``, the optimum of the mean scenario.
    data
        Observations of ξ, one per row: an array, a DataFrame, a mapping of arrays, or a file (``"-"`` is stdin).
    columns, decimal, sheet
        The table's columns in the order of the problem's inputs, its decimal mark, and its Excel sheet.
    lines, missing
        The lines that are observations, as in ``"2-366"``, where the table leaves that open; and ``"drop"`` to leave
        out each scenario with a missing value, which is otherwise an ``"error"``.
    probabilities
        A column of weights, of any scale. The table is then the whole distribution.
    scenario_rows, scenario_column
        For a long table: how many rows make one scenario, or the column whose value they share.
    stress
        A table like ``data``, of scenarios that could happen though the data may not hold them. The intervals widen
        to cover the one that harms most, at the probability that the data leaves room for.
    n_samples
        Without ``data``, how many scenarios to draw: as the data, or for each replication, or as paths for sddp.
    method
        ``"adjusted-bootstrap"``, ``"bootstrap"``, ``"extended-bootstrap"``, ``"subsampling"``, ``"bagging"``,
        ``"smoothed-bootstrap"`` or ``"smoothed-bagging"`` for data; ``"mrp"``, ``"srp"`` or ``"a2rp"`` for a
        distribution; ``"exact"`` for a finite distribution or tree; ``"sddp"`` for many independent stages.
        With data, ``"auto"`` is ``"adjusted-bootstrap"``, unless ``replace`` or ``as_published`` selects
        ``"bagging"``. Without, it is ``"exact"`` for a small problem with no sampling option, else ``"mrp"``, or
        ``"sddp"`` where that is valid and no option of trees is given.
    confidence_level
        The share of samples for which each interval, and the one-sided bound, should hold.
    tolerance
        For the methods that resample: also say about how many rows would bring the gap's bound down to this.
    as_published
        Use the formulas as the dissertation prints them, without the corrections.
    time_limit, mip_gap
        Stop each solve after this many seconds, or within this relative gap (1e-6).
    max_time
        Stop the whole call after about this many seconds, with a wider interval from the work that is done.
    solver, solver_options
        Any solver that Pyomo knows, in place of HiGHS, and a mapping of its own options.
    rng
        A seed or a NumPy ``Generator``. One is drawn, and reported, if it is absent.
    run_dir
        A folder that keeps finished batches and the result, so that the same call resumes.
    compute
        If false, return a Dask ``Delayed`` of the result.
    **options
        The method's own: ``n_resamples``, ``n_solves``, ``interval``, ``block_length``, ``subsample_size``,
        ``replace``, ``density``, ``bandwidth``, ``preserve_variance``, ``log_concave``, ``center_size``,
        ``n_center_replications``, ``n_seed_points``; ``n_replications``, ``latin_hypercube``,
        ``branching``, ``separate_bounds``, ``max_scenarios``; ``max_iterations``. One that the method
        does not use is an error. Any takes ``track``: second-stage variables or named expressions, each of which gets
        intervals for its mean and for its chance of being positive.

    Returns
    -------
    GapResult
    """
    inputs.check_problem(problem)
    method, options = bootsp.translate(method, options)
    check_choice("method", method, METHODS)
    options = {**options, "as_published": check_flag("as_published", as_published)}
    level, settings, seed = (
        inputs.check_level(confidence_level),
        Settings.of(time_limit, mip_gap, solver, solver_options),
        as_seed(rng),
    )
    candidate, found_on = (None, None) if xhat is None else read_candidate(xhat, problem)
    is_found_here = xhat is None or (isinstance(candidate, OfTheMean) and data is not None)
    track, options = taken_track(options, problem)
    if not is_found_here:
        inputs.refuse_unused("with a candidate", candidate_fraction=candidate_fraction)
    if tolerance is not None:
        tolerance = check_number("tolerance", tolerance, 0)
    if isinstance(problem.distribution, WeightedTable) and n_samples is None:
        inputs.refuse_unused("with probabilities, since the table is then the whole distribution", tolerance=tolerance)
    graph = Graph()
    of_data = {"data": data, "candidate_fraction": candidate_fraction, "stress": stress, "tolerance": tolerance}
    is_sddp = stages.is_asked_for(problem, method, options)
    is_open = method == "auto" and isinstance(problem, MultistageProblem) and all(v is None for v in of_data.values())
    if is_sddp or is_open:
        inputs.refuse_unused("by sddp, which draws from the process", **of_data)
        options = {**options, "as_published": as_published or None}
        return _over_stages(graph, multistage(problem), candidate, options, n_samples, level, settings, seed, is_sddp)
    run = GapRun(graph, problem, graph.constant("problem", problem), candidate, level, settings, seed, track=track)

    if method == ExactGap.name:
        inputs.refuse_unused("by exact, which takes every scenario of the distribution", n_samples=n_samples, **of_data)
        return run.exactly({**options, "as_published": options["as_published"] or None})
    if method == "auto" and data is None:
        sampling = [n_samples, *of_data.values(), *{**options, "as_published": as_published or None}.values()]
        if all(value is None for value in sampling) and distribution_of(problem).n_atoms <= SMALL_IF_LINEAR:
            return run.exactly_if_small()
        given = {name for name, value in {**options, "stress": stress}.items() if value is not None}
        resamples = problem.expected or (candidate_fraction, tolerance) != (None, None) or given & _RESAMPLING_OPTIONS
        method = "auto" if resamples and len(problem.stages) == 1 else "mrp"
    if method in SAMPLING_METHODS:
        inputs.refuse_unused(f"by {method}, which draws from the distribution", **of_data)
        return run.on_distribution(method, {**options, "n_samples": n_samples})

    inputs.refuse_stages(problem, "Methods that resample data")
    blocks = options.get("block_length") is not None
    kind = DATA_METHODS.get(method) or _default_for_data(options)
    if issubclass(kind, AdjustedBootstrap) and first_release_rules.get():
        kind = FirstAdjustedBootstrap
    settle = partial(kind.settle, inputs.given_options(kind, method, options, EVERY_METHOD), problem)
    notes = [] if data is None else copy_doubts(data)
    if isinstance(problem.distribution, WeightedTable) and data is None and n_samples is None:
        data, n_samples, notes = inputs.observations_of(problem.distribution, kind.name)
    elif problem.origin.scenario_files and data is None and n_samples is None:
        data, notes = inputs.files_as_observations(problem, kind.name)
    if data is not None:
        inputs.refuse_unused("with data", n_samples=n_samples)
        sample, rows, n = graph.constant("data", data), lambda: data, len(data)
        if isinstance(found_on, str) and shares_rows(data.values, found_on):
            run = replace(run, reused_rows=True)
            notes.append(
                doubt(
                    "the candidate was found on these same rows, or on many of them, so its gap is understated and the "
                    "interval is not valid",
                    "Assess it on other rows, or leave out xhat to have the data split.",
                )
            )
    else:
        n = inputs.check_n_samples(problem, n_samples)
        sample = inputs.drawn_sample(graph, run.shared, n, seed, Purpose.DATA)
        rows = partial(inputs.draw_sample, problem, n, seed, Purpose.DATA)
    if stress is not None:
        check_stress(stress.sample)
        run, notes = replace(run, stress=stress.sample), [*notes, *stress.warnings]
    split = split_of(n, candidate_fraction, data, None if blocks else seed) if is_found_here else None
    return replace(run, tolerance=tolerance, is_drawn=data is None).on_data(
        settle, sample, rows, n, split, notes, blocks=blocks, check_order=data is not None and not blocks
    )


def _over_stages(
    graph: Graph,
    problem: MultistageProblem,
    xhat: dict[str, float] | None,
    options: dict[str, Any],
    n_samples: int | None,
    level: float,
    settings: Settings,
    seed: int,
    is_sddp: bool,
) -> Any:
    """By sddp if it was asked for, and otherwise by whatever ``auto`` finds to suit."""
    paths = {"n_samples": n_samples}
    request = Request(stages.settled(problem, options | paths if is_sddp else paths, EVERY_METHOD), level, seed)
    trees = partial(on_trees, options | paths, xhat, level, settings, seed)
    call = stages.Call("gap", problem, xhat, settings, request, stages.gap_result, trees, n_samples is None)
    return stages.by_sddp(graph, call) if is_sddp else stages.by_auto(graph, call, options)


def _default_for_data(options: dict[str, Any]) -> type[DataMethod]:
    """An option that only another method has selects that method."""
    if options.get("block_length") is not None:
        names_interval = options.get("interval") not in (None, STUDENT)
        is_plain = options["as_published"] or names_interval or first_release_rules.get()
        return Bootstrap if is_plain else DefaultBootstrap
    return Bagging if options["as_published"] or options.get("replace") is not None else DefaultBootstrap
