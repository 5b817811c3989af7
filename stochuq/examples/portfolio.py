"""Maximise a portfolio's mean return, with a limit on the mean of its worst losses (CVaR)."""

import numpy as np
import pyomo.environ as pyo
from scipy import stats

import stochuq as sq

ASSETS = ["bonds", "property", "shares"]
MEAN, DEVIATION, CORRELATION = np.array([0.03, 0.06, 0.09]), np.array([0.04, 0.10, 0.18]), 0.3


def problem(limit: float = 0.08, alpha: float = 0.1) -> sq.Problem:
    """The mean of the worst ``alpha`` share of losses must not exceed ``limit``. The rest is held as cash."""

    def build(xi: dict[str, float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.share = pyo.Var(ASSETS, bounds=(0, 1))
        m.threshold = pyo.Var()
        m.beyond = pyo.Var(bounds=(0, None))
        gain = sum(xi[asset] * m.share[asset] for asset in ASSETS)
        m.budget = pyo.Constraint(expr=sum(m.share.values()) <= 1)
        m.tail = pyo.Constraint(expr=m.beyond >= -gain - m.threshold)
        m.risk = pyo.Constraint(expr=m.threshold + m.beyond / alpha <= limit)
        m.gain = pyo.Objective(expr=gain, sense=pyo.maximize)
        return m

    covariance = np.outer(DEVIATION, DEVIATION) * (CORRELATION + (1 - CORRELATION) * np.eye(len(ASSETS)))
    return sq.Problem(
        build,
        first_stage=["share", "threshold"],
        columns=ASSETS,
        distribution=stats.multivariate_normal(MEAN, covariance),
        expected=["risk"],
        reference={"share[bonds]": 0.5, "share[property]": 0.3, "share[shares]": 0.2, "threshold": 0.03},
    )
