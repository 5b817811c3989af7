"""What the replication and sequential methods share: paired costs, and one-sided intervals from them."""

import math

import numpy as np

from stochuq.arrays import Floats
from stochuq.methods.assessment import LOWER, ROUNDOFF, UPPER, Candidate
from stochuq.methods.intervals import Intervals
from stochuq.methods.replication.slack import with_slack
from stochuq.problem.sample import Sample
from stochuq.results.base import GapInterval, Interval
from stochuq.results.certificates import doubt
from stochuq.stats.means import Noisy


def paired_costs(candidate: Candidate, sample: Sample) -> Floats:
    """For each scenario, the cost of the sample's optimal decision and of the candidate.

    The first are lowered alike to average the proven bound. A third column has the slack, if there is any.
    """
    scenarios, solver = candidate.model.scenarios(sample), candidate.model.solver()
    own = solver.costs(candidate.x, scenarios)
    best = solver.saa(scenarios).optimum(what=sample.source)
    optimal = own if np.array_equal(best.x, candidate.x) else solver.costs(best.x, scenarios)
    lowered_by = max(optimal[:, UPPER].mean() - best.bound, 0.0)
    pairs = np.column_stack([optimal[:, UPPER] - lowered_by, own[:, UPPER]])
    return with_slack(pairs, lowered_by + (own[:, UPPER] - own[:, LOWER]).mean())


def differences(pairs: Floats) -> Floats:
    """The candidate's cost less the optimal one, without round-off."""
    found = pairs[..., 1] - pairs[..., 0]
    return np.where(np.abs(found) > ROUNDOFF * np.abs(pairs).max(), found, 0.0)


def pooled_gap(replications: list[Floats], *, as_published: bool) -> Noisy:
    """The mean of the replications' differences, with their mean variance.

    As published, the variance is divided by the number of all the scenarios. That bound holds too rarely,
    since a small estimate comes with a small variance, so it is divided by the number in one replication.
    """
    n = sum(map(len, replications))
    variance = float(np.mean([one.var(ddof=1) for one in replications]))
    mean = max(float(np.concatenate(replications).mean()), 0.0)
    return Noisy(mean, variance / (n if as_published else len(replications[0])), n - 1)


def one_sided(gap: Noisy, optimum: Noisy, candidate: Noisy, level: float, bound: float | None = None) -> Intervals:
    """A sample's optimum is biased low, so only the candidate's value can bound the true optimum from above."""
    estimate = max(gap.value, 0.0)
    bound = max(gap.value + gap.margin(level) if bound is None else bound, 0.0)
    below, margin = optimum.margin((1 + level) / 2), candidate.margin((1 + level) / 2)
    high = max(candidate.value + margin, optimum.value)
    result = Intervals(
        GapInterval(estimate, 0.0, bound, bound),
        Interval(optimum.value, optimum.value - below, high),
        Interval(candidate.value, candidate.value - margin, candidate.value + margin),
    )
    if math.sqrt(gap.variance) > ROUNDOFF * abs(candidate.value):
        return result
    return result.warn(
        doubt(
            "the replicates of the gap are identical, so its bound has no margin",
            "That is not certainty: the samples show too little variation to measure the error. Use larger samples, "
            "or more replications.",
        )
    )
