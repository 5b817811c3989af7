import gc
from dataclasses import astuple
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import stochuq as sq
from stochuq.compiler import quantities

pytestmark = pytest.mark.filterwarnings("ignore::stochuq.StochuqWarning")

DEMAND = np.random.default_rng(0).uniform(60, 140, 30)
SHORT = np.maximum(DEMAND - 110, 0)


def build(xi):
    """Either of two suppliers can make up a shortage, at the same price."""
    m = pyo.ConcreteModel()
    m.capacity, m.short = pyo.Var(bounds=(0, None)), pyo.Var(["a", "b", "contract"], bounds=(0, None))
    m.short["contract"].fix(2)
    m.spare = pyo.Var(bounds=(0, None))
    m.cover = pyo.Constraint(expr=m.capacity + m.short["a"] + m.short["b"] >= xi[0])
    m.idle = pyo.Constraint(expr=m.spare >= m.capacity - xi[0])
    m.unserved = pyo.Expression(expr=m.short["a"] + m.short["b"])
    m.share = pyo.Expression(expr=xi[0] * m.unserved / m.capacity)
    m.tiny = pyo.Expression(expr=1e-9 * m.unserved)
    m.squared = pyo.Expression(expr=m.unserved**2)
    m.cost = pyo.Objective(expr=m.capacity + 4 * m.unserved)
    return m


PROBLEM = sq.Problem(build, ["capacity"], distribution=stats.uniform(60, 80))


def test_variables_and_expressions_have_the_values_worked_out_by_hand():
    names = ["unserved", "share", "squared", "short", "spare"]
    tracked = sq.evaluate(PROBLEM, {"capacity": 110}, data=DEMAND, track=names).tracked
    truths = {"unserved": SHORT, "share": DEMAND * SHORT / 110, "squared": SHORT**2, "sum of short": SHORT + 2}
    assert {name: tracked[name].mean.estimate for name in truths} == pytest.approx(
        {n: v.mean() for n, v in truths.items()}
    )
    chance = tracked["unserved"].chance_positive
    assert (chance.low, chance.high) == pytest.approx(stats.binomtest(int((SHORT > 0).sum()), 30).proportion_ci())
    assert [tracked[name].ambiguous_share for name in truths] == [0, 0, None, 0]
    either = tracked["short[a]"]
    assert (either.ambiguous_share, either.mean.low, either.chance_positive.low) == (np.mean(SHORT > 0), 0, 0)
    assert either.mean.high >= tracked["unserved"].mean.high - 1e-9
    assert (tracked["spare"].mean, tracked["spare"].ambiguous_share) == (None, 1)


def test_a_collection_of_garbage_does_not_take_the_model_of_a_tracked_expression(monkeypatch):
    expression_of = quantities.expression_of

    def after_collecting(*arguments):
        gc.collect()
        return expression_of(*arguments)

    monkeypatch.setattr(quantities, "expression_of", after_collecting)
    tracked = sq.evaluate(PROBLEM, {"capacity": 110}, data=[100, 105, 115, 125], track="unserved").tracked
    assert tracked["unserved"].mean.estimate == pytest.approx(5)


def test_an_expression_in_tiny_units_is_not_taken_for_zero():
    tiny = sq.evaluate(PROBLEM, {"capacity": 110}, data=DEMAND, track="tiny").tracked["tiny"]
    assert (1e9 * tiny.mean.estimate, tiny.chance_positive.estimate) == pytest.approx(
        (SHORT.mean(), (SHORT > 0).mean())
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda **given: sq.gap(PROBLEM, {"capacity": 110}, data=DEMAND, n_resamples=20, **given),
        lambda **given: sq.gap(PROBLEM, {"capacity": 110}, n_samples=10, n_replications=2, **given),
        lambda **given: sq.evaluate(PROBLEM, {"capacity": 110}, method="mc", budget=50, **given),
    ],
    ids=["data", "mrp", "mc"],
)
def test_tracking_covers_the_truth_and_changes_no_other_figure(call, monkeypatch):
    monkeypatch.setattr("stochuq.api.gap_graphs.TRACKED_DRAWS", 50)
    plain, result = call(rng=1), call(rng=1, track="unserved")
    assert result.to_dict() == plain.to_dict() | {"tracked": result.to_dict()["tracked"]}
    unserved = result.tracked["unserved"]
    assert unserved.mean.low < 30**2 / 160 < unserved.mean.high
    assert unserved.chance_positive.low < 30 / 80 < unserved.chance_positive.high


