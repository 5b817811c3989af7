"""What the candidate and its rivals cost in each row of the data. A run's diagnosis, and its allowances, rest on these.

The sample's optimum has seen every row, so its costs flatter it. Each row is therefore also priced by the optimum of
the other four fifths of the rows, which has not seen it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats, Ints
from stochuq.errors import InputError, SolveError
from stochuq.methods.assessment import ROUNDOFF, UPPER, Assessment
from stochuq.methods.explanation.optima import Fields, Optima, optima
from stochuq.runtime.graph import Graph, scheduled
from stochuq.stats import serial, weights
from stochuq.stats.streams import Purpose, stream

_FOLDS = 5
MOST_ROWS = 2000  # that are solved together. A longer table has one optimum, of this many rows, for all three roles.
_RIVAL_RESAMPLES = 20

# Under max_time these solves are done in full or not at all, and each may take this share of the time left.
_FOR_ONE_SOLVE, _FOR_A_RIVAL = 0.1, 0.25
UNCHECKED = "there was no time for the solves that check whether the level holds"


@dataclass(frozen=True, eq=False)
class Priced:
    """Decisions, and the cost of each in each row. It is infinite where the decision may be infeasible."""

    decisions: Floats
    costs: Floats

    def joined(self, other: "Priced") -> "Priced":
        return Priced(np.vstack([self.decisions, other.decisions]), np.vstack([self.costs, other.costs]))


@dataclass(frozen=True, eq=False)
class RowCosts:
    """Costs to be minimised. ``held_out`` is NaN in the rows where the decision was infeasible, or none was found.

    ``differences`` is the candidate's cost less the optimum's. If the candidate is itself that optimum, the rival is
    the optimum of the resample that favours it least. ``optima`` explain the gap, or are the reason that nothing does.
    """

    candidate: Floats
    optimal: Floats
    held_out: Floats
    differences: Floats
    is_series: bool
    optima: Optima | str | None = None

    @property
    def series(self) -> list[Floats]:
        """The gap and the two values are each close to the mean of one of these."""
        return [self.differences, self.optimal, self.candidate]

    @cached_property
    def dependences(self) -> list[float]:
        """For each of the three series, how many rows tell as much as one independent row would."""
        return [serial.rows_per_observation(terms) if self.is_series else 1.0 for terms in self.series]

    @property
    def dependence(self) -> float:
        return max(self.dependences)

    @property
    def n_independent(self) -> int:
        """How many independent rows the data is worth."""
        return round(len(self.candidate) / self.dependence)


def row_costs(
    graph: Graph, assessment: Delayed, n: int, seed: int, block_length: int | Literal["auto"] | None = None
) -> Delayed:
    """In a series, a fifth is a stretch of consecutive rows, so that its neighbours do not give it away."""
    in_order = block_length is not None
    graph, count = graph.branch("diagnosis"), 1 if n > MOST_ROWS else 1 + _FOLDS
    parts = graph.batches("held-out", _priced_optima_in_time, count, assessment, seed, in_order, size=2)
    rows = graph.task("row-costs", _assemble, assessment, parts, seed, in_order)
    with scheduled(after=[rows]):
        fields = optima(graph, assessment, seed, block_length)
    return rows if fields is None else graph.branch("explanation").task("row-costs", _with_optima, rows, fields)


def _with_optima(rows: RowCosts, fields: Fields | str) -> RowCosts:
    return replace(rows, optima=fields if isinstance(fields, str) else Optima(*fields))


def _priced_optima_in_time(indices: range, assessment: Assessment, seed: int, in_order: bool) -> Floats:
    try:
        with deadline.within(min(_FOR_ONE_SOLVE * len(indices), 1.0)):
            return _priced_optima(indices, assessment, seed, in_order)
    except deadline.OutOfTime:
        deadline.note_cut(UNCHECKED)
        return np.full((len(indices), len(assessment.costs)), np.nan)


def _priced_optima(indices: range, assessment: Assessment, seed: int, in_order: bool) -> Floats:
    """Index 0 gives the optimum's cost in every row. Each other gives the held-out costs of one fold, and zeros."""
    n, rng = len(assessment.costs), stream(seed, Purpose.DIAGNOSIS, 0)
    order = np.arange(n) if in_order and n <= MOST_ROWS else rng.permutation(n)
    solver, scenarios = assessment.candidate.model.solver(), assessment.scenarios
    if n > MOST_ROWS:
        saa, n_solved = solver.saa(scenarios.take(np.sort(order[:MOST_ROWS]))), MOST_ROWS
    else:
        saa, n_solved = assessment.saa() if assessment.plan else solver.saa(scenarios), n
    costs = np.zeros((len(indices), n))
    for own, index in zip(costs, indices, strict=True):
        counts, priced = np.ones(n_solved), np.arange(n)
        if index:
            priced = np.sort(np.array_split(order, _FOLDS)[index - 1])
            counts[priced] = 0
        try:
            if len(priced):
                with deadline.within(1 / (indices.stop - index)):
                    own[priced] = _costs_of(assessment, saa.optimum(counts, what="part of the sample").x, priced)
        except (InputError, SolveError):
            own[priced] = np.nan  # the diagnosis reports it
    return costs


def _costs_of(assessment: Assessment, x: Floats, rows: Ints) -> Floats:
    return assessment.candidate.model.solver().costs(x, assessment.scenarios.take(rows))[:, UPPER]


def _assemble(assessment: Assessment, parts: list[Floats], seed: int, in_order: bool) -> RowCosts:
    candidate, (optimal, *folds) = assessment.costs[:, UPPER], np.concatenate(parts)
    held_out = np.sum(folds, axis=0) if folds else optimal
    if np.isnan(optimal).any():
        return RowCosts(candidate, candidate, optimal, np.zeros(len(candidate)), in_order)
    differences = without_roundoff(candidate - optimal, candidate)
    if not differences.any() and folds:
        try:
            with deadline.within(_FOR_A_RIVAL):
                differences = _against_a_rival(assessment, seed)
        except deadline.OutOfTime:
            deadline.note_cut(UNCHECKED)
    return RowCosts(candidate, optimal, held_out, differences, in_order)


def rival_counts(n: int, seed: int) -> Floats:
    """How often each row is drawn in each of the resamples in which a rival is sought."""
    rng = stream(seed, Purpose.DIAGNOSIS, 1)
    return np.array([weights.with_replacement(rng, n=n, size=n) for _ in range(_RIVAL_RESAMPLES)])


def _against_a_rival(assessment: Assessment, seed: int) -> Floats:
    candidate, n = assessment.costs[:, UPPER], len(assessment.costs)
    counts = rival_counts(n, seed)
    try:
        saa = assessment.saa()
        gaps = counts @ candidate / n - saa.minima(counts, ["a resample"] * len(counts))[:, UPPER]
        rival = saa.optimum(counts[gaps.argmax()], what="a resample").x
        return without_roundoff(candidate - _costs_of(assessment, rival, np.arange(n)), candidate)
    except (InputError, SolveError):
        return np.zeros(n)  # it rests on rows that it cannot do without, which the held-out costs show too


def without_roundoff(differences: Floats, costs: Floats) -> Floats:
    """Differences that vary only by the solver's round-off are made exactly equal."""
    noise = 100 * ROUNDOFF * np.abs(costs).max()
    if np.ptp(differences) > noise:
        return differences
    return np.full(len(differences), differences.mean() if abs(differences.mean()) > noise else 0.0)
