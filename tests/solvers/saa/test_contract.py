"""What every SAA strategy must do. One that is listed in ``choice`` is tested here without further ado."""

import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from stochuq.solvers.saa.choice import EXTENSIVE_FORM, STRATEGIES, Plan
from stochuq.solvers.saa.integer import strategy as integer
from stochuq.solvers.saa.strategy import StrategyError, Workload, Workspace
from stochuq.solvers.saa.weighted import WeightedSaa
from tests.models import compiled
from tests.solvers.programs import INTEGER, LINEAR, check_resamples, close

every_strategy = pytest.mark.parametrize("strategy", [*STRATEGIES, EXTENSIVE_FORM], ids=lambda one: one.name)


@pytest.fixture(autouse=True)
def _whatever_the_sizes(monkeypatch):
    """These programs are so small that the integer L-shaped method would leave them to the extensive form."""
    monkeypatch.setattr(integer, "_obstacle_to_speed", lambda work: None)


def prepared(strategy, program, n_solves=1000):
    """The scenarios, the settings and the strategy's plan. A program that it does not take is not an example."""
    model, scenarios = compiled(program.problem(), program.data)
    assert model.trace
    work = Workload(scenarios, model.settings, n_solves)
    assume(strategy.obstacle(work) is None)
    try:
        return scenarios, model.settings, Plan(strategy, strategy.prepare(work))
    except StrategyError:
        assume(False)


@every_strategy
@settings(max_examples=settings().max_examples // 2)
@given(program=LINEAR | INTEGER, n_solves=st.sampled_from([1, 1000]))
def test_it_equals_fresh_extensive_forms_here_and_in_another_task(strategy, program, n_solves):
    scenarios, limits, plan = prepared(strategy, program, n_solves)
    saa = WeightedSaa(scenarios, plan, Workspace(limits))
    check_resamples(program, saa, 4)
    sent = pickle.loads(pickle.dumps(saa.shared_work() or plan))
    check_resamples(program, WeightedSaa(scenarios, sent, Workspace(limits)))


@pytest.mark.system
@every_strategy
@settings(max_examples=settings().max_examples // 2)
@given(program=LINEAR | INTEGER)
def test_it_solves_a_batch_by_itself_and_leaves_the_shared_work_as_it_was(strategy, program):
    scenarios, limits, plan = prepared(strategy, program)
    assume(program.optimum(program.data) is not None)
    n, before = len(program.data), pickle.dumps(plan)
    weights = np.random.default_rng(0).multinomial(n, np.ones(n) / n, 24)
    saa = WeightedSaa(scenarios, plan, Workspace(limits))
    minima = saa.minima(weights.astype(float), ["it"] * len(weights))
    truth = [program.optimum(np.repeat(program.data, counts, axis=0)) for counts in weights[::2]]
    assert minima[::2] == close(program, np.column_stack([truth, truth]))
    assert saa.n_failures == 0, "it left the work to the extensive form"
    assert pickle.dumps(plan) == before


@every_strategy
@settings(max_examples=settings().max_examples // 8)
@given(program=LINEAR | INTEGER, slack=st.sampled_from([0.0, 0.5]))
def test_any_start_and_a_tolerance_leave_the_bound_proven(strategy, program, slack):
    scenarios, limits, plan = prepared(strategy, program)
    assume((truth := program.optimum(program.data)) is not None)
    start = np.random.default_rng(0).integers(0, 3, program.n1).astype(float)  # which may be infeasible
    tolerance, round_off = slack * program.scale, close(program, truth).tolerance
    found = WeightedSaa(scenarios, plan, Workspace(limits)).optimum(what="it", start=start, tolerance=tolerance)
    assert found.bound - round_off <= truth <= found.value + round_off
    assert found.value - found.bound <= tolerance + round_off
    assert program.optimum(program.data, found.x) == close(program, found.value)


@every_strategy
@settings(max_examples=settings().max_examples // 8)
@given(program=LINEAR | INTEGER)
def test_keeping_to_some_rows_changes_no_minimum_of_theirs(strategy, program):
    scenarios, limits, plan = prepared(strategy, program)
    first = WeightedSaa(scenarios, plan, Workspace(limits))
    check_resamples(program, first, 4)
    learnt = first.shared_work() or plan
    before, weights = pickle.dumps(learnt), (np.arange(len(program.data)) % 2 == 0).astype(float)
    assume((truth := program.optimum(program.data[::2])) is not None)
    saa = WeightedSaa(scenarios, learnt, Workspace(limits))
    saa.keep_to(weights)
    assert saa.minima(weights[None], ["some rows"])[0] == close(program, [truth, truth])
    assert pickle.dumps(learnt) == before
