"""The final phase that every estimator ends in: add independent terms until the goal is met."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.errors import InputError
from stochuq.methods.evaluation import doubts
from stochuq.methods.evaluation.tails import Search, Tally
from stochuq.methods.evaluation.target import Target
from stochuq.methods.options import Given, Method
from stochuq.problem.distributions.base import Distribution
from stochuq.results.base import Interval
from stochuq.results.evaluate import Checkpoint, Refinement
from stochuq.runtime import outlook
from stochuq.runtime.graph import Graph
from stochuq.runtime.progress import Preview
from stochuq.runtime.replicates import Needs, compute_replicates
from stochuq.stats.means import Noisy
from stochuq.stats.streams import Purpose, stream

MIN_FINAL = 8
DEFAULT_BUDGET = 1000
FIRST_LOOK = 200  # evaluations before a tolerance may stop the run
_FLAT_LOOK = 10_000  # and before it may stop one whose terms are all equal

# A row for each term: its value, the mean of g and of g² behind it, its importance weight, its MIP slack.
TERM, G, SQUARE, WEIGHT, SLACK = range(5)
Source = Callable[[int, int], Floats]


def term_rows(terms: Floats, evaluated: Floats, weights: Floats | float = 1.0) -> Floats:
    g, slack = evaluated.T
    return np.column_stack([terms, g, g**2, np.broadcast_to(weights, len(g)), slack * weights])


@dataclass(frozen=True)
class Goal:
    """Stop at ``budget`` evaluations in all, ``n_samples`` in the final phase, or a half-width of ``tolerance``.

    ``plan`` is the budget that default sizes are scaled to.
    """

    budget: int
    plan: int
    n_samples: int | None
    tolerance: float | None
    level: float
    seed: int
    is_searched: bool = False

    @property
    def most(self) -> int:
        """Evaluations, for a method without training."""
        return min(self.budget, self.n_samples or self.budget)

    @property
    def block(self) -> int:
        """How many independent points come from one random stream."""
        return int(np.clip(self.plan // 64, 16, 8192))

    def with_budget(self, budget: int) -> "Goal":
        """A run that a tolerance may stop early is planned as a small one, whatever it is allowed."""
        return replace(self, budget=budget, plan=min(budget, DEFAULT_BUDGET) if self.tolerance else budget)

    def scale_of_search(self, reserved: int) -> int:
        """The size of run that the search of the tails may assume, if so many evaluations are spoken for."""
        return min(self.plan, self.n_samples or self.plan, 2 * (self.budget - reserved))

    def after(self, search: Search | None) -> "Goal":
        """What is left once the probes are paid for."""
        if search is None:
            return self
        n_samples = self.n_samples and self.n_samples - len(search)
        return replace(self, budget=self.budget - len(search), n_samples=n_samples, is_searched=True)

    def check_room(self, training: int) -> None:
        if training + MIN_FINAL > self.budget:
            raise InputError(
                f"A budget of {self.budget:,} evaluations leaves fewer than {MIN_FINAL} for the estimate after "
                f"{training:,} for training. Raise the budget, or use the method mc."
            )


@dataclass(frozen=True)
class Estimate:
    interval: Interval
    n_evaluations: int
    effective_sample_size: float
    efficiency: float | None
    running: tuple[Checkpoint, ...]
    projected: int | None = None
    n_training: int = 0
    refinement: tuple[Refinement, ...] = ()
    warnings: tuple[str, ...] = ()
    chosen: dict[str, Any] = field(default_factory=dict)
    n_tail_points: int | None = None
    rarest_searched: float | None = None

    @property
    def margin(self) -> float:
        return (self.interval.high - self.interval.low) / 2

    def with_search(self, search: Search | None, tally: Tally, *, is_surrogate_exact: bool = False) -> "Estimate":
        """Count the probes among the evaluations, and add any doubts about the tails."""
        if search is None:
            return self
        total = self.n_evaluations + len(search)
        return replace(
            self,
            n_evaluations=total,
            n_tail_points=len(search) + tally.n_far,
            rarest_searched=search.rarest,
            efficiency=self.efficiency and self.efficiency * self.n_evaluations / total,
            running=tuple(replace(point, n_evaluations=point.n_evaluations + len(search)) for point in self.running),
            warnings=(*doubts.of_tails(search, tally, self.margin, is_surrogate_exact), *self.warnings),
        )


@dataclass(frozen=True, kw_only=True)
class Estimator(Method, ABC):
    """A way to estimate E[g]."""

    @classmethod
    def settle(cls, given: Given, law: Distribution, goal: Goal) -> Self:
        """Check the given options against the distribution and the goal, and fill in the others."""
        return cls()

    @abstractmethod
    def estimate(self, graph: Graph, target: Target, goal: Goal) -> Estimate:
        """Run the rounds."""


def independent_terms(
    graph: Graph,
    name: str,
    target: Target,
    goal: Goal,
    draw: Callable[..., Floats],
    terms: Callable[..., Floats],
    base: float = 0.0,
) -> Source:
    """Terms of one evaluation each: ``draw(rng, size)`` gives points, and ``terms(points)`` their rows.

    It gives fewer than were asked for if the driver is due first.
    """
    sampler = draw, terms, goal.block, goal.seed
    shared = graph.constant("sampler", sampler)

    def source(start: int, stop: int) -> Floats:
        nonlocal shared
        if target.build_ahead(graph, partial(_points, draw, goal.block, goal.seed, start, stop)):
            shared = graph.branch("build").constant("sampler", sampler)  # whose terms now have those builds
        size, preview = target.batch_size(stop - start), Preview(partial(_shifted, base))
        fewest = 0 if start else MIN_FINAL
        work, needs = (_terms, stop - start, shared, start), Needs(fewest=fewest, planned=fewest)
        parts = compute_replicates(graph, name, *work, combine=np.concatenate, needs=needs, size=size, preview=preview)
        return np.concatenate(parts or [np.empty((0, SLACK + 1))])

    return source


def _shifted(base: float, rows: Floats, indices: range, arguments: tuple[Any, ...]) -> Floats:
    return base + rows[:, TERM]


def _terms(
    indices: range, shared: tuple[Callable[..., Floats], Callable[..., Floats], int, int], offset: int
) -> Floats:
    draw, terms, block, seed = shared
    return terms(_points(draw, block, seed, indices.start + offset, indices.stop + offset))


def _points(draw: Callable[..., Floats], block: int, seed: int, start: int, stop: int) -> Floats:
    streams, wanted = blocks_holding(start, stop, block, seed)
    return np.concatenate([draw(rng, block) for rng in streams])[wanted]


def blocks_holding(start: int, stop: int, block: int, seed: int) -> tuple[list[np.random.Generator], slice]:
    """Point i belongs to block i // block, whatever the batches and rounds. The slice picks from the blocks' points."""
    streams = [stream(seed, Purpose.FINAL, b) for b in range(start // block, (stop - 1) // block + 1)]
    return streams, slice(start % block, start % block + stop - start)


def final_phase(
    source: Source,
    target: Target,
    goal: Goal,
    *,
    spent: int = 0,
    base: Callable[[Floats], Noisy] = lambda rows: Noisy(),
    guarded: bool = True,
) -> Estimate:
    """The estimate is ``base(rows)`` plus the mean of the terms. ``spent`` evaluations came before them."""
    most = min(goal.budget - spent, goal.n_samples or goal.budget)
    asked = min(most, FIRST_LOOK) if goal.tolerance else most
    terms = Terms(source(0, asked), (1 + goal.level) / 2, base=base, guarded=guarded, spent=spent)
    while len(terms) == asked and goal.tolerance and (stop := terms.next_count(goal.tolerance, most)):
        outlook.expect(min(max(terms.needed_for(goal.tolerance), stop), most) - asked)
        terms, asked = replace(terms, rows=np.concatenate([terms.rows, source(asked, stop)])), stop
    if len(terms) < asked:  # the budget sets the streams, so that must stay as it was planned
        deadline.note_counts(budget=max(goal.plan, len(terms)), n_samples=len(terms))
    return terms.conclude(target.sense, goal, terms.rows[:, TERM])


@dataclass(frozen=True, eq=False)
class Terms:
    """Independent terms, of ``per_term`` evaluations each. ``p`` is the probability of the upper limit.

    The standard error of their mean is at least ``unseen`` over their number.
    """

    rows: Floats
    p: float
    base: Callable[[Floats], Noisy] = lambda rows: Noisy()
    guarded: bool = True
    spent: int = 0
    per_term: int = 1
    unseen: float = 0.0

    def __len__(self) -> int:
        return len(self.rows)

    def total(self, count: int | None = None) -> Noisy:
        """The estimate from the first ``count`` terms, or from all."""
        rows = self.rows[:count]
        mean = Noisy.mean_of(rows[:, TERM], guarded=self.guarded)
        return self.base(rows) + mean.at_least((self.unseen / len(rows)) ** 2, len(rows) - 1, self.p)

    def needed_for(self, tolerance: float) -> float:
        """The number of terms at which the half-width would reach the tolerance."""
        now, fixed_variance = self.total(), self.base(self.rows).variance
        if now.variance == 0:
            return _FLAT_LOOK / self.per_term
        allowed_variance = now.variance * (tolerance / now.margin(self.p)) ** 2 - fixed_variance
        return len(self) * (now.variance - fixed_variance) / allowed_variance if allowed_variance > 0 else math.inf

    def next_count(self, tolerance: float, most: int) -> int | None:
        """Nothing, once the tolerance is met, the budget is spent, or nearly all the error left is the base's."""
        n = len(self)
        if n >= most or n >= (wanted := self.needed_for(tolerance)):
            return None
        if wanted == math.inf and self.total().variance < 1.1 * self.base(self.rows).variance:
            return None
        return min(most, math.ceil(np.clip(1.05 * wanted, 1.1 * n, 4 * n)))

    def conclude(self, sense: str, goal: Goal, by_evaluation: Floats) -> Estimate:
        """``by_evaluation`` has what single evaluations add to the estimate, or a large sample of that."""
        n, weights, total = len(self), self.rows[:, WEIGHT], self.total()
        counts = np.unique(np.geomspace(min(n, max(MIN_FINAL, n // 50)), n, 30).round().astype(int))
        running = tuple(self._checkpoint(int(k), total if k == n else self.total(k), sense) for k in counts)
        last, margin = running[-1], total.margin(self.p)
        mean_g, mean_square = (np.average(self.rows[:, column], weights=weights) for column in (G, SQUARE))
        variance_of_g = float(mean_square - mean_g**2)
        if variance_of_g < 1e-14 * mean_square:  # round-off, as when a huge constant is added to g
            variance_of_g = 0.0
        plain_variance = variance_of_g / last.n_evaluations
        estimate = Estimate(
            Interval(last.estimate, last.low, last.high),
            last.n_evaluations,
            effective_sample_size=float(self.per_term * weights.sum() ** 2 / (weights @ weights)),
            efficiency=float(plain_variance / total.variance) if plain_variance and total.variance else None,
            running=running,
            n_training=self.spent,
        )
        if margin <= 5e-12 * abs(last.estimate):
            return replace(estimate, efficiency=None, warnings=(doubts.collapsed(),))
        warnings = [
            *doubts.of_terms(by_evaluation, math.sqrt(variance_of_g), is_searched=goal.is_searched),
            *doubts.of_slack(float(self.rows[:, SLACK].mean()), margin, last.estimate),
        ]
        tolerance = goal.tolerance
        if not tolerance or margin <= tolerance:
            return replace(estimate, projected=0 if tolerance else None, warnings=tuple(warnings))
        needed = self.needed_for(tolerance)
        more = None if needed == math.inf else math.ceil(needed - n) * self.per_term
        remedy = (
            f"About {more:,} more evaluations would." if more else "The surrogate's integral needs more n_integration."
        )
        warnings.append(
            f"The half-width is {margin:.3g}, which does not reach the tolerance of {tolerance:g}. {remedy}"
        )
        return replace(estimate, projected=more, warnings=tuple(warnings))

    def _checkpoint(self, count: int, found: Noisy, sense: str) -> Checkpoint:
        slack = float(self.rows[:count, SLACK].mean())
        # Sums of many terms round, and no interval is narrower than that.
        margin = max(found.margin(self.p), 1e-12 * abs(found.value) * (found.variance > 0))
        below, above = (slack, 0.0) if sense == "minimize" else (0.0, slack)
        low, high = found.value - margin - below, found.value + margin + above
        return Checkpoint(found.value, low, high, int(self.spent + count * self.per_term))
