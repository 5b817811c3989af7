"""Latin hypercubes and randomised quasi-Monte Carlo.

The points of a hypercube or a low-discrepancy set are not independent, so the terms are the means of independent
randomisations, and the interval is Student's t over those. It is never narrower than the largest jump in g allows.
If the search of the tails finds an excess, each randomisation also has far points, which carry that excess.
"""

from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from stochuq.arrays import Floats
from stochuq.errors import InputError, check_count
from stochuq.methods.evaluation.final import FIRST_LOOK, TERM, WEIGHT, Estimate, Estimator, Goal, Terms, term_rows
from stochuq.methods.evaluation.tails import POINTS, Search, Tails, Tally, evaluate_far, search_tails
from stochuq.methods.evaluation.target import Target
from stochuq.methods.options import Given
from stochuq.problem.distributions.base import Distribution
from stochuq.runtime import outlook
from stochuq.runtime.graph import Graph
from stochuq.runtime.progress import Preview
from stochuq.runtime.rounds import compute_round
from stochuq.stats.designs import uniforms
from stochuq.stats.jumps import ERROR_PER_JUMP, largest_jump
from stochuq.stats.streams import Purpose, stream

_REPLICATIONS, _FEWEST_REPLICATIONS = 20, 16
_LARGEST_DESIGN = 2**16
_MOST_STRATA = 256  # in which jumps are looked for
_KEPT_RANDOMISATIONS, _KEPT_POINTS = 40, 4096  # that are looked at point by point


@dataclass(frozen=True)
class _Size:
    """The points of one randomisation."""

    ordinary: int
    far: int

    @property
    def total(self) -> int:
        return self.ordinary + self.far

    def doubled(self) -> "_Size":
        return _Size(2 * self.ordinary, 2 * self.far)


