"""The sample average approximation: the best decision for a given set of scenarios."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from stochuq.arrays import Floats
from stochuq.compiler.model import Model
from stochuq.errors import InputError
from stochuq.methods.auditing import audited_plan
from stochuq.problem.problem import Problem, distribution_of
from stochuq.problem.sample import Sample
from stochuq.problem.weighted_table import WeightedTable
from stochuq.runtime.graph import Graph
from stochuq.runtime.rounds import compute_round
from stochuq.solvers.backends.protocol import Saa
from stochuq.solvers.matrices import Scenarios
from stochuq.solvers.saa.strategy import Optimum, in_one_batch

MAX_EXACT = 10_000


def is_enumerable(problem: Problem) -> bool:
    return problem.distribution is not None and problem.distribution.n_atoms <= MAX_EXACT


def every_scenario(problem: Problem) -> tuple[Sample, Floats]:
    """The points of a finite distribution, and their probabilities."""
    distribution = distribution_of(problem)
    if isinstance(distribution, WeightedTable):  # its rows are listed already, however many they are
        weights = distribution.atoms()[1]
        return distribution.table.take(weights.nonzero()[0]), weights[weights > 0]
    if not is_enumerable(problem):
        raise InputError(
            f"The distribution has {distribution.n_atoms:,.7g} scenarios, and at most {MAX_EXACT:,} are "
            "solved exactly. Use n_samples (--n-samples) to solve a sample of them."
        )
    points, weights = distribution.atoms()
    files = problem.origin.scenario_files
    labels = np.array(files, dtype=object)[weights > 0] if len(files) == len(points) else None
    return Sample(points[weights > 0], problem.columns or (), "the distribution", labels=labels), weights[weights > 0]


def audited_optimum(
    graph: Graph | None, model: Model, scenarios: Scenarios, weights: Floats | None, seed: int
) -> tuple[Model, Optimum]:
    """The optimum, found again without shortcuts if they fail their audit, and the model as that audit left it."""
    saa = _saa(graph, model, scenarios)
    optimum = saa.optimum(weights, what=_name(scenarios))
    audited = audited_plan(model, scenarios, saa.shared_work(), seed)
    if audited.backend is not model.backend:
        optimum = optimum_of(graph, audited, scenarios, weights)
    return audited, optimum


def optimum_of(graph: Graph | None, model: Model, scenarios: Scenarios, weights: Floats | None = None) -> Optimum:
    return _saa(graph, model, scenarios).optimum(weights, what=_name(scenarios))


def _saa(graph: Graph | None, model: Model, scenarios: Scenarios) -> Saa:
    """With the ``graph`` of a driver, each round of large second stages is a set of tasks."""
    if graph and math.isfinite(model.settings.time_limit):
        # A saved round is known by its number, and a search that the clock stops takes other rounds on another run.
        graph = graph.unsaved("rounds")
    return model.solver().saa(scenarios, spread=partial(_as_tasks, graph) if graph else in_one_batch)


def _name(scenarios: Scenarios) -> str:
    return f"{len(scenarios):,} rows of {scenarios.sample.source}"


def _as_tasks(graph: Graph, function: Callable[[range, Any], Any], total: int, shared: Any, size: int) -> list[Any]:
    batches = graph.batches("second-stages", function, total, graph.constant("round", shared), size=size)
    return list(compute_round(batches))


def best_decision(graph: Graph | None, model: Model, sample: Sample) -> dict[str, float]:
    """A candidate. It needs no audit, since its assessment does not take it to be optimal."""
    return model.decision(optimum_of(graph, model, model.scenarios(sample)).x)
