import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stochuq as sq
from stochuq.methods.assessment import LOWER, OPTIMUM, UPPER
from stochuq.methods.resampling import adjusted_bootstrap
from stochuq.stats import pool_errors
from tests.folders import halve
from tests.models import RandomProgram
from tests.solvers.saa.test_large import costs_of_shops, shops

LOSSES = np.random.default_rng(0).normal(size=60)


def stocking(n_products, *, domain=pyo.NonNegativeReals, may_fall_short=True):
    def build(xi):
        m, products = pyo.ConcreteModel(), range(n_products)
        m.stock = pyo.Var(products, domain=domain)
        m.short = pyo.Var(products, bounds=(0, None if may_fall_short else 0))
        m.cover = pyo.Constraint(products, rule=lambda m, j: m.stock[j] + m.short[j] >= xi[j])
        m.cost = pyo.Objective(expr=sum(m.stock[j] + 4 * m.short[j] for j in products))
        return m

    return sq.Problem(build, ["stock"])


def stock_of(amount, n_products):
    return {f"stock[{j}]": amount for j in range(n_products)}


def demands(n_rows, n_products):
    return np.random.default_rng(1).normal(100, 20, (n_rows, n_products))


@pytest.fixture
def pools(monkeypatch):
    """Each pool that a run in this process fills."""
    found, grown = [], adjusted_bootstrap.grown

    def recorded(*arguments, **named):
        found.append(grown(*arguments, **named))
        return found[-1]

    monkeypatch.setattr(adjusted_bootstrap, "grown", recorded)
    return found


def test_an_error_that_the_predictors_explain_is_recovered():
    rng = np.random.default_rng(0)
    predictor, truth, solved = rng.random((500, 1)), rng.normal(size=500), np.arange(40)
    pooled = truth + 1 + 3 * predictor[:, 0]
    ends = pool_errors.estimated_minima(pooled, predictor, solved, np.column_stack([truth, truth])[solved])
    assert ends == pytest.approx(np.column_stack([truth, truth]), abs=0.12)


def test_the_lower_ends_are_below_the_true_minima_on_average():
    """The margin is one-sided at 97.5%, and the errors are skewed. 0.9 allows for that and for 200 trials."""
    rng, solved, held = np.random.default_rng(0), np.arange(32), []
    for _ in range(200):
        pooled, truth = np.zeros(300), -rng.exponential(size=300)
        ends = pool_errors.estimated_minima(pooled, rng.random((300, 2)), solved, truth[solved, None] * np.ones(2))
        held.append(ends[:, LOWER].mean() <= truth.mean())
        assert (ends[:, LOWER] <= ends[:, UPPER]).all()
        assert (ends[:, UPPER] <= pooled).all()
    assert np.mean(held) >= 0.9


def test_a_pool_of_many_variables_gives_about_the_bound_of_solving_them_all(pools):
    problem, xhat, options = stocking(12), stock_of(110, 12), {"data": demands(40, 12), "n_resamples": 400, "rng": 0}
    exact, quick = sq.gap(problem, xhat, **options), sq.gap(problem, xhat, n_solves=32, **options)
    assert "n_solves" not in exact.options
    assert "Solved: 32 of the 400 resamples" in str(quick)
    assert np.quantile(pools[0].gaps, 0.95) < 0.9 * exact.gap.upper_bound  # so the correction is what is tested
    assert 0.95 <= quick.gap.upper_bound / exact.gap.upper_bound <= 1.2
    assert quick.gap.estimate == pytest.approx(exact.gap.estimate)
    assert quick.candidate_value.low == pytest.approx(exact.candidate_value.low)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.tuples(st.booleans(), st.booleans()), st.booleans())
def test_each_solved_resample_has_its_true_minimum_and_the_pool_is_never_below_one(seed, integer, maximise):
    program, found, grown = RandomProgram(seed, {"rhs", "cost"}, integer), [], adjusted_bootstrap.grown
    problem, data = program.problem(maximise=maximise), np.vstack([program.data, program.data[:2] / 2])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adjusted_bootstrap, "grown", lambda *a, **k: found.append(grown(*a, **k)) or found[0])
        sq.gap(problem, {f"z[{j}]": 0 for j in range(program.n1)}, data=data, n_resamples=6, n_solves=3, rng=seed)
    (pool,) = found
    for index in range(6):
        truth = program.optimum(np.repeat(data, pool.resamples.one(index)[1].astype(int), axis=0))
        assert pool.values[index].min() >= truth - 1e-6
        if index in pool.solved:
            bound, value = pool.replicates[index, OPTIMUM]
            assert bound - 1e-6 <= truth <= value + 1e-6