@dataclass(frozen=True, kw_only=True)
class Randomised(Estimator):
    """The budget is shared among at least ``n_replications`` randomisations."""

    n_replications: int

    @classmethod
    def settle(cls, given: Given, law: Distribution, goal: Goal) -> Self:
        if law.n_uniforms is None:
            raise InputError(
                f"{cls.name} needs the distribution's quantiles, and this one can only be sampled. Use mc or "
                "control-variate, or build the distribution from SciPy's univariate ones."
            )
        count = given.get("n_replications", _REPLICATIONS)
        if count == _REPLICATIONS:  # the default gives way to a smaller budget
            count = min(count, goal.most)
        return cls(n_replications=check_count("n_replications", count, 2, goal.most))

    def estimate(self, graph: Graph, target: Target, goal: Goal) -> Estimate:
        graph = graph.branch("tails")
        scale = min(goal.scale_of_search(0), 2 * (goal.most - 4 * self.n_replications))
        search = search_tails(graph, target, scale, goal.seed)
        planned, goal = min(goal.plan, goal.most), goal.after(search)
        size = self._size(min(planned, goal.most), _far_share(search, planned))
        design = _Design(self.name, target, search.tails if search and size.far else None, goal.seed)
        run = _Run(graph, design, size, (1 + goal.level) / 2)

        first_look = max(self.n_replications, FIRST_LOOK // size.total) if goal.tolerance else goal.most
        count = min(first_look, goal.most // size.total)
        outlook.expect(None if goal.tolerance else count, self.name)
        run.add_randomisations(count)
        while goal.tolerance and run.grow(goal.tolerance, goal.most):
            pass

        found = run.terms().conclude(target.sense, goal, run.by_evaluation())
        chosen = {"n_replications": min(self.n_replications, len(run.rows))}
        found = replace(found, effective_sample_size=float(len(run.rows) * run.size.ordinary), chosen=chosen)
        return found.with_search(search, run.tally)

    def _size(self, evaluations: int, far_share: float) -> _Size:
        each = max(evaluations // self.n_replications, 1)
        ordinary = min(each - int(np.ceil(far_share * each)), _LARGEST_DESIGN)
        if self.name == "sobol":
            # Its points are balanced in powers of two. Fewer randomisations cost less than a design of half the size.
            leeway = _REPLICATIONS / _FEWEST_REPLICATIONS if self.n_replications == _REPLICATIONS and each > 16 else 1
            ordinary = 2 ** int(np.log2(min(leeway * ordinary, _LARGEST_DESIGN)))
        return _Size(ordinary, int(far_share and max(ordinary * far_share / (1 - far_share), 1)))


def _far_share(search: Search | None, evaluations: int) -> float:
    """In proportion to the excess's noise, beside that of a typical design. None, if it could not move the interval."""
    if search is None or search.tails.mass <= 0.02 * search.tails.fence.spread / evaluations:
        return 0.0
    noise = 2 * search.tails.mass
    return float(np.clip(noise / (noise + search.tails.fence.spread / 20), 0.1, 0.5))


@dataclass(frozen=True, eq=False)
class _Design:
    kind: str
    target: Target
    tails: Tails | None
    seed: int

    def uniforms(self, randomisation: int, size: _Size, skip: _Size) -> tuple[Floats, Floats]:
        """For the ordinary points and the far ones."""
        dimension = self.target.law.n_uniforms or 0
        rng = stream(self.seed, Purpose.FINAL, randomisation)
        ordinary = uniforms(self.kind, rng, size.ordinary, dimension, skip.ordinary)
        if not size.far:
            return ordinary, np.empty((0, dimension + 1))
        rng = stream(self.seed, Purpose.TAILS, POINTS, randomisation)
        return ordinary, uniforms(self.kind, rng, size.far, dimension + 1, skip.far)

    def evaluate(self, ordinary: Floats, far: Floats) -> tuple[Floats, Floats, Tally]:
        """A row for each point, the ordinary ones first, and the part of g at those that is not weighted."""
        if self.tails is None:
            evaluated = self.target(self.target.law.from_uniforms(ordinary))
            return term_rows(evaluated[:, 0], evaluated), evaluated[:, 0], Tally()
        draws = self.tails.beside(ordinary, far)
        evaluated, failures = evaluate_far(self.target, draws.points, draws.far)
        values, weights = evaluated[:, 0], draws.weights(float(draws.far.mean()))
        rows = term_rows(self.tails.split_terms(draws, values), np.nan_to_num(evaluated), weights * np.isfinite(values))
        tame = (values - self.tails.fence.excess(draws.points, values))[~draws.far]
        return rows, tame, Tally.of(self.tails, draws, values, weights, failures)


class _Run:
    """The randomisations so far, one row each, and some of their single points."""

    def __init__(self, graph: Graph, design: _Design, size: _Size, p: float) -> None:
        self._graph, self._design, self._p = graph, design, p
        self.size, self.rows, self.tally = size, np.empty((0, 5)), Tally()
        self._kept: list[tuple[Floats, Floats]] = []

    def add_randomisations(self, count: int) -> None:
        self.rows = np.vstack([self.rows, self._round(len(self.rows), count, _Size(0, 0))])

    def grow(self, tolerance: float, most: int) -> bool:
        """Double the designs, which narrows the interval fastest, or add a few. False, if there is no need or room."""
        count = len(self.rows)
        wanted = self.terms().next_count(tolerance, most // self.size.total)
        if wanted is None:
            return False
        if wanted < 2 * count or self.size.ordinary >= _LARGEST_DESIGN:
            self.add_randomisations(wanted - count)
        else:
            self.rows = _mean(np.stack([self.rows, self._round(0, count, self.size)], axis=1))
            self.size = self.size.doubled()
        return True

    def _round(self, first: int, count: int, skip: _Size) -> Floats:
        target, each = self._design.target, self.size.total
        per_task = max(1, target.batch_size(count * each) // each)
        target.build_ahead(self._graph, partial(self._ordinary_points, range(first, first + count), skip))
        arguments = self._graph.constant("target", self._design), first, astuple(self.size), astuple(skip)
        tasks = self._graph.batches(
            self._design.kind, _means, count, *arguments, size=per_task, preview=Preview(_shown)
        )
        rows, kept, tallies = zip(*compute_round(tasks), strict=True)
        self._kept += [one for some in kept for one in some]
        self.tally = sum((Tally(*tally) for tally in tallies), self.tally)
        return np.concatenate(rows)

    def _ordinary_points(self, randomisations: range, skip: _Size) -> Floats:
        u = [self._design.uniforms(r, self.size, skip)[0] for r in randomisations]
        return self._design.target.law.from_uniforms(np.vstack(u))

    def terms(self) -> Terms:
        located = np.vstack([located for located, _ in self._kept])
        strata = self.size.ordinary if self.size.ordinary <= _MOST_STRATA else _MOST_STRATA
        jump = largest_jump(self._design.target.law, located[:, :-1], located[:, -1], strata)
        return Terms(self.rows, self._p, per_term=self.size.total, unseen=ERROR_PER_JUMP * jump / self.size.ordinary)

    def by_evaluation(self) -> Floats:
        return np.concatenate([terms for _, terms in self._kept])


def _mean(rows: Floats) -> Floats:
    """Over the second axis. The columns for g and g² are weighted."""
    means = rows.mean(axis=1)
    means[:, TERM + 1 : WEIGHT] = (rows[..., TERM + 1 : WEIGHT] * rows[..., [WEIGHT]]).mean(axis=1) / means[:, [WEIGHT]]
    return np.asarray(means)


def _means(
    indices: range, design: _Design, first: int, size: tuple[int, int], skip: tuple[int, int]
) -> tuple[Floats, list[tuple[Floats, Floats]], tuple[Any, ...]]:
    """A row for each randomisation; of the first few, some uniforms with g, and some terms; and the tally."""
    (n, n_far), means, kept, tally = size, [], [], Tally()
    step = max(1, _LARGEST_DESIGN // (n + n_far))
    for start in range(indices.start + first, indices.stop + first, step):
        numbers = range(start, min(start + step, indices.stop + first))
        ordinary, far = zip(*(design.uniforms(r, _Size(*size), _Size(*skip)) for r in numbers), strict=True)
        rows, tame, met = design.evaluate(np.vstack(ordinary), np.vstack(far))
        tame = tame.reshape(len(numbers), n)
        parts = rows[: tame.size].reshape(len(numbers), n, 5), rows[tame.size :].reshape(len(numbers), n_far, 5)
        rows = np.concatenate(parts, axis=1)
        means.append(_mean(rows))
        tally += met
        for i in range(len(numbers))[: max(_KEPT_RANDOMISATIONS - start, 0)]:
            terms = rows[i, :, TERM] - np.r_[np.full(n, np.median(rows[i, :n, TERM]) if n_far else 0), np.zeros(n_far)]
            located = np.column_stack([ordinary[i], tame[i]])[:_MOST_STRATA]
            kept.append((located, terms[:: (n + n_far) // _KEPT_POINTS | 1]))
    return np.concatenate(means), kept, astuple(tally)


def _shown(result: tuple[Any, ...], indices: range, arguments: tuple[Any, ...]) -> Floats:
    return np.asarray(result[0][:, TERM])


class LatinHypercube(Randomised):
    name = "lhs"


class Sobol(Randomised):
    name = "sobol"


class Halton(Randomised):
    name = "halton"
