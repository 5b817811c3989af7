"""Work through the rows of a sample in batches, and give intervals for means and shares over them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from stochuq import deadline
from stochuq.arrays import Bools, Floats, Ints
from stochuq.problem.problem import Problem, draw
from stochuq.problem.sample import MAX_VALUES, Sample
from stochuq.results.base import Interval
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, compute_replicates
from stochuq.runtime.rounds import compute_round
from stochuq.stats import serial
from stochuq.stats.mean_limits import Dependence, mean_limits, share_limits
from stochuq.stats.streams import Purpose, stream

MIN_ROWS = 4
_PLANNED_ROWS = 20  # that share the time, if there is too little for all
_FIRST_DRAWS = 64


@dataclass(frozen=True, eq=False)
class Rows:
    """What ``count`` rows stand for. With ``weights`` they are the whole distribution.

    Otherwise they are a sample, which is a time series if it has a ``block_length``.
    """

    count: int
    weights: Floats | None = None
    block_length: int | Literal["auto"] | None = None
    is_drawn: bool = False

    @property
    def is_exact(self) -> bool:
        return self.weights is not None

    def each(
        self, graph: Graph, name: str, function: Callable[[Ints, Any], Floats], shared: Any, *, size: int, seed: int
    ) -> tuple[Ints, Floats]:
        """From a driver: the rows that were done, in order, and ``function(rows, shared)`` for them.

        Under ``max_time`` those may be the first of the draws or of a series, or a random part of a table.
        """
        is_table = not (self.is_exact or self.is_drawn or self.block_length)
        order = stream(seed, Purpose.ROW_ORDER).permutation(self.count) if is_table else np.arange(self.count)
        work = _batch, self.count, graph.constant("rows", (function, order, shared))
        if self.is_exact:
            return order, np.concatenate(compute_round(graph.batches(name, *work, size=size)))
        needs = Needs(fewest=MIN_ROWS, planned=_PLANNED_ROWS)
        found = np.concatenate(compute_replicates(graph, name, *work, combine=np.concatenate, needs=needs, size=size))
        done = order[: len(found)]
        return np.sort(done), found[np.argsort(done)]

    def after(self, n_done: int, what: str, *, sets_n_samples: bool = False) -> "Rows":
        """The rows that were done. If the clock has left some out, it is noted that only so many were ``what``."""
        if n_done < self.count and sets_n_samples and self.is_drawn and not self.block_length:
            deadline.note_counts(n_samples=n_done)
        elif n_done < self.count:
            deadline.note_cut(f"only {n_done:,} of the {self.count:,} scenarios were {what}")
        length = min(self.block_length, n_done // 2) if isinstance(self.block_length, int) else self.block_length
        return replace(self, count=n_done, block_length=length)

    def dependence(self, terms: Floats) -> Dependence:
        return Dependence.of(terms, serial.block_length(terms) if self.block_length == "auto" else self.block_length)

    def mean(self, terms: Floats, lowest: Floats, highest: Floats, level: float) -> Interval:
        """For the expectation of terms that may each be as low and as high as these."""
        if self.is_exact:
            return Interval(*(float(np.average(one, weights=self.weights)) + 0.0 for one in (terms, lowest, highest)))
        estimate = float(terms.mean()) + 0.0
        low, high = mean_limits(lowest, highest, level, self.dependence(terms))
        return Interval(estimate, min(low, estimate), max(high, estimate))

    def chance(self, surely: Bools, possibly: Bools, level: float, ratio: float = 1.0) -> Interval:
        """For an event. In a series, at least ``ratio`` rows count as one, even if the event is in none of them."""
        middle = (surely.astype(float) + possibly) / 2
        if self.is_exact:
            return self.mean(middle, surely.astype(float), possibly.astype(float), level)
        ratio = max(ratio, self.dependence(middle).ratio)
        return Interval(float(middle.mean()), *share_limits(surely, possibly, level, ratio))


def _batch(indices: range, work: tuple[Callable[[Ints, Any], Floats], Ints, Any]) -> Floats:
    function, order, shared = work
    return function(order[indices.start : indices.stop], shared)


def drawn_rows(problem: Problem, count: int, seed: int, purpose: Purpose, *, is_series: bool = False) -> Sample:
    """Fewer draws are the first of more, so a run that the clock cut short can be repeated. A series is drawn whole."""
    if is_series or count > MAX_VALUES // 2 // len(draw(problem, stream(seed, purpose), 2).values[0]):
        return draw(problem, stream(seed, purpose), count, "the drawn scenarios")
    parts, n_drawn = [], 0
    while n_drawn < count:
        parts.append(draw(problem, stream(seed, purpose, n_drawn), max(n_drawn, _FIRST_DRAWS), "the drawn scenarios"))
        n_drawn += len(parts[-1])
    return Sample.join(parts).take(np.arange(count))
