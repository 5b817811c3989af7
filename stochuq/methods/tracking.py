"""Intervals for the mean of a second-stage quantity under a candidate, and for the chance that it is positive.

Where equally cheap second stages give it different values, each interval covers whichever of them would be taken.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stochuq.arrays import Bools, Floats, Ints
from stochuq.compiler.model import Model
from stochuq.compiler.tracking import IS_RANGE, LEAST, MOST, Tracker
from stochuq.methods import diagnosis
from stochuq.methods.assessment import Candidate
from stochuq.methods.rows import Rows
from stochuq.problem.sample import Sample
from stochuq.results.tracked import Tracked
from stochuq.runtime.graph import Graph

SHARE_OF_TIME = 0.3  # of max_time
_SELDOM = 10  # rows
_ROWS_AT_ONCE = 64
_MOST_INPUTS = 48  # whose own dependence is measured


@dataclass(frozen=True, eq=False)
class Tracking:
    """The named quantities, and the scenarios in which they are followed."""

    tracker: Tracker
    sample: Sample
    rows: Rows

    @classmethod
    def of(cls, model: Model, names: tuple[str, ...], sample: Sample, rows: Rows) -> Self:
        return cls(Tracker.of(model, names, sample), sample, rows)

    def under(self, graph: Graph, x: Floats | None, level: float, seed: int) -> dict[str, Tracked]:
        """From a driver. Without ``x``, each scenario chooses its own first stage."""
        size = max(_ROWS_AT_ONCE, self.rows.count // 256)
        done, table = self.rows.each(graph, "track", _values, (self, x), size=size, seed=seed)
        rows = self.rows.after(len(done), "tracked")
        of_inputs = dependence_of_inputs(self.sample.take(done), rows)
        quantities = enumerate(self.tracker.quantities)
        return {one.label: _tracked(table[:, j], rows, level, of_inputs) for j, one in quantities}


def tracked(
    graph: Graph, candidate: Candidate, names: tuple[str, ...], sample: Sample, rows: Rows, level: float, seed: int
) -> dict[str, Tracked]:
    """The driver for one candidate."""
    return Tracking.of(candidate.model, names, sample, rows).under(graph, candidate.x, level, seed)


def _values(rows: Ints, shared: tuple[Tracking, Floats | None]) -> Floats:
    tracking, x = shared
    return tracking.tracker.values(x, tracking.tracker.model.scenarios(tracking.sample.take(rows)))


def dependence_of_inputs(sample: Sample, rows: Rows) -> float:
    """The most rows that count as one, in any input or in their sum. Inputs that move apart cancel in that sum."""
    if not rows.block_length:
        return 1.0
    inputs = sample.values.T[:: -(-sample.values.shape[1] // _MOST_INPUTS)]
    return max(rows.dependence(series).ratio for series in (sample.overall_level(), *inputs))


def is_seldom(surely: Bools, possibly: Bools) -> bool:
    """Whether an event, or its absence, is seen too seldom to show its own dependence in a series."""
    return bool(min(np.count_nonzero(possibly), np.count_nonzero(~surely)) < _SELDOM)


def _tracked(table: Floats, rows: Rows, level: float, of_inputs: float) -> Tracked:
    """An event that is seldom seen is given the dependence ``of_inputs``."""
    least, most = table[:, LEAST], table[:, MOST]
    is_bounded = bool(np.isfinite(table).all())
    middle = (least + most) / 2 if is_bounded else (least > 0).astype(float)
    doubt = None if rows.is_exact else _doubt(middle, rows, is_bounded=is_bounded)
    ratio = max(rows.dependence(middle).ratio, of_inputs if is_seldom(least > 0, most > 0) else 1.0)
    return Tracked(
        mean=rows.mean(middle, least, most, level) if is_bounded else None,
        chance_positive=rows.chance(least > 0, most > 0, level, ratio),
        ambiguous_share=float(np.average(most > least, weights=rows.weights)) if table[:, IS_RANGE].all() else None,
        n_samples=rows.count,
        doubt=doubt,
    )


def _doubt(terms: Floats, rows: Rows, *, is_bounded: bool) -> str | None:
    """A clause on why the intervals may not hold their level. The interval of a chance needs only independence."""
    is_table = not (rows.is_drawn or rows.block_length)
    if is_table and diagnosis.autocorrelation_doubts({"": terms}):
        return "its values are autocorrelated from row to row, and there is no block_length"
    return diagnosis.weakness_of_mean(terms) if is_bounded else None
