"""Birge and Louveaux's farmer: plant 500 acres before the yields are known, then buy and sell crops."""

import math

import pyomo.environ as pyo
from scipy import stats

import stochuq as sq

MEAN_YIELD = {"wheat": 2.5, "corn": 3.0, "beets": 20.0}
PLANTING = {"wheat": 150, "corn": 230, "beets": 260}
SELLING = {"wheat": 170, "corn": 150, "beets": 36}
BUYING = {"wheat": 238, "corn": 210}
FEED = {"wheat": 200, "corn": 240, "beets": 0}
BEET_QUOTA, PRICE_ABOVE_QUOTA = 6000, 10

REFERENCE = {"wheat": 137.94028645, "corn": 79.56727739, "beets": 282.49243617}
REFERENCE_WITHOUT_CV = {"wheat": 418.01941172, "corn": 81.98058828, "beets": 0.0}


def problem(yield_cv: float | None = 0.1, crops_multiplier: int = 1) -> sq.Problem:
    """Yields are 0.8, 1 or 1.2 times their mean, all together, plus independent uniform noise.

    ``yield_cv`` sets the width of that noise; without it the width is 1. ``crops_multiplier`` repeats
    the three crops and the land.
    """
    if yield_cv and not 0 < yield_cv < 1 / math.sqrt(3):
        raise ValueError(f"yield_cv must be between 0 and 0.577, not {yield_cv}")
    kind = {f"{crop}{copy + 1 if copy else ''}": crop for copy in range(crops_multiplier) for crop in MEAN_YIELD}
    crops = list(kind)

    def build(xi: dict[str, float]) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        m.acres = pyo.Var(crops, bounds=(0, None))
        m.sold = pyo.Var(crops, bounds=lambda m, c: (0, BEET_QUOTA if kind[c] == "beets" else None))
        m.bought = pyo.Var([c for c in crops if kind[c] in BUYING], bounds=(0, None))
        m.dumped = pyo.Var([c for c in crops if kind[c] == "beets"], bounds=(0, None))
        m.land = pyo.Constraint(expr=sum(m.acres.values()) <= 500 * crops_multiplier)
        m.balance = pyo.Constraint(crops)
        for c in crops:
            traded = -m.dumped[c] if kind[c] == "beets" else m.bought[c]
            m.balance[c] = xi[c] * m.acres[c] + traded - m.sold[c] >= FEED[kind[c]]
        m.cost = pyo.Objective(
            expr=sum(PLANTING[kind[c]] * m.acres[c] - SELLING[kind[c]] * m.sold[c] for c in crops)
            + sum(BUYING[kind[c]] * m.bought[c] for c in m.bought)
            - PRICE_ABOVE_QUOTA * sum(m.dumped.values())
        )
        return m

    def noise(mean: float) -> float:
        return mean * yield_cv / (1 / math.sqrt(12) - yield_cv / 2) if yield_cv else 1.0

    means = [MEAN_YIELD[kind[c]] for c in crops]
    seasons = [[stats.uniform(season * mean, noise(mean)) for mean in means] for season in (0.8, 1.0, 1.2)]
    acres = REFERENCE if yield_cv else REFERENCE_WITHOUT_CV
    return sq.Problem(
        build,
        first_stage=["acres"],
        columns=crops,
        distribution=sq.Mixture(seasons),
        reference={f"acres[{c}]": acres[kind[c]] for c in crops},
    )
