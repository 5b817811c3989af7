"""The final phase that every estimator ends in: add independent terms until the goal is met."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InputError
from stochuq.methods.evaluation.target import Target
from stochuq.results.base import Interval
from stochuq.results.evaluate import Checkpoint, Refinement
from stochuq.runtime.graph import Graph
from stochuq.runtime.progress import Preview
from stochuq.runtime.rounds import compute_round
from stochuq.stats.means import Noisy
from stochuq.stats.streams import Purpose, stream

MIN_FINAL = 8
_FIRST_LOOK = 200  # evaluations before a tolerance may stop the run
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


@dataclass(frozen=True, kw_only=True)
class Estimator(ABC):
    """A way to estimate E[g]. Its fields are exactly the options that it accepts."""

    name: ClassVar[str]

    @abstractmethod
    def settle(self, law: Any, goal: Goal) -> "Estimator":
        """Check the options, and fill in the defaults that depend on the distribution and the goal."""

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
    """Terms of one evaluation each: ``draw(rng, size)`` gives points, and ``terms(points)`` their rows."""
    block = int(np.clip(goal.plan // 64, 16, 8192))
    shared = graph.constant("sampler", (draw, terms, block, goal.seed))

    def source(start: int, stop: int) -> Floats:
        size = target.batch_size(stop - start)
        return np.concatenate(
            compute_round(
                graph.batches(
                    name, _terms, stop - start, shared, start, size=size, preview=Preview(partial(_shifted, base))
                )
            )
        )

    return source


def _shifted(base: float, rows: Floats, indices: range, arguments: tuple[Any, ...]) -> Floats:
    return base + rows[:, TERM]


def _terms(
    indices: range, shared: tuple[Callable[..., Floats], Callable[..., Floats], int, int], offset: int
) -> Floats:
    """Point i belongs to block i // block, whatever the batches and rounds."""
    draw, terms, block, seed = shared
    start, stop = indices.start + offset, indices.stop + offset
    blocks = range(start // block, (stop - 1) // block + 1)
    points = np.concatenate([draw(stream(seed, Purpose.FINAL, b), block) for b in blocks])
    return terms(points[start % block :][: stop - start])


def final_phase(
    source: Source,
    target: Target,
    goal: Goal,
    *,
    spent: int = 0,
    per_term: int = 1,
    base: Callable[[Floats], Noisy] = lambda rows: Noisy(),
    guarded: bool = True,
) -> Estimate:
    """The estimate is ``base(rows)`` plus the mean of the terms. ``spent`` evaluations came before them."""
    p = (1 + goal.level) / 2
    most = min(goal.budget - spent, goal.n_samples or goal.budget) // per_term
    rows = source(0, min(most, max(_FIRST_LOOK // per_term, 16)) if goal.tolerance else most)

    def total(count: int) -> Noisy:
        return base(rows[:count]) + Noisy.mean_of(rows[:count, TERM], guarded=guarded)

    def needed() -> float:
        """The number of terms at which the half-width would reach the tolerance."""
        assert goal.tolerance
        now, fixed = total(len(rows)), base(rows).variance
        if now.variance == 0:
            return _FLAT_LOOK / per_term
        allowed = now.variance * (goal.tolerance / now.margin(p)) ** 2 - fixed
        return len(rows) * (now.variance - fixed) / allowed if allowed > 0 else math.inf

    while goal.tolerance and len(rows) < most and len(rows) < (wanted := needed()):
        n = len(rows)
        if wanted == math.inf and total(n).variance < 1.1 * base(rows).variance:
            break
        rows = np.concatenate([rows, source(n, min(most, math.ceil(np.clip(1.05 * wanted, 1.1 * n, 4 * n))))])

    def checkpoint(count: int) -> Checkpoint:
        found, slack = total(count), float(rows[:count, SLACK].mean())
        # Sums of many terms round, and no interval is narrower than that.
        margin = max(found.margin(p), 1e-12 * abs(found.value) * (found.variance > 0))
        below, above = (slack, 0.0) if target.sense == "minimize" else (0.0, slack)
        return Checkpoint(
            found.value, found.value - margin - below, found.value + margin + above, int(spent + count * per_term)
        )

    n, weights = len(rows), rows[:, WEIGHT]
    counts = np.unique(np.geomspace(min(n, max(MIN_FINAL, n // 50)), n, 30).round().astype(int))
    running, found = tuple(checkpoint(int(count)) for count in counts), total(n)
    last = running[-1]
    spread = np.average(rows[:, SQUARE], weights=weights) - np.average(rows[:, G], weights=weights) ** 2
    estimate = Estimate(
        Interval(last.estimate, last.low, last.high),
        last.n_evaluations,
        float(per_term * weights.sum() ** 2 / (weights @ weights)),
        float(max(spread, 0.0) / last.n_evaluations / found.variance) if found.variance else None,
        running,
        n_training=spent,
    )
    if last.high - last.low <= 1e-11 * abs(found.value):
        text = (
            "All the terms of the estimate are identical, so the interval has no width. That is not certainty: "
            "a rare scenario with another value may have been missed."
        )
        return replace(estimate, efficiency=None, warnings=(text,))
    if not goal.tolerance or found.margin(p) <= goal.tolerance:
        return replace(estimate, projected=0 if goal.tolerance else None)
    more = None if needed() == math.inf else math.ceil(needed() - n) * per_term
    remedy = f"About {more:,} more evaluations would." if more else "The surrogate's integral needs more n_integration."
    text = (
        f"The half-width is {found.margin(p):.3g}, which does not reach the tolerance of {goal.tolerance:g}. {remedy}"
    )
    return replace(estimate, projected=more, warnings=(text,))
