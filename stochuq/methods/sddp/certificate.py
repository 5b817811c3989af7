"""From a compiled problem to bounds on its optimum and on a candidate, all as a minimisation.

The value of a candidate is that of the best way on from it. Cuts bound it, and the optimum, from below. Any policy
bounds them from above. The gap is at most the candidate's upper bound less the optimum's lower one.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochuq import deadline
from stochuq.arrays import Floats, Ints
from stochuq.compiler.model import Model
from stochuq.errors import InputError, SolveError
from stochuq.methods.diagnosis import replication_doubts
from stochuq.methods.intervals import Intervals
from stochuq.methods.sddp import lower_bounds, tracking
from stochuq.methods.sddp.horizon import MOST_LISTED, Horizon, StageInputs
from stochuq.methods.sddp.method import Sddp
from stochuq.methods.sddp.simulation import DeadEndsError, Policy, block_size, default_paths, mean_cost, simulate_policy
from stochuq.methods.sddp.training import Effort, Training
from stochuq.problem.multistage import MAX_SCENARIOS
from stochuq.results.base import GapInterval, Interval
from stochuq.results.certificates import doubt
from stochuq.results.stages import Bounds, SddpReport
from stochuq.runtime.graph import Graph
from stochuq.solvers.stages.chain import REMEDY
from stochuq.solvers.stages.cuts import Cuts
from stochuq.solvers.stages.policy import Paths
from stochuq.stats.means import Noisy
from stochuq.stats.streams import Purpose, stream

_LISTED = Effort(cheap_work=15_000, tolerance=2e-3, most_work=150_000, walk_solves=100_000)
_SAMPLED = Effort(cheap_work=0, tolerance=2e-3, most_work=100_000, walk_solves=0)
_STEADY_REPLICATIONS, _REPLICATIONS = 4, 8
_MOST_ATTEMPTS = 8
_UNSETTLED = 5e-3  # the share of the costs that a pass must still gain, for the result to advise more iterations
_SOLVER_ERROR = 1e-8  # of the size of the costs: every interval is widened by this, for the solver's tolerances

_UNPROVEN_FEASIBILITY = (
    "Some decisions leave a later stage with no solution. The policy avoided them on every simulated path, but that is "
    "not proven for all paths."
)
_STILL_RISING = (
    "The cuts were still improving when training stopped. The bounds hold, but more iterations (max_iterations) would "
    "bring them closer."
)
_FEWER_PATHS = "some of the simulation was left out"


@dataclass(frozen=True)
class Bracket:
    """Two estimates, whose expectations lie below and above a true value. One without variance is proven."""

    lower: Noisy
    upper: Noisy

    def limits(self, probability: float, slack: float) -> tuple[float, float]:
        """Each holds with this probability."""
        low = self.lower.value - self.lower.margin(probability) - slack
        high = self.upper.value + self.upper.margin(probability) + slack
        return min(low, high), max(low, high)

    def interval(self, estimate: float, level: float, slack: float) -> Interval:
        low, high = self.limits((1 + level) / 2, slack)
        return Interval(float(np.clip(estimate, low, high)), low, high)


@dataclass(frozen=True, eq=False)
class Certificate:
    """``x`` is the candidate, or else the best first stage found. ``optimum`` is absent if it was not sought.

    ``paths`` are those of the policy from ``x``, with the values of the ``series``. Any candidates that are certified
    with one request meet the same paths, unless one of them first ran into a dead end.
    """

    x: Floats
    candidate: Bracket
    optimum: Bracket | None
    paths: Paths
    series: list[tracking.Series]
    slack: float
    report: SddpReport
    chosen: dict[str, Any]
    warnings: tuple[str, ...]

    def candidate_value(self, level: float) -> Interval:
        return self.candidate.interval(self.candidate.upper.value, level, self.slack)

    def intervals(self, level: float) -> Intervals:
        """The lower and the upper estimates come from independent random numbers, so their variances add."""
        candidate, optimum = self.candidate, self.optimum
        assert optimum is not None
        gap = Bracket(candidate.lower + _negative(optimum.upper), candidate.upper + _negative(optimum.lower))
        low, high = gap.limits((1 + level) / 2, 2 * self.slack)
        bound = gap.limits(level, 2 * self.slack)[1]
        estimate = gap.upper.value if gap.upper.value > self.slack else 0.0
        found = GapInterval(*np.maximum([estimate, min(low, estimate), high, bound], 0.0))
        value = optimum.interval(optimum.lower.value, level, self.slack)
        return Intervals(found, value, self.candidate_value(level), self.warnings, self.chosen)


def _negative(estimate: Noisy) -> Noisy:
    return replace(estimate, value=-estimate.value)


@dataclass(frozen=True)
class Request:
    """What is to be bounded. With a ``tolerance``, paths are added until the candidate's half-width is that small."""

    method: Sddp
    level: float
    seed: int
    seeks_optimum: bool = True
    tolerance: float | None = None
    most_paths: int | None = None
    walks_large_trees: bool = False  # whether any tree that an extensive form could take is priced on every path


