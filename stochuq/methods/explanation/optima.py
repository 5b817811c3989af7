"""The decisions behind a gap: the sample's optimum, and the optima of a few resamples.

The methods keep only each resample's optimal value, which is far quicker to find in bulk than its decision.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeVar

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.errors import InputError, SolveError
from stochuq.methods.assessment import UPPER, Assessment
from stochuq.runtime.contexts import is_inline
from stochuq.runtime.graph import Graph
from stochuq.stats import serial, weights
from stochuq.stats.streams import Purpose, stream

_IF_QUICK, _IF_SLOW = 20, 6  # resamples
LONG_TABLE, ROWS_OF_LONG = 2000, 1000  # past so many rows, the default resamples only so many at a time
_SHARE_OF_TIME = 0.1


@dataclass(frozen=True, eq=False)
class Optima:
    """The sample's optimum ``x``, and its cost in each row.

    ``resampled`` has the optimum of each of a few resamples of ``size`` rows, and ``gains`` by how much that beats
    ``x`` in its own resample.
    """

    x: Floats
    costs: Floats
    resampled: Floats
    gains: Floats
    size: int

    @property
    def spread(self) -> Floats:
        """The resamples' optima, drawn in towards ``x`` as far as resamples of all the rows would be."""
        return self.x + math.sqrt(self.size / len(self.costs)) * (self.resampled - self.x)

    @property
    def is_choice(self) -> bool:
        """Whether the resamples choose among a few separate decisions."""
        return len(np.unique(self.resampled.round(6), axis=0)) <= max(len(self.resampled) // 6, 2)

    @property
    def optimism(self) -> float:
        """About how much better the sample's optimum looks than the true one. It falls in proportion to the rows."""
        return max(float(self.gains.mean()), 0.0) * self.size / len(self.costs) if len(self.gains) else 0.0


def optima(graph: Graph, assessment: Delayed, seed: int, block_length: int | Literal["auto"] | None) -> Delayed | None:
    """The task that gives the fields of :class:`Optima`, or the reason that there are none.

    A trial of ``coverage`` shows nobody its explanation, so it has no such task.
    """
    if is_inline():
        return None
    return graph.branch("explanation").task("optima", in_time, _fields, assessment, seed, block_length, keep=True)


Fields = tuple[Floats, Floats, Floats, Floats, int]


Found = TypeVar("Found")


def in_time(work: Callable[..., Found], *arguments: Any) -> Found | str:
    """What the work gives, or the reason that it gave nothing."""
    try:
        with deadline.within(_SHARE_OF_TIME):
            return work(*arguments)
    except deadline.OutOfTime:
        deadline.note_cut(deadline.UNEXPLAINED)
        return f"{deadline.UNEXPLAINED}."
    except (InputError, SolveError) as error:  # the intervals stand without it
        return f"a solve for it failed. {error}"


def _fields(assessment: Assessment, seed: int, block_length: int | Literal["auto"] | None) -> Fields:
    model, scenarios, n = assessment.candidate.model, assessment.scenarios, len(assessment.costs)
    solver, is_long = model.solver(), n > LONG_TABLE
    count = _IF_QUICK if model.backend.has_quick_resamples(scenarios) else _IF_SLOW
    saa = assessment.saa() if assessment.plan else solver.saa(scenarios, 1 if is_long else count)
    best = saa.optimum(what="the whole sample", start=assessment.candidate.x)
    costs = solver.costs(best.x, scenarios)[:, UPPER]

    # Where the run has shared its cuts, a resample of all the rows is quicker than a fresh solve of fewer.
    size = ROWS_OF_LONG if is_long and not block_length and not assessment.plan else n
    scheme = _scheme(assessment.costs[:, UPPER], costs, size, block_length)
    decisions, gains = [], []
    for index in range(count):
        counts = scheme(stream(seed, Purpose.EXPLANATION, index))
        drawn, what = np.flatnonzero(counts), "a resample"
        if size < n:
            own = solver.saa(scenarios.take(drawn)).optimum(counts[drawn], what=what, start=best.x)
        else:
            own = saa.optimum(counts, what=what, start=best.x)
        decisions.append(own.x)
        gains.append(np.average(costs, weights=counts) - own.value)
    return best.x, costs, np.array(decisions), np.array(gains), size


def _scheme(
    candidate: Floats, optimal: Floats, size: int, block_length: int | Literal["auto"] | None
) -> Callable[[np.random.Generator], Floats]:
    if block_length is None:
        return partial(weights.with_replacement, n=len(candidate), size=size)
    if block_length == "auto":
        block_length = max(map(serial.block_length, (candidate, optimal, candidate - optimal)))
    return partial(weights.circular_blocks, n=len(candidate), length=block_length)
