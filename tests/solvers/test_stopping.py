"""Solves that are stopped early: what they give is still proven, and every method says that it is wider for it."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import stochuq as sq
from stochuq import deadline
from stochuq.methods.replication.slack import apart, joined, with_slack
from stochuq.solvers.saa.choice import choose_strategy
from stochuq.solvers.saa.strategy import Workload, Workspace
from stochuq.solvers.saa.weighted import WeightedSaa
from tests.models import compiled
from tests.solvers.facilities import Facilities

SIZES, WORTHS = np.random.default_rng(0).integers(20, 60, (2, 12)).tolist()
ROOMS = sq.Finite([40, 55, 90, 20, 70.0])


def pack(xi):
    m = pyo.ConcreteModel()
    m.room, m.more = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 0))
    m.take = pyo.Var(range(12), within=pyo.Binary)
    m.fit = pyo.Constraint(expr=sum(s * m.take[j] for j, s in enumerate(SIZES)) <= m.room + m.more + xi[0])
    m.net = pyo.Objective(expr=m.room - sum(v * m.take[j] for j, v in enumerate(WORTHS)))
    return m


def is_said_to_be_wider(result):
    return result.certified is False and any("mip_gap" in text and "certified" in text for text in result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mrp", "n_samples": 4, "n_replications": 2},
        {"method": "srp", "n_samples": 4},
        {"method": "a2rp", "n_samples": 4},
        {"method": "exact"},
    ],
    ids=lambda options: options["method"],
)
def test_a_method_is_uncertified_where_stopped_solves_widen_its_interval(options):
    problem = sq.Problem(pack, "room", distribution=ROOMS)
    tight, loose = (sq.gap(problem, {"room": 10}, rng=0, mip_gap=gap, **options) for gap in (None, 0.5))
    assert loose.gap.estimate + loose.gap.upper_bound > tight.gap.estimate + tight.gap.upper_bound
    assert (is_said_to_be_wider(tight), is_said_to_be_wider(loose)) == (False, True)


def test_so_are_sampled_trees():
    problem = sq.MultistageProblem(pack, ["room", "more"], columns=["a", "b"], process=[ROOMS, ROOMS])
    options = {"method": "mrp", "branching": (2, 2), "n_replications": 2, "rng": 0, "mip_gap": 0.5}
    assert is_said_to_be_wider(sq.gap(problem, {"room": 10}, **options))


@pytest.mark.parametrize(("epsilon", "converges"), [(200, True), (1, False)])
def test_so_is_a_sequential_run(epsilon, converges):
    problem = sq.Problem(pack, "room", distribution=ROOMS)
    options = {"candidates": [{"room": 10}] * 3, "n_samples": 12, "max_iterations": 3 if converges else 1}
    result = sq.sequential(problem, epsilon=epsilon, rng=0, mip_gap=0.5, **options)
    assert (result.converged, is_said_to_be_wider(result)) == (converges, True)


def test_a_batch_of_finished_solves_has_no_column_for_slack():
    table = np.array([[5.0, 7.0]])
    assert with_slack(table, 1e-9) is table
    own, slack = apart(joined([table, with_slack(table, 3.0)]), 2)
    assert (own.tolist(), slack) == ([[5, 7], [5, 7]], 1.5)


def facilities(traits, *sizes):
    case = Facilities(0, traits, *sizes)
    return case.problem(), case.data


def farmer():
    problem = sq.load_problem("farmer")
    return problem, problem.distribution.sample(np.random.default_rng(0), 300)


@pytest.mark.parametrize(
    ("name", "case", "n_looks"),
    [
        ("the L-shaped method", farmer, 2),
        ("the integer L-shaped method", lambda: facilities(set(), 8, 8, 16), 5),
    ],
)
def test_a_time_limit_keeps_a_decomposition_and_stops_it_with_a_priced_decision(monkeypatch, name, case, n_looks):
    problem, data = case()
    model, scenarios = compiled(problem, data)
    truth = model.solver().resume(scenarios, None).minimum(what="it").value

    model, scenarios = compiled(problem, data, time_limit=1000.0 * n_looks)
    plan = choose_strategy(Workload(scenarios, model.settings, 1))
    monkeypatch.setattr(deadline, "now", itertools.count(step=1000.0).__next__)  # each look at the clock moves it
    saa = WeightedSaa(scenarios, plan, Workspace(model.settings))
    found = saa.optimum(what="it")
    assert (plan.strategy.name, saa.n_failures) == (name, 0)
    assert found.bound - 1e-6 < truth < found.value + 1e-6
    assert found.value - found.bound > 1e-4 * abs(truth)
    assert found.value == pytest.approx(model.solver().costs(found.x, scenarios)[:, 1].mean())
