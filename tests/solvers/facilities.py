"""Random facility models as arrays, whose optimum is found by pricing every first stage with SciPy."""

import itertools

import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies as st
from scipy import optimize

import stochuq as sq

TRAITS = [
    "counts",  # general integers in place of binaries
    "whole flows",
    "no shortage",  # so some decisions are infeasible
    "revenue",  # demand is a ceiling, and flows earn
    "equations",
    "minimum use",  # an open site's row has two limits
    "random yields",
    "random prices",
    "random budget",
    "big M",
    "side variable",  # a continuous first-stage variable that the second stage does not see
]
FACILITIES = st.builds(lambda *given: Facilities(*given), st.integers(0, 2**31), st.sets(st.sampled_from(TRAITS)))


class Facilities:
    """Sites are opened, and then serve customers. A scenario is each one's demand, and then one further factor."""

    def __init__(self, seed, traits, sites=3, customers=4, rows=5):
        rng, self.traits = np.random.default_rng(seed), traits
        self.most = 2 if "counts" in traits else 1
        self.sites, self.customers = sites - (self.most > 1), customers
        self.fixed = rng.uniform(2, 25, self.sites)
        self.size = rng.uniform(4, 14, self.sites) * customers / sites
        self.size[0] = 1e5 if "big M" in traits else self.size[0]
        self.price = rng.uniform(0, 5, (self.sites, customers)) - 6 * ("revenue" in traits)
        self.use, self.swing = rng.uniform(0.5, 2, self.price.shape), rng.uniform(-0.4, 0.4, self.price.shape)
        self.data = np.column_stack([rng.integers(0, 6, (rows, customers)), rng.uniform(-1, 1, rows)])

    def __repr__(self):
        return f"Facilities({sorted(self.traits)})"

    def _numbers(self, factor):
        use = self.use + self.swing * factor if "random yields" in self.traits else self.use
        price = self.price + self.swing * factor * 3 if "random prices" in self.traits else self.price
        return use, price, self.sites * self.most - (0.5 + factor if "random budget" in self.traits else 0)

    def problem(self):
        sites, customers, has = range(self.sites), range(self.customers), self.traits.__contains__

        def build(xi):
            use, price, budget = self._numbers(np.array(xi[self.customers], dtype=object))
            m = pyo.ConcreteModel()
            m.x = pyo.Var(sites, within=pyo.Integers, bounds=(0, self.most))
            m.side = pyo.Var(bounds=(0, None))
            m.y = pyo.Var(
                sites, customers, within=pyo.NonNegativeIntegers if has("whole flows") else pyo.NonNegativeReals
            )
            m.short = pyo.Var(customers, bounds=(0, 0 if has("no shortage") else None))
            m.rows = pyo.ConstraintList()
            m.rows.add(sum(m.x.values()) <= budget)
            m.rows.add(m.side >= (sum(m.x.values()) - 1.5) * float(has("side variable")))
            for i in sites:
                spare = float(self.size[i]) * m.x[i] - sum(use[i, j] * m.y[i, j] for j in customers)
                m.rows.add((0, spare, float(self.size[i]) * 0.9 if has("minimum use") else None))
            for j in customers:
                excess = sum(m.y[i, j] for i in sites) + m.short[j] - xi[j]
                m.rows.add(excess == 0 if has("equations") else excess <= 0 if has("revenue") else excess >= 0)
            flows = sum(price[i, j] * m.y[i, j] for i in sites for j in customers)
            opening = sum(float(self.fixed[i]) * m.x[i] for i in sites)
            m.cost = pyo.Objective(expr=opening + 2 * m.side + flows + 9 * sum(m.short.values()))
            return m

        return sq.Problem(build, ["x", "side"], columns=[*(f"demand{j}" for j in customers), "factor"])

    def cost(self, x, xi):
        has, (use, price, budget) = self.traits.__contains__, self._numbers(xi[-1])
        if x.sum() > budget:
            return np.inf
        demand, room = xi[:-1], self.size * x
        loads = np.hstack([np.kron(np.eye(self.sites), np.ones(self.customers)) * use.ravel(), np.zeros_like(use)])
        served = np.tile(np.eye(self.customers), self.sites + 1)
        is_floor, is_ceiling = has("equations") or not has("revenue"), has("equations") or has("revenue")
        found = optimize.milp(
            np.append(price, [9.0] * self.customers),
            constraints=[
                optimize.LinearConstraint(loads, room - 0.9 * self.size if has("minimum use") else -np.inf, room),
                optimize.LinearConstraint(served, demand if is_floor else -np.inf, demand if is_ceiling else np.inf),
            ],
            bounds=optimize.Bounds(0, [np.inf] * price.size + [0 if has("no shortage") else np.inf] * self.customers),
            integrality=[has("whole flows")] * price.size + [False] * self.customers,
            options={"mip_rel_gap": 0},
        )
        first_stage = self.fixed @ x + 2 * max(x.sum() - 1.5, 0) * has("side variable")
        return first_stage + found.fun if found.success else np.inf

    def table(self):
        """Each first stage's cost in each row of the data."""
        points = itertools.product(range(self.most + 1), repeat=self.sites)
        return {point: np.array([self.cost(np.array(point), xi) for xi in self.data]) for point in points}
