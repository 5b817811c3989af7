"""Suppliers are chosen. The same ones are the cheapest in most resamples, so a solve seldom shows others."""

import numpy as np
import pyomo.environ as pyo
import pytest

import stochuq as sq


def suppliers(count, n_chosen=1, *, has_shares=False):
    """The inputs are the prices, and then whether the second supplier can deliver."""

    def build(xi):
        m, each = pyo.ConcreteModel(), range(count)
        m.chosen, m.bought = pyo.Var(each, domain=pyo.Binary), pyo.Var(each, bounds=(0, None))
        m.share = pyo.Var(each, bounds=(0, 1))
        m.enough = pyo.Constraint(expr=sum(m.chosen.values()) == n_chosen)
        m.linked = pyo.Constraint(each, rule=lambda m, j: m.share[j] == m.chosen[j])
        m.only_there = pyo.Constraint(each, rule=lambda m, j: m.bought[j] >= m.share[j])
        m.delivers = pyo.Constraint(expr=m.bought[1] <= xi[count])
        m.cost = pyo.Objective(expr=sum(xi[j] * m.bought[j] for j in each))
        return m

    return sq.Problem(build, ["chosen", "share"] if has_shares else ["chosen"])


def choice(count, chosen, names=("chosen",)):
    return {f"{name}[{j}]": float(j in chosen) for name in names for j in range(count)}


def table(means):
    noise = np.random.default_rng(0).normal(size=(40, len(means)))
    return np.column_stack([noise - noise.mean(axis=0) + means, np.ones(40)])


def assert_the_pool_finds_the_jumps(problem, xhat, data, seed, **more):
    options = {"data": data, "n_resamples": 200, "rng": seed, **more}
    exact = sq.gap(problem, xhat, method="adjusted-bootstrap", **options)
    quick = sq.gap(problem, xhat, n_solves=21, **options)
    assert exact.gap.high > 0
    assert 0.95 <= quick.gap.high / exact.gap.high <= 1.2


@pytest.mark.parametrize("seed", range(2))
def test_neighbours_find_the_rare_resamples_in_which_an_integer_optimum_jumps(seed):
    assert_the_pool_finds_the_jumps(suppliers(6), choice(6, [0]), table([10] + [10.45] * 5), seed)


def test_a_neighbour_that_is_infeasible_in_a_few_rows_serves_the_resamples_that_lack_them():
    data = table([10, 7.4] + [10.4] * 4)
    data[:3, -1] = 0
    assert_the_pool_finds_the_jumps(suppliers(6), choice(6, [0]), data, 0)


def test_a_neighbour_that_only_guards_against_the_stress_is_found():
    data, stress = table([10] + [10.4] * 4 + [13.4]), [[70] * 5 + [10, 1]]
    assert_the_pool_finds_the_jumps(suppliers(6), choice(6, [0]), data, 7, stress=stress)


@pytest.mark.system
def test_the_best_of_many_neighbours_are_kept_though_they_come_last():
    data = table([5] * 9 + [10] + [15] * 15 + [10.6] * 5)
    assert_the_pool_finds_the_jumps(suppliers(30, 10), choice(30, range(10)), data, 1)


def test_without_neighbours_a_pool_that_has_seen_no_jump_goes_on_or_says_so():
    problem, xhat = suppliers(3, has_shares=True), choice(3, [0], ["chosen", "share"])
    options = {"data": table([10, 12, 12]), "n_resamples": 100, "rng": 0}
    default, stopped = sq.gap(problem, xhat, **options), sq.gap(problem, xhat, n_solves=21, **options)
    assert default.options["n_solves"] == 64
    assert not any("integer optimum may change" in warning for warning in default.warnings)
    assert any("integer optimum may change" in warning for warning in stopped.warnings)
