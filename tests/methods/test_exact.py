import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

import stochuq as sq
from stochuq.methods import exact
from tests.models import edited
from tests.solvers.programs import INTEGER, LINEAR, close

DEMANDS, CHANCES = np.array([2.0, 5.0, 9.0, 20.0]), np.array([0.4, 0.3, 0.2, 0.1])


def covering(edit=lambda m, xi: None, demands=DEMANDS, chances=CHANCES, **options):
    return edited(edit, distribution=sq.Finite(demands, weights=chances), **options)


def cost_of(x):
    return x + 3 * CHANCES @ np.maximum(DEMANDS - x, 0)


def ends(interval):
    return interval.estimate, interval.low, interval.high


def test_auto_gives_the_exact_gap_of_a_small_finite_problem():
    result = sq.gap(covering(), {"x": 1})
    assert (result.method, result.n_samples, result.warnings) == ("exact", 4, ())
    assert (*ends(result.gap), result.gap.upper_bound) == pytest.approx([cost_of(1) - cost_of(5)] * 4)
    assert ends(result.optimal_value) == pytest.approx([cost_of(5)] * 3)
    assert "costs 4.4 more" in repr(result)
    assert "confidence" not in repr(result)
    assert sq.GapResult.from_json(result.to_json()) == result


def test_without_a_candidate_the_optimum_is_assessed():
    result = sq.gap(covering())
    assert (result.xhat, result.gap.high) == ({"x": 5}, 0)
    assert repr(result).endswith("This decision is optimal.")


@pytest.mark.parametrize("option", [{"n_samples": 10}, {"n_replications": 3}, {"as_published": True}])
def test_a_sampling_option_keeps_auto_sampling(option):
    assert sq.gap(covering(), {"x": 1}, rng=0, **option).method == "mrp"


def test_between_the_two_sizes_auto_is_exact_only_for_a_linear_model():
    def whole(m, xi):
        m.x.domain = pyo.Integers

    demands = np.r_[np.zeros(250), 5.0] + np.arange(251) / 1e3
    chances = np.r_[np.full(250, 1e-6), 1 - 250e-6]
    assert sq.gap(covering(demands=demands, chances=chances), {"x": 1}).method == "exact"
    integer = covering(whole, demands, chances)
    assert sq.gap(integer, {"x": 1}, rng=0) == sq.gap(integer, {"x": 1}, method="mrp", rng=0)


@settings(max_examples=12)
@given(LINEAR | INTEGER)
def test_the_gap_is_the_difference_of_two_fresh_extensive_forms(program):
    best, x = program.optimum(program.data), np.zeros(program.n1)
    cost = program.optimum(program.data, x)
    if cost is None:
        return
    model = program.problem(maximise=True)
    problem = sq.Problem(model.build, model.first_stage, distribution=sq.Finite(program.data))
    result = sq.gap(problem, dict.fromkeys(model.first_stage, 0), method="exact")
    assert ends(result.gap) == close(program, [cost - best] * 3)
    assert (result.optimal_value.estimate, result.candidate_value.estimate) == close(program, (-best, -cost))


def test_a_constraint_in_expectation_is_checked_exactly():
    def service(m, xi):
        m.service = pyo.Constraint(expr=xi["demand"] - m.x <= -1)

    problem = covering(service, expected=["service"])
    result = sq.gap(problem, {"x": 9})
    assert result.slacks["service"].low == pytest.approx(9 - 1 - CHANCES @ DEMANDS)
    assert result.gap.high == pytest.approx(cost_of(9) - cost_of(1 + CHANCES @ DEMANDS))
    with pytest.raises(sq.InputError, match="breaks 'service' on average, by 2.1"):
        sq.gap(problem, {"x": 5})


def three_stages(xi):
    """Buy at 1, then at 2 once the first demand is seen, and at 5 once the second is."""
    m = pyo.ConcreteModel()
    m.buy = pyo.Var(range(3), bounds=lambda m, t: (0, 20 if t < 2 else 8))
    m.cover = pyo.Constraint(expr=sum(m.buy.values()) >= xi[0] + xi[1])
    m.limit = pyo.Constraint(expr=m.buy[1] <= 4 + 9 * m.buy[0])
    m.cost = pyo.Objective(expr=m.buy[0] + 2 * m.buy[1] + 5 * m.buy[2])
    return m


