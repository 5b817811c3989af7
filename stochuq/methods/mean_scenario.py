"""The decision that would be best if the inputs always took their mean values."""

import math
from dataclasses import replace

import numpy as np

from stochuq import deadline
from stochuq.arrays import Floats
from stochuq.compiler.model import Model
from stochuq.errors import InputError, SolveError
from stochuq.methods.saa import every_scenario, is_enumerable
from stochuq.problem.distributions.base import Distribution, Independent
from stochuq.problem.distributions.process import Process, Stagewise
from stochuq.problem.problem import Problem, distribution_of
from stochuq.problem.sample import MAX_VALUES, Sample
from stochuq.problem.weighted_table import WeightedTable
from stochuq.solvers.matrices import Block, Scenarios
from stochuq.stats.designs import design
from stochuq.stats.streams import Purpose, stream

_EVEN_POINTS, _PLAIN_DRAWS, _SLOW_DRAWS = 2**14, 100_000, 1000
_MOST_EVEN_INPUTS = 1000
_SOURCE = "the mean scenario"
_ADVICE = "The mean of the scenarios need not be one that can happen. Give a decision in place of 'mean'."


def mean_decision(model: Model, rows: Sample | None) -> tuple[Floats, list[str]]:
    """For the mean of these rows, or else of the problem's distribution, and a note if that mean is only estimated."""
    sample, weights, notes = (rows, None, []) if rows is not None else _standing_for(model.problem)
    if model.problem.origin.only_names_scenarios:
        scenario = _of_mean_coefficients(model, sample, weights)
    else:
        mean = np.average(sample.values, axis=0, weights=weights)
        scenario = model.scenarios(Sample(mean[None], sample.names, _SOURCE, advice=_ADVICE))
    try:
        with deadline.uncut():
            x, (bound, value) = own_optimum(model, scenario, _SOURCE)
    except SolveError as error:
        raise InputError(f"There is no candidate 'mean'. {error}") from error
    if math.isfinite(model.settings.time_limit) and value - bound > 2 * model.settings.mip_gap * abs(value) + 1e-9:
        raise SolveError("The time limit stopped the solve of the mean scenario. Raise time_limit (--time-limit).")
    return x, notes


def own_optimum(model: Model, scenario: Scenarios, what: str) -> tuple[Floats, Floats]:
    """The best first stage for one scenario that is known in advance, and the bound and the value of its cost."""
    depth = len(model.pattern.stage_ends)
    if depth == 1:
        best = model.solver().saa(scenario).optimum(what=what)
        return best.x, np.array([best.bound, best.value])
    path = model.solver().tree(scenario, np.zeros((1, depth), dtype=int), np.ones(1), None, what=what)
    return path.decisions[0, : model.pattern.n_first], np.array([path.bound, path.value])


def _standing_for(problem: Problem) -> tuple[Sample, Floats | None, list[str]]:
    """Points and weights that have the distribution's mean, or nearly. They do not depend on the run's seed."""
    law: Distribution = distribution_of(problem)
    if is_enumerable(problem) or isinstance(law, WeightedTable):
        return *every_scenario(problem), []
    if isinstance(law, Stagewise):
        law = Independent(law.laws)
    rng, names, most = stream(0, Purpose.MEAN), problem.columns or (), MAX_VALUES // law.dimension
    is_slow = problem.origin.only_names_scenarios or isinstance(law, Process)
    if law.n_uniforms and law.n_uniforms <= _MOST_EVEN_INPUTS and not is_slow:
        return Sample(design(law, "sobol", rng, min(_EVEN_POINTS, most)), names), None, []
    count = min(_SLOW_DRAWS if is_slow else _PLAIN_DRAWS, most)
    note = f"The mean scenario is that of {count:,} draws, since the distribution can only be sampled."
    return Sample(law.sample(rng, count), names, "the drawn scenarios"), None, [note]


def _of_mean_coefficients(model: Model, sample: Sample, weights: Floats | None) -> Scenarios:
    """Where ξ only names a scenario, its mean names none. Each number of the program is averaged instead."""
    scenarios = model.scenarios(sample)
    if len(scenarios.blocks) > 1 or not model.backend.solves_matrices:
        raise InputError(
            "This model's scenarios have names and no inputs, so the candidate 'mean' averages their coefficients. "
            "That needs a linear model with the same variables and constraints in each scenario, and HiGHS."
        )
    (block,) = scenarios.blocks
    mean = np.average(block.values, axis=0, weights=scenarios.merged_weights(weights))
    first = replace(sample.take(np.zeros(1, dtype=int)), source=_SOURCE)
    return Scenarios(first, [Block(block.template, mean[None])], np.zeros(1, dtype=int))
