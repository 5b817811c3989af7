"""Order stock before demand is known: buy at 2, sell at 5, and pay 0.1 for each unit left over."""

import pyomo.environ as pyo
from scipy import stats

import stochuq as sq


def problem(cost: float = 2.0, price: float = 5.0, disposal: float = 0.1) -> sq.Problem:
    def build(xi: dict[str, float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.order = pyo.Var(bounds=(0, None))
        m.sold = pyo.Var(bounds=(0, None))
        m.stock = pyo.Constraint(expr=m.sold <= m.order)
        m.market = pyo.Constraint(expr=m.sold <= xi["demand"])
        profit = price * m.sold - cost * m.order - disposal * (m.order - m.sold)
        m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        return m

    return sq.Problem(
        build,
        first_stage=["order"],
        columns=["demand"],
        distribution=stats.triang(0.5, loc=150, scale=100),
        reference={"order": 202.5271658},
    )
