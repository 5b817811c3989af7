"""The integer L-shaped method against brute force, and where it stands aside."""

import itertools
import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

import stochuq as sq
from stochuq.solvers.saa.choice import Plan, choose_strategy
from stochuq.solvers.saa.integer import effort, subproblems
from stochuq.solvers.saa.integer.master import Master
from stochuq.solvers.saa.integer.strategy import IntegerLShapedStrategy
from stochuq.solvers.saa.strategy import Workload, Workspace
from stochuq.solvers.saa.weighted import WeightedSaa
from stochuq.solvers.stopwatch import Stopwatch
from tests.models import compiled, edited
from tests.solvers.facilities import FACILITIES, Facilities

STRATEGY = IntegerLShapedStrategy()


def searched(problem, data, **limits):
    model, scenarios = compiled(problem, data, **limits)
    plan = Plan(STRATEGY, STRATEGY.prepare(Workload(scenarios, model.settings, 1)))
    return WeightedSaa(scenarios, plan, Workspace(model.settings))


def means(table, weights):
    present = weights > 0
    return {point: np.average(costs[present], weights=weights[present]) for point, costs in table.items()}


@settings(max_examples=settings().max_examples // 5)
@given(FACILITIES)
def test_resamples_equal_brute_force_and_no_cut_lies_above_a_cost(case):
    table, rng, n = case.table(), np.random.default_rng(0), len(case.data)
    saa = searched(case.problem(), case.data)
    for weights in rng.multinomial(n, np.ones(n) / n, 3).astype(float):
        costs = means(table, weights)
        if np.isinf(best := min(costs.values())):
            with pytest.raises(sq.SolveError, match="infeasible"):
                saa.optimum(weights, what="it")
            return
        found = saa.optimum(weights, what="it")
        assert (found.bound, found.value, costs[tuple(found.x[:-1])]) == pytest.approx([best] * 3, rel=1e-5, abs=1e-5)
    assert saa.n_failures == 0

    cuts, rows = saa.shared_work().shared.pool.costs, saa._scenarios.first_rows()
    for point, costs in table.items():
        first_stage = case.fixed @ point + 2 * max(sum(point) - 1.5, 0) * ("side variable" in case.traits)
        assert (cuts["intercept"] + cuts["slope"] @ np.array(point) <= costs[rows] - first_stage + 1e-5).all()


@pytest.mark.parametrize("traits", [set(), {"whole flows"}])
def test_a_search_that_is_stopped_at_any_step_encloses_the_optimum(monkeypatch, traits):
    case, n_stopped = Facilities(2, traits), 0
    costs = means(case.table(), np.ones(len(case.data)))
    for last_look in (0, 1, 2, 4, 8, 16, 32):
        looks = itertools.count()
        monkeypatch.setattr(Stopwatch, "has_run_out", lambda _, looks=looks, last=last_look: next(looks) >= last)
        found = searched(case.problem(), case.data).optimum(what="it")
        assert found.bound - 1e-6 <= min(costs.values()) <= costs[tuple(found.x[:-1])] <= found.value + 1e-6
        n_stopped += found.bound < found.value - 1e-6
    assert n_stopped


def test_an_integer_without_an_upper_bound_is_found_far_from_the_start():
    def edit(m, xi):
        m.x.domain = pyo.NonNegativeIntegers
        m.x.setub(None)

    demands = np.array([1.5, 900.2, 950.7, 2.5, 990.1, 970.4, 0.5])  # the start rests on the first, middle and last
    saa = searched(edited(edit), demands)
    found, levels = saa.optimum(what="it"), np.arange(1000)
    costs = levels + 3 * np.maximum(demands[:, None] - levels, 0).mean(axis=0)
    assert (found.x[0], found.bound, saa.n_failures) == (costs.argmin(), pytest.approx(costs.min()), 0)


def test_a_continuous_size_behind_a_binary_is_solved_by_benders_cuts():
    def edit(m, xi):
        m.built = pyo.Var(within=pyo.Binary)
        m.gate = pyo.Constraint(expr=m.x <= 100 * m.built)
        m.cost.set_value(m.cost.expr + 60 * m.built)

    demands = np.random.default_rng(0).uniform(0, 90, 12)
    saa = searched(edited(edit, first_stage=["x", "built"]), demands)
    costs = np.column_stack([3 * demands, 60 + demands + 3 * np.maximum(demands[:, None] - demands, 0)])
    for weights in (np.ones(12), 1.0 * (demands < 30)):
        assert saa.optimum(weights, what="it").value == pytest.approx(np.average(costs, 0, weights).min())
    assert saa.n_failures == 0


@pytest.mark.parametrize("is_random", [False, True])
def test_a_big_m_of_the_first_stage_lets_nothing_through(is_random):
    def edit(m, xi):
        m.built = pyo.Var(within=pyo.Binary)
        m.gate = pyo.Constraint(expr=m.x <= (1e8 + (xi[0] if is_random else 0)) * m.built)
        m.cost.set_value(100 * m.cost.expr + 2 * m.built)

    demands = np.linspace(0.01, 0.05, 7)
    found = searched(edited(edit, first_stage=["x", "built"]), demands).optimum(what="it")
    best = 2 + 100 * min(x + 3 * np.maximum(demands - x, 0).mean() for x in demands)
    assert (found.x[1], found.value) == (1, pytest.approx(best))


def test_it_gives_up_by_counts_and_the_extensive_form_finishes(monkeypatch, caplog):
    case = Facilities(0, set())
    monkeypatch.setattr(effort, "_FREE_UNITS", 0)
    monkeypatch.setattr(effort, "_FREE_ROUNDS", 1)
    saa = searched(case.problem(), case.data)
    with caplog.at_level(logging.INFO, "stochuq"):
        assert saa.optimum(what="it").value == pytest.approx(min(means(case.table(), np.ones(5)).values()))
    assert "likely to take longer than the extensive form" in caplog.text


def test_a_master_that_keeps_breaking_one_cut_soon_hands_over(monkeypatch):
    case, solve, points = Facilities(0, set()), Master.solve, []

    def with_round_off(master):
        points.append(point := solve(master))
        return point._replace(theta=point.theta - 1e-4)

    monkeypatch.setattr(Master, "solve", with_round_off)
    saa = searched(case.problem(), case.data)
    assert saa.optimum(what="it").value == pytest.approx(min(means(case.table(), np.ones(5)).values()))
    assert saa.n_failures == 1
    assert len(points) < 10


@pytest.mark.parametrize(
    ("traits", "sizes", "n_solves", "name"),
    [
        ({"whole flows"}, (6, 8, 20), 1, STRATEGY.name),
        ({"whole flows"}, (6, 8, 6), 1, "the extensive form"),
        ({"whole flows"}, (6, 8, 6), 100, STRATEGY.name),
        (set(), (8, 2, 60), 1, "the extensive form"),
        (set(), (8, 2, 100), 1, STRATEGY.name),
    ],
)
def test_it_is_chosen_where_the_second_stages_are_most_of_the_work(traits, sizes, n_solves, name):
    case = Facilities(0, traits, *sizes)
    model, scenarios = compiled(case.problem(), case.data)
    assert choose_strategy(Workload(scenarios, model.settings, n_solves)).strategy.name == name


def test_its_second_stages_are_tasks_and_the_answer_is_the_same(tmp_path, monkeypatch):
    case = Facilities(1, set(), 5, 8, 24)
    alone = sq.solve(case.problem(), data=case.data, rng=0)
    monkeypatch.setattr(subproblems, "_SPREAD_LPS", 0)
    monkeypatch.setattr(subproblems, "_SPREAD_MIPS", 0)
    in_tasks = sq.solve(case.problem(), data=case.data, rng=0, run_dir=tmp_path / "run")
    assert (in_tasks.xhat, in_tasks.value) == (alone.xhat, pytest.approx(alone.value))
    assert len(list(tmp_path.rglob("second-stages-*"))) > 2


@pytest.mark.system
@pytest.mark.parametrize(("name", "optimum"), [("sslp-5-25-100", -127.37), ("sslp-15-45-10", -260.5)])
def test_it_finds_the_published_optima_of_siplib(public_data, name, optimum):
    found = sq.solve(sq.load_problem(public_data / "smps" / name))
    assert (found.value, found.bound, found.warnings) == (pytest.approx(optimum), pytest.approx(optimum), ())


@pytest.mark.parametrize("time_limit", [None, 1000])
def test_second_stages_run_as_tasks_and_are_saved_only_if_no_clock_can_change_them(monkeypatch, tmp_path, time_limit):
    case = Facilities(1, {"whole flows"}, 6, 8, 20)
    in_one_task = sq.solve(case.problem(), data=case.data, rng=0)
    monkeypatch.setattr(subproblems, "_SPREAD_LPS", 0)
    monkeypatch.setattr(subproblems, "_SPREAD_MIPS", 0)
    spread = sq.solve(case.problem(), data=case.data, time_limit=time_limit, run_dir=tmp_path, rng=0)
    assert spread.value == pytest.approx(in_one_task.value)
    assert any(tmp_path.glob("batches/second-stages-*")) == (time_limit is None)
