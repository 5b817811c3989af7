"""Integer models of several kinds, on which the choice between decomposition and the extensive form is measured."""

import itertools

import numpy as np
import pyomo.environ as pyo

import stochuq as sq


def _problem(build, first_stage, means, spread=0.3):
    def draw(rng, n):
        return means * np.exp(spread * (0.6 * rng.normal(size=(n, 1)) + 0.8 * rng.normal(size=(n, len(means)))))

    return sq.Problem(build, first_stage, columns=[f"d{i}" for i in range(len(means))], distribution=draw)


def network(n_nodes=7, n_goods=6):
    """Build arcs, and then route several goods over them. Its LP relaxation is weak."""
    rng, nodes, goods = np.random.default_rng(1), range(n_nodes), range(n_goods)
    arcs = [arc for arc in itertools.permutations(nodes, 2) if rng.random() < 0.6]
    fixed, toll, size = ({arc: rng.uniform(*ends) for arc in arcs} for ends in ((40, 120), (1, 4), (20, 50)))
    trips = [rng.choice(n_nodes, 2, replace=False).tolist() for _ in goods]

    def build(xi):
        m = pyo.ConcreteModel()
        m.built = pyo.Var(arcs, within=pyo.Binary)
        m.flow, m.lost = pyo.Var(arcs, goods, bounds=(0, None)), pyo.Var(goods, bounds=(0, None))
        m.rows = pyo.ConstraintList()
        for arc in arcs:
            m.rows.add(sum(m.flow[arc, k] for k in goods) <= size[arc] * m.built[arc])
        for k, node in itertools.product(goods, nodes):
            out = sum(((arc[0] == node) - (arc[1] == node)) * m.flow[arc, k] for arc in arcs if node in arc)
            m.rows.add(out == ((node == trips[k][0]) - (node == trips[k][1])) * (xi[k] - m.lost[k]))
        tolls = sum(toll[arc] * m.flow[arc, k] for arc in arcs for k in goods)
        m.cost = pyo.Objective(expr=sum(fixed[a] * m.built[a] for a in arcs) + tolls + 40 * sum(m.lost.values()))
        return m

    return _problem(build, "built", rng.uniform(8, 16, n_goods))


def assignment(n_sites=25, n_customers=25):
    """Uncapacitated location, with a row for each pair. Its LP relaxation is nearly whole, so HiGHS finds it easy."""
    rng, sites, customers = np.random.default_rng(2), range(n_sites), range(n_customers)
    far, fixed = rng.uniform(1, 10, (n_sites, n_customers)), rng.uniform(40, 80, n_sites)

    def build(xi):
        m = pyo.ConcreteModel()
        m.open, m.share = pyo.Var(sites, within=pyo.Binary), pyo.Var(sites, customers, bounds=(0, None))
        m.served = pyo.Constraint(customers, rule=lambda m, c: sum(m.share[s, c] for s in sites) == 1)
        m.gate = pyo.Constraint(sites, customers, rule=lambda m, s, c: m.share[s, c] <= m.open[s])
        travel = sum(far[s, c] * xi[c] * m.share[s, c] for s in sites for c in customers)
        m.cost = pyo.Objective(expr=sum(fixed[s] * m.open[s] for s in sites) + travel)
        return m

    return _problem(build, "open", rng.uniform(2, 8, n_customers))


def staffing(n_teams=12, n_jobs=14):
    """Hire whole numbers of people with several skills, and then share out their hours."""
    rng, teams, jobs = np.random.default_rng(3), range(n_teams), range(n_jobs)
    pairs = [(t, j) for t in teams for j in jobs if rng.random() < 0.4 or j % n_teams == t]
    wage, pace = rng.uniform(30, 45, n_teams), {pair: rng.uniform(0.7, 1.2) for pair in pairs}

    def build(xi):
        m = pyo.ConcreteModel()
        m.hired = pyo.Var(teams, within=pyo.NonNegativeIntegers)
        m.hours, m.bought = pyo.Var(pairs, bounds=(0, None)), pyo.Var(jobs, bounds=(0, None))
        m.rows = pyo.ConstraintList()
        for team in teams:
            m.rows.add(sum(m.hours[t, j] for t, j in pairs if t == team) <= 8 * m.hired[team])
        for job in jobs:
            m.rows.add(sum(pace[t, j] * m.hours[t, j] for t, j in pairs if j == job) + m.bought[job] >= xi[job])
        m.cost = pyo.Objective(expr=sum(wage[t] * m.hired[t] for t in teams) + 12 * sum(m.bought.values()))
        return m

    return _problem(build, "hired", rng.uniform(15, 60, n_jobs))


