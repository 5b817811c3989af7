"""The mean of the worst ``alpha`` share of a standard normal loss, as min x + E[(loss - x)+] / alpha."""

import pyomo.environ as pyo
from scipy import stats

import stochuq as sq


def problem(alpha: float = 0.1) -> sq.Problem:
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, not {alpha}")

    def build(xi: dict[str, float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var()
        m.excess = pyo.Var(bounds=(0, None))
        m.tail = pyo.Constraint(expr=m.excess >= xi["loss"] - m.x)
        m.cvar = pyo.Objective(expr=m.x + m.excess / alpha)
        return m

    return sq.Problem(
        build, first_stage=["x"], columns=["loss"], distribution=stats.norm(), reference={"x": 0.70944818}
    )
