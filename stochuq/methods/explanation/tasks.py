"""The tasks that add an explanation to a method's intervals.

A trial of ``coverage`` shows nobody its explanation, so it has none of them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stochuq.arrays import Floats
from stochuq.methods.assessment import UPPER, Assessment, Candidate
from stochuq.methods.explanation.findings import of_scenarios, of_variables
from stochuq.methods.explanation.optima import Optima, in_time
from stochuq.methods.explanation.rows_needed import Evidence, rows_needed
from stochuq.methods.intervals import Intervals
from stochuq.problem.sample import Sample
from stochuq.results.explanation import UNKNOWN, Explanation, RowsAdvice
from stochuq.runtime.contexts import is_inline
from stochuq.runtime.graph import Graph

_SAMPLES_IF_QUICK, _SAMPLES_IF_SLOW = 6, 2  # replications that are solved again, for their decisions


def explained(graph: Graph, found: Delayed, explain: Callable[..., Explanation], *arguments: Any) -> Delayed:
    """The intervals, with what ``explain`` makes of them and of the ``arguments``."""
    if is_inline():
        return found
    return graph.branch("explanation").task("explain", _with_explanation, found, explain, *arguments)


def _with_explanation(found: Intervals, explain: Callable[..., Explanation], *arguments: Any) -> Intervals:
    explanation = in_time(explain, found, *arguments)
    return replace(found, explanation=Explanation(missing=explanation) if isinstance(explanation, str) else explanation)


def on_data(found: Intervals, assessment: Assessment, tolerance: float | None, level: float, noun: str) -> Explanation:
    """``noun`` is what a scenario with no label is called."""
    rows, own = found.row_costs(), assessment.costs[:, UPPER]
    optima = rows.optima
    if not isinstance(optima, Optima):
        return Explanation(missing=optima, rows=RowsAdvice(tolerance, UNKNOWN) if tolerance else None)
    advice = None
    if tolerance:
        error = float(np.std(own - optima.costs, ddof=1)) / math.sqrt(rows.n_independent)
        seen = Evidence(
            found.gap, len(own), optima.optimism, error, optima.is_choice, resamples_part=not rows.is_series
        )
        advice = rows_needed(seen, tolerance, level)
    variables = of_variables(assessment.candidate, optima.x, optima.spread)
    return replace(variables, rows=advice, **of_scenarios(assessment.scenarios.sample, noun, own, optima.costs))


def on_every_scenario(found: Intervals, assessment: Assessment, weights: Floats, optimum: Floats) -> Explanation:
    """``optimum`` holds a bound and a value, and then the decision."""
    candidate, scenarios, x = assessment.candidate, assessment.scenarios, optimum[2:]
    variables = replace(of_variables(candidate, x), sample="the whole distribution")
    if found.gap.estimate == 0:
        return replace(variables, is_tie=True)
    optimal = candidate.model.solver().costs(x, scenarios)[:, UPPER]
    return replace(variables, **of_scenarios(scenarios.sample, "row", assessment.costs[:, UPPER], optimal, weights))


def on_a_tree(found: Intervals, candidate: Candidate, optimum: Floats) -> Explanation:
    return replace(of_variables(candidate, optimum[2:]), sample="the whole tree", is_tie=found.gap.estimate == 0)


def on_replications(found: Intervals, candidate: Candidate, sample_of: Callable[..., Sample], seed: int) -> Explanation:
    """The replications keep only their values, so the first few are solved again."""
    model, solver = candidate.model, candidate.model.solver()
    first = model.scenarios(sample_of(model.problem, seed, 0))
    count = _SAMPLES_IF_QUICK if model.backend.has_quick_resamples(first) else _SAMPLES_IF_SLOW
    count = min(count, len(found.replications or ()))
    samples = [first, *(model.scenarios(sample_of(model.problem, seed, r)) for r in range(1, count))]
    optima = np.array([solver.saa(one).optimum(what=one.sample.source, start=candidate.x).x for one in samples])
    own, optimal = (solver.costs(x, first)[:, UPPER] for x in (candidate.x, optima[0]))
    variables = replace(of_variables(candidate, optima[0], optima), sample="the first replication")
    return replace(variables, **of_scenarios(first.sample, "draw", own, optimal))