def plants(n_plants=10, n_markets=15):
    """Open plants and choose their continuous sizes. All demand must be met, so many decisions are infeasible."""
    rng, sites, markets = np.random.default_rng(4), range(n_plants), range(n_markets)
    ship, fixed = rng.uniform(1, 8, (n_plants, n_markets)), rng.uniform(100, 200, n_plants)

    def build(xi):
        m = pyo.ConcreteModel()
        m.open, m.size = pyo.Var(sites, within=pyo.Binary), pyo.Var(sites, bounds=(0, None))
        m.flow = pyo.Var(sites, markets, bounds=(0, None))
        m.gate = pyo.Constraint(sites, rule=lambda m, s: m.size[s] <= 200 * m.open[s])
        m.room = pyo.Constraint(sites, rule=lambda m, s: sum(m.flow[s, k] for k in markets) <= m.size[s])
        m.met = pyo.Constraint(markets, rule=lambda m, k: sum(m.flow[s, k] for s in sites) >= xi[k])
        shipping = sum(ship[s, k] * m.flow[s, k] for s in sites for k in markets)
        m.cost = pyo.Objective(expr=sum(fixed[s] * m.open[s] + 1.5 * m.size[s] for s in sites) + shipping)
        return m

    return _problem(build, ["open", "size"], rng.uniform(10, 30, n_markets))


def lots(n_goods=3, n_weeks=8):
    """Fix the weeks in which each good is set up, and then make and store it."""
    rng, cells = np.random.default_rng(5), list(itertools.product(range(n_goods), range(n_weeks)))
    setup = rng.uniform(80, 160, n_goods)

    def build(xi):
        m = pyo.ConcreteModel()
        m.on = pyo.Var(cells, within=pyo.Binary)
        m.make, m.stock, m.rush, m.late = (pyo.Var(cells, bounds=(0, None)) for _ in range(4))
        m.rows = pyo.ConstraintList()
        for i, (g, w) in enumerate(cells):
            before = m.stock[g, w - 1] - m.late[g, w - 1] if w else 0
            m.rows.add(before + m.make[g, w] + m.rush[g, w] - xi[i] == m.stock[g, w] - m.late[g, w])
            m.rows.add(m.make[g, w] <= 150 * m.on[g, w])
        for w in range(n_weeks):
            m.rows.add(sum(m.make[g, w] for g in range(n_goods)) <= 50 * n_goods)
        late = sum((30 if w == n_weeks - 1 else 4) * m.late[g, w] for g, w in cells)
        running = sum(setup[g] * m.on[g, w] + m.stock[g, w] + 15 * m.rush[g, w] for g, w in cells)
        m.cost = pyo.Objective(expr=running + late)
        return m

    return _problem(build, "on", rng.uniform(15, 40, len(cells)))


def projects(n_tools=8, n_jobs=32):
    """Buy whole numbers of tools, and then take the jobs that earn most. It maximises, with integers in both stages."""
    rng, tools, jobs = np.random.default_rng(6), range(n_tools), range(n_jobs)
    need = rng.integers(1, 6, (n_tools, n_jobs)) * (rng.random((n_tools, n_jobs)) < 0.3)

    def build(xi):
        m = pyo.ConcreteModel()
        m.bought, m.taken = pyo.Var(tools, within=pyo.Integers, bounds=(0, 3)), pyo.Var(jobs, within=pyo.Binary)
        m.fit = pyo.Constraint(
            tools, rule=lambda m, t: sum(int(need[t, j]) * m.taken[j] for j in jobs) <= 7 * m.bought[t]
        )
        earned = sum(xi[j] * m.taken[j] for j in jobs)
        m.profit = pyo.Objective(expr=earned - 14 * sum(m.bought.values()), sense=pyo.maximize)
        return m

    return _problem(build, "bought", 2.0 + 2 * need.sum(axis=0))
