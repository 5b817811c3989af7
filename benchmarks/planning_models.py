"""Three planning models of a real size. Their arguments give versions that are small enough to solve exactly."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import stochuq as sq


def siting(depots=20, customers=40):
    """The bundled example, at a size whose solves are slow."""
    example = Path(__file__).parents[1] / "stochuq" / "examples" / "siting.py"  # the first release has it by path alone
    return sq.load_problem(example, depots=depots, customers=customers)


def commit(units=10, n_hours=24):
    """Commit thermal units for a day, then dispatch them against the net load."""
    rng = np.random.default_rng(3)
    top = np.sort(rng.uniform(50, 400, units))[::-1]
    fuel, idle, start = np.sort(rng.uniform(15, 60, units)), 3 * top * rng.uniform(0.8, 1.5, units), 8 * top
    plants, hours = range(units), range(n_hours)

    def build(xi):
        m = pyo.ConcreteModel()
        m.on = pyo.Var(plants, hours, within=pyo.Binary)
        m.up = pyo.Var(plants, hours, bounds=(0, 1))
        m.p = pyo.Var(plants, hours, bounds=(0, None))
        m.shed, m.spill = pyo.Var(hours, bounds=(0, None)), pyo.Var(hours, bounds=(0, None))
        m.c = pyo.ConstraintList()
        for h in hours:
            m.c.add(sum(m.p[g, h] for g in plants) + m.shed[h] - m.spill[h] == xi[h])
            for g in plants:
                m.c.add(m.p[g, h] <= top[g] * m.on[g, h])
                m.c.add(m.p[g, h] >= 0.35 * top[g] * m.on[g, h])
                m.c.add(m.up[g, h] >= m.on[g, h] - m.on[g, (h - 1) % n_hours])
                m.c.add(sum(m.up[g, (h - k) % n_hours] for k in range(max(n_hours // 8, 1))) <= m.on[g, h])
        running = sum(idle[g] * m.on[g, h] + start[g] * m.up[g, h] + fuel[g] * m.p[g, h] for g in plants for h in hours)
        m.cost = pyo.Objective(expr=running + sum(1000 * m.shed[h] + 10 * m.spill[h] for h in hours))
        return m

    def net_load(rng, n):
        shape = top.sum() * (0.55 + 0.18 * np.sin((_clock(n_hours) - 9) * np.pi / 12))
        return shape * (1 + 0.06 * rng.normal(size=(n, 1)) + 0.015 * rng.normal(size=(n, n_hours)).cumsum(axis=1))

    return sq.Problem(build, ["on", "up"], columns=[f"h{h}" for h in hours], distribution=net_load)


def storage(n_hours=24):
    """Size wind, solar, gas and a battery. A scenario is one day of load, wind and sun."""
    hours, daily = range(n_hours), {"wind": 330, "solar": 150, "gas": 200, "power": 50, "energy": 45}

    def build(xi):
        load, wind, sun = xi[:n_hours], xi[n_hours : 2 * n_hours], xi[2 * n_hours :]
        m = pyo.ConcreteModel()
        m.cap = pyo.Var(list(daily), bounds=(0, None))
        m.gas, m.charge, m.drain, m.level, m.shed = (pyo.Var(hours, bounds=(0, None)) for _ in range(5))
        m.c = pyo.ConstraintList()
        for h in hours:
            renewable = wind[h] * m.cap["wind"] + sun[h] * m.cap["solar"]
            m.c.add(renewable + m.gas[h] + m.drain[h] - m.charge[h] + m.shed[h] >= load[h])
            m.c.add(m.gas[h] <= m.cap["gas"])
            m.c.add(m.charge[h] + m.drain[h] <= m.cap["power"])
            m.c.add(m.level[h] <= m.cap["energy"])
            m.c.add(m.level[h] == m.level[(h - 1) % n_hours] + 0.9 * m.charge[h] - m.drain[h])
        running = 24 / n_hours * sum(90 * m.gas[h] + 5000 * m.shed[h] for h in hours)
        m.cost = pyo.Objective(expr=sum(daily[kind] * m.cap[kind] for kind in daily) + running)
        return m

    def days(rng, n):
        h = _clock(n_hours)
        swing = np.exp(0.12 * rng.normal(size=(n, 1)) + 0.03 * rng.normal(size=(n, n_hours)))
        load = (80 + 20 * np.sin((h - 9) * np.pi / 12)) * swing
        calm = 0.9 - 1.2 * rng.normal(size=(n, 1)) - 0.25 * rng.normal(size=(n, n_hours)).cumsum(axis=1)
        sun = np.maximum(np.sin((h - 6) * np.pi / 12), 0).round(6) * rng.beta(3, 2, (n, 1))
        return np.hstack([load, 1 / (1 + np.exp(calm)), sun])

    columns = [f"{kind}{h}" for kind in ("load", "wind", "sun") for h in hours]
    return sq.Problem(build, ["cap"], columns=columns, distribution=days)


def _clock(n_hours):
    """The time of day of each of so many steps."""
    return np.arange(n_hours) * 24 / n_hours