PATHS, PATH_CHANCES = np.array([[1.0, 0], [1, 4], [1, 9], [6, 2], [6, 7]]), np.array([0.3, 0.2, 0.1, 0.15, 0.25])
TREE = sq.MultistageProblem(
    three_stages,
    ["buy[0]", "buy[1]"],
    columns=["first", "second"],
    process=sq.Finite(PATHS, weights=PATH_CHANCES),
)


def best_cost_after(first):
    """By trying each whole purchase at each node."""
    seconds = np.arange(21)[:, None]
    short = np.maximum(PATHS.sum(axis=1) - first - seconds, 0)
    costs = np.where(short > 8, np.inf, PATH_CHANCES * (2 * seconds + 5 * short))
    return first + costs[:, :3].sum(axis=1).min() + costs[:, 3:].sum(axis=1).min()


def test_on_an_uneven_tree_later_stages_are_decided_as_well_as_they_can_be():
    result = sq.gap(TREE, {"buy[0]": 2})
    assert (result.method, result.warnings) == ("exact", ())
    assert ends(result.gap) == pytest.approx([best_cost_after(2) - min(map(best_cost_after, range(1, 21)))] * 3)
    assert ends(sq.evaluate(TREE, {"buy[0]": 2}).candidate_value) == pytest.approx([best_cost_after(2)] * 3)
    assert sq.gap(TREE).gap.high == 0
    with pytest.raises(sq.InputError, match="The candidate is infeasible in the tree: .*'cover'"):
        sq.gap(TREE, {"buy[0]": 0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sq.gap(sq.load_problem("cvar"), method="exact"), "needs a finite distribution"),
        (lambda: sq.gap(covering(), method="exact", data=DEMANDS), "data .* is not used by exact"),
        (lambda: sq.gap(covering(), method="exact", n_replications=3), "does not use n_replications"),
        (lambda: sq.gap(TREE, method="exact", max_scenarios=4), "has 5 scenarios, and at most 4"),
        (lambda: sq.evaluate(covering(), {"x": 1}, method="exact", budget=10), "not used by exact"),
        (lambda: sq.coverage(covering(), {"x": 1}, method="exact"), "no coverage to measure"),
    ],
)
def test_exact_refuses_what_it_cannot_do(call, message):
    with pytest.raises(sq.InputError, match=message):
        call()


@pytest.mark.parametrize(("name", "optimum"), [("watc-10-32", -2167.624), ("pltexpa3-6", -13.969368)])
def test_the_optimum_of_a_published_tree_has_no_gap(public_data, name, optimum):
    problem = sq.load_problem(public_data / "smps" / name)
    result = sq.gap(problem, sq.solve(problem))
    assert (result.method, result.gap.high) == ("exact", 0)
    assert result.optimal_value.estimate == pytest.approx(optimum, rel=1e-6)


def test_a_small_gap_is_seen_beside_large_costs():
    result = sq.gap(covering(lambda m, xi: m.x.setub(None), 1e9 + DEMANDS), {"x": 1e9 + 4.5})
    assert ends(result.gap) == pytest.approx([cost_of(4.5) - cost_of(5)] * 3, abs=1e-5)


def test_an_optimum_of_zero_has_no_gap_of_round_off():
    def break_even(m, xi):
        m.cost.set_value(m.cost.expr - cost_of(5) / 7)

    result = sq.gap(covering(break_even, DEMANDS / 7), {"x": 5 / 7 + 1e-15})
    assert (result.gap.high, result.warnings) == (0, ())


def test_without_a_candidate_the_problem_is_solved_once(monkeypatch):
    solved, solve = [], exact.optimum_of
    monkeypatch.setattr(exact, "optimum_of", lambda *given: solved.append(solve(*given)) or solved[-1])
    result = sq.gap(covering(), method="exact")
    assert (len(solved), result.xhat, ends(result.gap)) == (1, {"x": 5}, (0, 0, 0))
