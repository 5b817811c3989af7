"""Widen the intervals for scenarios that could happen, though the data does not hold them.

Whatever N rows have not shown has a probability with the law Beta(1, N): 1/(N + 1) on average, and under about 3/N
with 95% confidence. The Bayesian bootstrap (Rubin 1981) of the data and one more row gives that row just such a weight.
All of it goes to the stress scenario that harms most, so that listing milder ones beside it changes nothing.
In a time series, N is the number of independent rows that the series is worth.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.errors import InputError, spelling
from stochuq.methods.assessment import CANDIDATE, GAP, LOWER, OPTIMUM, UPPER, Assessment
from stochuq.methods.intervals import Intervals
from stochuq.methods.options import RunSpec
from stochuq.methods.resampling.base import Scheme, resamples, warm_up
from stochuq.methods.resampling.pool import Pool, Resamples, costs_where_feasible
from stochuq.methods.resampling.pool_neighbours import with_neighbours
from stochuq.methods.resampling.pool_rounds import grown
from stochuq.methods.resampling.student import enough_for_quantiles
from stochuq.methods.row_costs import Priced
from stochuq.problem.sample import Sample
from stochuq.results.base import GapInterval, Interval
from stochuq.results.certificates import doubt
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs
from stochuq.runtime.tasks import Foregone

MOST_STRESS = 200
N_RESAMPLES = 400
_POOL_SOLVES = 20
_UNFORESEEN = 0.25  # of the worst stress scenario's harm, which even the decision that is fitted to it may suffer


def check_stress(stress: Sample) -> None:
    if len(stress) > MOST_STRESS:
        raise InputError(
            f"{spelling('stress')} has {len(stress):,} scenarios, past the limit of {MOST_STRESS}. Only the one that "
            "harms most gets any weight, so keep the most extreme."
        )


def with_stress(graph: Graph, found: Delayed, assessment: Delayed, stress: Sample, spec: RunSpec) -> Delayed:
    graph = graph.branch("stress")
    joined = graph.task("add-stress", _joined, assessment, graph.constant("stress", stress))
    n_independent = graph.task("independent-rows", _n_independent, found)
    each_alone = graph.batches("stress", _each_alone, len(stress), joined, n_independent, spec, share=0.25)
    screened = graph.reduce("collect", np.concatenate, each_alone)
    scheme = graph.task("scheme", _scheme, screened, spec.n, n_independent)
    unless_pooled = graph.adaptive("stress-pool", _by_pool_if_slow, found, joined, scheme, spec)
    warm = warm_up(graph, unless_pooled, scheme, N_RESAMPLES, spec.seed)
    exact = resamples(graph, "stress-resamples", warm, scheme, N_RESAMPLES, spec.seed, needs=Needs())
    replicates = graph.whichever("collect", exact.after())
    return graph.task("intervals", _widened, found, joined, screened, replicates, stress, spec)


def _joined(assessment: Assessment, stress: Sample) -> Assessment:
    """The stress scenarios are priced by themselves, so that an error names their own file and line."""
    candidate, model = assessment.candidate, assessment.candidate.model
    costs = model.solver().costs(candidate.x, model.scenarios(stress))
    scenarios = model.scenarios(Sample.join([assessment.scenarios.sample, stress]))
    return Assessment(candidate, scenarios, np.concatenate([assessment.costs, costs]))


def _n_independent(found: Intervals) -> int:
    return found.row_costs().n_independent


def _largest_chance(n_independent: int, level: float) -> float:
    """The most probability that the data leaves room for, in events that it does not hold."""
    return float(1 - (1 - level) ** (1 / n_independent))


def _each_alone(indices: range, joined: Assessment, n_independent: int, spec: RunSpec) -> Floats:
    """The statistic of the data with one stress scenario, at the most probability that the data leaves room for."""
    chance = _largest_chance(n_independent, spec.level)
    weights = np.zeros((len(indices), len(joined.costs)))
    weights[:, : spec.n] = (1 - chance) / spec.n
    weights[np.arange(len(indices)), spec.n + np.array(indices)] = chance
    return joined.statistics((f"stress scenario {k + 1}", row) for k, row in zip(indices, weights, strict=True))


def _worst(screened: Floats) -> int:
    """The one that widens the gap most, and among equals the one that costs the candidate most."""
    return int(np.lexsort([screened[:, CANDIDATE, UPPER], screened[:, GAP, UPPER]])[-1])


def _scheme(screened: Floats, n: int, n_independent: int) -> Scheme:
    return partial(_dirichlet, n=n, n_independent=n_independent, n_stress=len(screened), chosen=_worst(screened))


def _dirichlet(rng: np.random.Generator, n: int, n_independent: int, n_stress: int, chosen: int) -> Floats:
    """Each run of rows that is worth one independent row shares one weight, and the stress scenario has another."""
    draws, runs = rng.exponential(size=n_independent + 1), np.arange(n) * n_independent // n
    weights = np.zeros(n + n_stress)
    weights[:n] = (draws[:-1] / np.bincount(runs))[runs]
    weights[n + chosen] = draws[-1]
    return weights


def _by_pool_if_slow(
    graph: Graph, found: Intervals, joined: Assessment, scheme: Scheme, spec: RunSpec
) -> Assessment | Foregone:
    """Where the data's own resamples needed a pool, the stressed ones begin from it."""
    if found.pool is None:
        return joined
    solver, added = joined.candidate.model.solver(), joined.scenarios.take(np.arange(spec.n, len(joined.costs)))
    in_stress = np.array([costs_where_feasible(solver, x, added) for x in found.pool.decisions])
    known = Priced(found.pool.decisions, np.hstack([found.pool.costs, in_stress]))
    joined = replace(joined, plan=solver.saa(joined.scenarios, _POOL_SOLVES).shared_work())
    pool = Pool.of(joined, Resamples(scheme, N_RESAMPLES, spec.seed), known)
    if (with_hedges := with_neighbours(graph, pool)) is None:
        deadline.note_cut("there was no time to price the optimum's neighbours under the stress")
    return Foregone(grown(graph, with_hedges or pool, _POOL_SOLVES, spec.level).replicates)


