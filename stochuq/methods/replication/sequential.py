"""Sequential sampling (Chen 2024, §3.4): assess better candidates on larger samples until a rule stops.

Each iteration estimates the gap from n paired differences. With two stages they come from A2RP or SRP.
With more, a difference is the roll-out policy's cost less the optimal one in one branch of a sampled tree:

* ``horsetail`` (Algorithm 4): a branch is a single path, so later stages see the future. The estimate then
  includes the value of that foresight, and never falls to zero.
* ``tree``: a branch is a subtree, whose branching grows with each iteration, so the estimate can.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.compiler.model import Model
from stochuq.errors import InputError, user_failure
from stochuq.methods.assessment import Candidate, checked_candidate
from stochuq.methods.compiling import build_ahead
from stochuq.methods.diagnosis import paired_doubts
from stochuq.methods.intervals import Intervals, stopped_doubts
from stochuq.methods.replication.paired import differences, one_sided, paired_costs, pooled_gap
from stochuq.methods.replication.rollout import Forest
from stochuq.methods.replication.slack import apart, doubting_slack, joined, with_slack
from stochuq.methods.saa import best_decision
from stochuq.problem.candidate import check_candidate
from stochuq.problem.problem import Problem, draw
from stochuq.problem.sample import Sample
from stochuq.results.certificates import doubt
from stochuq.results.sequential import Iteration
from stochuq.runtime.graph import Graph
from stochuq.runtime.rounds import compute_round
from stochuq.stats.means import Noisy
from stochuq.stats.stopping import FixedWidth, Look, RelativeWidth
from stochuq.stats.streams import Purpose, stream

_FOR_CANDIDATE = 0.4  # of the time that is left, under max_time
_NO_VARIATION = (
    "The candidate was as good as the last sample's optimum in every scenario, so the certificate rests on the "
    "safety margin (inflation) alone. It would not show a rare, costly scenario that the sample missed."
)
_ALWAYS_TIED = doubt(
    "the replicates of the gap are identical, as the candidate was the last sample's optimum, so the relative rule has "
    "no spread to scale its bound by",
    "Give the gap that you would accept as epsilon (--epsilon). The fixed rule keeps a margin for this case.",
)
_DOUBLINGS_WHEN_TIED = 3  # in search of a scenario that sets the candidate apart, which an optimal one never meets


@dataclass(frozen=True)
class Ending:
    """``intervals`` are the certificate. Without them, ``reason`` says what ran out."""

    candidate: Candidate
    iterations: tuple[Iteration, ...]
    intervals: Intervals | None = None
    reason: str = ""
    doubts: tuple[str, ...] = ()  # that kept the last sample from ending the run


@dataclass(frozen=True)
class Procedure:
    rule: RelativeWidth | FixedWidth
    estimator: str
    branching: tuple[int, ...]  # of the stages after the second, at the first iteration
    growth: float
    resampling_frequency: int
    candidates: Callable[[np.random.Generator, int], object] | Iterable[object] | None
    max_iterations: int
    max_scenarios: int
    as_published: bool
    seed: int
    candidate_sizes: tuple[int, ...] = ()  # Algorithm 6's m_k, where they are given
    heeds_doubts: bool = True  # if not, it stops on any sample that meets the rule

    def run(self, graph: Graph, model: Model) -> Ending:
        shared = graph.constant("model", model)
        supplied = self._supplied_candidates()
        assessed: list[tuple[float, Candidate]] = []  # each with the bound on its gap
        history: list[Iteration] = []
        draws: list[tuple[int, int]] = []
        look, reason = None, f"its {self.max_iterations} iterations (max_iterations)"
        least, n_tied, doubts, last_seconds = 0, 0, list[str](), 0.0
        for k in range(1, self.max_iterations + 1):
            n, later = max(self.size(k, look), least), self.later_branching(k)
            if n * math.prod(later) > self.max_scenarios:
                reason = f"its limit of {self.max_scenarios:,} scenarios in one sample (max_scenarios)"
                break
            if k % self.resampling_frequency == 0:
                draws = []
            draws = [*draws, (k, n - sum(count for _, count in draws))]
            started = deadline.now()
            if history:  # solves take at least as much longer as their samples are larger
                graph.forecast(f"iteration {k}", last_seconds * n * math.prod(later) / history[-1].n_samples)
            try:
                with _time_for_iteration(is_first=not assessed):
                    if self._build_ahead(graph, model, draws, n):
                        shared = graph.branch("build").constant("model", model)
                    found = self._iteration(graph, shared, draws, (n, *later), supplied)
            except deadline.OutOfTime:
                deadline.note_counts(max_iterations=k - 1)
                reason = "its time (max_time)"
                break
            if found is None:
                reason = "the candidates it was given"
                break
            (candidate, table), last_seconds = found, deadline.now() - started
            pairs, slack = apart(table, 2)
            look = self._look(pairs)
            bound = look.gap.value + look.gap.margin(self.rule.level)
            graph.show("assessment", look.gap.value, 0.0, bound)
            statistic, threshold = self.rule.test(look)
            history.append(Iteration(n * math.prod(later), look.gap.value, look.spread, statistic, threshold))
            doubts = paired_doubts(differences(pairs)) if statistic <= threshold else []
            if isinstance(self.rule, RelativeWidth) and not differences(pairs).any():
                n_tied += 1
                doubts = [_ALWAYS_TIED] if self.heeds_doubts and n_tied <= _DOUBLINGS_WHEN_TIED else []
            if statistic <= threshold and not (doubts and self.heeds_doubts):
                certificate = doubting_slack(self._certificate(look, pairs), slack)
                return Ending(candidate, tuple(history), certificate.warn(*doubts))
            # The rule's own sizes would hardly grow once it is met, and only a larger sample can settle a doubt.
            least = 2 * n if doubts else n if least else 0
            assessed.append((bound, candidate))
            doubts += stopped_doubts(slack, bound, np.abs(pairs).mean())
        if not assessed:
            raise InputError(f"The run could not make one iteration: it had exhausted {reason}.")
        return Ending(min(assessed, key=lambda pair: pair[0])[1], tuple(history), reason=reason, doubts=tuple(doubts))

    def _iteration(
        self,
        graph: Graph,
        model: Delayed,
        draws: list[tuple[int, int]],
        shape: tuple[int, ...],
        supplied: Iterator[object] | None,
    ) -> tuple[Candidate, Floats] | None:
        """The next candidate, if there is one, and its paired costs."""
        with deadline.share(_FOR_CANDIDATE):
            xhat = self._candidate(graph, model, draws[-1][0], shape, supplied)
        if xhat is None:
            return None
        size = shape[0] // self._n_replications
        lazy = graph.task("check-candidate", checked_candidate, model, xhat, self.seed, size)
        candidate, pairs = compute_round([lazy, self._pairs(graph, model, lazy, draws, shape)])
        return candidate, pairs

    def _build_ahead(self, graph: Graph, model: Model, draws: list[tuple[int, int]], n: int) -> bool:
        """An iteration of two stages has few tasks, so its real builds are batches of their own."""
        if self.branching or not model.needs_builds:
            return False
        samples = [_assessed_sample(model.problem, draws, self.seed)]
        if self.candidates is None:
            samples.append(_candidates_sample(model.problem, 2 * n, self.seed, draws[-1][0]))
        return build_ahead(graph, model, Sample.join(samples))

    def _certificate(self, look: Look, pairs: Floats) -> Intervals:
        optimum, value = (Noisy.mean_of(pairs[..., j].ravel()) for j in range(2))
        found = one_sided(look.gap, optimum, value, self.rule.level, self.rule.certificate(look))
        if found.warnings and isinstance(self.rule, FixedWidth):
            return replace(found, warnings=(_NO_VARIATION,))
        if not differences(pairs).any():
            return replace(found, warnings=(_ALWAYS_TIED,))
        return found

    def _supplied_candidates(self) -> Iterator[object] | None:
        """The user's candidates, one for each iteration, if there are any."""
        candidates = self.candidates
        if callable(candidates):
            return (candidates(stream(self.seed, Purpose.CANDIDATE, k), k) for k in itertools.count(1))
        return None if candidates is None else iter(candidates)

    @property
    def _n_replications(self) -> int:
        return 2 if self.estimator == "a2rp" else 1

    def size(self, k: int, last: Look | None) -> int:
        n = max(self.rule.size(k, last), 4)
        return n + n % 2 if self.estimator == "a2rp" else n

    def later_branching(self, k: int) -> tuple[int, ...]:
        """A branch's leaves grow by ``growth`` each iteration, since only that shrinks the bias of the two bounds."""
        factor = self.growth ** ((k - 1) / len(self.branching)) if self.estimator == "tree" else 1
        return tuple(math.ceil(round(size * factor, 9)) for size in self.branching)

    def _candidate_size(self, k: int) -> int | None:
        """Past the end of the given sizes, the last one grows by ``growth``, up to the limit on any sample."""
        if not (sizes := self.candidate_sizes):
            return None
        size = sizes[min(k, len(sizes)) - 1] * self.growth ** max(k - len(sizes), 0)
        return math.ceil(round(min(size, self.max_scenarios), 9))

    def _candidate(
        self, graph: Graph, model: Delayed, k: int, shape: tuple[int, ...], supplied: Iterator[object] | None
    ) -> Delayed | None:
        if supplied is None:
            size = self._candidate_size(k)
            if self.branching:
                shape = (math.ceil(size / math.prod(shape[1:])), *shape[1:]) if size else shape
                return graph.task(
                    "find-candidate", Forest(shape, self.seed, Purpose.CANDIDATE, (k,)).best_decision, model, keep=True
                )
            return graph.task("find-candidate", _from_sample, model, size or 2 * shape[0], self.seed, k, keep=True)
        xhat = _next_from_user(supplied)
        return None if xhat is None else graph.constant("candidate", xhat)

    def _pairs(
        self, graph: Graph, model: Delayed, candidate: Delayed, draws: list[tuple[int, int]], shape: tuple[int, ...]
    ) -> Delayed:
        """Replications × observations × (optimal cost, candidate's cost, any slack).

        ``draws`` lists the sample's parts.
        """
        if not self.branching:
            count = self._n_replications
            arguments = candidate, draws, count, self.seed
            batches = graph.batches("assessment", _two_stage, count, *arguments, size=1, share=1 / count)
            return graph.task("collect", joined, batches)
        own = shape if self.estimator == "tree" else (shape[0], *[1] * len(self.branching))
        forest = Forest(own, self.seed, Purpose.REPLICATION, (draws[0][0],))
        costs = [forest.optimal_costs(graph, model, 1), forest.policy_costs(graph, candidate, 1, shape)]
        return graph.task("collect", _side_by_side, costs)

    def _look(self, pairs: Floats) -> Look:
        if self.as_published and self.estimator == "horsetail":
            # Algorithm 4 subtracts the one overall bound from every path, which discards the pairing.
            pairs = np.stack([np.full(pairs.shape[:2], pairs[..., 0].mean()), pairs[..., 1]], axis=-1)
        gaps = differences(pairs)
        gap = pooled_gap(list(gaps), as_published=self.as_published)
        return Look(gaps.size, gap, float(np.sqrt(gaps.var(axis=1, ddof=1).mean())))