def test_a_wild_candidate_does_not_hide_how_closely_the_optimum_is_fitted():
    assets = range(10)

    def build(xi):
        m = pyo.ConcreteModel()
        m.lots, m.gamble = pyo.Var(assets, domain=pyo.Integers, bounds=(0, 20)), pyo.Var(bounds=(0, 1000))
        m.level, m.excess = pyo.Var(bounds=(-1000, 1000)), pyo.Var(bounds=(0, None))
        m.budget = pyo.Constraint(expr=sum(m.lots.values()) == 20)
        m.tail = pyo.Constraint(expr=m.excess >= -sum(xi[j] * m.lots[j] for j in assets) - m.level)
        m.risk = pyo.Objective(expr=m.level + 10 * m.excess + m.gamble * (1 + xi[10]))
        return m

    problem, returns = sq.Problem(build, ["lots", "level", "gamble"]), np.random.default_rng(0).normal(size=(40, 11))
    xhat = {f"lots[{j}]": 2 for j in assets} | {"level": 8, "gamble": 1000}
    result = sq.gap(problem, xhat, data=returns, n_resamples=100, n_solves=4, rng=0)
    assert not result.certified
    assert any("fitted so closely" in warning for warning in result.warnings)


def test_large_second_stages_keep_a_known_decision_only_within_the_tolerance(pools):
    demand = np.random.default_rng(0).normal(100, 20, 30)
    result = sq.gap(shops(), {"x": 60}, data=demand, n_resamples=100, rng=0)
    (pool,) = pools
    counts = np.array([pool.resamples.one(index)[1] for index in pool.solved])
    truths = (counts @ costs_of_shops(demand)).min(axis=1) / 30
    assert (pool.minima[:, LOWER] <= truths + 1e-6).all()
    assert (pool.minima[:, UPPER] >= truths - 1e-6).all()
    assert np.diff(pool.minima).max() < 0.025 * (result.gap.high - result.gap.low)
    assert (pool.minima[8:, UPPER] > truths[8:] + 1e-6).any()  # so some did stop at a known decision


def test_sizes_choose_a_pool_and_the_method_by_name_has_none():
    problem, xhat = stocking(2, domain=pyo.NonNegativeIntegers), stock_of(110, 2)
    options = {"data": demands(8, 2), "n_resamples": 70, "rng": 0}
    assert 32 <= sq.gap(problem, xhat, **options).options["n_solves"] <= 64
    assert "n_solves" not in sq.gap(problem, xhat, method="adjusted-bootstrap", **options).options


def test_decisions_that_are_infeasible_in_other_rows_are_not_used_there(pools):
    data = demands(30, 2)
    result = sq.gap(stocking(2, may_fall_short=False), stock_of(200, 2), data=data, n_resamples=100, n_solves=24, rng=0)
    truths = [data[pools[0].resamples.one(index)[1] > 0].max(axis=0).sum() for index in range(100)]
    assert (pools[0].values.min(axis=1) >= np.array(truths) - 1e-6).all()
    assert result.gap.upper_bound >= np.quantile(400 - np.array(truths), 0.95) - 1e-6
    assert not result.certified


def test_very_few_solves_give_a_wider_bound_and_say_so():
    options = {"problem": sq.load_problem("cvar"), "xhat": "reference", "data": LOSSES, "rng": 0}
    exact, few = sq.gap(**options), sq.gap(**options, n_solves=2)
    assert few.gap.upper_bound >= exact.gap.upper_bound
    assert any("Only 2 of the resamples were solved" in warning for warning in few.warnings)


@pytest.mark.parametrize("more", [{"block_length": "auto"}, {"stress": [[6.0]]}, {"subsample_size": 10}], ids=str)
def test_a_pool_serves_series_stress_and_subsamples(more):
    options = {"problem": sq.load_problem("cvar"), "xhat": "reference", "data": LOSSES, "rng": 0, **more}
    exact, quick = sq.gap(**options, n_resamples=300), sq.gap(**options, n_resamples=300, n_solves=32)
    assert quick.options == exact.options | {"n_solves": 32}
    assert 0.95 <= quick.gap.upper_bound / exact.gap.upper_bound <= 1.2


def test_a_cluster_and_a_resumed_folder_give_the_same_answer(two_workers, tmp_path):
    options = {"problem": sq.load_problem("cvar"), "xhat": "reference", "data": LOSSES, "n_solves": 21, "rng": 0}
    here = sq.gap(**options, run_dir=tmp_path)
    halve(tmp_path)
    assert sq.gap(**options, run_dir=tmp_path) == here
    assert two_workers.compute(sq.gap(**options, compute=False)).result() == here


def test_a_constraint_in_expectation_is_refused():
    with pytest.raises(sq.InputError, match="n_solves.*constraint in expectation"):
        sq.gap(sq.load_problem("portfolio"), n_samples=40, n_solves=10)
