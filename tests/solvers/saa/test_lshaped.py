"""The paths of the L-shaped method that small random programs would not reach by themselves."""

import pickle
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given

from stochuq.solvers.recourse import second_stage as recourse
from stochuq.solvers.saa.choice import Plan
from stochuq.solvers.saa.lshaped.strategy import LShapedStrategy
from stochuq.solvers.saa.strategy import StrategyError, Workload, Workspace
from stochuq.solvers.saa.weighted import WeightedSaa
from tests.models import compiled, edited
from tests.solvers.programs import LINEAR, check_resamples, close


@given(LINEAR)
def test_the_path_for_large_second_stages_equals_a_fresh_extensive_form(program):
    with mock.patch.object(recourse, "_DENSE_LIMIT", 0):
        model, scenarios = compiled(program.problem(), program.data)
        try:
            start = LShapedStrategy().prepare(Workload(scenarios, model.settings, 1000))
        except StrategyError:
            assert program.optimum(program.data) is None
        else:
            saa = model.solver().resume(scenarios, Plan(LShapedStrategy(), start))
            check_resamples(program, saa, 6)
            sent = pickle.loads(pickle.dumps(saa.shared_work()))
            check_resamples(program, model.solver().resume(scenarios, sent), 12)


@pytest.mark.parametrize("share", [0, 0.01, 1])
@given(program=LINEAR)
def test_a_solve_with_a_tolerance_encloses_the_optimum_and_gives_its_decision_s_costs(share, program):
    if (truth := program.optimum(program.data)) is None:
        return
    tolerance, roundoff = share * program.scale, 1e-5 * abs(truth) + 2e-5 * program.scale
    with mock.patch.object(recourse, "_DENSE_LIMIT", 0):
        model, scenarios = compiled(program.problem(), program.data)
        start = LShapedStrategy().prepare(Workload(scenarios.take(np.arange(1)), model.settings, 1))
        whole = LShapedStrategy().prepare(Workload(scenarios, model.settings, 1))
        saa = model.solver().resume(scenarios, Plan(LShapedStrategy(), replace(whole, centre=start.centre)))
        found = saa.optimum(what="it", tolerance=tolerance)
    assert found.bound - roundoff <= truth <= found.value + roundoff
    assert found.value - found.bound <= tolerance + roundoff
    assert program.optimum(program.data, found.x) == close(program, found.value)
    if found.costs is not None:  # the extensive form, to which it may fall back, gives none
        assert list(found.costs) == close(program, [program.optimum(row[None], found.x) for row in program.data])


def in_pairs(function, total, shared, size):
    return [function(range(start, min(start + 2, total)), shared) for start in range(0, total, 2)]


@pytest.mark.parametrize("dense_limit", [0, 20_000], ids=["large", "small"])
@given(program=LINEAR)
def test_one_decomposed_solve_equals_a_fresh_extensive_form(dense_limit, program):
    if (truth := program.optimum(program.data)) is None:
        return
    with mock.patch.object(recourse, "_DENSE_LIMIT", dense_limit):
        model, scenarios = compiled(program.problem(), program.data)
        start, of_one_row = (
            LShapedStrategy().prepare(Workload(some, model.settings, 1))
            for some in (scenarios, scenarios.take(np.arange(1)))
        )
        plan = Plan(LShapedStrategy(), replace(start, centre=of_one_row.centre))
        saa = WeightedSaa(scenarios, plan, Workspace(model.settings, in_pairs))
        found = saa.optimum(what="it")
    assert (found.value, program.optimum(program.data, found.x)) == close(program, (truth, truth))


@pytest.mark.parametrize(("price", "factor"), [(1e8, 1), (1, 1e8)], ids=["in the cost", "in the matrix"])
def test_a_huge_penalty_is_left_to_the_extensive_form(price, factor):
    def edit(m, xi):
        m.cover.set_value(factor * (xi["demand"] - m.x) <= m.y)
        m.cost.set_value(m.x + price * m.y)

    demands = np.random.default_rng(0).uniform(0, 90, 20)
    weights = np.random.default_rng(0).multinomial(20, np.ones(20) / 20, 30).astype(float)
    model, scenarios = compiled(edited(edit), demands)
    saa = model.solver().saa(scenarios, 1000)
    assert saa.minima(weights, ["it"] * 30)[:, 0] == pytest.approx((demands * (weights > 0)).max(axis=1))
    assert saa.shared_work() is None
