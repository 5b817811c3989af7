"""How ``solve``, ``gap`` and ``evaluate`` choose a method for three stages or more, and their results by sddp.

Whether sddp is valid is known only once the model is compiled. So a driver compiles it, and then either runs sddp or
hands the model to the method that the call would otherwise use.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dask.delayed import Delayed

from stochuq.api import inputs
from stochuq.compiler.model import Model
from stochuq.errors import InputError, spelling
from stochuq.first_release import first_release_rules
from stochuq.methods.assessment import checked_candidate
from stochuq.methods.compiling import ClientBuild, client_build, compile_drawn, probe_rows
from stochuq.methods.diagnosis import solver_doubts
from stochuq.methods.exact import ALWAYS_SMALL, SMALL_IF_LINEAR, is_small
from stochuq.methods.intervals import in_sense
from stochuq.methods.options import Method
from stochuq.methods.sddp.certificate import Certificate, Request, certify
from stochuq.methods.sddp.horizon import Horizon, check_process
from stochuq.methods.sddp.method import Sddp
from stochuq.problem.multistage import MultistageProblem, TreeTooLargeError
from stochuq.problem.problem import Problem
from stochuq.results.base import Result, number
from stochuq.results.certificates import is_certified
from stochuq.results.evaluate import EvaluateResult
from stochuq.results.gap import GapResult
from stochuq.results.solve import SolveResult
from stochuq.runtime.graph import Graph
from stochuq.runtime.rounds import compute_round
from stochuq.solvers.settings import Settings
from stochuq.solvers.stages.stage import NotStagewiseError
from stochuq.stats.streams import Purpose, stream

_OWN_OPTIONS = ("max_iterations", "track")  # no other method has them, so they select sddp
_CHOSEN = "the model is linear and its stages are independent"
_SOLVE_LEVEL = 0.95
_WORTH_SAYING = 1e-3  # the share of its value by which a solution must be left in doubt, to be warned of


@dataclass(frozen=True)
class Call:
    """A call that may be answered by sddp.

    ``result`` puts its result together. ``otherwise(graph, problem, model)`` gives the graph of the method that
    ``auto`` falls back on, where the model is a task if it has been compiled.
    """

    name: str
    problem: MultistageProblem
    xhat: dict[str, float] | None
    settings: Settings
    request: Request
    result: Callable[..., Result]
    otherwise: Callable[[Graph, MultistageProblem, Delayed | None], Delayed]
    may_be_exact: bool


def is_asked_for(problem: Problem, method: str, options: Mapping[str, Any]) -> bool:
    """Whether sddp was named, or an option was given that only it has."""
    has_own_option = any(options.get(name) is not None for name in _OWN_OPTIONS)
    if method != Sddp.name and not (method == "auto" and has_own_option):
        return False
    if not isinstance(problem, MultistageProblem):
        subject = "The method sddp is" if method == Sddp.name else "max_iterations is for sddp, which is"
        raise InputError(f"{subject} for three stages or more, and this problem has two.")
    return True


def settled(problem: MultistageProblem, options: Mapping[str, Any], others: Mapping[str, type[Method]]) -> Sddp:
    return Sddp.settle(inputs.given_options(Sddp, Sddp.name, options, others), problem)


def by_sddp(graph: Graph, call: Call) -> Delayed:
    """The graph of a call that names sddp."""
    with _refusing():
        check_process(call.problem, call.settings)
    return _driven(graph, call, _by_sddp)


def by_auto(graph: Graph, call: Call, tree_options: Mapping[str, Any]) -> Delayed:
    """Exact for a small tree, sddp where it is valid, and otherwise the method that the first release took."""
    fall_back = partial(call.otherwise, graph, call.problem, None)
    if first_release_rules.get():
        return fall_back()
    if given := [name for name, value in tree_options.items() if value is not None]:
        return _saying_why(graph, call, fall_back(), f"{spelling(given[0])} was given, which is for scenario trees")
    if call.may_be_exact and call.problem.process.n_atoms <= ALWAYS_SMALL:
        return _saying_why(graph, call, fall_back(), "")
    try:
        check_process(call.problem, call.settings)
    except NotStagewiseError as obstacle:
        with _blaming(obstacle):
            return _saying_why(graph, call, fall_back(), _ruled_out(obstacle))
    return _driven(graph, call, _by_auto)


def _driven(graph: Graph, call: Call, driver: Callable[..., Result]) -> Delayed:
    client = client_build(graph, call.problem, call.settings, partial(probe_rows, call.problem, call.request.seed))
    return graph.branch(Sddp.name).adaptive(call.name, driver, graph.constant("problem", call), client)


def _compiled(graph: Graph, call: Call, client: ClientBuild) -> Model:
    probes = partial(probe_rows, seed=call.request.seed)
    return compile_drawn(graph, call.problem, call.settings, client, probes, lambda problem: None)


def _horizon(call: Call, model: Model) -> Horizon:
    return Horizon.of(model, call.request.method.branching, stream(call.request.seed, Purpose.AUDIT))


def _by_sddp(graph: Graph, call: Call, client: ClientBuild) -> Result:
    model = _compiled(graph, call, client)
    with _refusing():
        return _run(graph, call, model, _horizon(call, model))


def _by_auto(graph: Graph, call: Call, client: ClientBuild) -> Result:
    model = _compiled(graph, call, client)
    fall_back = partial(call.otherwise, graph.branch("trees"), call.problem, graph.constant("model", model))
    if call.may_be_exact and is_small(model):
        return _with_reason("", compute_round(fall_back()))
    try:
        return replace(_run(graph, call, model, _horizon(call, model)), why_method=_CHOSEN)
    except NotStagewiseError as obstacle:
        with _blaming(obstacle):
            return _with_reason(_ruled_out(obstacle), compute_round(fall_back()))


def _ruled_out(obstacle: NotStagewiseError) -> str:
    return f"sddp does not apply: {obstacle}"


def _saying_why(graph: Graph, call: Call, lazy: Delayed, reason: str) -> Delayed:
    return graph.branch("why").task(call.name, _with_reason, reason, lazy)


def _with_reason(reason: str, result: Result) -> Result:
    is_small_tree = result.method == "exact" and getattr(result, "n_samples", 0) <= SMALL_IF_LINEAR
    return replace(result, why_method="the tree is small" if is_small_tree or not reason else reason)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except NotStagewiseError as obstacle:
        raise InputError(
            f"The bounds of sddp would not hold, because {obstacle}. Leave out the method, and its options, to use "
            "scenario trees."
        ) from None


@contextmanager
def _blaming(obstacle: NotStagewiseError) -> Iterator[None]:
    """Someone whose tree is too large will want to know what stands in the way of sddp."""
    try:
        yield
    except TreeTooLargeError as error:
        raise InputError(f"{error} The method sddp needs no tree, but it does not apply: {obstacle}.") from None


def _run(graph: Graph, call: Call, model: Model, horizon: Horizon) -> Result:
    request = call.request
    candidate = None if call.xhat is None else checked_candidate(model, call.xhat, request.seed)
    found = certify(graph, model, horizon, candidate.x if candidate else None, request)
    notes = candidate.warnings if candidate else model.warnings(probe_rows(call.problem, request.seed))
    return call.result(
        found,
        model.sign,
        request,
        method=Sddp.name,
        sense=model.sense,
        seed=request.seed,
        xhat=model.decision(found.x),
        options=inputs.reported_options(request.method, call.settings) | found.chosen,
        warnings=(*notes, *solver_doubts(model.backend), *found.warnings),
        sddp=found.report,
    )


def gap_result(found: Certificate, sign: int, request: Request, **known: Any) -> GapResult:
    intervals = found.intervals(request.level)
    return GapResult(
        **known,
        confidence_level=request.level,
        gap=intervals.gap,
        optimal_value=in_sense(intervals.optimum, sign),
        candidate_value=in_sense(intervals.candidate, sign),
        n_samples=found.report.n_paths,
        certified=is_certified(known["warnings"]),
    )


def evaluate_result(found: Certificate, sign: int, request: Request, **known: Any) -> EvaluateResult:
    value, tolerance = found.candidate_value(request.level), request.tolerance
    if tolerance:
        known["options"] |= {"tolerance": tolerance}
    if tolerance and (half_width := (value.high - value.low) / 2) > tolerance:
        known["warnings"] += (
            f"The half-width is {half_width:.3g}, which does not reach the tolerance of {tolerance:g}. More iterations "
            "(max_iterations), more outcomes (branching) or a larger budget would narrow it.",
        )
    return EvaluateResult(
        **known,
        confidence_level=request.level,
        candidate_value=in_sense(value, sign),
        n_evaluations=found.report.n_paths,
        n_training=0,
        effective_sample_size=float(found.report.n_seen),
        certified=is_certified(known["warnings"]),
        refinement=(),
        running=(),
    )


def solve_request(method: Sddp, seed: int) -> Request:
    return Request(method, _SOLVE_LEVEL, seed, walks_large_trees=True)


def solve_result(found: Certificate, sign: int, request: Request, **known: Any) -> SolveResult:
    """The value is the policy's, and the bound is the cuts', at the confidence level if it is not proven."""
    bound, value = found.candidate.limits(request.level, 0.0)[0], found.candidate.upper.value
    value = max(value, bound)
    if value - bound > _WORTH_SAYING * abs(value) + found.slack:
        known["warnings"] += (
            f"A decision better by up to about {number(value - bound, value - bound)} may exist. More iterations "
            "(max_iterations), or more outcomes of a continuous input (branching), would narrow that.",
        )
    return SolveResult(
        **known,
        confidence_level=None if found.report.is_proven else request.level,
        value=sign * value + 0.0,
        bound=sign * bound + 0.0,
        optimal_value=in_sense(found.intervals(request.level).optimum, sign),
        n_samples=found.report.n_paths,
    )
