import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import stochuq as sq
from tests.models import compiled, edited

DEMANDS = np.array([3.0, 8.0, 1.0, 5.0, 6.0, 2.0])


def assess(edit, x, **options):
    return sq.gap(edited(edit), {"x": x}, data=DEMANDS, n_resamples=50, rng=0, **options)


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_an_infeasible_candidate_names_the_row_and_constraint(domain):
    def scarce(m, xi):
        m.y.setub(2)
        m.y.domain = domain

    with pytest.raises(sq.InputError, match=r"infeasible for row 2 of the data .*demand=8.*constraint 'cover'"):
        assess(scarce, 5)


def budget(m, xi):
    m.budget = pyo.Constraint(expr=2 * m.x <= 10)


def whole(m, xi):
    m.x.domain = pyo.Integers


@pytest.mark.parametrize(
    ("edit", "x", "message"),
    [
        (budget, 5.1, "first-stage constraint 'budget': it is 10.2 and must be at most 10"),
        (budget, -0.1, "bound on 'x': it is -0.1 and must be at least 0"),
        (whole, 2.5, "'x' the value 2.5, but it must be an integer"),
        (lambda m, xi: m.x.setub(xi[0]), 1.5, "bound on 'x' for row 3"),
        (budget, float("nan"), "'x' is NaN"),
        (budget, "5", "not a finite number"),
    ],
)
def test_a_candidate_must_meet_the_first_stage(edit, x, message):
    with pytest.raises(sq.InputError, match=message):
        assess(edit, x)


@pytest.mark.parametrize("edit", [lambda m, xi: None, lambda m, xi: float(xi["demand"])], ids=["traced", "built"])
def test_quantities_near_the_solvers_tolerance_are_not_certified(edit):
    demands = np.random.default_rng(0).uniform(50, 150, 40)
    for unit, is_sound in ((1e-8, False), (1e-4, True)):
        found = sq.gap(edited(edit), {"x": 90 * unit}, data=demands * unit, n_resamples=50, rng=0)
        assert found.certified == is_sound
        assert any("smaller units" in text for text in found.warnings) != is_sound


def test_rounding_is_forgiven():
    assert assess(whole, 3.00001).xhat == {"x": 3}
    assert assess(budget, -1e-7).xhat == {"x": 0}
    result = assess(budget, 5.0001)
    assert any("'budget'" in warning for warning in result.warnings)
    assert result.gap.low >= 0


@pytest.mark.parametrize(
    ("xhat", "message"),
    [
        ({"x[1]": 1, "x[22]": 3}, r"'x\[22\]'.*Did you mean 'x\[2\]'"),
        ({"x[1]": 1}, r"missing a value for 'x\[2\]'"),
        ({"x[1]": 1, "x[2]": 1, "x[ 2]": 1}, "twice"),
        ({"x": [1, 3]}, "one entry per index"),
    ],
)
def test_a_candidate_must_name_each_variable_once(xhat, message):
    with pytest.raises(sq.InputError, match=message):
        sq.gap(sq.load_problem("schultz"), xhat, n_samples=10)


@pytest.mark.parametrize("n_resamples", [10, 200])
def test_an_unbounded_resample_is_named(n_resamples):
    def speculate(m, xi):
        m.x.setub(None)
        m.cost.set_value((xi[0] - 4) * m.x + 3 * m.y)

    with pytest.raises(sq.SolveError, match=r"resample \d+ is unbounded"):
        sq.gap(edited(speculate), {"x": 1}, data=DEMANDS, n_resamples=n_resamples, rng=0)


def test_an_infeasible_sample_names_the_rows_that_conflict():
    def narrow(m, xi):
        m.near = pyo.Constraint(expr=(xi[0] - 3, m.x, xi[0] + 3))

    with pytest.raises(sq.SolveError, match=r"infeasible.*'near' cannot be met for row"):
        sq.solve(edited(narrow), data=DEMANDS)


def test_an_unbounded_second_stage_is_named():
    with pytest.raises(sq.InputError, match="second stage is unbounded for row 3"):
        assess(lambda m, xi: m.cost.set_value(m.x + (xi[0] - 1.5) * m.y), 1)


