"""Gap bounds from fresh samples of the distribution (Chen 2024, §3.3).

A sample's gap, the candidate's mean cost less the sample's own optimum, is on average at least the true gap.

* MRP (Mak, Morton and Wood 1999) takes Student's bound on the mean of many such gaps. With more than two
  stages, each is the roll-out policy's cost on a sampled tree less that tree's optimum (Algorithm 3).
* SRP and A2RP (Bayraksan and Morton 2006) solve one sample or two, and take the variance from the
  scenario-by-scenario differences between the candidate and the sample's optimal decision.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.compiler.model import Model
from stochuq.errors import InputError, check_count, check_flag, spelling
from stochuq.methods.assessment import CANDIDATE, GAP, LOWER, OPTIMUM, UPPER, Candidate
from stochuq.methods.compiling import all_points, probe_rows, worth_building
from stochuq.methods.diagnosis import paired_doubts, replication_doubts
from stochuq.methods.explanation.tasks import explained, on_replications
from stochuq.methods.intervals import Intervals
from stochuq.methods.options import Given, Method, RunSpec
from stochuq.methods.replication.paired import differences, one_sided, paired_costs, pooled_gap
from stochuq.methods.replication.rollout import Forest
from stochuq.methods.replication.slack import apart, doubting_slack, joined, with_slack
from stochuq.methods.saa import best_decision
from stochuq.problem.multistage import MAX_SCENARIOS, check_branching, multistage
from stochuq.problem.problem import Problem, distribution_of, draw
from stochuq.problem.sample import MAX_ROWS, Sample
from stochuq.results.certificates import doubt
from stochuq.runtime.graph import Graph, scheduled
from stochuq.runtime.progress import FIRST_COLUMN
from stochuq.runtime.replicates import Needs, replicates
from stochuq.stats.designs import design
from stochuq.stats.means import Noisy
from stochuq.stats.streams import Purpose, stream


@dataclass(frozen=True, kw_only=True)
class SamplingMethod(Method, ABC):
    """A way from a distribution to intervals."""

    as_published: bool

    @classmethod
    @abstractmethod
    def settle(cls, given: Given, problem: Problem) -> Self:
        """Check the given options, and fill in the others."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The scenarios in one sample."""

    @property
    @abstractmethod
    def count(self) -> int:
        """How many samples assess the candidate."""

    def find_candidate(self, model: Model, seed: int) -> dict[str, float]:
        return best_decision(None, model, self._candidates_sample(model.problem, seed))

    def _candidates_sample(self, problem: Problem, seed: int) -> Sample:
        return draw(problem, stream(seed, Purpose.CANDIDATE), self.size)

    def _sample(self, problem: Problem, seed: int, r: int) -> Sample:
        """The scenarios of replication ``r``."""
        return draw(problem, stream(seed, Purpose.REPLICATION, r), self.size, f"replication {r + 1}")

    def probes(self, problem: Problem, *, seed: int, finds_candidate: bool) -> Sample:
        """Rows on which to check the compiled model. The run uses them anyway, so no real build is wasted."""
        return self._candidates_sample(problem, seed) if finds_candidate else self._sample(problem, seed, 0)

    def to_build(self, problem: Problem, *, seed: int, finds_candidate: bool) -> Sample | None:
        """The rows to build ahead, if each needs a real ``build``."""
        first = [self._candidates_sample(problem, seed)] if finds_candidate else []
        return worth_building(problem, chain(first, (self._sample(problem, seed, r) for r in range(self.count))))

    @abstractmethod
    def graph(self, graph: Graph, model: Delayed, candidate: Delayed, spec: RunSpec) -> Delayed:
        """The tasks that give the :class:`Intervals`."""


def _check_n_samples(given: Given, default: int) -> int:
    return check_count("n_samples", given.get("n_samples", default), 2, MAX_ROWS)


def _check_replications(given: Given) -> int:
    return check_count("n_replications", given.get("n_replications", 30), 2, 10**6)


