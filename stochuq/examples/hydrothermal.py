"""Run three reservoirs and three thermal plants month by month, before the inflows to come are known.

The upper reservoir's water flows on into the lower one, and a third lake lies on another river. Each inflow is
seasonal, and a wet or dry month tends to be followed by another.
"""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import stochuq as sq

LAKES = ("upper", "lower", "east")
CAPACITY = {"upper": 300.0, "lower": 80.0, "east": 150.0}
TURBINES = {"upper": 60.0, "lower": 90.0, "east": 50.0}
ENERGY = {"upper": 1.0, "lower": 0.6, "east": 1.2}  # from one unit of water
MEAN_INFLOW = {"upper": 40.0, "lower": 15.0, "east": 30.0}
WETTEST_MONTH = {"upper": 3, "lower": 3, "east": 10}
RIVER = {"upper": "west", "lower": "west", "east": "east"}
PLANTS = {"coal": (40.0, 25.0), "gas": (35.0, 70.0), "shortage": (None, 400.0)}  # the most output, and its price
DEMAND = 160.0


def problem(n_stages: int = 12, memory: float = 0.5, continuous: bool = False) -> sq.MultistageProblem:
    """A river's wetness is ``memory`` times the last month's, plus the rest times new rain, which has the mean 1.

    The rain is independent from month to month, so the inputs are too. It is dry, usual or wet, or else ``continuous``.
    """
    months, rivers = range(1, n_stages + 1), ("west", "east")

    def build(xi: dict[str, float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.store = pyo.Var(LAKES, months, bounds=lambda m, lake, t: (0, CAPACITY[lake]))
        m.release = pyo.Var(LAKES, months, bounds=lambda m, lake, t: (0, TURBINES[lake]))
        m.spill = pyo.Var(LAKES, months, bounds=(0, None))
        m.burn = pyo.Var(list(PLANTS), months, bounds=lambda m, plant, t: (0, PLANTS[plant][0]))
        m.water, m.demand = pyo.Constraint(LAKES, months), pyo.Constraint(months)
        wetness = dict.fromkeys(rivers, 1.0)
        for t in months:
            if t > 1:
                wetness = {river: memory * wetness[river] + (1 - memory) * xi[f"{river}{t}"] for river in rivers}
            for lake in LAKES:
                before = m.store[lake, t - 1] if t > 1 else CAPACITY[lake] / 3
                inflow = MEAN_INFLOW[lake] * _season(t - WETTEST_MONTH[lake]) * wetness[RIVER[lake]]
                from_above = m.release["upper", t] + m.spill["upper", t] if lake == "lower" else 0
                outflow = m.release[lake, t] + m.spill[lake, t]
                m.water[lake, t] = m.store[lake, t] == before + inflow + from_above - outflow
            hydro = sum(ENERGY[lake] * m.release[lake, t] for lake in LAKES)
            m.demand[t] = hydro + sum(m.burn[plant, t] for plant in PLANTS) == DEMAND
        m.cost = pyo.Objective(
            expr=sum(price * m.burn[plant, t] for plant, (_, price) in PLANTS.items() for t in months)
        )
        return m

    def decided_in(t: int) -> list[str]:
        of_lakes = [f"{name}[{lake},{t}]" for name in ("store", "release", "spill") for lake in LAKES]
        return [*of_lakes, *(f"burn[{plant},{t}]" for plant in PLANTS)]

    rain = stats.gamma(3, scale=1 / 3) if continuous else sq.Finite([0.2, 1.0, 1.8], weights=[0.3, 0.4, 0.3])
    return sq.MultistageProblem(
        build,
        stages=[decided_in(t) for t in months],
        columns=[[f"{river}{t}" for river in rivers] for t in months[1:]],
        process=[[rain, rain]] * (n_stages - 1),
        reference=_no_thermal_power_now(),
    )


def _season(months_after_the_wettest: int) -> float:
    return 1 + 0.6 * float(np.cos(months_after_the_wettest * np.pi / 6))


def _no_thermal_power_now() -> dict[str, float]:
    """A short-sighted first month, which meets all the demand with water."""
    release = {"upper": 55.0, "lower": 75.0, "east": 50.0}
    plan = {f"burn[{plant},1]": 0.0 for plant in PLANTS}
    for lake in LAKES:
        inflow = MEAN_INFLOW[lake] * _season(1 - WETTEST_MONTH[lake]) + (release["upper"] if lake == "lower" else 0)
        plan[f"store[{lake},1]"] = CAPACITY[lake] / 3 + inflow - release[lake]
        plan |= {f"release[{lake},1]": release[lake], f"spill[{lake},1]": 0.0}
    return plan