def test_a_shortage_that_was_never_seen_has_a_chance_and_no_certified_mean():
    unserved = sq.evaluate(PROBLEM, {"capacity": 150}, data=DEMAND, track="unserved").tracked["unserved"]
    assert unserved.chance_positive.high == pytest.approx(1 - 0.025 ** (1 / 30))
    assert unserved.doubt


def test_a_quadratic_model_is_read_from_its_one_solution():
    def quadratic(xi):
        m = build(xi)
        m.cost.expr += m.short["a"] ** 2 + m.short["b"] ** 2
        return m

    problem = sq.Problem(quadratic, ["capacity"], distribution=sq.Finite([100, 130]))
    half = sq.evaluate(problem, {"capacity": 110}, track="short[a]").tracked["short[a]"]
    assert (half.mean.estimate, half.chance_positive.estimate) == pytest.approx((5, 0.5), abs=1e-4)
    assert half.ambiguous_share is None


@pytest.mark.parametrize(("name", "message"), [("capacity", "first stage"), ("unservd", "Did you mean 'unserved'")])
def test_a_wrong_name_is_refused(name, message):
    with pytest.raises(sq.InputError, match=message):
        sq.gap(PROBLEM, {"capacity": 110}, data=DEMAND, track=name)


@settings(max_examples=24)
@given(st.integers(0, 10**6), st.booleans())
def test_the_range_is_that_over_all_optimal_second_stages(seed, is_integer):
    """Small whole coefficients make ties common. The truth is from enumeration, or from SciPy with the cost fixed."""
    rng = np.random.default_rng(seed)
    matrix, cost, need = rng.integers(0, 3, (2, 4)), rng.integers(0, 3, 4), rng.integers(0, 5, 2)
    matrix[:, 0] = 2

    def covering(xi):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(0, 1))
        m.y = pyo.Var(range(4), bounds=(0, 2), within=pyo.Integers if is_integer else pyo.Reals)
        y = np.array(list(m.y.values()))
        m.cover = pyo.Constraint(range(2), rule=lambda m, i: matrix[i] @ y + m.x >= xi[i])
        m.limit = pyo.Constraint(expr=y.sum() <= 8)
        m.cost = pyo.Objective(expr=m.x + cost @ y)
        return m

    if is_integer:
        points = np.array([y for y in product(range(3), repeat=4) if (matrix @ y >= need).all()])
        totals = points[points @ cost == (points @ cost).min()].sum(axis=1)
        truth = totals.min(), totals.max()
    else:
        best = optimize.linprog(cost, -matrix, -need, bounds=(0, 2)).fun
        truth = [s * optimize.linprog([s] * 4, -matrix, -need, [cost], [best], bounds=(0, 2)).fun for s in (1, -1)]
    problem = sq.Problem(covering, ["x"], distribution=sq.Finite([need]))
    found = sq.evaluate(problem, {"x": 0}, method="exact", track="y").tracked["sum of y"]
    assert astuple(found.mean)[1:] == pytest.approx(truth, abs=1e-6)
    assert found.ambiguous_share == (truth[1] - truth[0] > 1e-6)


@pytest.mark.parametrize("has_mirror", [False, True])
def test_an_event_that_a_series_never_shows_gets_the_dependence_of_its_inputs(has_mirror):
    steps = np.random.default_rng(0).normal(size=200)
    series = 80 + np.convolve(steps, 0.9 ** np.arange(50))[:200]
    data = np.column_stack([series, steps[::-1] / 10 - series]) if has_mirror else series
    problem = sq.Problem(build, ["capacity"])
    found = sq.evaluate(problem, {"capacity": 110}, data=data, block_length="auto", track="unserved")
    chance, if_independent = found.tracked["unserved"].chance_positive, 1 - 0.025 ** (1 / 200)
    assert chance.estimate == 0
    assert chance.high > 4 * if_independent
