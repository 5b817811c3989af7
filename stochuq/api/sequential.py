"""``stochuq.sequential``."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from itertools import islice
from typing import Any

from stochuq.api import inputs
from stochuq.api.running import RunDir, runnable
from stochuq.compiler.model import Model
from stochuq.errors import InputError, check_choice, check_count, check_flag, check_number
from stochuq.first_release import first_release_rules
from stochuq.methods.assessment import ROUNDOFF
from stochuq.methods.compiling import all_points, compile_drawn_task, probe_rows
from stochuq.methods.diagnosis import roundoff_doubt, solver_doubts
from stochuq.methods.evaluation.policy import POLICY_NOTE
from stochuq.methods.intervals import in_sense
from stochuq.methods.replication.sequential import Procedure
from stochuq.problem.multistage import MAX_SCENARIOS, MultistageProblem, check_branching, check_tree_size
from stochuq.problem.problem import Problem
from stochuq.results.certificates import is_certified
from stochuq.results.sequential import SequentialResult
from stochuq.runtime.graph import Graph
from stochuq.solvers.settings import Settings
from stochuq.stats.stopping import FixedWidth, RelativeWidth, schedule_constant
from stochuq.stats.streams import Rng, as_seed


@runnable
def sequential(
    problem: Problem,
    *,
    rule: str | None = None,
    epsilon: float | None = None,
    n_samples: int | None = None,
    estimator: str | None = None,
    branching: int | Sequence[int] | None = None,
    candidates: Any = None,
    candidate_sizes: int | Sequence[int] | None = None,
    schedule: str | None = None,
    growth: float = 1.5,
    inflation: float | None = None,
    p: float | None = None,
    h: float | None = None,
    h_prime: float | None = None,
    epsilon_prime: float | None = None,
    resampling_frequency: int = 1,
    max_iterations: int = 30,
    max_scenarios: int = MAX_SCENARIOS,
    confidence_level: float = 0.95,
    as_published: bool = False,
    time_limit: float | None = None,
    mip_gap: float | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    rng: Rng = None,
    run_dir: RunDir = None,
    compute: bool = True,
) -> Any:
    """Find a decision whose optimality gap is certified to be small, sampling only as much as that needs.

    Parameters
    ----------
    rule
        ``"fixed"`` certifies a gap of at most ``epsilon``, and is the default if that is given. ``"relative"``
        certifies ``h`` standard deviations of the cost differences, plus ``epsilon``.
    n_samples
        The size of the first sample. With more than two stages, ``branching`` gives the first tree instead.
    estimator
        ``"a2rp"`` (the default) or ``"srp"``; with more than two stages, ``"tree"`` (the default) or ``"horsetail"``.
    candidates
        A function ``candidates(rng, iteration)``, or an iterable of candidates. By default each is the optimum
        of a fresh sample that grows with the assessment's.
    candidate_sizes
        The size of that sample at each iteration, in place of twice the assessment's. The last grows by ``growth``.
    schedule, growth, inflation
        For the fixed rule: ``"variance"`` (the default) or ``"deterministic"`` sample sizes, the factor by which
        the latter (and a tree's later branching) grows, and c in the safety margin c/√n.
    p, h, h_prime, epsilon_prime
        For the relative rule, as in Bayraksan and Morton (2011).
    resampling_frequency
        Draw a wholly new sample at every iteration divisible by this, and otherwise add to the last one.
    max_iterations, max_time, max_scenarios
        Give up, with ``converged`` false, at this many iterations, seconds, or scenarios in one sample.

    Returns
    -------
    SequentialResult
    """
    inputs.check_problem(problem)
    if problem.distribution is None:
        raise InputError("sequential draws scenarios, so the problem needs a distribution. With only data, use gap.")
    inputs.refuse_expectations(problem, "sequential")
    level, seed, settings = (
        inputs.check_level(confidence_level),
        as_seed(rng),
        Settings.of(time_limit, mip_gap, solver, solver_options),
    )
    rule = check_choice("rule", rule or ("relative" if epsilon is None else "fixed"), ("relative", "fixed"))
    growth, later = check_number("growth", growth, 1), tuple[int, ...]()
    if isinstance(problem, MultistageProblem):
        inputs.refuse_unused("with more than two stages, where branching sets the sizes", n_samples=n_samples)
        estimator = check_choice("estimator", estimator or "tree", ("tree", "horsetail"))
        shape = check_branching(problem, branching, max_scenarios)
        n_samples, later = None if branching is None else shape[0], shape[1:]
    else:
        inputs.refuse_unused("with two stages", branching=branching)
        estimator = check_choice("estimator", estimator or "a2rp", ("a2rp", "srp"))
    first = (
        (50 if later else 100)
        if n_samples is None
        else check_count("branching" if later else "n_samples", n_samples, 4, 10**9)
    )

    stopping: RelativeWidth | FixedWidth
    if rule == "fixed":
        inputs.refuse_unused("by the fixed rule", p=p, h=h, h_prime=h_prime, epsilon_prime=epsilon_prime)
        stopping = _fixed(epsilon, inflation, schedule, first, growth, 2.0 if later else 4.0, level)
    else:
        inputs.refuse_unused("by the relative rule", schedule=schedule, inflation=inflation)
        if h is not None and h_prime is not None:
            inputs.refuse_unused("when h and h_prime set the sample sizes", n_samples=None if later else n_samples)
        stopping = _relative(p, h, h_prime, epsilon, epsilon_prime, first, level)
    max_iterations = check_count("max_iterations", max_iterations, 1, 1000)
    if isinstance(candidates, Mapping | str) or not (
        candidates is None or callable(candidates) or isinstance(candidates, Iterable)
    ):
        raise InputError("candidates must be a function candidates(rng, iteration), or an iterable of candidates.")
    if candidates is not None:
        inputs.refuse_unused("when the candidates are given", candidate_sizes=candidate_sizes)
    sizes = () if candidate_sizes is None else _check_sizes(candidate_sizes, max_scenarios)
    procedure = Procedure(
        stopping,
        estimator,
        later,
        growth,
        check_count("resampling_frequency", resampling_frequency, 1, 10**9),
        # A generator cannot be sent to a worker.
        list(islice(candidates, max_iterations)) if isinstance(candidates, Iterator) else candidates,
        max_iterations,
        max_scenarios,
        check_flag("as_published", as_published),
        seed,
        sizes,
        heeds_doubts=not as_published and not first_release_rules.get(),
    )
    check_tree_size(procedure.size(1, None) * math.prod(later), max_scenarios)

    shown = {
        name: value
        for name, value in asdict(stopping).items()
        if name not in ("level", "most_growth", "first", "variance_driven")
    }
    shown |= {"schedule": schedule or "variance"} if rule == "fixed" else {}
    shown |= {"estimator": estimator, "resampling_frequency": resampling_frequency, "as_published": as_published}
    shown |= {"candidate_sizes": list(sizes)} if sizes else {}
    graph = Graph()
    # With two stages, each iteration builds its own rows. A tree's are drawn as the policy goes.
    to_build = partial(all_points, n_draws=procedure.size(1, None) * math.prod(later) ** 2 if later else 0)
    shared = graph.constant("problem", problem)
    with graph.untimed():  # the first iteration is always made
        model = compile_drawn_task(graph, problem, shared, settings, partial(probe_rows, seed=seed), to_build)
    arguments = model, graph.constant("procedure", procedure), rule, shown | settings.changed()
    return graph.adaptive("sequential", _run, *arguments)


def _check_sizes(sizes: int | Sequence[int], most: int) -> tuple[int, ...]:
    listed: list[Any] = list(sizes) if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    return tuple(check_count("candidate_sizes", size, 1, most) for size in listed or [None])


def _fixed(
    epsilon: float | None,
    inflation: float | None,
    schedule: str | None,
    first: int,
    growth: float,
    most: float,
    level: float,
) -> FixedWidth:
    if epsilon is None:
        raise InputError("The fixed rule needs epsilon (--epsilon): the gap to certify, in the objective's units.")
    epsilon = check_number("epsilon", epsilon, 0)
    # The usual margin 1/√n has no units. This one starts at half of epsilon, whatever those are.
    inflation = epsilon * math.sqrt(first) / 2 if inflation is None else check_number("inflation", inflation, 0)
    driven = check_choice("schedule", schedule or "variance", ("variance", "deterministic")) == "variance"
    return FixedWidth(epsilon, inflation, first, growth, driven, most, level)


def _relative(
    p: float | None,
    h: float | None,
    h_prime: float | None,
    epsilon: float | None,
    epsilon_prime: float | None,
    first: int,
    level: float,
) -> RelativeWidth:
    p = 0.191 if p is None else check_number("p", p, 0)
    apart = math.sqrt(schedule_constant(p, 1 - level) / first)  # the h - h' that starts at the first size
    h = None if h is None else check_number("h", h, 0)
    if h_prime is None:
        h_prime = apart / 2 if h is None else max(h - apart, h / 3)
    h = check_number("h_prime", h_prime, 0) + apart if h is None else h
    epsilon = 2e-7 if epsilon is None else check_number("epsilon", epsilon, 0)
    epsilon_prime = epsilon / 2 if epsilon_prime is None else epsilon_prime
    h_prime, epsilon_prime = (
        check_number("h_prime", h_prime, 0, h),
        check_number("epsilon_prime", epsilon_prime, 0, epsilon),
    )
    return RelativeWidth(p, h, h_prime, epsilon, epsilon_prime, level)


def _run(graph: Graph, model: Model, procedure: Procedure, rule: str, options: dict[str, Any]) -> SequentialResult:
    ending = procedure.run(graph, model)
    found, warnings = ending.intervals, list(ending.candidate.warnings)
    if found is None:
        warnings.append(f"The run exhausted {ending.reason} before the rule was met, so there is no certificate.")
        warnings += ending.doubts
        if procedure.estimator == "horsetail":
            warnings.append(
                "The horsetail bound sees the future, so it may never meet the rule. Try the estimator tree."
            )
    else:
        warnings += [*found.warnings, *solver_doubts(model.backend), *[POLICY_NOTE] * bool(procedure.branching)]
        # Differences within round-off count as zero, so no bound below that has been shown.
        if is_certified(warnings) and found.gap.upper_bound < ROUNDOFF * abs(found.candidate.estimate):
            warnings.append(roundoff_doubt(f"gaps near the bound of {found.gap.upper_bound:.3g}"))
    return SequentialResult(
        method=rule,
        sense=model.sense,
        seed=procedure.seed,
        confidence_level=procedure.rule.level,
        xhat=model.decision(ending.candidate.x),
        options=options,
        warnings=tuple(warnings),
        converged=found is not None,
        certified=found is not None and is_certified(warnings),
        gap=found.gap if found else None,
        optimal_value=in_sense(found.optimum, model.sign) if found else None,
        candidate_value=in_sense(found.candidate, model.sign) if found else None,
        iterations=ending.iterations,
    )
