"""The examples against values that were computed independently."""

import numpy as np
import pytest

import stochuq as sq
from tests.models import compiled


@pytest.mark.parametrize(
    ("name", "options", "value", "optimum"),
    [
        ("newsvendor", {}, 558.3170, 558.5240),
        ("cvar", {}, 2.115520, 1.754983),
        ("farmer", {}, -151_631.3, -159_314.9),
        ("farmer", {"yield_cv": None}, -104_443.1, -133_255.8),
        ("farmer", {"crops_multiplier": 2}, 2 * -151_631.3, None),
        ("knapsack", {}, 17_801.5, 20_116),
        ("knapsack", {"low": 416}, 24_950.5, None),
        ("schultz", {}, -60.004132, None),
    ],
)
def test_large_samples_give_the_known_values(name, options, value, optimum):
    problem = sq.load_problem(name, **options)
    model, scenarios = compiled(problem, problem.distribution.sample(np.random.default_rng(0), 20_000))

    def check(xhat, truth):
        costs = model.sign * model.solver().costs(np.array([xhat[v] for v in model.first_stage]), scenarios)[:, 1]
        assert costs.mean() == pytest.approx(truth, abs=4 * costs.std() / np.sqrt(len(costs)))

    check(problem.reference, value)
    if optimum:
        check(sq.solve(problem, n_samples=1000, rng=0).xhat, optimum)


def test_schultz_is_solved_exactly():
    result = sq.solve(sq.load_problem("schultz"))
    assert (result.method, result.xhat) == ("exact", {"x[1]": 0, "x[2]": 4})
    assert result.value == pytest.approx(-62.289256)
    assert sq.solve(sq.load_problem("schultz", c2=-3.768595041)).value == pytest.approx(-61.363636)


def test_siting_opens_the_depots_that_trying_every_choice_finds():
    problem = sq.load_problem("siting", depots=3, customers=4)
    demands = problem.distribution.sample(np.random.default_rng(0), 20)
    choices = [{f"open[{d}]": (bits >> d) & 1 for d in range(3)} for bits in range(8)]
    costs = [sq.evaluate(problem, choice, data=demands).candidate_value.estimate for choice in choices]
    assert costs[0] == pytest.approx(20 * demands.sum(axis=1).mean())  # with no depot, all demand is penalised
    best = sq.solve(problem, data=demands)
    assert (best.xhat, best.value) == (choices[np.argmin(costs)], pytest.approx(min(costs)))
    assert problem.reference in choices[1:]
