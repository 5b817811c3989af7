"""The extended bootstrap (Chen 2024, Algorithm 8; Eichhorn and Römisch 2007).

For each of B fresh samples Z_b from the distribution, take one bootstrap resample and record
G(resample) - G(Z_b). The quantiles of those differences give a basic interval around
2·G(Z ∪ Z') - G(Z), where Z is the given sample and Z' one more fresh one. Unlike the classical
bootstrap it stays consistent when the optimal solution is not unique.
"""

from dataclasses import dataclass, replace
from itertools import chain
from typing import Self

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline, ticks
from stochuq.arrays import Floats
from stochuq.errors import InputError
from stochuq.methods.assessment import UPPER, Assessment
from stochuq.methods.compiling import build_ahead, worth_building
from stochuq.methods.intervals import Intervals, intervals
from stochuq.methods.options import Given, RunSpec
from stochuq.methods.resampling.base import RESAMPLES, DataMethod, check_resamples, few_resamples, with_row_costs
from stochuq.methods.resampling.student import check_student, takes_student, with_student_of_errors
from stochuq.methods.row_costs import row_costs
from stochuq.problem.problem import Problem, draw
from stochuq.problem.sample import Sample
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Replicates
from stochuq.stats import limits, weights
from stochuq.stats.streams import Purpose, stream

_MISMATCH = 1e-9  # a p-value so small that data from the distribution is, in practice, never refused
_FOR_CENTRE = 0.4  # of the time that is left under max_time


@dataclass(frozen=True, kw_only=True)
class ExtendedBootstrap(DataMethod):
    name = "extended-bootstrap"

    n_resamples: int
    interval: str | None = None

    @classmethod
    def settle(cls, given: Given, problem: Problem, n: int) -> Self:
        if problem.distribution is None:
            raise InputError(
                "extended-bootstrap draws fresh samples, so it needs a distribution. Give the Problem one, "
                "or use bagging, which needs only data."
            )
        return cls(
            as_published=given["as_published"], n_resamples=check_resamples(given), interval=check_student(given)
        )

    def graph(self, graph: Graph, assessment: Delayed, spec: RunSpec) -> Delayed:
        assessment = graph.branch("build").adaptive("build", self._with_fresh_rows_built, assessment, spec.seed)
        centre = graph.task("centre", _centre, assessment, spec.seed, share=_FOR_CENTRE)
        rows, work = row_costs(graph, assessment, spec.n, spec.seed), (_errors, self.n_resamples, assessment, spec.seed)
        errors = Replicates(graph, "extended-bootstrap", *work, combine=np.concatenate, needs=RESAMPLES)
        found = graph.task("intervals", self._intervals, centre, errors.after(centre, rows), spec.level)
        return with_row_costs(graph, found, assessment, rows)

    def _with_fresh_rows_built(self, graph: Graph, assessment: Assessment, seed: int) -> Assessment:
        model, given = assessment.candidate.model, assessment.scenarios.sample
        if model.needs_builds:
            streams = (stream(seed, Purpose.RESAMPLE, b) for b in range(self.n_resamples))
            fresh = (draw(model.problem, rng, len(given)) for rng in chain([stream(seed, Purpose.CENTRE)], streams))
            build_ahead(graph, model, replace(worth_building(model.problem, fresh), names=given.names))
        return assessment

    def _intervals(self, centre: Floats, errors: Floats, level: float) -> Intervals:
        def formula(quantity: int, centre_end: int, end: int, p: Floats) -> Floats:
            return limits.basic(centre[quantity, centre_end], errors[:, quantity, end], p)

        clip = not self.as_published
        if takes_student(self.interval, len(errors), self.n_resamples, level):
            return intervals(with_student_of_errors(formula, centre, errors), centre, errors, level, clip=clip)
        return intervals(formula, centre, errors, level, clip=clip).warn(*few_resamples(len(errors), level))


def _difference(one: Floats, other: Floats) -> Floats:
    """The lowest difference takes the upper end of what is subtracted."""
    return one - other[..., ::-1]


def _centre(assessment: Assessment, seed: int) -> Floats:
    from scipy.stats import ks_2samp

    candidate, given = assessment.candidate, assessment.scenarios.sample
    model, solver = candidate.model, candidate.model.solver()
    fresh = replace(draw(model.problem, stream(seed, Purpose.CENTRE), len(given)), names=given.names)
    costs = solver.costs(candidate.x, model.scenarios(fresh))
    digits = 8 - int(np.log10(np.abs(costs).max() or 1.0))  # round-off must not break ties
    both = costs[:, UPPER].round(digits), assessment.costs[:, UPPER].round(digits)
    if len(given) >= 20 and ks_2samp(*both, method="asymp").pvalue < _MISMATCH:
        raise InputError(
            f"extended-bootstrap pools {given.source} with draws from the problem's distribution, but the "
            "candidate's costs on the two clearly differ. Use bagging, which needs only data."
        )
    with deadline.share(2 / 3):
        pooled = candidate.statistics(solver, {"the pooled sample": Sample.join([given, fresh])})[0]
    return _difference(2 * pooled, assessment.whole_sample())


def _errors(indices: range, assessment: Assessment, seed: int) -> Floats:
    candidate, given = assessment.candidate, assessment.scenarios.sample
    solver, errors = candidate.model.solver(), []
    for b in ticks.counted(indices):
        rng = stream(seed, Purpose.RESAMPLE, b)
        sample = draw(candidate.model.problem, rng, len(given), f"fresh sample {b + 1}")
        scenarios = candidate.model.scenarios(replace(sample, names=given.names))
        fresh = Assessment(candidate, scenarios, solver.costs(candidate.x, scenarios))
        counts = weights.with_replacement(rng, len(given), len(given))
        both = [(sample.source, np.ones(len(given))), (f"resample {b + 1}", counts)]
        before, after = fresh.statistics(both, solver.saa(scenarios, len(both)))
        errors.append(_difference(after, before))
    return np.array(errors)