@dataclass(frozen=True, kw_only=True)
class Mrp(SamplingMethod):
    name = "mrp"

    n_samples: int
    n_replications: int
    latin_hypercube: bool

    @classmethod
    def settle(cls, given: Given, problem: Problem) -> Self:
        latin_hypercube = check_flag("latin_hypercube", given.get("latin_hypercube", False))
        if latin_hypercube and distribution_of(problem).n_uniforms is None:
            raise InputError("latin_hypercube needs the distribution's quantiles, and this one can only be sampled.")
        return cls(
            as_published=given["as_published"],
            n_samples=_check_n_samples(given, 100),
            n_replications=_check_replications(given),
            latin_hypercube=latin_hypercube,
        )

    @property
    def size(self) -> int:
        return self.n_samples

    @property
    def count(self) -> int:
        return self.n_replications

    def graph(self, graph: Graph, model: Delayed, candidate: Delayed, spec: RunSpec) -> Delayed:
        work, size = (self._replicate, self.count, candidate, spec.seed), max(1, 100 // self.size)
        needs = Needs("n_replications")
        found = replicates(graph, "replication", *work, combine=joined, needs=needs, size=size, preview=FIRST_COLUMN)
        intervals = graph.task("intervals", _mrp_intervals, found, spec.level)
        return explained(graph, intervals, on_replications, candidate, self._sample, spec.seed)

    def _sample(self, problem: Problem, seed: int, r: int) -> Sample:
        rng = stream(seed, Purpose.REPLICATION, r)
        points = design(distribution_of(problem), "lhs" if self.latin_hypercube else "mc", rng, self.size)
        return Sample(points, problem.columns or (), f"replication {r + 1}")

    def _replicate(self, indices: range, candidate: Candidate, seed: int) -> Floats:
        solver, found = candidate.model.solver(), []
        for r in indices:
            sample = self._sample(candidate.model.problem, seed, r)
            found.append(candidate.statistics(solver, {sample.source: sample})[0])
        ends = np.array(found)
        cautious = ends[:, [GAP, OPTIMUM, CANDIDATE], [UPPER, LOWER, UPPER]]
        return with_slack(cautious, ends[:, GAP, UPPER] - ends[:, GAP, LOWER])


def _mrp_intervals(table: Floats, level: float) -> Intervals:
    values, slack = apart(table, 3)
    gap, optimum, candidate = (Noisy.mean_of(column) for column in values.T)
    found = doubting_slack(one_sided(gap, optimum, candidate, level), slack)
    found = found.warn(*replication_doubts(values[:, 0], values[:, 2]))
    return replace(found, replications=tuple(values[:, 0].tolist()))


@dataclass(frozen=True, kw_only=True)
class Srp(SamplingMethod):
    name = "srp"

    n_samples: int

    @classmethod
    def settle(cls, given: Given, problem: Problem) -> Self:
        return cls(as_published=given["as_published"], n_samples=_check_n_samples(given, 500))

    @property
    def size(self) -> int:
        return self.n_samples

    @property
    def count(self) -> int:
        return 1

    def graph(self, graph: Graph, model: Delayed, candidate: Delayed, spec: RunSpec) -> Delayed:
        work, needs = (self._replicate, self.count, candidate, spec.seed), Needs(fewest=self.count)
        pairs = replicates(graph, "replication", *work, combine=joined, needs=needs, size=1)
        return graph.task("intervals", self._intervals, pairs, spec.level)

    def _replicate(self, indices: range, candidate: Candidate, seed: int) -> Floats:
        return joined([paired_costs(candidate, self._sample(candidate.model.problem, seed, r))[None] for r in indices])

    def _intervals(self, table: Floats, level: float) -> Intervals:
        pairs, slack = apart(table, 2)
        gaps = differences(pairs)
        optimum, candidate = (Noisy.mean_of(pairs[..., j].ravel()) for j in range(2))
        result = one_sided(pooled_gap(list(gaps), as_published=self.as_published), optimum, candidate, level)
        result = doubting_slack(result, slack).warn(*paired_doubts(gaps))
        result = replace(result, replications=tuple(gaps.mean(axis=1).tolist()))
        if self.count > 1:
            return result
        return result.warn(
            doubt("with a single replication the bound holds less often than its level says", "Prefer a2rp or mrp.")
        )


class A2rp(Srp):
    name = "a2rp"

    @property
    def count(self) -> int:
        return 2


@dataclass(frozen=True, kw_only=True)
class TreeMrp(SamplingMethod):
    """``separate_bounds`` uses other trees for the policy than for the optimum, and joins them by Bonferroni."""

    name = "mrp"

    n_replications: int
    branching: tuple[int, ...]
    separate_bounds: bool
    max_scenarios: int | None  # if the user raised it

    @classmethod
    def option_names(cls) -> list[str]:
        """``n_samples`` is let through, so that ``settle`` can say what to give instead."""
        return [*super().option_names(), "n_samples"]

    @classmethod
    def settle(cls, given: Given, problem: Problem) -> Self:
        if "n_samples" in given:
            raise InputError(f"With more than two stages, {spelling('branching')} sets the sample size, not n_samples.")
        most = given.get("max_scenarios")
        return cls(
            as_published=given["as_published"],
            n_replications=_check_replications(given),
            branching=check_branching(multistage(problem), given.get("branching"), most or MAX_SCENARIOS),
            separate_bounds=check_flag("separate_bounds", given.get("separate_bounds", False)),
            max_scenarios=most,
        )

    @property
    def size(self) -> int:
        return int(math.prod(self.branching))

    @property
    def count(self) -> int:
        return self.n_replications * (2 if self.separate_bounds else 1)

    def find_candidate(self, model: Model, seed: int) -> dict[str, float]:
        return Forest(self.branching, seed, Purpose.CANDIDATE).best_decision(model)

    def probes(self, problem: Problem, *, seed: int, finds_candidate: bool) -> Sample:
        return probe_rows(problem, seed)

    def to_build(self, problem: Problem, *, seed: int, finds_candidate: bool) -> Sample | None:
        """The policy's subtrees are drawn as it goes, and are many."""
        return all_points(problem, self.size * self.count * math.prod(self.branching[1:]))

    def graph(self, graph: Graph, model: Delayed, candidate: Delayed, spec: RunSpec) -> Delayed:
        trees = Forest(self.branching, spec.seed, Purpose.REPLICATION)
        others = replace(trees, purpose=Purpose.UPPER_BOUND) if self.separate_bounds else trees
        with scheduled(share=0.4):
            optimal = trees.optimal_costs(graph, model, self.n_replications, fewest=2)
        with scheduled(after=[optimal]):
            policy = others.policy_costs(graph, candidate, self.n_replications, self.branching, 2 * self.branching[0])
        return graph.task("intervals", self._intervals, optimal, policy, spec.level)

    def _intervals(self, table: Floats, policy: Floats, level: float) -> Intervals:
        optimal, slack = apart(table, 1)
        return doubting_slack(self._from_costs(optimal, policy, level), slack)

    def _from_costs(self, optimal: Floats, policy: Floats, level: float) -> Intervals:
        width = self.branching[0]
        if (n_trees := min(len(optimal), len(policy)) // width) < self.n_replications:
            deadline.note_counts(n_replications=n_trees)
        by_branch = np.column_stack([optimal[: n_trees * width], policy[: n_trees * width]])
        pairs = by_branch.reshape(n_trees, width, 2).mean(axis=1)
        if not self.separate_bounds:
            return _mrp_intervals(np.column_stack([differences(pairs), pairs]), level)
        lower, upper = (Noisy.mean_of(column) for column in pairs.T)
        gap = upper + replace(lower, value=-lower.value)
        return one_sided(gap, lower, upper, level, gap.value + sum(b.margin((1 + level) / 2) for b in (lower, upper)))
