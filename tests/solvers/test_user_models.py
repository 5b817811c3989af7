"""Models as users write them: loose bounds, big-M rows, steps in the recourse, fixed variables and small QPs."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochuq as sq
from tests.models import edited
from tests.solvers.user_models import Cvar, LinearStock, Semivariance, Stock, check_user_model

DEMANDS = [60.0, 100, 80, 95, 70, 40]


@pytest.mark.parametrize("kind", [Stock, LinearStock, Cvar, Semivariance])
@settings(max_examples=settings().max_examples // 4)
@given(seed=st.integers(0, 2**31))
def test_every_value_agrees_with_a_truth_that_needs_no_solver(kind, seed, tmp_path_factory):
    check_user_model(kind(seed), tmp_path_factory.mktemp("case"))


@pytest.mark.parametrize("solver", [None, "scip_direct"])
def test_a_decision_at_a_step_is_priced_at_the_value_that_solve_gave(solver):
    def build(xi):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(0, 30))
        m.trucks = pyo.Var(within=pyo.NonNegativeIntegers, bounds=(0, 10))
        m.cover = pyo.Constraint(expr=m.x + 2.5 * m.trucks >= xi[0])
        m.cost = pyo.Objective(expr=m.x + 9 * m.trucks)
        return m

    problem = sq.Problem(build, ["x"], distribution=sq.Finite([21.0, 21, 15, 11, 6]))
    best = sq.solve(problem, solver=solver)
    assert (best.xhat["x"], best.value) == pytest.approx((21, 21), abs=1e-9)
    assert sq.evaluate(problem, best, solver=solver).candidate_value.estimate == pytest.approx(21)
    assert sq.gap(problem, best, solver=solver).gap.high == 0


@pytest.mark.parametrize("limit", [None, 1e6, 1e9, 1e15, 1e30])
def test_bounds_that_never_bind_change_no_interval(limit):
    def build(xi):
        m = pyo.ConcreteModel()
        m.w, m.u = pyo.Var(range(4), bounds=(0, limit)), pyo.Var(bounds=(0, limit))
        m.t = pyo.Var(bounds=(limit and -limit, limit))
        m.budget = pyo.Constraint(expr=sum(m.w.values()) == 1)
        m.tail = pyo.Constraint(expr=sum(xi[j] * m.w[j] for j in range(4)) + m.t + m.u >= 0)
        m.risk = pyo.Objective(expr=m.t + 10 * m.u)
        return m

    xhat = {**{f"w[{j}]": 0.25 for j in range(4)}, "t": 0.02}
    returns = np.random.default_rng(11).normal(0.01, 0.05, (30, 4))
    result = sq.gap(sq.Problem(build, ["w", "t"]), xhat, data=returns, n_resamples=200, rng=1)
    assert result.gap.upper_bound == pytest.approx(0.0208, abs=5e-5)
    assert not any("shortcuts" in text for text in result.warnings)


def test_a_shortage_within_the_solvers_tolerance_is_paid_for_in_small_units():
    problem = edited(linear, distribution=sq.Finite([2e-4 + 5e-8]))
    with_shortage, without = (sq.evaluate(problem, {"x": x}).candidate_value.estimate for x in (2e-4, 2e-4 + 5e-8))
    assert with_shortage - without == pytest.approx((3 - 1) * 5e-8, rel=1e-3)


def test_a_bound_of_1e20_is_no_bound():
    def open_ended(m, xi):
        m.y.setub(1e20)
        m.cost.expr = m.x + xi[0] * m.y

    with pytest.raises(sq.InputError, match="unbounded"):
        sq.evaluate(edited(open_ended, distribution=sq.Finite([-1.0, 1, 2, 3, 4, 5, 6])), {"x": 4})


def test_a_tiny_loss_does_not_end_a_semivariance_run():
    def build(xi):
        m = pyo.ConcreteModel()
        m.w, m.loss = pyo.Var(range(2), bounds=(0, 1)), pyo.Var(bounds=(0, None))
        gain = xi[0] * m.w[0] + xi[1] * m.w[1]
        m.budget = pyo.Constraint(expr=m.w[0] + m.w[1] == 1)
        m.down = pyo.Constraint(expr=m.loss >= -gain)
        m.utility = pyo.Objective(expr=gain - 20 * m.loss**2, sense=pyo.maximize)
        return m

    problem = sq.Problem(build, ["w"], distribution=sq.Finite([[0.003, -0.0031], [0.01, 0.01]]))
    value = sq.evaluate(problem, {"w[0]": 0.5, "w[1]": 0.5}).candidate_value.estimate
    assert value == pytest.approx(0.004974975, rel=1e-9)


def quadratic(m, xi):
    m.cost.expr += 0.01 * m.y**2


def whole(m, xi):
    m.y.domain = pyo.Integers


def linear(m, xi):
    """The model as it is."""


@pytest.mark.parametrize("edit", [linear, quadratic])
def test_the_users_own_solves_may_have_any_thread_count(edit):
    def own_solve_works(threads):
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", threads)
        highs.maximize(highs.addVariable(0, 1))
        return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    values = []
    for theirs, ours in [(1, None), (3, None), (3, {"threads": 1}), (1, {"threads": 2})]:
        values.append(sq.solve(edited(edit), data=DEMANDS, solver_options=ours).value)
        assert own_solve_works(theirs)
    assert values == pytest.approx([values[0]] * 4)


@pytest.mark.parametrize("edit", [linear, whole, quadratic])
@pytest.mark.parametrize(
    "options",
    [
        {"solver": "ipm"},
        {"solver": "ipm", "run_crossover": "off"},
        {"highs_analysis_level": 3},
        {"objective_bound": 1.0},
    ],
    ids=str,
)
def test_an_option_neither_crashes_nor_changes_the_answer(edit, options):
    def run(options):
        problem, method = edited(edit), {"method": "bootstrap", "n_resamples": 5}
        return sq.gap(problem, {"x": 50}, data=DEMANDS, rng=0, solver_options=options, **method)

    result = run(options)
    assert result.gap.upper_bound == pytest.approx(run(None).gap.upper_bound, rel=1e-5)
    assert any("was not passed" in text for text in result.warnings) == ("solver" not in options)


def test_a_loose_tolerance_certifies_nothing():
    options = {"dual_feasibility_tolerance": 0.1}
    result = sq.gap(edited(linear, distribution=sq.Finite(DEMANDS)), {"x": 50}, solver_options=options)
    assert result.certified is False
    assert "not certified, because the solver has not proved" in repr(result)


@pytest.mark.parametrize("options", [{"threads": 10**6}, {"threads": 10**30}, {"presolve": [1]}, {3: 1}], ids=str)
def test_an_option_that_highs_cannot_take_is_refused(options):
    with pytest.raises(sq.InputError, match="option"):
        sq.solve(edited(linear), data=DEMANDS, solver_options=options)
