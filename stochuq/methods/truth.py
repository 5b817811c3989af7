"""The true gap, optimal value and candidate's value under a problem's distribution, for coverage studies.

A small finite distribution is solved exactly. Otherwise the values are means over independent large
samples (Sobol points, where the distribution allows), whose spread gives their standard errors. The
optimum of a sample is optimistic by a bias that falls as one over its size, and is not in that error.
"""

import numpy as np
from dask.delayed import Delayed

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.methods.assessment import Assessment
from stochuq.methods.evaluation.target import target_of
from stochuq.methods.saa import every_scenario, is_enumerable
from stochuq.problem.problem import Problem, distribution_of
from stochuq.problem.sample import Sample
from stochuq.runtime.graph import Graph
from stochuq.runtime.replicates import Needs, replicates
from stochuq.solvers.settings import Settings
from stochuq.stats.designs import design
from stochuq.stats.streams import Purpose, stream

N_BATCHES = 10
_FOR_TRUTH, _NEEDS = 0.4, Needs(fewest=3, planned=3)  # under max_time: its share of the time, and its fewest samples


def estimate_truth(
    graph: Graph, problem: Problem, xhat: dict[str, float], size: int, settings: Settings, seed: int, *, optimise: bool
) -> Delayed:
    """The three values as a minimisation, and their standard errors. Without ``optimise``, only the last."""
    count = 1 if is_enumerable(problem) else N_BATCHES
    arguments = graph.constant("problem", problem), xhat, size // N_BATCHES, settings, seed, optimise
    work = _values, count, *arguments
    values = replicates(graph, "large-sample", *work, combine=np.concatenate, needs=_NEEDS, size=1, share=_FOR_TRUTH)
    return graph.branch("truth").task("truth", _summarise, values, count)


@deadline.in_full()  # the bounds of a stopped solve are no truth
def _values(
    indices: range, problem: Problem, xhat: dict[str, float], size: int, settings: Settings, seed: int, optimise: bool
) -> Floats:
    found = []
    for b in indices:
        if is_enumerable(problem):
            sample, weights = every_scenario(problem)
        else:
            points = design(distribution_of(problem), "sobol", stream(seed, Purpose.TRUTH, b), size)
            sample, weights = Sample(points, problem.columns or (), "a large sample"), np.ones(size)
        target = target_of(None, problem, xhat, settings, seed)
        if optimise:
            candidate = target.candidate
            scenarios, solver = candidate.model.scenarios(sample), candidate.model.solver()
            assessment = Assessment(candidate, scenarios, solver.costs(candidate.x, scenarios))
            found.append(assessment.statistics([(sample.source, weights)], solver.saa(scenarios))[0].mean(axis=1))
        else:
            value = np.average(target(sample.values)[:, 0], weights=weights)
            found.append([np.nan, np.nan, value if target.sense == "minimize" else -value])
    return np.array(found)


def _summarise(values: Floats, n_asked: int) -> tuple[Floats, Floats]:
    if len(values) < n_asked:
        deadline.note_cut(f"the truth was estimated from only {len(values)} of its {n_asked} large samples")
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.zeros(3)
