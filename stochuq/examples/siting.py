"""Choose which depots to open, before the customers' demands are known. The decision is binary."""

import numpy as np
import pyomo.environ as pyo

import stochuq as sq

PENALTY = 20  # for each unit of demand that is not met


def problem(depots: int = 8, customers: int = 12) -> sq.Problem:
    """The places and costs are made up. Demands are lognormal, and rise and fall together through a common factor."""
    rng = np.random.default_rng(7)
    depot_places, customer_places = rng.random((depots, 2)), rng.random((customers, 2))
    shipping = 10 * np.linalg.norm(depot_places[:, None] - customer_places, axis=2)
    usual = rng.uniform(5, 35, customers)
    size = rng.uniform(0.6, 1.4, depots) * 3 * usual.sum() / depots
    fixed = rng.uniform(0, 90, depots) + rng.uniform(30, 40, depots) * np.sqrt(size)
    sites, towns = range(depots), range(customers)

    def build(xi: list[float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.open = pyo.Var(sites, within=pyo.Binary)
        m.flow = pyo.Var(sites, towns, bounds=(0, None))
        m.short = pyo.Var(towns, bounds=(0, None))
        m.size = pyo.Constraint(sites, rule=lambda m, d: sum(m.flow[d, c] for c in towns) <= size[d] * m.open[d])
        m.serve = pyo.Constraint(towns, rule=lambda m, c: sum(m.flow[d, c] for d in sites) + m.short[c] >= xi[c])
        opening = sum(fixed[d] * m.open[d] for d in sites)
        transport = sum(shipping[d, c] * m.flow[d, c] for d in sites for c in towns)
        m.cost = pyo.Objective(expr=opening + PENALTY * sum(m.short.values()) + transport)
        return m

    def demand(rng: np.random.Generator, n: int) -> np.ndarray:
        return usual * np.exp(0.25 * rng.normal(size=(n, 1)) + 0.3 * rng.normal(size=(n, customers)))

    # The reference is a rule of thumb: open the depots whose room is cheapest, until they hold the usual demand.
    cheapest_first = np.argsort(fixed / size)
    n_open = np.searchsorted(size[cheapest_first].cumsum(), usual.sum()) + 1
    return sq.Problem(
        build,
        first_stage=["open"],
        columns=[f"c{c}" for c in towns],
        distribution=demand,
        reference={f"open[{d}]": float(d in cheapest_first[:n_open]) for d in sites},
    )