def trained(graph: Graph, horizon: Horizon, candidate: Floats | None, request: Request) -> Training:
    """From a driver: cuts that are good near the candidate, and near the optimum if that is sought."""
    chain = horizon.chain(stream(request.seed, Purpose.PILOT), with_extremes=True)
    training = Training(graph, chain, candidate, request.seed, horizon.sign, seeks_optimum=request.seeks_optimum)
    effort = _LISTED if horizon.is_listed else _SAMPLED
    if request.walks_large_trees and horizon.is_listed and math.prod(map(len, chain.outcomes)) <= MAX_SCENARIOS:
        effort = replace(effort, walk_solves=len(chain) * MAX_SCENARIOS)
    with deadline.share(0.65 if horizon.is_listed else 0.3):
        training.run(effort, request.method.max_iterations)
    return training


def certify(graph: Graph, model: Model, horizon: Horizon, candidate: Floats | None, request: Request) -> Certificate:
    """From a driver. Without a candidate, the best first stage that training finds is assessed."""
    method, pattern = request.method, model.pattern
    series = (
        tracking.named_series(pattern, method.track) if method.track else tracking.state_series(pattern, horizon.stages)
    )
    training = trained(graph, horizon, candidate, request)
    pricing = _Pricing(graph, horizon, training, request)
    walked = training.walked_best if candidate is None else training.walked_candidate
    with deadline.share(1.0 if horizon.is_listed else 0.3):
        x, paths = pricing.paths(walked.x if walked else candidate, pricing.n_paths, tracking.columns_of(series))
    if len(paths) < pricing.n_paths:
        pricing.n_paths = len(paths)
        deadline.note_counts(n_samples=len(paths))
    optimum_lower, candidate_lower, n_replications = _lower_bounds(graph, horizon, training, request)
    if candidate is None:
        candidate_lower = optimum_lower
    if request.tolerance and not walked:
        x, paths = pricing.to_tolerance(x, paths, candidate_lower, tracking.columns_of(series))

    upper = Noisy(walked.cost) if walked else mean_cost(paths, request.level)
    if horizon.is_listed:  # no policy costs less than a proven bound, so a lower mean is the luck of the paths
        upper = replace(upper, value=max(upper.value, candidate_lower.value))
    value = Bracket(candidate_lower, upper)
    optimum = Bracket(optimum_lower, pricing.optimum_upper(value, optimum_lower)) if request.seeks_optimum else None
    warnings = [] if walked else replication_doubts(paths.controlled, paths.costs)
    if training.needed_feasibility_cuts and not walked:
        warnings.append(_UNPROVEN_FEASIBILITY)
    if training.last_gain > _UNSETTLED and not walked:
        warnings.append(_STILL_RISING)
    sampled = [inputs for inputs in horizon.inputs if not inputs.is_listed]
    warnings += _tail_doubts(horizon.inputs, n_replications, math.inf if walked else len(paths), request.seed)
    report = SddpReport(
        n_stages=len(horizon.stages),
        n_states=max(len(stage.outgoing) for stage in horizon.stages),
        n_paths=len(paths.costs),
        n_draws=min((inputs.n_draws * n_replications for inputs in sampled), default=None),
        cuts_are_proven=horizon.is_listed,
        policy_is_exact=walked is not None,
        iterations=tuple(
            Bounds(*(b if b is None else model.sign * b for b in vars(s).values())) for s in training.steps
        ),
        fans=tracking.fans(series, paths.values),
    )
    chosen = {"n_samples": len(paths.costs)} | ({"n_replications": n_replications} if n_replications else {})
    slack = _SOLVER_ERROR * float(np.abs(paths.costs).mean())
    return Certificate(x, value, optimum, paths, series, slack, report, chosen, tuple(warnings))


def _tail_doubts(every: list[StageInputs], n_replications: int, n_paths: float, seed: int) -> list[str]:
    """Replications or paths that all lack a rare outcome agree closely, on the wrong bound."""
    rng = stream(seed, Purpose.DIAGNOSIS)
    weak = next((inputs for inputs in every if inputs.hangs_on_unseen(rng, n_replications, n_paths)), None)
    if weak is None:
        return _heavy_tail_doubts(every, rng)
    cause = f"the inputs of {weak.stage.name} have rare, extreme values that its sampled outcomes may lack"
    remedy = (
        "Give more outcomes and paths (method='sddp' with branching and n_samples), or list the outcomes in a Finite "
        f"of at most {MOST_LISTED}."
    )
    return [doubt(cause, remedy)]