@contextmanager
def _time_for_iteration(*, is_first: bool) -> Iterator[None]:
    """The first is always finished, if need be by cutting its searches short. A later one is whole, or is dropped."""
    due = deadline.current().due
    with deadline.until(deadline.Deadline(due=due) if is_first else deadline.Deadline(end=due)):
        deadline.check()
        yield
        if not is_first and deadline.shortfall().causes:
            deadline.check()


def _from_sample(model: Model, size: int, seed: int, k: int) -> dict[str, float]:
    return best_decision(None, model, _candidates_sample(model.problem, size, seed, k))


def _candidates_sample(problem: Problem, size: int, seed: int, k: int) -> Sample:
    return draw(problem, stream(seed, Purpose.CANDIDATE, k), size)


def _assessed_sample(problem: Problem, draws: list[tuple[int, int]], seed: int) -> Sample:
    sample = Sample.join([draw(problem, stream(seed, Purpose.REPLICATION, k), size) for k, size in draws if size])
    return replace(sample, source=f"the sample of iteration {draws[-1][0]}")


def _next_from_user(candidates: Iterator[object]) -> dict[str, float] | None:
    try:
        xhat = next(candidates, None)
    except Exception as error:
        raise InputError(f"The generator of candidates failed with {user_failure(error)}.") from error
    xhat = getattr(xhat, "xhat", xhat)
    if xhat is not None and not isinstance(xhat, Mapping):
        raise InputError(f"Each of the candidates must map variable names to values, not be a {type(xhat).__name__}.")
    return None if xhat is None else check_candidate(xhat)


def _two_stage(indices: range, candidate: Candidate, draws: list[tuple[int, int]], count: int, seed: int) -> Floats:
    sample = _assessed_sample(candidate.model.problem, draws, seed)
    return joined([paired_costs(candidate, sample.take(np.arange(r, len(sample), count)))[None] for r in indices])


def _side_by_side(costs: list[Floats]) -> Floats:
    optimal, slack = apart(costs[0], 1)
    return with_slack(np.column_stack([optimal, costs[1]])[None], slack)
