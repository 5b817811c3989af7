"""The extensive form of a tree with a node whose costs are as small as the solver's tolerance."""

import itertools

import pyomo.environ as pyo
import pytest

import stochuq as sq

STEPS = list(itertools.product(range(3), repeat=2))  # a stage and a product


def trading(rare, refund):
    def build(xi):
        m = pyo.ConcreteModel()
        m.buy = pyo.Var(STEPS, within=pyo.NonNegativeIntegers)
        m.sell, m.keep = pyo.Var(STEPS, bounds=(0, None)), pyo.Var(STEPS, bounds=(0, None))
        m.rows = pyo.ConstraintList()
        for t, j in STEPS:
            left = m.keep[t - 1, j] - xi[t - 1] * (j + 1) if t else 0
            m.rows.add(m.keep[t, j] == left + m.buy[t, j] - m.sell[t, j])
        for t in range(3):
            m.rows.add(m.keep[t, 0] + m.keep[t, 1] >= 2 * m.keep[t, 2])
        m.cost = pyo.Objective(expr=sum((1 + (t + j) % 3) * m.buy[t, j] - refund * m.sell[t, j] for t, j in STEPS))
        return m

    stages = [[f"{name}[{t},{j}]" for name in ("buy", "sell", "keep") for j in range(3)] for t in (0, 1)]
    process = [sq.Finite([1, 2, 5], weights=[0.5, 0.5 - rare, rare]), sq.Finite([1, 2, 5])]
    return sq.MultistageProblem(build, stages, columns=["first", "second"], process=process)


@pytest.mark.parametrize("rare", [1e-13, 2e-13, 3e-13])
def test_a_very_unlikely_node_does_not_make_the_tree_unbounded(rare):
    found, without = (sq.solve(trading(chance, refund=0.5)) for chance in (rare, 0.0))
    assert (found.value, found.bound) == pytest.approx([without.value] * 2)


def test_a_tree_that_is_unbounded_is_said_to_be():
    with pytest.raises(sq.SolveError, match="unbounded"):
        sq.solve(trading(2e-13, refund=1.5))