def _heavy_tail_doubts(every: list[StageInputs], rng: np.random.Generator) -> list[str]:
    heavy = next((inputs for inputs in every if inputs.has_heavy_tail(rng)), None)
    if heavy is None:
        return []
    cause = f"the inputs of {heavy.stage.name} have a tail so heavy that their variance seems to be infinite"
    return [doubt(cause, "Cap them at the largest value that could happen.")]


def _lower_bounds(graph: Graph, horizon: Horizon, training: Training, request: Request) -> tuple[Noisy, Noisy, int]:
    """Of the optimum and of the candidate, and the number of replications that they took."""
    if horizon.is_listed:
        return Noisy(training.best.bound), Noisy(training.candidate_bound), 0
    count = request.method.n_replications or (_STEADY_REPLICATIONS if horizon.is_steady else _REPLICATIONS)
    bounds = lower_bounds.replicated_bounds(graph, horizon, training, count, request.seed)
    return Noisy.mean_of(bounds[:, lower_bounds.OPTIMUM]), Noisy.mean_of(bounds[:, lower_bounds.CANDIDATE]), len(bounds)


class _Pricing:
    """Simulations of the trained policy. If it runs into a dead end, it learns from that and starts on new paths."""

    def __init__(self, graph: Graph, horizon: Horizon, training: Training, request: Request) -> None:
        self._graph, self._horizon, self._training, self._request = graph, horizon, training, request
        self._attempt = 0
        self.n_paths = request.method.n_samples or min(default_paths(horizon), request.most_paths or 10**9)

    def paths(
        self, start: Floats | None, count: int, columns: Ints, known: Paths | None = None
    ) -> tuple[Floats, Paths]:
        """The first stage, which is the best one if no ``start`` is given, and ``count`` paths, the ``known`` first."""
        training = self._training
        while True:
            x = training.best.x if start is None else start
            policy, wanted = Policy(self._horizon, training.chain, training.cuts, x), range(len(known or ()), count)
            try:
                found = simulate_policy(self._graph, policy, wanted, columns, self._request.seed, self._attempt)
                return x, known + found if known else found
            except DeadEndsError as error:
                self._attempt, known = self._attempt + 1, None
                if self._attempt == _MOST_ATTEMPTS:
                    raise self._no_policy(error.cuts[0]) from None
                training.learn_from_dead_ends(error.cuts)

    def _no_policy(self, new_cuts: list[Floats]) -> Exception:
        cut = next(Cuts(table) for table in new_cuts if len(table))
        kind = SolveError if self._training.candidate is None else InputError
        return kind(
            f"No policy was found that is feasible on all the simulated paths, so there is no bound on the cost: "
            f"{self._training.chain.cause(cut, np.ones(1))}. {REMEDY}"
        )

    def to_tolerance(self, x: Floats, paths: Paths, lower: Noisy, columns: Ints) -> tuple[Floats, Paths]:
        """Double the paths while the interval is too wide, and their noise is a fair part of its width."""
        request = self._request
        while (
            request.tolerance and len(paths) % block_size(self._horizon) == 0 and len(paths) < (request.most_paths or 0)
        ):
            upper, probability = mean_cost(paths, request.level), (1 + request.level) / 2
            low, high = Bracket(lower, upper).limits(probability, 0.0)
            if high - low <= 2 * request.tolerance or upper.margin(probability) <= (high - low) / 10:
                break
            if (more := self._if_time_allows(x, min(2 * len(paths), request.most_paths or 0), columns, paths)) is None:
                break
            paths = more
        return x, paths

    def _if_time_allows(self, start: Floats | None, count: int, columns: Ints, known: Paths | None) -> Paths | None:
        """For paths that the answer can do without."""
        paths = None
        with suppress(deadline.OutOfTime), deadline.ending_by(deadline.current().due):
            deadline.check()
            paths = self.paths(start, count, columns, known)[1]
        if paths is None or len(paths) < count:
            deadline.note_cut(_FEWER_PATHS)
        return paths

    def optimum_upper(self, candidate: Bracket, optimum_lower: Noisy) -> Noisy:
        """The candidate's policy bounds the optimum too. Only a clearly poor candidate calls for another one."""
        training, level = self._training, self._request.level
        if training.walked_best:
            return Noisy(training.walked_best.cost)
        low, high = candidate.limits(level, 0.0)
        if candidate.lower.value - optimum_lower.value <= high - low:
            return candidate.upper
        paths = self._if_time_allows(None, self.n_paths, np.empty(0, dtype=int), None)
        return mean_cost(paths, level) if paths else candidate.upper