def test_the_users_own_highs_threads_are_no_obstacle_before_or_after():
    def theirs(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.minimize(highs.addVariable(1, 2))
        return highs.getModelStatus()

    assert theirs(3) == highspy.HighsModelStatus.kOptimal
    assert sq.solve(edited(budget), data=DEMANDS).xhat == {"x": 5}
    assert theirs(2) == highspy.HighsModelStatus.kOptimal


def packing():
    sizes = np.random.default_rng(0).integers(20, 60, (2, 12))

    def build(xi):
        m = pyo.ConcreteModel()
        m.room = pyo.Var(bounds=(0, 200))
        m.take = pyo.Var(range(12), within=pyo.Binary)
        m.fit = pyo.Constraint(expr=sum(int(s) * m.take[j] for j, s in enumerate(sizes[0])) <= m.room + xi[0])
        m.net = pyo.Objective(expr=m.room - sum(int(v) * m.take[j] for j, v in enumerate(sizes[1])))
        return m

    return sq.Problem(build, "room")


@pytest.mark.parametrize("options", [{"method": "bootstrap", "interval": "basic"}, {"method": "bagging"}])
def test_a_mip_stopped_early_widens_every_interval(options):
    common = {"data": [40, 55, 90, 20, 70.0], "n_resamples": 6, "rng": 0, **options}
    tight = sq.gap(packing(), {"room": 10}, **common)
    loose = sq.gap(packing(), {"room": 10}, mip_gap=0.3, **common)
    assert loose.gap.estimate > tight.gap.estimate
    assert loose.gap.upper_bound > tight.gap.upper_bound
    assert loose.optimal_value.low < tight.optimal_value.low
    assert any("mip_gap" in warning for warning in loose.warnings)


def test_a_solve_stopped_early_brackets_the_optimum():
    data = [40, 55, 90, 20, 70.0]
    exact, early = sq.solve(packing(), data=data), sq.solve(packing(), data=data, mip_gap=0.3)
    assert early.bound < exact.value <= early.value
    assert early.warnings


def test_a_time_limit_too_short_for_a_bound_is_an_error():
    with pytest.raises(sq.SolveError, match="time limit"):
        sq.solve(sq.load_problem("knapsack"), n_samples=200, time_limit=1e-6, rng=0)


def test_the_time_limit_applies_to_each_solve_not_to_their_sum():
    problem, rng = sq.load_problem("knapsack"), np.random.default_rng(0)
    model, scenarios = compiled(problem, problem.distribution.sample(rng, 10), time_limit=60.0)
    saa = model.solver().resume(scenarios, None)
    for _ in range(3):
        saa.minimum(rng.random(10), what="it")
    assert saa._workspace.form.program._highs.getOptions().time_limit > 60


def fixed_charge(big):
    def edit(m, xi):
        m.cheap, m.open = pyo.Var(bounds=(0, None)), pyo.Var(within=pyo.Binary)
        m.cover.set_value(m.x + m.y + m.cheap >= xi["demand"])
        m.gate = pyo.Constraint(expr=m.cheap <= big * m.open)
        m.cost.expr += m.cheap + 7 * m.open

    return edit


@pytest.mark.parametrize("big", [1e2, 1e7, 1e9, 1e13])
def test_a_big_m_gives_the_right_value_or_an_error(big):
    truth = np.minimum(3 * DEMANDS, DEMANDS + 7).mean()
    try:
        value = assess(fixed_charge(big), 0, method="bootstrap").candidate_value.estimate
    except sq.SolveError as error:
        value = str(error)
    assert value == pytest.approx(truth) or (big > 1e7 and "big-M" in value)


@pytest.mark.parametrize("n_resamples", [5, 50])
def test_costs_of_very_different_sizes_are_all_heeded(n_resamples):
    def in_units(unit):
        def edit(m, xi):
            m.z = pyo.Var(bounds=(0, 1))
            m.x.setub(100 * unit)
            m.cover.set_value(m.x + m.y >= unit * xi["demand"])
            m.cost.set_value((m.x + 3 * m.y) / unit + m.z)

        return sq.gap(edited(edit), {"x": unit}, data=DEMANDS, method="bagging", n_resamples=n_resamples, rng=0).gap

    assert in_units(1e9).high == pytest.approx(in_units(1).high)
