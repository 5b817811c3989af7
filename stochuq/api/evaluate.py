"""``stochuq.evaluate``."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from dask.delayed import Delayed

from stochuq import deadline
from stochuq.api import inputs, stages
from stochuq.api.evaluate_data import on_data
from stochuq.api.running import RunDir, runnable
from stochuq.api.tracking import MOST_TRACKED_DRAWS, taken_track, tracked_on_distribution
from stochuq.errors import InputError, check_choice, check_count, check_flag, check_number
from stochuq.io.candidates import read_candidate
from stochuq.methods.compiling import client_build, probe_rows
from stochuq.methods.evaluation import automatic, doubts
from stochuq.methods.evaluation.budgets import Run, largest_in_time
from stochuq.methods.evaluation.control_variate import ControlVariate
from stochuq.methods.evaluation.exact import Exact
from stochuq.methods.evaluation.final import DEFAULT_BUDGET, MIN_FINAL, Estimator, Goal
from stochuq.methods.evaluation.mcmc import McmcImportance
from stochuq.methods.evaluation.monte_carlo import MonteCarlo
from stochuq.methods.evaluation.policy import PolicyMonteCarlo
from stochuq.methods.evaluation.randomised import Halton, LatinHypercube, Sobol
from stochuq.methods.evaluation.surrogate_sampling import SmAis, SmIs
from stochuq.methods.evaluation.target import Target, target_of
from stochuq.methods.exact import is_small
from stochuq.methods.options import Given
from stochuq.methods.sddp.certificate import Request
from stochuq.methods.sddp.method import Sddp
from stochuq.methods.tracking import SHARE_OF_TIME
from stochuq.problem.multistage import MultistageProblem
from stochuq.problem.problem import Problem, distribution_of
from stochuq.results.certificates import is_certified
from stochuq.results.evaluate import EvaluateResult
from stochuq.runtime.graph import Graph
from stochuq.solvers.settings import Settings
from stochuq.stats.streams import Rng, as_seed

METHODS: dict[str, type[Estimator]] = {
    method.name: method
    for method in (MonteCarlo, LatinHypercube, Sobol, Halton, ControlVariate, McmcImportance, SmIs, SmAis)
}

MAX_BUDGET = 10_000_000
_BUDGET_FOR_TOLERANCE = 1_000_000


@runnable
def evaluate(
    problem: Problem,
    xhat: Any,
    *,
    data: Any = None,
    method: str = "auto",
    budget: int | None = None,
    tolerance: float | None = None,
    n_samples: int | None = None,
    confidence_level: float = 0.95,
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
    """A confidence interval for a decision's expected value under the problem's distribution, or on a table.

    Parameters
    ----------
    problem
        A :class:`Problem` or a :class:`Simulator`. For a :class:`MultistageProblem`, the value is that of the
        best way on from the candidate, or by ``"mc"`` that of the roll-out policy with the option ``branching``.
    data
        Observations, as for :func:`gap`. Every row is priced, and nothing is optimised. For a time series, give
        ``block_length``.
    method
        ``"auto"``, ``"mc"``, ``"lhs"``, ``"sobol"``, ``"halton"``, ``"control-variate"``, ``"mcmc-is"``,
        ``"sm-is"`` or ``"sm-ais"``; or ``"exact"``, for a finite distribution or tree; or ``"sddp"``, for many
        independent stages, where one evaluation is one simulated path.
    budget
        The most evaluations of g, training included. It is 1,000 unless ``tolerance`` or ``n_samples`` is given.
    tolerance
        Stop once the interval's half-width is this small.
    n_samples
        The most evaluations after any training.
    max_time
        Stop after about this many seconds. Methods other than ``"mc"`` first time a few runs with smaller budgets.
    **options
        The method's own, such as ``surrogate`` and ``n_training``. The rest are as for :func:`gap`.

    Returns
    -------
    EvaluateResult
    """
    inputs.check_problem(problem, optimises=False)
    track, options = taken_track(options, problem)
    if data is not None:
        unused = {
            "budget": budget,
            "tolerance": tolerance,
            "n_samples": n_samples,
            "as_published": as_published or None,
        }
        settings = Settings.of(time_limit, mip_gap, solver, solver_options)
        return on_data(problem, xhat, data, method, unused | options, track, confidence_level, settings, as_seed(rng))
    inputs.refuse_unused("without data", block_length=options.pop("block_length", None))
    if problem.distribution is None:
        usual = "evaluate needs scenarios: give data (--data), or give the problem a distribution."
        raise InputError(problem.origin.why_no_distribution or usual)
    goal = _goal(budget, tolerance, n_samples, inputs.check_level(confidence_level), as_seed(rng))
    options = {**options, "as_published": check_flag("as_published", as_published) or None}
    check_choice("method", method, ["auto", Exact.name, Sddp.name, *METHODS])
    sizes = {"budget": budget, "tolerance": tolerance, "n_samples": n_samples}
    may_be_exact = method == "auto" and all(value is None for value in (sizes | options).values())
    settings, candidate = Settings.of(time_limit, mip_gap, solver, solver_options), read_candidate(xhat, problem)[0]
    by_estimator = partial(_by_estimator, method, options, sizes, candidate, goal, settings, may_be_exact, track)
    is_sddp = stages.is_asked_for(problem, method, options)
    if not (isinstance(problem, MultistageProblem) and (is_sddp or method == "auto")):
        return by_estimator(Graph(), problem, None)

    most_paths = min(goal.most, goal.n_samples or goal.most)
    n_paths = None if goal.tolerance or not (budget or n_samples) else most_paths
    sddp = stages.settled(problem, (options if is_sddp else {}) | {"n_samples": n_paths}, METHODS)
    request = Request(sddp, goal.level, goal.seed, seeks_optimum=False, tolerance=goal.tolerance, most_paths=most_paths)
    call = stages.Call(
        "evaluate", problem, candidate, settings, request, stages.evaluate_result, by_estimator, may_be_exact
    )
    return stages.by_sddp(Graph(), call) if is_sddp else stages.by_auto(Graph(), call, options)


def _by_estimator(
    method: str,
    options: dict[str, Any],
    sizes: dict[str, Any],
    xhat: dict[str, float],
    goal: Goal,
    settings: Settings,
    may_be_exact: bool,
    track: tuple[str, ...],
    graph: Graph,
    problem: Problem,
    model: Delayed | None,
) -> Delayed:
    """The graph of any method but sddp. It compiles for itself, since it knows which rows it will need."""
    chosen: Estimator | None = None
    given: Given = {}
    if method == Exact.name:
        inputs.refuse_unused("by exact, which takes every scenario", **sizes)
        chosen = Exact.for_problem(inputs.given_options(Exact, method, options, METHODS), problem)
    elif isinstance(problem, MultistageProblem):
        if method not in ("auto", "mc"):
            raise InputError(
                f"With more than two stages, evaluate has only the methods mc and exact, and sddp, not {method}."
            )
        chosen = PolicyMonteCarlo.for_problem(inputs.given_options(PolicyMonteCarlo, "mc", options, {}), problem)
    elif method == "auto":
        inputs.refuse_unused("by auto, which may choose any method. Name a method that uses it", **options)
    else:
        given = inputs.given_options(METHODS[method], method, options, METHODS)
        chosen = METHODS[method].settle(given, distribution_of(problem), goal)

    candidate = graph.constant("candidate", xhat)
    client = client_build(graph, problem, settings, partial(probe_rows, problem, goal.seed))
    n_paths = goal.plan * math.prod(chosen.branching[1:]) if isinstance(chosen, PolicyMonteCarlo) else 0
    shared = graph.constant("problem", problem)
    target = graph.adaptive("compile", target_of, shared, candidate, settings, goal.seed, client, n_paths)
    named = graph.constant("method", (chosen, given))
    return graph.adaptive("evaluate", _evaluate, target, named, goal, settings, may_be_exact, track)


def _goal(budget: int | None, tolerance: float | None, n_samples: int | None, level: float, seed: int) -> Goal:
    if tolerance is not None:
        tolerance = check_number("tolerance", tolerance, 0)
    if n_samples is not None:
        n_samples = check_count("n_samples", n_samples, MIN_FINAL, MAX_BUDGET)
    if budget is not None:
        budget = check_count("budget", budget, MIN_FINAL, MAX_BUDGET)
    plan = budget or n_samples or DEFAULT_BUDGET
    most = budget or (2 * MAX_BUDGET if n_samples else _BUDGET_FOR_TOLERANCE if tolerance else DEFAULT_BUDGET)
    return replace(Goal(plan, plan, n_samples, tolerance, level, seed).with_budget(plan), budget=most)


def _run(graph: Graph, target: Target, named: Estimator | None, given: Given, goal: Goal) -> Run:
    """Under ``max_time``, plain Monte Carlo stops where it is, and any other sampling method has its budget lowered."""

    def settle(goal: Goal) -> Estimator:
        if named is None:
            return automatic.choose(target, goal).settle({}, target.law, goal)
        return named if isinstance(named, PolicyMonteCarlo) else type(named).settle(given, target.law, goal)

    method = named or settle(goal)
    if graph.is_timed and not isinstance(method, MonteCarlo) and not isinstance(named, Exact):
        size = int(target.law.n_atoms) if isinstance(method, Exact) else goal.most
        return largest_in_time(graph, target, settle, goal, size)
    run = Run.make(graph, target, method, goal)
    if named is None and deadline.shortfall().counts:  # with those counts, auto might choose another
        deadline.note_counts(method=method.name)
    return run


def _evaluate(
    graph: Graph,
    target: Target,
    named: tuple[Estimator | None, Given],
    goal: Goal,
    settings: Settings,
    may_be_exact: bool,
    track: tuple[str, ...],
) -> EvaluateResult:
    """``named`` is the method that the user chose, if any, and the options that they gave it."""
    method, given = named
    if may_be_exact and isinstance(target.problem, MultistageProblem) and is_small(target.candidate.model):
        method = Exact()
    method, notes = automatic.without_fitting(method, target)
    tracked = None
    if track:
        count = None if isinstance(method, Exact) else min(goal.plan, MOST_TRACKED_DRAWS)
        where = count, goal.level, goal.seed
        with deadline.share(SHARE_OF_TIME):
            tracked = tracked_on_distribution(graph.branch("track"), target.candidate, track, *where)
    run = _run(graph, target, method, given, goal)
    method, found = run.method, run.found
    stop = {"tolerance": goal.tolerance} if goal.tolerance else {}
    warnings = (*notes, *target.warnings, *found.warnings, *doubts.of_solver(target))
    return EvaluateResult(
        method=method.name,
        sense=target.sense,
        seed=goal.seed,
        confidence_level=goal.level,
        xhat=target.xhat,
        options=inputs.reported_options(method, settings) | stop | found.chosen,
        warnings=warnings,
        certified=is_certified(warnings),
        candidate_value=found.interval,
        n_evaluations=found.n_evaluations,
        n_training=found.n_training,
        n_tail_points=found.n_tail_points,
        rarest_searched=found.rarest_searched,
        effective_sample_size=found.effective_sample_size,
        efficiency=found.efficiency,
        n_evaluations_needed=found.projected,
        refinement=found.refinement,
        running=found.running,
        tracked=tracked,
    )
