"""Schultz, Stougie and van der Vlerk's integer program: reserve capacity, then pack what is left."""

import pyomo.environ as pyo
from scipy import stats

import stochuq as sq

REWARD = [16, 19, 23, 28]
SIZE = {1: [2, 3, 4, 5], 2: [6, 1, 3, 2]}


def problem(c2: float = -4.0) -> sq.Problem:
    """``c2`` is the cost of ``x[2]``. At -3.768595041 there are two optimal solutions."""

    def build(xi: list[float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var([1, 2], within=pyo.Integers, bounds=(0, 5))
        m.y = pyo.Var(range(4), within=pyo.Binary)
        m.capacity = pyo.Constraint(
            [1, 2], rule=lambda m, k: sum(SIZE[k][j] * m.y[j] for j in m.y) <= xi[k - 1] - m.x[k]
        )
        m.cost = pyo.Objective(expr=-1.5 * m.x[1] + c2 * m.x[2] - sum(REWARD[j] * m.y[j] for j in m.y))
        return m

    return sq.Problem(
        build,
        first_stage=["x"],
        columns=["capacity1", "capacity2"],
        distribution=[stats.randint(5, 16)] * 2,
        reference={"x[1]": 1, "x[2]": 3},
    )