def _widened(
    found: Intervals, joined: Assessment, screened: Floats, replicates: Floats, stress: Sample, spec: RunSpec
) -> Intervals:
    """Each interval covers both the method's own and the stressed one. The estimates stay those of the data."""
    worst, tail = _worst(screened), (1 - spec.level) / 2
    if len(replicates) < N_RESAMPLES:
        cause = f"there was time for only {len(replicates)} of the {N_RESAMPLES} resamples with the stress scenarios"
        deadline.note_cut(cause)
        if len(replicates) < enough_for_quantiles(spec.level):
            found = found.warn(doubt(cause, "Allow more time (max_time)."))

    def ends(quantity: int, own: Interval) -> tuple[float, float, float]:
        # Another stress scenario may move this quantity further from the data's own value than the worst one does.
        lows, highs = screened[:, quantity].T
        further_down = max(min(lows[worst], own.estimate) - lows.min(), 0.0)
        further_up = max(highs.max() - max(highs[worst], own.estimate), 0.0)
        low = np.quantile(replicates[:, quantity, LOWER], tail) - further_down
        high = np.quantile(replicates[:, quantity, UPPER], 1 - tail) + further_up
        return own.estimate, min(own.low, low), max(own.high, high)

    bound = max(found.gap.upper_bound, np.quantile(replicates[:, GAP, UPPER], spec.level))
    estimate, low, high = ends(GAP, found.gap)
    # The resamples may not reach so far into the tail, and a pool may lack the decision that guards against the stress.
    if N_RESAMPLES * (1 - spec.level) < 5 or found.pool is not None:
        bound, high = max(bound, screened[worst, GAP, UPPER]), max(high, screened[worst, GAP, UPPER])
    optimum, candidate = Interval(*ends(OPTIMUM, found.optimum)), Interval(*ends(CANDIDATE, found.candidate))
    # The stressed optimum guards against that very scenario, and real events of its kind would differ from it.
    harm = max(screened[worst, CANDIDATE, UPPER] - found.candidate.estimate, 0.0)
    far_end = max(optimum.high, min(optimum.high + _UNFORESEEN * harm, candidate.high))
    found = replace(
        found,
        gap=GapInterval(estimate, max(low, 0.0), high, bound),
        optimum=replace(optimum, high=far_end),
        candidate=candidate,
        chosen=found.chosen | {"stress": len(stress)},
    )
    costs = joined.costs[:, UPPER]
    if costs[spec.n :].max() > np.median(np.sort(costs[: spec.n])[-3:]):
        has_widths = bound > 0 and all(one.high > one.low for one in (found.gap, found.optimum, found.candidate))
        return replace(found, knows_tail=True, collapsed=() if has_widths else found.collapsed)
    return found.warn(
        f"No scenario of {stress.source} costs the candidate more than the data's own dearest rows, so the stress "
        "says little of what the data may lack."
    )
