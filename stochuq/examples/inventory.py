"""Plan production over several periods, each before its demand is known. Demand is autocorrelated."""

import numpy as np
import pyomo.environ as pyo

import stochuq as sq

PRODUCE, RUSH, HOLD, SALVAGE = 1.0, 4.0, 0.3, 0.5
CAPACITY, MEAN, NOISE = 140.0, 100.0, 20.0


def problem(n_stages: int = 3, correlation: float = 0.6) -> sq.MultistageProblem:
    """What is made in one stage meets the next stage's demand. A shortfall is bought in at a higher price."""
    later = range(2, n_stages + 1)

    def build(xi: dict[str, float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.make = pyo.Var(range(1, n_stages), bounds=(0, CAPACITY))
        m.rush = pyo.Var(later, bounds=(0, None))
        m.stock = pyo.Var(later, bounds=(0, None))
        m.balance = pyo.Constraint(later)
        for t in later:
            carried = m.stock[t - 1] if t > 2 else 0
            m.balance[t] = carried + m.make[t - 1] + m.rush[t] - m.stock[t] == xi[f"demand{t}"]
        m.cost = pyo.Objective(
            expr=sum(PRODUCE * m.make[t - 1] + RUSH * m.rush[t] + HOLD * m.stock[t] for t in later)
            - SALVAGE * m.stock[n_stages]
        )
        return m

    def process(rng: np.random.Generator, history: list[float], size: int) -> np.ndarray:
        last = history[-1] if len(history) else MEAN
        return np.maximum(rng.normal(MEAN + correlation * (last - MEAN), NOISE, size), 0)

    return sq.MultistageProblem(
        build,
        stages=[["make[1]"], *([f"rush[{t}]", f"stock[{t}]", f"make[{t}]"] for t in later[:-1])],
        columns=[[f"demand{t}"] for t in later],
        process=process,
        reference={"make[1]": 100.0},
    )
