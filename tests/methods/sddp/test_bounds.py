"""The bounds of sddp, against extensive forms and dynamic programming."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import stochuq as sq
from tests.methods.sddp.stagewise import DEMAND, random_problem, stock_problem, stock_values

IS_LONG = bool(os.environ.get("STOCHUQ_TEST_LONG"))
THREE = sq.Finite([4.0, 9.0, 16.0], weights=[0.3, 0.5, 0.2])


@settings(max_examples=300 if IS_LONG else 5)
@given(st.integers(0, 10**6), st.sampled_from([1, -1]))
@example(36, -1)  # which is infeasible
def test_the_bound_never_passes_the_extensive_form_and_converges_to_it(seed, sense):
    problem = random_problem(seed, sense)
    try:
        optimum = sq.solve(problem).value
    except sq.SolveError as error:
        with pytest.raises(sq.SolveError, match="infeasible" if "infeasible" in str(error) else "unbounded"):
            sq.solve(problem, method="sddp", rng=seed)
        return
    found = sq.solve(problem, method="sddp", n_samples=8, rng=seed)
    bounds = sense * np.array([step.optimum for step in found.sddp.iterations if step.optimum is not None])
    assert bounds.max() <= sense * optimum + 1e-6 * (1 + abs(optimum))
    assert (found.bound, found.value) == pytest.approx((optimum, optimum), rel=1e-6, abs=1e-6)


def test_a_poor_candidate_gets_its_exact_gap():
    problem, poor = stock_problem(laws=[THREE] * 3, sense=-1), {"order[0]": 3.0}
    exact, found = sq.gap(problem, poor), sq.gap(problem, poor, method="sddp", n_samples=8, rng=0)
    assert (exact.method, exact.why_method, found.sddp.is_proven) == ("exact", "the tree is small", True)
    assert (found.gap.low, found.gap.upper_bound) == pytest.approx([exact.gap.estimate] * 2, rel=1e-5)
    assert found.candidate_value.estimate == pytest.approx(exact.candidate_value.estimate)


def test_continuous_inputs_are_bounded_for_the_true_problem():
    orders, values = stock_values(3)
    found = sq.gap(stock_problem(3), {"order[0]": orders[800]}, n_samples=200, confidence_level=0.999, rng=0)
    assert (found.method, found.sddp.cuts_are_proven) == ("sddp", False)
    assert found.optimal_value.low < values.min() < found.optimal_value.high
    assert found.candidate_value.low < values[800] < found.candidate_value.high
    assert 0 < found.gap.upper_bound - (values[800] - values.min()) < 0.05 * values.min()


@pytest.mark.skipif(not IS_LONG, reason="takes minutes: set STOCHUQ_TEST_LONG=1")
@pytest.mark.timeout(3600)
def test_the_level_holds_under_a_skewed_input():
    law = stats.lognorm(0.6, scale=7)
    orders, values = stock_values(law=law)
    problem, poor = stock_problem(laws=[law] * 3), 600
    runs = [sq.gap(problem, {"order[0]": orders[poor]}, n_samples=100, rng=seed) for seed in range(100)]
    held = {
        "bound": np.mean([run.gap.upper_bound >= values[poor] - values.min() for run in runs]),
        "optimum": np.mean([run.optimal_value.low <= values.min() <= run.optimal_value.high for run in runs]),
    }
    print(held)
    assert min(held.values()) >= 0.93


def test_a_spike_that_the_sampled_outcomes_may_lack_withholds_the_certificate():
    def price_with_spikes(m, xi):
        m.goal.expr += 4000 * pyo.Expr_if(xi[0] > DEMAND.isf(0.002), 1, 0) * m.order[1]

    found = sq.gap(stock_problem(3, edit=price_with_spikes), {"order[0]": 8.0}, n_samples=8, rng=0)
    assert (found.method, found.certified) == ("sddp", False)
    assert any("stage 2 have rare, extreme values" in text for text in found.warnings)


@pytest.mark.parametrize(("law", "is_heavy"), [(stats.pareto(1.1), True), (stats.poisson(0.005), False)])
def test_an_input_of_infinite_variance_withholds_the_certificate(law, is_heavy):
    found = sq.gap(stock_problem(3, [THREE, law]), {"order[0]": 8.0}, max_iterations=1, n_samples=8, rng=0)
    assert (
        any(text.startswith("Not certified: the inputs of stage 3 have a tail") for text in found.warnings) == is_heavy
    )


def with_a_disaster(n_outcomes):
    """Once in a million times the demand is three million, which adds 12 to a stage's expected cost."""
    usual = n_outcomes - 1
    return sq.Finite([*np.linspace(4, 16, usual), 3e6], weights=[*[(1 - 1e-6) / usual] * usual, 1e-6])


def test_a_rare_outcome_among_many_listed_ones_is_in_the_simulated_cost():
    problem, poor = stock_problem(laws=[THREE, THREE, with_a_disaster(40)]), {"order[0]": 3.0}
    exact, found = sq.gap(problem, poor), sq.gap(problem, poor, max_iterations=1, n_samples=200, rng=0)
    assert (found.sddp.policy_is_exact, found.certified) == (False, True)
    assert found.candidate_value.estimate > found.sddp.iterations[-1].candidate
    assert found.candidate_value.high >= exact.candidate_value.estimate
    assert found.gap.upper_bound >= exact.gap.estimate


@pytest.mark.parametrize("branching", [None, 300])
def test_a_rare_outcome_among_too_many_to_simulate_withholds_the_certificate(branching):
    problem = stock_problem(3, [THREE, with_a_disaster(300)])
    found = sq.gap(problem, {"order[0]": 3.0}, branching=branching, max_iterations=1, n_samples=200, rng=0)
    assert not found.certified
    assert any("stage 3 have rare, extreme values" in text for text in found.warnings)


def test_a_simulated_cost_is_never_below_the_proven_bound():
    problem = stock_problem(3, [THREE, with_a_disaster(300)])
    found = sq.solve(problem, branching=300, max_iterations=1, n_samples=8, rng=0)
    assert found.value >= found.bound == found.sddp.iterations[-1].optimum


@pytest.mark.system
def test_a_published_problem_of_six_stages_is_solved_without_its_tree(public_data):
    found = sq.solve(sq.load_problem(public_data / "smps" / "pltexpa6-6"), rng=0)
    assert (found.method, found.sddp.is_proven) == ("sddp", True)
    assert (found.bound, found.value) == pytest.approx([-28.134408] * 2, abs=1e-6)
