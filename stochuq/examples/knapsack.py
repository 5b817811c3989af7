"""Vaagen and Wallace's assortment problem: stock six products that can stand in for one another."""

import pyomo.environ as pyo
from scipy import stats

import stochuq as sq

PRODUCTS = range(1, 7)
COST = [6.270388712, 2.426501809, 3.812775633, 2.589167503, 5.112747214, 4.037494847]
PRICE = [16.888437031, 15.159088059, 8.411431617, 5.178335006, 10.225494427, 8.098682749]
SALVAGE = [1.351074962, 1.212727045, 0.672914529, 0.414266800, 0.818039554, 0.647894620]
REFERENCE = [1699.7, 1122.3, 351.1, 351.2, 358.7, 351.1]


def problem(low: float = 116.0, substitution: float = 0.1) -> sq.Problem:
    """Each product is a hit (demand near 1,160) or a flop (near ``low``), independently of the others.

    A share ``substitution`` of a product's unserved customers would take each other product instead.
    """
    pairs = [(i, j) for i in PRODUCTS for j in PRODUCTS if i != j]

    def build(xi: list[float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(PRODUCTS, bounds=(0, None))
        m.direct = pyo.Var(PRODUCTS, bounds=(0, None))
        m.instead = pyo.Var(pairs, bounds=(0, None))  # product i sold to customers who wanted j
        sold = {i: m.direct[i] + sum(m.instead[i, :]) for i in PRODUCTS}
        m.stock = pyo.Constraint(PRODUCTS, rule=lambda m, i: sold[i] <= m.x[i])
        m.demand = pyo.Constraint(PRODUCTS, rule=lambda m, j: m.direct[j] + sum(m.instead[:, j]) <= xi[j - 1])
        m.willing = pyo.Constraint(
            pairs, rule=lambda m, i, j: m.instead[i, j] <= substitution * (xi[j - 1] - m.direct[j])
        )
        profit = sum(
            price * sold[i] + salvage * (m.x[i] - sold[i]) - cost * m.x[i]
            for i, cost, price, salvage in zip(PRODUCTS, COST, PRICE, SALVAGE, strict=True)
        )
        m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
        return m

    demand = sq.Censored(sq.Mixture([stats.norm(1160, 74), stats.norm(low, 96)]), low=0)
    return sq.Problem(
        build,
        first_stage=["x"],
        columns=[f"demand{i}" for i in PRODUCTS],
        distribution=[demand] * len(PRODUCTS),
        reference={f"x[{i}]": amount for i, amount in zip(PRODUCTS, REFERENCE, strict=True)},
    )
