"""Problems with independent stages, for the tests of sddp."""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import stochuq as sq

FEATURES = {
    "lag": 0.5,  # a state that skips a stage
    "memory": 0.5,  # autoregressive right-hand sides
    "price": 0.3,
    "late_price": 0.3,  # a price that is learnt after its variable is decided
    "matrix": 0.3,
    "bound": 0.3,
    "range": 0.3,  # a row whose two limits move differently
    "integer": 0.25,  # in the first stage
    "hard": 0.3,  # later stages can be infeasible
    "open": 0.3,  # a stage is unbounded until it has cuts
    "early_row": 0.2,  # a row whose input comes after all its variables
}


def random_problem(seed, sense=1):
    """A small problem with a random choice of the features that splitting must get right. It may be infeasible."""
    rng = np.random.default_rng(seed)
    n_stages, width = int(rng.integers(3, 6)), 2
    has = {name: int(rng.random() < chance) for name, chance in FEATURES.items()}
    own, past, older = (rng.integers(-2, 3, (n_stages, 2, width)).tolist() for _ in range(3))
    cost, limit = rng.normal(size=(n_stages, width)).round(1).tolist(), rng.integers(0, 5, (n_stages, 2)).tolist()
    memory = rng.uniform(-0.7, 0.7, (2, 2)).round(2).tolist()
    sizes = rng.integers(1, 4, n_stages - 1)
    laws = [sq.Finite(rng.normal(size=(size, 2)).round(1), weights=rng.dirichlet([1] * size)) for size in sizes]

    def build(xi):
        noise = [(0.0, 0.0), *((xi[2 * t], xi[2 * t + 1]) for t in range(n_stages - 1))]
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(n_stages), range(width), bounds=(-1, 4))
        m.miss = pyo.Var(range(n_stages), range(4), bounds=(0, 1.5 if has["hard"] else None))
        m.rows = pyo.ConstraintList()
        total, level = 3.0, (0.0, 0.0)
        for t, (a, b) in enumerate(noise):
            shocks = a, b * b - 1
            level = [shocks[i] + has["memory"] * (memory[i][0] * level[0] + memory[i][1] * level[1]) for i in range(2)]
            for i in range(2):
                used = sum((own[t][i][j] + has["matrix"] * a * j) * m.x[t, j] for j in range(width))
                if t:
                    used += sum((past[t][i][j] + has["matrix"] * b * i) * m.x[t - 1, j] for j in range(width))
                if t > 1 and has["lag"]:
                    used += sum(older[t][i][j] * m.x[t - 2, j] for j in range(width))
                used += m.miss[t, i] - m.miss[t, i + 2]
                if has["range"] and i:
                    m.rows.add((limit[t][i] - 9 + level[0], used, limit[t][i] + level[1]))
                else:
                    m.rows.add(used == limit[t][i] + level[i] if i else used <= limit[t][i] + level[i])
            if has["bound"]:
                m.x[t, 1].setlb(-3 + level[0] / 2)
            if has["open"] and t < n_stages - 1:
                m.x[t, 0].setub(None)
            if has["early_row"] and t:
                m.rows.add(m.x[t - 1, 1] <= 3 + a)
            total += sum((cost[t][j] + has["price"] * a) * m.x[t, j] for j in range(width)) + level[0]
            total += 4 * sum(m.miss[t, i] for i in range(4))
            if has["late_price"] and t:
                total += b * m.x[max(t - 2, 0), 1]
        if has["integer"]:
            m.x[0, 0].domain = pyo.Integers
        m.goal = pyo.Objective(expr=sense * total, sense=sense)
        return m

    stages = [[*(f"x[{t},{j}]" for j in range(width)), *(f"miss[{t},{i}]" for i in range(4))] for t in range(n_stages)]
    return sq.MultistageProblem(build, stages, columns=[[f"a{t}", f"b{t}"] for t in range(1, n_stages)], process=laws)


ORDER, HOLD, SHORT, MOST = 1.0, 0.3, 4.0, 12.0
DEMAND = stats.gamma(4, scale=2.5)


def stock_problem(n_stages=4, laws=None, edit=lambda m, xi: None, sense=1):
    """Order up to a limit before each demand. What is left is kept at a cost, and what is short is lost."""
    later = range(1, n_stages)

    def build(xi):
        m = pyo.ConcreteModel()
        m.order = pyo.Var(range(n_stages - 1), bounds=(0, MOST))
        m.stock, m.short = pyo.Var(later, bounds=(0, None)), pyo.Var(later, bounds=(0, None))
        m.demand = pyo.Expression(later, rule=lambda m, t: xi[t - 1])
        m.balance = pyo.Constraint(
            later,
            rule=lambda m, t: (
                m.stock[t] == (m.stock[t - 1] if t > 1 else 0) + m.order[t - 1] + m.short[t] - m.demand[t]
            ),
        )
        cost = sum(ORDER * m.order[t - 1] + HOLD * m.stock[t] + SHORT * m.short[t] for t in later)
        m.goal = pyo.Objective(expr=sense * cost, sense=sense)
        edit(m, xi)
        return m

    stages = [["order[0]"], *([f"order[{t}]", f"stock[{t}]", f"short[{t}]"] for t in later[:-1])]
    process = laws or [DEMAND] * len(later)
    return sq.MultistageProblem(build, stages, columns=[[f"d{t}"] for t in later], process=process)


def stock_values(n_stages=4, law=DEMAND, step=0.01):
    """By dynamic programming on a grid: each first order, and the least expected cost that can follow from it."""
    levels = np.arange(0, MOST * n_stages, step)
    chances = np.diff(law.cdf(np.append(levels - step / 2, np.inf)))
    left = np.convolve(levels, chances)[: len(levels)]
    short, n_orders = law.mean() - levels + left, round(MOST / step) + 1
    to_go = np.zeros(len(levels))  # from a stock, before ordering
    for _ in range(n_stages - 1):
        after = np.convolve(to_go, chances)[: len(levels)] + to_go[0] * (1 - np.cumsum(chances))
        ordered_up_to = ORDER * levels + HOLD * left + SHORT * short + after
        reachable = np.lib.stride_tricks.sliding_window_view(np.pad(ordered_up_to, (0, n_orders - 1), "edge"), n_orders)
        to_go = reachable.min(axis=1) - ORDER * levels
    return levels[:n_orders], ordered_up_to[:n_orders]
